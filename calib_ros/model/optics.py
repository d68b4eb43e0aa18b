"""The ways in which a lens and a printed target differ from what was given."""

import numpy as np

from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws
from calib_ros.model.parts import Parameter, Part

_SHARE_REACH = 0.2
_PIXEL_ASPECT = 0.1  # Of the focal length's error: pixels are square, and fx and fy err together.
_SECOND_RADIAL = 2.0  # Of k1's error.
_SKEW = 0.5  # Of the aspect's error.


def scale_part() -> Part:
    """The logarithm of the factor by which a sensor overstates distances."""
    return Part((Parameter("scale", "", 0.5),))


def scaled(poses: Array, factor: float) -> Array:
    """The poses as a sensor with that factor reads them."""
    stretched = poses.copy()
    stretched[:, :3, 3] *= factor
    return stretched


def lens_part(is_trusted: bool = True) -> Part:
    """Changes of a pinhole, in focal lengths, and of its first two coefficients of distortion.

    Of a lens that is not trusted, nothing is believed.
    """
    rows = [
        ("focal_length", _SHARE_REACH, flaws.FOCAL_LENGTH, 1.0),
        ("pixel_aspect", _SHARE_REACH, flaws.FOCAL_LENGTH, _PIXEL_ASPECT),
        ("centre_x", _SHARE_REACH, flaws.PRINCIPAL_POINT, 1.0),
        ("centre_y", _SHARE_REACH, flaws.PRINCIPAL_POINT, 1.0),
        ("k1", 0.5, flaws.DISTORTION, 1.0),
        ("k2", 2.0, flaws.DISTORTION, _SECOND_RADIAL),
    ]
    return Part(
        tuple(
            Parameter(name, "", reach, flaw if is_trusted else None, size)
            for name, reach, flaw, size in rows
        )
    )


def intrinsics_by_lens(fx: float, fy: float) -> Array:
    """The change of fx, fy, cx, cy, k1 and k2 for a unit step of each of the lens's: (6, 6)."""
    matrix = np.diag([fx, -fy, fx, fy, 1.0, 1.0])
    matrix[0, 1], matrix[1, 0] = fx, fy
    return matrix


def shape_part() -> Part:
    """A flat target's stretch in its plane, and its bow out of it."""
    rows = [
        ("target_size", flaws.TARGET_SIZE, 1.0),
        ("target_aspect", flaws.TARGET_ASPECT, 1.0),
        ("target_skew", flaws.TARGET_ASPECT, _SKEW),
        ("target_bow_x", flaws.TARGET_WARP, 1.0),
        ("target_bow_y", flaws.TARGET_WARP, 1.0),
        ("target_twist", flaws.TARGET_WARP, 1.0),
    ]
    return Part(tuple(Parameter(name, "", _SHARE_REACH, flaw, size) for name, flaw, size in rows))


def points_by_shape(points: Array) -> Array:
    """How each of a flat target's points (p, 3) moves with its shape: (p, 3, 6).

    It stretches from its origin, and bows about its middle with no mean height.
    """
    x, y, _ = points.T
    centred = points[:, :2] - points[:, :2].mean(axis=0)
    u, v = (centred / np.maximum(abs(centred).max(axis=0), 1e-12)).T
    bows = np.c_[u * u, v * v, u * v] * np.hypot(*abs(centred).max(axis=0))
    moves = np.zeros((len(points), 3, 6))
    moves[:, 0, :3], moves[:, 1, :3] = np.c_[x, x, y], np.c_[y, -y, x]
    moves[:, 2, 3:] = bows - bows.mean(axis=0)
    return moves
