"""Calibration targets, from a SPEC such as ``chessboard:9x6:23.6mm``.

A board's frame has x along its rows, y down its columns, and z into the board. A single marker's
has its origin in the middle, y up and z out of it. Both are OpenCV's.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import quantity

FORMS = {
    "chessboard": "COLUMNSxROWS:SQUARE",
    "charuco": "COLUMNSxROWS:SQUARE:MARKER:DICTIONARY",
    "circles": "COLUMNSxROWS:SPACING",
    "circles-dot": "COLUMNSxROWS:SPACING",
    "circles-staggered": "COLUMNSxROWS:SPACING",
    "aruco": "DICTIONARY:ID:SIDE",
    "apriltag": "FAMILY:ID:SIDE",
}
# In the order of OpenCV's numbers for them, with how many markers each holds.
DICTIONARIES = {
    **{f"{bits}X{bits}_{count}": count for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)},
    "ARUCO_ORIGINAL": 1024,
    "APRILTAG_16H5": 30,
    "APRILTAG_25H9": 35,
    "APRILTAG_36H10": 2320,
    "APRILTAG_36H11": 587,
}
# What a detector sees of each kind, if it reads no markers. It may find a grid within a larger one.
_PATTERNS = {
    **dict.fromkeys(("chessboard", "charuco"), "squares"),
    **dict.fromkeys(("circles", "circles-dot", "circles-staggered"), "circles"),
    **dict.fromkeys(("aruco", "apriltag"), "marker"),
}
_MOST_POINTS = 60  # Along each side.
_SHORTEST, _LONGEST = 1e-4, 10.0  # Metres.


@dataclass(frozen=True)
class Target:
    """``size`` is a square's side, the circles' spacing or a single marker's side, in metres."""

    spec: str
    kind: str
    size: float
    columns: int = 0
    rows: int = 0
    marker_size: float = 0.0
    dictionary: str = ""
    marker_id: int = 0

    @property
    def is_marker(self) -> bool:
        return self.columns == 0

    @cached_property
    def points(self) -> Array:
        """What a detector finds, by rows, in the target's frame: (p, 3)."""
        if self.is_marker:
            return self.size / 2 * np.array([(-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)])
        first = 1 if self.kind == "charuco" else 0  # It counts squares, and has inner corners.
        y, x = np.mgrid[first : self.rows, first : self.columns].reshape(2, -1)
        x = 2 * x + y % 2 if self.kind == "circles-staggered" else x
        return self.size * np.c_[x, y, np.zeros(len(x))]

    @cached_property
    def turns(self) -> list[tuple[Array, Array]]:
        """The turns about its middle that leave the points alike: each as a pose and an order.

        ``pose`` carries point k to point ``order[k]``. The first is no turn at all.
        """
        found, middle = [], se3.pose(None, self.points.mean(axis=0))
        for quarters in (0, 2, 1, 3):
            pose = middle @ se3.pose(se3.exp([0, 0, quarters * np.pi / 2])) @ se3.inverse(middle)
            gaps = se3.norm(se3.move(pose, self.points)[:, None, :2] - self.points[:, :2])
            if gaps.min(axis=1).max() < 1e-6 * self.size:
                found.append((pose, gaps.argmin(axis=1)))
        return found

    @property
    def symmetries(self) -> list[tuple[Array, Array]]:
        """Those of ``turns`` that a detector cannot tell apart."""
        even = self.kind == "chessboard" and (self.columns + self.rows) % 2 == 0
        return (
            self.turns if even or self.kind in ("circles", "circles-staggered") else self.turns[:1]
        )

    @property
    def marker_ids(self) -> range:
        if self.kind == "charuco":
            return range(self.columns * self.rows // 2)
        return range(self.marker_id, self.marker_id + 1) if self.is_marker else range(0)

    def may_pass_for(self, other: "Target") -> bool:
        """Whether a detector that looks for the one may find the other. An image shows no sizes."""
        if self.dictionary and other.dictionary:
            is_shared = bool(set(self.marker_ids) & set(other.marker_ids))
            return is_shared and _family(self.dictionary) == _family(other.dictionary)
        return _PATTERNS[self.kind] == _PATTERNS[other.kind]

    def marker_squares(self, legacy: bool) -> Array:
        """A ChArUco board's marker squares as (column, row), by marker id.

        Before OpenCV 4.6, a board with an even number of rows began with a white square.
        """
        row, column = np.mgrid[: self.rows, : self.columns].reshape(2, -1)
        begins_white = legacy and self.rows % 2 == 0
        white = (row + column) % 2 == (0 if begins_white else 1)
        return np.c_[column, row][white]


def parse_target(spec: str) -> Target:
    kind, *parts = str(spec).strip().split(":")
    kind = kind.lower()
    if kind not in FORMS or len(parts) != FORMS[kind].count(":") + 1:
        forms = "; ".join(
            f"{name}:{form}" for name, form in FORMS.items() if kind not in FORMS or name == kind
        )
        raise CalibrationError(f"the target {spec!r} must read like {forms}")
    if kind in ("aruco", "apriltag"):
        dictionary = _dictionary(
            parts[0] if kind == "aruco" else f"APRILTAG_{parts[0].lower().removeprefix('tag')}"
        )
        if not re.fullmatch("[0-9]{1,4}", parts[1]) or int(parts[1]) >= DICTIONARIES[dictionary]:
            raise CalibrationError(
                f"{dictionary} has the ids 0 to {DICTIONARIES[dictionary] - 1}, not {parts[1]!r}"
            )
        return Target(spec, kind, _length(parts[2]), dictionary=dictionary, marker_id=int(parts[1]))

    grid = re.fullmatch("([0-9]{1,3})[xX]([0-9]{1,3})", parts[0])
    if not grid or not all(3 <= int(count) <= _MOST_POINTS for count in grid.groups()):
        raise CalibrationError(
            f"the target's grid must read like 9x6, each from 3 to {_MOST_POINTS}; got {parts[0]!r}"
        )
    size, columns, rows = _length(parts[1]), int(grid[1]), int(grid[2])
    if kind != "charuco":
        return Target(spec, kind, size, columns, rows)
    target = Target(spec, kind, size, columns, rows, _length(parts[2]), _dictionary(parts[3]))
    if target.marker_size >= size or columns * rows // 2 > DICTIONARIES[target.dictionary]:
        raise CalibrationError(
            f"in {spec!r} the markers must be smaller than the squares, and the dictionary hold "
            "enough"
        )
    return target


def _family(dictionary: str) -> str:
    """4X4_50 is the start of 4X4_100, and so on."""
    return re.sub("_[0-9]+$", "", dictionary)


def _length(text: str) -> float:
    length = quantity(text, "m")
    if not _SHORTEST <= length <= _LONGEST:
        raise CalibrationError(f"a target's sizes must be from 0.1 mm to 10 m; got {text!r}")
    return length


def _dictionary(text: str) -> str:
    name = text.upper().removeprefix("DICT_")
    if name not in DICTIONARIES:
        raise CalibrationError(
            f"there is no marker dictionary {text!r}; there are {', '.join(DICTIONARIES)}"
        )
    return name
