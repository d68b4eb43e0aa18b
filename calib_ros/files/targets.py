"""Corrected targets as a table, with the labels, columns and notation that they came in."""

import csv
import io

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result, Targets
from calib_ros.files.raw_poses import RawPoses
from calib_ros.geometry import se3
from calib_ros.geometry.notations import DEGREE, MILLIMETRE, Notation
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS

Cells = list[list[str]]  # The first row is the header.
_FOR_PEOPLE = Notation("fixed-xyz", MILLIMETRE, DEGREE)
_HEADER = ["x [mm]", "y [mm]", "z [mm]", "roll [deg]", "pitch [deg]", "yaw [deg]"]
_TURN_NAMES = {"xyzw": "qx qy qz qw", "wxyz": "qw qx qy qz", "rotvec": "rx ry rz"}


def as_given(poses: Array, raw: RawPoses, notation: Notation) -> Cells:
    """The poses in the columns of ``raw``, such that reading them in the notation gives them back."""
    at, turning = raw.parts(notation)
    if raw.size == 4 and raw.letters:  # Their names say which is the scalar.
        notation = Notation("xyzw", notation.length)
    (R, t), numbers = se3.split(poses), np.array(raw.numbers)
    sizes = np.ones(len(raw.columns))
    sizes[at] = raw.unit_sizes(at, "m", notation.length)
    numbers[:, at] = t
    if raw.size == 3:
        sizes[turning] = raw.unit_sizes(turning, "rad", notation.angle)
        if raw.listed_axes == notation.axes:
            turning = [turning[k] for k in np.argsort(raw.columns[3:])]
    if raw.size:
        numbers[:, turning] = notation.write(R)
    names = _names(raw, notation)
    digits = [4 if size in (MILLIMETRE, DEGREE) else 7 for size in sizes]
    rows = [
        [
            f"{round(value, places) + 0.0:.{places}f}"
            for value, places in zip(row, digits, strict=True)
        ]
        for row in numbers / sizes
    ]
    return [[row[k] for k in np.argsort(raw.columns)] for row in (names, *rows)]


def _names(raw: RawPoses, notation: Notation) -> list[str]:
    """The file's own, or else those that its notation implies."""
    table = raw.table
    if table.names:
        units = [table.units[k] if k < len(table.units) else "" for k in raw.columns]
        return [
            f"{table.names[k]} [{unit}]" if unit else table.names[k]
            for k, unit in zip(raw.columns, units, strict=True)
        ]
    if raw.size == 9:
        return [f"pose[{k}]" for k in range(len(raw.columns))]
    length = next(unit for unit, entry in UNITS.items() if entry == ("m", notation.length))
    angle = " [deg]" if notation.angle == DEGREE else ""
    turns = _TURN_NAMES.get(notation.rotation, "w p r" if notation.axes == "xyz" else "a b c")
    parts = [[f"{k} [{length}]" for k in "xyz"], [k + angle for k in turns.split()][: raw.size]]
    first, second = parts[::-1] if notation.rotation_first else parts
    return first + second


def target_cells(result: Result, targets: Targets, *, for_people: bool = True) -> Cells:
    """Each target's label, its pose, and its ± or the word 'outside'.

    People get millimetres and degrees in place of ROS's metres and quaternions.
    """
    numbers = _FOR_PEOPLE.numbers(targets.poses).round(3) + 0.0
    plain = [_HEADER, *([f"{value:.3f}" for value in row] for row in numbers)]
    is_ros = result.details.get("target_notation") == "ros"
    header, *rows = plain if for_people and is_ros else result.details.get("target_table", plain)
    labels = [*result.details.get("target_labels", ()), *[""] * len(rows)]
    doubts = [
        "outside" if outside else f"{1000 * sigma:.3f}"
        for sigma, outside in zip(targets.sigma_m, targets.outside, strict=True)
    ]
    return [
        ["label", *header, "sigma [mm]"],
        *(
            [labels[index] or str(index), *row, doubt]
            for index, (row, doubt) in enumerate(zip(rows, doubts, strict=False))
        ),
    ]


def targets_csv(result: Result) -> str:
    if result.targets is None or len(result.targets.poses) == 0:
        raise CalibrationError(
            "this result has no targets: give a part or a compensation some with --targets"
        )
    text = io.StringIO()
    rows = target_cells(result, result.targets, for_people=False)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
