"""How well ways of reading the same numbers close a loop, by linear fits that take no time.

A misfit has no unit, and does not depend on the mount, on inverted poses or on either side's
scale. It only ranks the candidates: the solving functions judge the best of them.
"""

from collections.abc import Sequence

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

# A misfit, and for each side which of its candidates gave it.
Ranked = tuple[float, tuple[int, ...]]
_MOST_FITS = 200  # Twelve Euler orders on each side can turn by the same angles.
_GROSS_TURN = 0.2  # The share by which two turns differ, beyond which all count alike.
_NEARLY, _NO_GAP, _GAP_DIGITS = 3.0, 1e-3, 9
_MOST_TURNS, _AT_ONCE = 200, 50
_STARTS, _REWEIGHTINGS = 8, 3
_FEWEST_POSES, _FEWEST_POINTS = 4, 7


def rank_hand_eye(robots: Sequence[Array], sensors: Sequence[Array]) -> list[Ranked]:
    """The likeliest pairs of a robot's poses and a sensor's poses or positions, the best first."""
    if _too_few(robots, sensors):
        return []
    pairs = list(np.ndindex(len(robots), len(sensors)))
    if sensors[0].ndim == 3:
        gaps = _gaps(_turns(robots)[:, None], _turns(sensors))
        pairs = [pairs[k] for k in _likely(gaps.ravel())]
    misfits = loop_misfits([robots[i] for i, _ in pairs], [sensors[j] for _, j in pairs])
    return sorted(zip(misfits, pairs, strict=True))


def rank_pairs(robots: Sequence[Array], sensors: Sequence[Array]) -> list[tuple[float, int]]:
    """Like ``rank_hand_eye``, where each of the robot's stacks goes with one of the sensor's."""
    if _too_few(robots, sensors):
        return []
    likely = list(range(len(robots)))
    if sensors[0].ndim == 3:
        likely = _likely(_gaps(_turns(robots), _turns(sensors)))
    misfits = loop_misfits([robots[k] for k in likely], [sensors[k] for k in likely])
    return sorted(zip(misfits, likely, strict=True))


def _too_few(robots: Sequence[Array], sensors: Sequence[Array]) -> bool:
    return len(robots[0]) < (_FEWEST_POSES if sensors[0].ndim == 3 else _FEWEST_POINTS)


def _likely(gaps: Array) -> list[int]:
    """The candidates whose turns agree about as well as any's."""
    order = gaps.round(_GAP_DIGITS).argsort(kind="stable")
    return order[gaps[order] < _NEARLY * gaps.min() + _NO_GAP][:_MOST_FITS].tolist()


def rank_pivot(robots: Sequence[Array]) -> list[Ranked]:
    """By how nearly one point of the flange stays in one place: ``R tip + t = point``."""
    if len(robots[0]) < _FEWEST_POSES:
        return []
    R, t = se3.split(np.array(robots))
    design = np.concatenate([-R, np.broadcast_to(np.eye(3), R.shape)], axis=-1)
    misfits = _robust_misfits(design, _normalised(t)).tolist()
    return sorted((misfit, (k,)) for k, misfit in enumerate(misfits))


def loop_misfits(robots: Sequence[Array], sensors: Sequence[Array]) -> list[float]:
    """Of each ``robot X sensor = Y``, with the robot's poses whichever way round fits better."""
    misfits: list[float] = []
    for first in range(0, len(robots), _AT_ONCE):
        robot, sensor = (np.array(each[first : first + _AT_ONCE]) for each in (robots, sensors))
        misfits += np.minimum(
            _one_way(robot, sensor), _one_way(se3.inverse(robot), sensor)
        ).tolist()
    return misfits


