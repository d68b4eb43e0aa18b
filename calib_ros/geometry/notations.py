"""Euler angles, as URDF writes them: roll, pitch and yaw for Rz(yaw) Ry(pitch) Rx(roll)."""

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat, mat2euler

from calib_ros.geometry.se3 import Array


def from_rpy(angles: ArrayLike) -> Array:
    """Rotation matrices (..., 3, 3) from angles (..., 3)."""
    rows = np.asarray(angles, dtype=float)
    matrices = [euler2mat(*row, axes="sxyz") for row in rows.reshape(-1, 3)]
    return np.reshape(matrices, (*rows.shape[:-1], 3, 3))


def to_rpy(rotations: Array) -> Array:
    """Angles (..., 3) from rotation matrices, exact at a pitch of 90° too."""
    matrices = rotations.reshape(-1, 3, 3)
    angles = np.array([mat2euler(matrix, axes="sxyz") for matrix in matrices]).reshape(-1, 3)
    # Near that pitch rounding decides the yaw, so the roll is read from what the yaw leaves.
    rest = from_rpy(angles * (0, 1, 1)).swapaxes(1, 2) @ matrices
    angles[:, 0] = np.arctan2(rest[:, 2, 1], rest[:, 1, 1])
    return angles.reshape(rotations.shape[:-1])
