"""A file's poses as the numbers that it holds, to be read in one notation or in another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.columns import stated_unit
from calib_ros.files.table import Table, is_blank
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import (
    DEGREE,
    MATRICES,
    MILLIMETRE,
    QUATERNIONS,
    THREE_ANGLES,
    Notation,
)
from calib_ros.geometry.se3 import Array

LARGEST_ANGLE = 4 * np.pi
# No arm reaches further in metres, and no cell is smaller in millimetres.
LARGEST_IN_METRES = 20.0
_BY_AXIS = ("x y z", "roll pitch yaw")
_TELLING_ROWS, _TELLING_DIGITS = 50, 7  # By which two notations are found to give the same poses.
# For each way to list a whole matrix: where its position's entries are, and its rotation's.
_BY_ROWS = ((3, 7, 11), (0, 1, 2, 4, 5, 6, 8, 9, 10))
_MATRIX_LAYOUTS = {
    (16, "matrix"): (_BY_ROWS,),
    (16, "matrix-columns"): (((12, 13, 14), _BY_ROWS[1]),),
    (12, "matrix"): (_BY_ROWS, (range(9, 12), range(9)), (range(3), range(3, 12))),
    (12, "matrix-columns"): ((range(9, 12), range(9)), (range(3), range(3, 12))),
}


class NotationError(CalibrationError):
    """The numbers are there, and what they mean is not said, or is said wrongly."""


@dataclass(frozen=True)
class RawPoses:
    """One stack of poses in a table: 3, 6, 7, 12 or 16 of its ``columns``.

    If their names ``set_order``, the position's come first, and then the rotation's in the order
    of their ``letters``. ``words`` are those of the names. ``lead`` are the columns that count or
    stamp the rows of a table without a header.
    """

    name: str
    table: Table
    columns: tuple[int, ...]
    set_order: bool = False
    letters: str = ""
    words: tuple[str, ...] = ()
    lead: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def numbers(self) -> Array:
        """As they are written, (n, k)."""
        return np.transpose([self.table.values(column) for column in self.columns])

    @property
    def size(self) -> int:
        """How many numbers the rotation takes: 0, 3, 4 or 9."""
        return min(len(self.columns) - 3, 9)

    @property
    def blank(self) -> list[bool]:
        """Which rows hold nothing at all, as after a failed detection."""
        texts = zip(*(self.table.texts(column) for column in self.columns), strict=True)
        return [all(map(is_blank, cells)) for cells in texts]

    def take(self, rows: Sequence[int]) -> "RawPoses":
        return replace(self, table=self.table.take(rows))

    def read(self, notation: Notation) -> Array:
        """Poses (n, 4, 4), or positions (n, 3). A unit in the header counts before the notation's."""
        at, turning = self.parts(notation)
        positions = self._scaled(at, "m", notation.length)
        if self.size == 0:
            return positions
        if self.size == 9:
            return self._matrices(
                notation.read(self._scaled(turning, "", 1.0)), positions, notation
            )
        turns = self._scaled(turning, "rad" if self.size == 3 else "", notation.angle)
        if self.size == 4:
            self._refuse(
                ~checks.is_unit_quaternion(turns),
                turning[0],
                lambda row: f"this quaternion's length is {se3.norm(turns[row]):.4g}, not 1",
            )
            if self.letters:  # Their names say which is the scalar.
                notation = replace(notation, rotation="xyzw")
        else:
            self._refuse(
                abs(turns).max(axis=1) > LARGEST_ANGLE,
                turning[0],
                lambda row: (
                    f"{notation.name} has no angle this large: are these degrees? Say so in the "
                    "header, as in [deg], or end the notation in -deg"
                ),
            )
            if self.listed_axes == notation.axes:
                turns = turns[:, np.argsort(self.columns[3:])]
        return se3.pose(notation.read(turns), positions)

    @property
    def listed_axes(self) -> str | None:
        """The axes that three angles are named for, in the file's order."""
        if self.letters not in _BY_AXIS:
            return None
        return "".join("xyz"[k] for k in np.argsort(self.columns[3:]))

    def parts(self, notation: Notation) -> tuple[list[int], list[int]]:
        """Which of the numbers are the position's, and which the rotation's."""
        count = len(self.columns)
        if self.size == 9 and not self.set_order:
            layouts = _MATRIX_LAYOUTS[count, notation.rotation]
            turning = [self.numbers[:, list(entries)].reshape(-1, 3, 3) for _, entries in layouts]
            at, entries = layouts[int(np.argmax([checks.is_orthonormal(R).sum() for R in turning]))]
            return list(at), list(entries)
        if notation.rotation_first and not self.set_order:
            return list(range(count - 3, count)), list(range(count - 3))
        return [0, 1, 2], list(range(3, count))

    def stated(self, part: Sequence[int], base: str) -> float | None:
        """The size of the unit that the file gives these numbers, if it gives one."""
        size = self.table.size(self.columns[part[0]], base, 0.0)
        return size or stated_unit(self.words, base)

    def likely_length(self, notation: Notation) -> float:
        """Metres or millimetres, from how large the positions are."""
        typical = np.median(se3.norm(self.numbers[:, self.parts(notation)[0]]))
        return MILLIMETRE if typical > LARGEST_IN_METRES else 1.0

    def candidates(self, length: float | None = None) -> list[Notation]:
        """Every notation that the numbers allow and that gives other poses, the usual ones first.

        Without a ``length``, the positions' size decides between metres and millimetres.
        """
        rotations = {
            0: [Notation("xyzw")],
            3: [replace(item, angle=unit) for unit in (1.0, DEGREE) for item in THREE_ANGLES],
            4: [Notation(name) for name in QUATERNIONS],
            9: [Notation(name) for name in MATRICES],
        }[self.size]
        sample = self.take(range(0, len(self), 1 + len(self) // _TELLING_ROWS))
        found: dict[bytes, Notation] = {}
        for is_first in (False, True):
            for rotation in rotations:
                notation = replace(rotation, rotation_first=is_first)
                at, turning = sample.parts(notation)
                if self.size == 3:
                    notation = replace(
                        notation, angle=_usual(sample.stated(turning, "rad"), notation.angle)
                    )
                unit = length or sample.likely_length(notation)
                notation = replace(notation, length=_usual(sample.stated(at, "m"), unit))
                try:
                    poses = sample.read(notation).round(_TELLING_DIGITS) + 0.0  # No negative zero.
                except NotationError:
                    continue
                found.setdefault(poses.tobytes(), notation)
        return list(found.values())

    def unit_sizes(self, part: Sequence[int], base: str, assumed: float) -> list[float]:
        """Of each of these numbers, in the unit ``base``. ``assumed`` is where the file names none."""
        assumed = stated_unit(self.words, base) or assumed
        return [self.table.size(self.columns[k], base, assumed) for k in part]

    def _scaled(self, part: Sequence[int], base: str, assumed: float) -> Array:
        return self.numbers[:, part] * self.unit_sizes(part, base, assumed)

    def _matrices(self, rotations: Array, positions: Array, notation: Notation) -> Array:
        matrices = se3.pose(rotations, positions)
        if len(self.columns) == 16:
            last = (12, 13, 14, 15) if notation.rotation == "matrix" else (3, 7, 11, 15)
            matrices[:, 3] = self.numbers[:, last]
        try:
            return checks.as_poses(matrices, "row")
        except CalibrationError as error:
            row, _, problem = str(error).removeprefix("row[").partition("] ")
            if not row.isdecimal():
                raise
            located = self.table.error(int(row), self.columns[0], f"this matrix {problem}")
            raise NotationError(str(located)) from None

    def _refuse(self, bad: Array, entry: int, problem: Callable[[int], str]) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise NotationError(str(self.table.error(row, self.columns[entry], problem(row))))


def _usual(stated: float | None, assumed: float) -> float:
    """A unit that the file states, if a notation's name commonly has it."""
    return stated if stated is not None and stated in (1.0, MILLIMETRE, DEGREE) else assumed