def _one_way(robot: Array, sensor: Array) -> Array:
    """``R X S = Y`` and ``R (X p + x) + t = y``, where X carries the sensor's scale too.

    Here and below, the first axis is the candidates' and the second the samples'.
    """
    (R, t), is_oriented = se3.split(robot), sensor.ndim == robot.ndim
    points = sensor[..., :3, 3] if is_oriented else sensor
    points = points / np.maximum(np.median(se3.norm(points), axis=1), 1e-12)[:, None, None]
    if is_oriented:
        X, angular = _rotation(R, sensor[..., :3, :3])
        by_X = se3.apply(R @ X[:, None], points)[..., None]
    else:
        by_X = (R[..., None] * points[:, :, None, None]).reshape(*points.shape, 9)
        angular = np.zeros(len(R))
    design = np.concatenate([by_X, R, np.broadcast_to(-np.eye(3), R.shape)], axis=-1)
    return np.hypot(_robust_misfits(design, -_normalised(t)), angular)


def _rotation(R: Array, S: Array) -> tuple[Array, Array]:
    """The X that keeps ``R X S`` most nearly constant, and the typical miss as an angle.

    Each sample maps X's nine entries by an orthogonal matrix, and their mean shortens X least.
    """
    weights = np.ones(R.shape[:2])
    maps = np.einsum("hnij,hnkl->hniljk", R, S).reshape(*weights.shape, 81)
    for _ in range(_REWEIGHTINGS):
        left, _, right = np.linalg.svd((weights[:, None] @ maps).reshape(-1, 9, 9))
        images = se3.apply(maps.reshape(len(R), -1, 9), right[:, 0]).reshape(len(R), -1, 9)
        misses = se3.norm(images - left[:, None, :, 0])
        weights = _weights(misses)
    X = right[:, 0].reshape(-1, 3, 3)
    signs = np.sign(np.linalg.det(X))[:, None, None]
    return se3.nearest_rotation(X * signs), np.median(misses, axis=1)


def _normalised(positions: Array) -> Array:
    centred = positions - positions.mean(axis=1, keepdims=True)
    return centred / np.maximum(se3.norm(centred).mean(axis=1), 1e-12)[:, None, None]


def _weights(misses: Array) -> Array:
    """Samples far beyond the median miss count less. It is along the last axis."""
    typical = np.median(misses, axis=-1, keepdims=True) + 1e-9
    return 1 / np.maximum(misses / (2 * typical), 1.0) ** 2


def _robust_misfits(design: Array, wanted: Array) -> Array:
    """The least median residual of reweighted fits that start from different samples."""
    stacks, count, _, size = design.shape
    draws = np.random.RandomState(0).random_sample((_STARTS, count)).argsort(axis=1)
    weights = (draws < max(count // 2, size // 3 + 2)).astype(float)
    normals = (se3.transpose(design) @ design).reshape(stacks, count, -1)
    moments = se3.apply(se3.transpose(design), wanted)
    columns = se3.transpose(design.reshape(stacks, -1, size))
    for _ in range(_REWEIGHTINGS):
        matrices = (weights @ normals).reshape(stacks, -1, size, size) + 1e-10 * np.eye(size)
        solutions = np.linalg.solve(matrices, (weights @ moments)[..., None])[..., 0]
        misses = se3.norm((solutions @ columns).reshape(stacks, -1, count, 3) - wanted[:, None])
        weights = _weights(misses)
    return np.median(misses, axis=2).min(axis=1) + 1e-9


def turns_between(poses: Array, others: Array) -> Array:
    """Between two samples the flange and the target turn by the same angle, whatever TOOL is."""
    return _angles(*(se3.to_quaternion(each[..., :3, :3]) for each in (poses, others)))


def _angles(quaternions: Array, others: Array) -> Array:
    return 2 * np.arccos(abs((quaternions * others).sum(axis=-1)).clip(0, 1))


def _turns(stacks: Sequence[Array]) -> Array:
    """Between the same pairs of samples in each stack."""
    first, second = np.triu_indices(len(stacks[0]), 1)
    step = 1 + len(first) // _MOST_TURNS
    q = se3.to_quaternion(np.array(stacks)[..., :3, :3])
    return _angles(q[:, first[::step]], q[:, second[::step]])


def _gaps(moved: Array, seen: Array) -> Array:
    shares = abs(moved - seen) / (np.maximum(moved, seen) + 1e-9)
    return np.minimum(shares, _GROSS_TURN).mean(axis=-1)
