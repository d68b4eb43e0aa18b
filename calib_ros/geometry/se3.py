"""Rotations and rigid transforms, over any leading batch shape.

Metres, radians and xyzw quaternions. Nothing here is singular at 0° or 180°, and nothing
checks its input: see ``checks`` for that.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_I3, _I4 = np.eye(3), np.eye(4)
# The skew matrices of the x, y and z axes, each as a row of nine.
_GENERATORS = np.array([np.cross(axis, np.eye(3)).T.ravel() for axis in np.eye(3)])
_TINY = 1e-300  # Stands in for a length of zero as a divisor.
_SMALL_ANGLE = 1e-4  # Radians. Below this, 1 - cos loses more digits than the limit value is off.


def transpose(matrices: Array) -> Array:
    """Swap the last two axes."""
    return matrices.swapaxes(-1, -2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix times vector: (..., m, k) and (..., k) give (..., m)."""
    return (matrices @ vectors[..., None])[..., 0]


def norm(vectors: Array) -> Array:
    """Length along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Array) -> Array:
    """Scale to length one; a zero vector stays zero."""
    return vectors / np.maximum(norm(vectors), _TINY)[..., None]


def skew(vectors: Array) -> Array:
    """The matrices for which ``skew(a) @ b`` is the cross product of a and b."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape[:-1], 3, 3)


def exp(rotation_vectors: ArrayLike) -> Array:
    """Rotation matrices from rotation vectors, by Rodrigues' formula."""
    vectors = np.asarray(rotation_vectors, dtype=float)
    half = np.maximum(norm(vectors), _TINY)[..., None, None] / 2
    cross = skew(vectors) * (np.sin(half) / half)
    return _I3 + np.cos(half) * cross + 0.5 * (cross @ cross)


def left_jacobian(rotation_vector: Array) -> Array:
    """The matrix J for which ``exp(v + δ)`` is ``exp(J δ) @ exp(v)``, to first order."""
    turn, cross = max(float(norm(rotation_vector)), _SMALL_ANGLE), skew(rotation_vector)
    first, second = (1 - np.cos(turn)) / turn**2, (turn - np.sin(turn)) / turn**3
    return _I3 + first * cross + second * cross @ cross


def log(rotations: Array) -> Array:
    """Rotation vectors, of length at most pi, from rotation matrices."""
    quaternions = to_quaternion(rotations)
    sine = np.maximum(norm(quaternions[..., :3]), _TINY)
    return quaternions[..., :3] * (2 * np.arctan2(sine, quaternions[..., 3]) / sine)[..., None]


def angle(rotations: Array) -> Array:
    """How far each rotation turns."""
    return norm(log(rotations))


def from_quaternion(xyzw: ArrayLike) -> Array:
    """Rotation matrices from quaternions of any non-zero length."""
    return _unshifted(np.asarray(xyzw, dtype=float))[..., :3, :3]


def _unshifted(quaternions: Array) -> Array:
    """Transforms that only turn. Each entry is a quadratic form in q, over the last one, qᵀq."""
    batch = quaternions.shape[:-1]
    products = quaternions[..., None] * quaternions[..., None, :]
    entries = products.reshape(*batch, 16) @ _QUADRATIC_FORMS
    return (entries / np.maximum(entries[..., -1:], _TINY)).reshape(*batch, 4, 4)


def _outer_product_map() -> Array:
    """The (9, 16) linear map from a rotation matrix to 4 q qᵀ - I."""
    basis = np.eye(9).reshape(9, 3, 3)
    trace = np.trace(basis, axis1=1, axis2=2)
    image = np.empty((9, 4, 4))
    image[:, :3, :3] = basis + transpose(basis) - trace[:, None, None] * np.eye(3)
    image[:, :3, 3] = image[:, 3, :3] = _GENERATORS.T
    image[:, 3, 3] = trace
    return image.reshape(9, 16)


_OUTER_PRODUCT = _outer_product_map()
# From the 16 entries of q qᵀ to those of the 4x4 transform, times qᵀq.
_QUADRATIC_FORMS = np.zeros((16, 16))
_QUADRATIC_FORMS[:, np.arange(16).reshape(4, 4)[:3, :3].ravel()] = _OUTER_PRODUCT.T
_QUADRATIC_FORMS[:, -1] = _I4.ravel()


