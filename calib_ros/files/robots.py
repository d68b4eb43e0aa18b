"""A robot's model on disk: URDF, xacro or a DH table. And what is known of its cell, as text."""

import csv
import io
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_text, write_whole
from calib_ros.files.sources import read_table
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import quantity
from calib_ros.model.links import DH_COLUMNS

_JOINT_TYPES = ("revolute", "prismatic")


def read_urdf(path: Path) -> str:
    """A URDF's text. A xacro file is expanded; its arguments follow its name, as ``name:=value``."""
    path, arguments = _xacro_arguments(path)
    text = read_text(path)
    uncommented = re.sub(r"<!--.*?(-->|$)", "", text, flags=re.S)
    if path.suffix.lower() != ".xacro" and not re.search(r"<xacro:\w", uncommented):
        if arguments:
            raise CalibrationError(f"{path} is no xacro file, so it takes no arguments")
        return text
    try:
        import xacro  # Slow to load, and rarely needed.

        return xacro.process_file(str(path), mappings=arguments).toprettyxml(indent="  ")
    except Exception as error:  # xacro passes on whatever the file's expressions raise.
        raise CalibrationError(
            f"xacro cannot expand {path}: {error or repr(error)}. Its arguments go after its "
            f"name, as in '{path.name} name:=value'"
        ) from None


def _xacro_arguments(given: Path) -> tuple[Path, dict[str, str]]:
    first = re.search(r"\s+(?=[\w-]+:=)", str(given))
    if first is None or os.path.exists(given):
        return given, {}
    try:
        words = shlex.split(str(given)[first.end() :])
    except ValueError as error:
        raise CalibrationError(f"the xacro arguments in '{given}' are malformed: {error}") from None
    arguments = {}
    for word in words:
        name, mark, value = word.partition(":=")
        if not mark:
            raise CalibrationError(f"a xacro argument reads name:=value; got {word!r}")
        arguments[name] = os.path.expanduser(value)
    return Path(str(given)[: first.start()]), arguments


def write_urdf(path: Path, urdf: str) -> None:
    """In the encoding that the text declares."""
    declared = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", urdf)
    try:
        write_whole(path, urdf.encode(declared[1] if declared else "utf-8", "xmlcharrefreplace"))
    except LookupError:
        write_whole(path, urdf)


def read_dh(path: Path) -> tuple[list[str], Array]:
    """The joints' names, and rows of theta, d, a, alpha, beta and whether the joint slides."""
    table = read_table(path)
    rows = np.zeros((len(table), 6))
    for index, name in enumerate(DH_COLUMNS):
        if name != "beta" or table.has(name):
            rows[:, index] = table.numbers([name], "m" if name in ("d", "a") else "rad")[:, 0]
    for row, kind in enumerate(table.texts("type") if table.has("type") else []):
        if kind.lower() not in _JOINT_TYPES:
            raise table.error(row, "type", f"{kind!r} is neither revolute nor prismatic")
        rows[row, 5] = _JOINT_TYPES.index(kind.lower())
    angles = [DH_COLUMNS.index(name) for name in ("theta", "alpha", "beta")]
    if (large := abs(rows[:, angles]).max(axis=1) > 2 * np.pi).any():
        raise table.error(
            int(large.argmax()),
            "alpha",
            "these look like degrees: head the columns 'alpha [deg]' and so on",
        )
    return table.texts("joint"), rows


def write_dh(path: Path, names: Sequence[str], table: Array) -> None:
    text = io.StringIO()
    rows = [
        [name, _JOINT_TYPES[int(row[5])], *(f"{x:.12f}" for x in row[:5])]
        for name, row in zip(names, table, strict=True)
    ]
    csv.writer(text, lineterminator="\n").writerows([["joint", "type", *DH_COLUMNS], *rows])
    write_whole(path, text.getvalue())


def parse_planes(specs: Iterable[str]) -> dict[str, list[float]]:
    """From texts such as ``table:0,0,1:740mm``."""
    planes = {}
    for spec in specs:
        parts = spec.rsplit(":", 2)
        if len(parts) != 3 or parts[1].count(",") != 2:
            raise CalibrationError(
                f"a plane reads LABEL:NX,NY,NZ:D, such as table:0,0,1:740mm; got {spec!r}"
            )
        normal = [
            checks.as_number(number, f"the normal in {spec!r}") for number in parts[1].split(",")
        ]
        planes[parts[0]] = [*normal, quantity(parts[2], "m")]
    return planes


def parse_distances(specs: Iterable[str]) -> list[tuple[str, str, float]]:
    """From texts such as ``left:right:50mm``."""
    rows = [spec.split(":") for spec in specs]
    for row in rows:
        if len(row) != 3:
            raise CalibrationError(
                f"a distance reads LABEL:LABEL:D, such as a:b:50mm; got {':'.join(row)!r}"
            )
    return [(first, second, quantity(length, "m")) for first, second, length in rows]
