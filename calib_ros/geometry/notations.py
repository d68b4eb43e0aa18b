"""Poses as robots and tools write them. Roll, pitch and yaw are Rz(yaw) Ry(pitch) Rx(roll)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat, mat2euler

from calib_ros.geometry import se3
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


@dataclass(frozen=True)
class Notation:
    """Three lengths and then the orientation's numbers.

    ``headers`` are the names that those go by, the usual first. ``length`` and ``angle`` are the
    units' sizes; ``angle`` is None for a quaternion.
    """

    headers: tuple[str, ...]
    length: float
    angle: float | None
    read: Callable[[Array], Array]
    write: Callable[[Array], Array]

    @property
    def columns(self) -> list[str]:
        return ["x", "y", "z", *self.headers[0].split()]

    def numbers(self, pose: Array) -> Array:
        """A pose in this notation's own units."""
        return np.r_[pose[:3, 3] / self.length, self.write(pose[:3, :3]) / (self.angle or 1.0)]


def _scalar_first(headers: tuple[str, ...], length: float) -> Notation:
    return Notation(
        headers,
        length,
        None,
        lambda q: se3.from_quaternion(np.roll(q, -1, axis=-1)),
        lambda R: np.roll(se3.to_quaternion(R), 1, axis=-1),
    )


_DEGREE = np.pi / 180
_VECTORS = ("rx ry rz", "rvec_x rvec_y rvec_z", "r1 r2 r3")
NOTATIONS = {
    "ros": Notation(("qx qy qz qw",), 1.0, None, se3.from_quaternion, se3.to_quaternion),
    "wxyz": _scalar_first(("qw qx qy qz", "q0 q1 q2 q3", "q1 q2 q3 q4"), 1.0),
    "urdf": Notation(("roll pitch yaw", "rx ry rz"), 1.0, 1.0, from_rpy, to_rpy),
    "ur": Notation(_VECTORS, 1.0, 1.0, se3.exp, se3.log),
    "opencv": Notation(_VECTORS, 1.0, 1.0, se3.exp, se3.log),
    "kuka": Notation(
        ("a b c",),
        1e-3,
        _DEGREE,
        lambda abc: from_rpy(abc[..., ::-1]),
        lambda R: to_rpy(R)[..., ::-1],
    ),
    "fanuc": Notation(("w p r",), 1e-3, _DEGREE, from_rpy, to_rpy),
    "yaskawa": Notation(("rx ry rz",), 1e-3, _DEGREE, from_rpy, to_rpy),
    "abb": _scalar_first(("q1 q2 q3 q4",), 1e-3),
}
