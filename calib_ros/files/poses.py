"""Poses out of a table's columns."""

import numpy as np

from calib_ros.files.table import Table
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")


def read_poses(table: Table, prefix: str = "", *, or_positions: bool = False) -> Array:
    """The poses (n, 4, 4) in the columns with this prefix, or the positions (n, 3) if that is all."""
    positions = table.numbers([prefix + name for name in _POSITION], "m")
    columns = [prefix + name for name in _QUATERNION]
    if or_positions and not any(map(table.has, columns)):
        return positions
    quaternions = table.numbers(columns)
    for row in np.flatnonzero(~checks.is_unit_quaternion(quaternions)):
        length = se3.norm(quaternions[row])
        raise table.error(int(row), columns[0], f"this quaternion's length is {length:.4g}, not 1")
    return se3.pose(se3.from_quaternion(quaternions), positions)


def read_labels(table: Table) -> list[str] | None:
    """The column that names what each row touched or saw, if there is one."""
    return next((table.texts(name) for name in ("feature", "label") if table.has(name)), None)