def to_quaternion(rotations: Array) -> Array:
    """Unit quaternions with w >= 0, read from the largest row of q qᵀ."""
    outer = (rotations.reshape(-1, 9) @ _OUTER_PRODUCT).reshape(-1, 4, 4) + _I4
    rows = outer[np.arange(len(outer)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    rows *= (np.where(rows[:, 3] < 0, -1.0, 1.0) / norm(rows))[:, None]
    return rows.reshape(*rotations.shape[:-2], 4)


def nearest_rotation(matrices: Array) -> Array:
    """The rotation closest to each 3x3 matrix, in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def pose(rotations: ArrayLike | None = None, positions: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    """4x4 transforms from rotations (default: none) and positions, which broadcast."""
    R = _I3 if rotations is None else np.asarray(rotations, dtype=float)
    t = np.asarray(positions, dtype=float)
    poses = np.zeros((*np.broadcast(R[..., 0], t).shape[:-1], 4, 4))
    poses[..., :3, :3] = R
    poses[..., :3, 3] = t
    poses[..., 3, 3] = 1.0
    return poses


def split(poses: Array) -> tuple[Array, Array]:
    """The rotations and the positions, as views."""
    return poses[..., :3, :3], poses[..., :3, 3]


def from_vector(xyz_xyzw: ArrayLike) -> Array:
    """Transforms from rows of x, y, z, qx, qy, qz, qw."""
    rows = np.asarray(xyz_xyzw, dtype=float)
    poses = _unshifted(rows[..., 3:])
    poses[..., :3, 3] = rows[..., :3]
    return poses


def to_vector(poses: Array) -> Array:
    """Rows of x, y, z, qx, qy, qz, qw."""
    R, t = split(poses)
    return np.concatenate([t, to_quaternion(R)], axis=-1)


def inverse(poses: Array) -> Array:
    """``T_b_a`` from ``T_a_b``."""
    R, t = split(poses)
    return pose(transpose(R), -apply(transpose(R), t))


def move(poses: Array, points: Array) -> Array:
    """Points of frame b, seen from frame a, given ``T_a_b``."""
    R, t = split(poses)
    return apply(R, points) + t


def perturb(poses: Array, steps: Array) -> Array:
    """Shift and turn by [x y z rx ry rz] along the parent's fixed axes, as ROS covariances do."""
    R, t = split(poses)
    return pose(exp(steps[..., 3:]) @ R, t + steps[..., :3])


def difference(poses: Array, references: Array) -> Array:
    """The steps for which ``perturb(references, steps)`` gives ``poses``."""
    (R, t), (R_reference, t_reference) = split(poses), split(references)
    return np.concatenate([t - t_reference, log(R @ transpose(R_reference).copy())], axis=-1)


def distance(poses: Array, references: Array) -> tuple[Array, Array]:
    """How far apart the origins are, and by what angle θ the orientations differ.

    In the Frobenius norm, ‖R₁ - R₂‖² = 8 sin²(θ/2).
    """
    squares = ((poses - references)[..., :3, :] ** 2).sum(axis=-2)
    half_sine = np.sqrt(np.minimum(squares[..., :3].sum(axis=-1) / 8, 1.0))
    return np.sqrt(squares[..., 3]), 2 * np.arcsin(half_sine)


def inverse_jacobian(T_a_b: Array) -> Array:
    """The 6x6 matrices that turn a step of ``T_a_b`` into the step of its inverse."""
    R, t = split(T_a_b)
    jacobian = np.zeros((*t.shape[:-1], 6, 6))
    jacobian[..., :3, :3] = jacobian[..., 3:, 3:] = -transpose(R)
    jacobian[..., :3, 3:] = -transpose(R) @ skew(t)
    return jacobian


def interpolate(start: Array, end: Array, fraction: float | Array) -> Array:
    """The pose part of the way along a straight line and the shortest turn."""
    return perturb(start, fraction * difference(end, start))


def mean(poses: Array) -> Array:
    """The least-squares mean of a stack of poses."""
    R, t = split(poses.mean(axis=0))
    return pose(nearest_rotation(R), t)


def align(source: Array, target: Array) -> Array:
    """The pose that carries one set of points (n, 3) nearest to another."""
    here, there = source.sum(axis=0) / len(source), target.sum(axis=0) / len(target)
    R = nearest_rotation((target - there).T @ (source - here))
    return pose(R, there - R @ here)
