"""Poses, labels and stamps out of a table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.table import Table, key
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import NOTATIONS
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS

MATRICES = ("matrix", "matrix-columns")
NAMES = (*NOTATIONS, *MATRICES)
_POSITIONS = ("x y z", "tx ty tz", "px py pz", "tvec_x tvec_y tvec_z")
_ANGLES = {header for notation in NOTATIONS.values() for header in notation.headers} - {
    "qx qy qz qw",
    "qw qx qy qz",
}
_STAMPS = ("t", "time", "stamp", "timestamp")

Columns = Sequence[str] | Sequence[int]


@dataclass(frozen=True)
class Form:
    """How one side's poses are written. ``flag`` begins the flags that say so, such as --robot-."""

    notation: str | None = None
    unit: str | None = None
    flag: str = "--"

    @property
    def length(self) -> float:
        """The unit of positions, in metres, where the header names none."""
        own = NOTATIONS.get(self.notation or "ros", NOTATIONS["ros"]).length
        return UNITS[self.unit][1] if self.unit else own

    def widths(self) -> tuple[int, ...]:
        if self.notation in MATRICES:
            return 16, 12
        return (len(NOTATIONS[self.notation or "ros"].columns),)


def read_poses(
    table: Table, prefix: str = "", form: Form | None = None, *, or_positions: bool = False
) -> Array:
    """The poses (n, 4, 4) in the columns with this prefix, or the positions (n, 3) if that is all.

    A table without a header must hold just these poses, or a stamp and then these.
    """
    form = form or Form()
    if not table.names:
        return read_by_place(table, [form])[0]
    if form.notation in MATRICES:
        others = {*_STAMPS, "feature", "label", "image"}
        found = [
            k
            for k, name in enumerate(table.names)
            if key(name).startswith(key(prefix)) and key(name) not in others
        ]
        if len(found) not in form.widths():
            raise CalibrationError(
                f"{table.source} has {len(found)} columns that begin with '{prefix}', where a "
                "matrix needs 12 or 16"
            )
        return _poses(table, found, form)

    def present(headers: Sequence[str]) -> list[str] | None:
        return next(
            (names for h in headers if table.has(*(names := [prefix + n for n in h.split()]))), None
        )

    position = present(_POSITIONS) or [prefix + axis for axis in "xyz"]
    for name in position:
        table.index(name)
    headers = NOTATIONS[form.notation or "ros"].headers
    if form.notation is None and not present(headers):
        _ask_for_notation(table, prefix, form, present(sorted(_ANGLES)))
        if or_positions and not any(table.has(prefix + name) for name in headers[0].split()):
            return table.numbers(position, "m", form.length)
    return _poses(
        table, position + (present(headers) or [prefix + name for name in headers[0].split()]), form
    )


def _ask_for_notation(table: Table, prefix: str, form: Form, angles: list[str] | None) -> None:
    if angles:
        header = " ".join(name.removeprefix(prefix) for name in angles)
        fitting = [name for name, notation in NOTATIONS.items() if header in notation.headers]
        raise CalibrationError(
            f"{table.source} has the columns {', '.join(angles)}, whose convention cannot be told "
            f"from their names. Give {form.flag}notation: {' or '.join(fitting)}"
        )


def _split(table: Table, forms: Sequence[Form]) -> tuple[bool, list[int]]:
    """Whether a table without a header begins with a stamp, and each side's width."""
    for stamped in (False, True):
        for choice in np.ndindex(*(len(form.widths()) for form in forms)):
            widths = [form.widths()[k] for form, k in zip(forms, choice, strict=True)]
            # Eight numbers are a TUM file's. Seven could be a quaternion either way round.
            named = all(form.notation for form in forms) or (stamped and len(forms) == 1)
            if named and stamped + sum(widths) == table.width:
                return stamped, widths
    flags = " and ".join(f"{form.flag}notation" for form in forms)
    raise CalibrationError(
        f"{table.source} has no header, and {table.width} columns: say what they are with "
        f"{flags}, one of {', '.join(NAMES)}"
    )


def read_by_place(table: Table, forms: Sequence[Form]) -> list[Array]:
    """Each side's poses from a table without a header, where they stand one after the other."""
    stamped, widths = _split(table, forms)
    ends = stamped + np.cumsum(widths)
    return [
        _poses(table, range(end - width, end), form)
        for form, width, end in zip(forms, widths, ends.tolist(), strict=True)
    ]


def _poses(table: Table, columns: Columns, form: Form) -> Array:
    if form.notation in MATRICES:
        return _matrices(table, columns, form)
    notation = NOTATIONS[form.notation or "ros"]
    positions = table.numbers(columns[:3], "m", form.length)
    turns = table.numbers(columns[3:], "rad" if notation.angle else "", notation.angle or 1.0)
    if notation.angle is None:
        for row in np.flatnonzero(~checks.is_unit_quaternion(turns)):
            raise table.error(
                int(row),
                columns[3],
                f"this quaternion's length is {se3.norm(turns[row]):.4g}, not 1",
            )
    else:
        for row in np.flatnonzero(abs(turns).max(axis=1) > 4 * np.pi):
            raise table.error(
                int(row),
                columns[3],
                f"{form.notation} has no angle this large: are these degrees? Say so in the "
                "header, as in [deg]",
            )
    return se3.pose(notation.read(turns), positions)


def _matrices(table: Table, columns: Columns, form: Form) -> Array:
    numbers, by_rows = table.numbers(columns), form.notation == "matrix"
    given = (
        numbers.reshape(len(table), -1, 4)
        if by_rows
        else se3.transpose(numbers.reshape(len(table), 4, -1))
    )
    matrices = np.tile(np.eye(4), (len(table), 1, 1))
    matrices[:, : given.shape[1]] = given
    matrices[:, :3, 3] *= form.length
    try:
        return checks.as_poses(matrices, "row")
    except CalibrationError as error:
        row, _, problem = str(error).removeprefix("row[").partition("] ")
        if not row.isdecimal():
            raise
        raise table.error(int(row), columns[0], f"this {form.notation} {problem}") from None


def read_stamps(table: Table, form: Form) -> Array | None:
    """Each row's time in seconds, if there is one. Its size tells ms, µs and ns since 1970."""
    names = [name for name in _STAMPS if table.has(name)]
    if not names and (table.names or not _split(table, [form])[0]):
        return None
    stamps = table.numbers(names[:1] or [0], "s")[:, 0]
    if not (names and table.unit(names[0])):
        while abs(stamps).max() > 1e11:
            stamps = stamps / 1000
    for row in np.flatnonzero((stamps < 0) | (stamps > 9e9)):
        raise table.error(int(row), names[0] if names else 0, "this is no time in seconds")
    return stamps


def read_labels(table: Table) -> list[str] | None:
    """The column that names what each row touched or saw, if there is one."""
    return next((table.texts(name) for name in ("feature", "label") if table.has(name)), None)
