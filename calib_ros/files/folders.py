"""A folder of samples: a file for each pose, or a few files that each hold a stack."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files import documents
from calib_ros.files.columns import pose_columns
from calib_ros.files.delimited import parse_table
from calib_ros.files.disk import UnreadableError, files_in, read_text
from calib_ros.files.nested import (
    Record,
    Series,
    has_poses,
    record_of,
    simplified,
    tables_of,
    without_mere_numbers,
)
from calib_ros.files.notes import log
from calib_ros.files.printed import parse_printed
from calib_ros.files.programs import parse_program
from calib_ros.files.table import Table, check_count
from calib_ros.files.texts import DOCUMENT

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_LARGEST_POSE_FILE = 2**20
_FEWEST_IN_A_SERIES = 3
_MOST_STACK_FILES = 20


def read_folder(folder: Path, most: int, read_file: Callable[[Path], list[Table]]) -> list[Table]:
    """Files whose names differ only by numbers are one series, in natural order."""
    paths = _data_files(folder)
    if max(map(len, families_of(paths, folder).values()), default=0) < _FEWEST_IN_A_SERIES:
        paths += [path for inner in files_in(folder, folders=True) for path in _data_files(inner)]
    check_count(len(paths), most, str(folder))
    families = families_of(paths, folder)
    if all(len(family) == 1 for family in families.values()):
        if tables := _stack_files(paths, read_file):
            return tables
        suffixes = dict.fromkeys(path.suffix for path in paths)
        families = {
            suffix: [path for path in paths if path.suffix == suffix] for suffix in suffixes
        }
    longest = max(map(len, families.values()), default=0)
    series, notations, unused, problem = [], set(), list[Path](), None
    for pattern, family in families.items():
        stem = pattern.removesuffix(family[0].suffix).strip(" _-.*") if len(families) > 1 else ""
        try:
            if 2 * len(family) >= longest and _is_pose_file(family[0]):
                found, notation = _family(family, folder, stem.replace("*", ""))
                series.append(found)
                notations.add(notation)
                continue
        except UnreadableError as error:
            problem = error
        unused += family
    if not series:
        if tables := _stack_files(paths, read_file):
            return tables
        raise problem or UnreadableError(f"{folder} holds neither a bag nor a file for each pose")
    if unused:
        log.info(
            f"{folder}: not read, as no poses of the series: {listing([p.name for p in unused], 5)}"
        )
    notation = notations.pop() if len(notations) == 1 else None
    tables = tables_of(series, str(folder))
    return [replace(without_mere_numbers(table), notation=notation) for table in tables]


def families_of(paths: list[Path], folder: Path) -> dict[str, list[Path]]:
    """By their paths in the folder, with * for each number."""
    families: dict[str, list[Path]] = {}
    for path in paths:
        families.setdefault(re.sub(r"\d+", "*", str(path.relative_to(folder))), []).append(path)
    return families


def file_numbers(paths: list[Path], folder: Path) -> list[int] | None:
    """The number in each file's path that tells them apart, if there is one."""
    numbers = [
        re.findall(r"\d{1,18}", str(path.relative_to(folder).with_suffix(""))) for path in paths
    ]
    for column in reversed(list(zip(*numbers, strict=False))):
        if len({int(number) for number in column}) == len(paths):
            return [int(number) for number in column]
    return None


def _stack_files(paths: list[Path], read_file: Callable[[Path], list[Table]]) -> list[Table]:
    """Each file's poses go by its name. Rotations and positions in files of their own are joined."""
    if not 0 < len(paths) <= _MOST_STACK_FILES:
        return []
    tables, parts = [], []
    for path in paths:
        try:
            found = [table for table in read_file(path) if len(table) > 1 and has_poses(table)]
        except CalibrationError:  # The folder may hold anything else beside the poses.
            continue
        for table in found:
            if table.names or table.width not in (3, 4, 9):
                tables.append(replace(table, title=f"{path.stem} {table.title}".strip()))
            else:
                names = [f"{path.stem}[{k}]" for k in range(table.width)]
                parts.append(
                    Series([dict(zip(names, cells, strict=False)) for _, cells in table.rows])
                )
    return tables + [table for table in tables_of(parts, str(paths[0].parent)) if has_poses(table)]


def _data_files(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if path.suffix.lower() not in IMAGE_SUFFIXES]


def _is_pose_file(path: Path) -> bool:
    documents.refuse_known_unreadable(path)
    if path.stat().st_size > _LARGEST_POSE_FILE:
        return False
    try:
        record = _record(path, "")[0]
    except CalibrationError as error:
        raise UnreadableError(str(error)) from None
    tables = tables_of([Series([record])], str(path))
    return any(has_poses(without_mere_numbers(table)) for table in tables)


def _family(paths: list[Path], folder: Path, stem: str) -> tuple[Series, str | None]:
    records, notations = zip(*(_record(path, stem) for path in paths), strict=True)
    sizes = [sum("[" in name for name in record) for record in records]
    for path, record, size in zip(paths, records, sizes, strict=True):
        if size != sizes[0] and all("[" in name for name in record):
            raise CalibrationError(
                f"{path} has {size} numbers, where {paths[0].name} has {sizes[0]}"
            )
    places = [str(path.relative_to(folder)) for path in paths]
    return Series(list(records), places, file_numbers(paths, folder)), notations[0]


def _record(path: Path, stem: str) -> tuple[Record, str | None]:
    """All that one file holds, as one sample, and its notation if it is a program's."""
    source = str(path)
    if path.suffix.lower() in documents.SUFFIXES:
        return record_of(simplified(documents.load_document(path), source), stem), None
    text = read_text(path)
    if program := parse_program(text, source):
        numbers = np.array([cells for _, cells in program.rows], dtype=float)
        return record_of(numbers, stem), program.notation
    if DOCUMENT.search(text):
        with suppress(CalibrationError):
            return record_of(simplified(documents.parse_document(text, source), source), stem), None
    with suppress(CalibrationError):
        table = parse_table(text, source)
        if len(table) == 1 and pose_columns(table):
            cells = zip(table.names, table.units, table.rows[0][1], strict=False)
            return {f"{stem} {name} {unit}".strip(): cell for name, unit, cell in cells}, None
    found = parse_printed(text, source)
    arrays = {label: np.array(item.rows, dtype=float) for label, item in found.items()}
    return record_of(arrays, stem), None
