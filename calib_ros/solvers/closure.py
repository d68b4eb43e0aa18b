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
_MOST_FITS = 150  # Twelve Euler orders on each side can turn by the same angles.
_GROSS_TURN = 0.2  # The share by which two turns differ, beyond which all count alike.
_STARTS, _REWEIGHTINGS = 8, 3
_FEWEST_POSES, _FEWEST_POINTS = 4, 7


def rank_hand_eye(robots: Sequence[Array], sensors: Sequence[Array]) -> list[Ranked]:
    """The likeliest pairs of a robot's poses and a sensor's poses or positions, the best first."""
    is_oriented = sensors[0].ndim == 3
    if len(robots[0]) < (_FEWEST_POSES if is_oriented else _FEWEST_POINTS):
        return []
    pairs = list(np.ndindex(len(robots), len(sensors)))
    if is_oriented:
        gaps = _turn_gaps(robots, sensors).ravel()
        likely = [k for k in gaps.argsort(kind="stable") if gaps[k] < 3 * gaps.min() + 1e-3]
        pairs = [pairs[k] for k in likely[:_MOST_FITS]]
    return sorted((loop_misfit(robots[i], sensors[j]), (i, j)) for i, j in pairs)


def rank_pivot(robots: Sequence[Array]) -> list[Ranked]:
    """By how nearly one point of the flange stays in one place: ``R tip + t = point``."""
    if len(robots[0]) < _FEWEST_POSES:
        return []
    misfits = []
    for poses in robots:
        R, t = se3.split(poses)
        design = np.concatenate([-R, np.broadcast_to(np.eye(3), R.shape)], axis=2)
        misfits.append(_robust_misfit(design, _normalised(t)))
    return sorted((misfit, (k,)) for k, misfit in enumerate(misfits))


def loop_misfit(robot: Array, sensor: Array) -> float:
    """Of ``robot X sensor = Y``, with the robot's poses whichever way round fits better."""
    return min(_one_way(poses, sensor) for poses in (robot, se3.inverse(robot)))


def _one_way(robot: Array, sensor: Array) -> float:
    """``R X S = Y`` and ``R (X p + x) + t = y``, where X carries the sensor's scale too."""
    R, t = se3.split(robot)
    points = sensor[:, :3, 3] if sensor.ndim == 3 else sensor
    points = points / max(float(np.median(se3.norm(points))), 1e-12)
    if sensor.ndim == 3:
        X, angular = _rotation(R, sensor[:, :3, :3])
        by_X = se3.apply(R @ X, points)[..., None]
    else:
        by_X, angular = np.einsum("nij,nk->nijk", R, points).reshape(-1, 3, 9), 0.0
    design = np.concatenate([by_X, R, np.broadcast_to(-np.eye(3), R.shape)], axis=2)
    return float(np.hypot(_robust_misfit(design, -_normalised(t)), angular))


def _rotation(R: Array, S: Array) -> tuple[Array, float]:
    """The X that keeps ``R X S`` most nearly constant, and the typical miss as an angle.

    Each sample maps X's nine entries by an orthogonal matrix, and their mean shortens X least.
    """
    maps, weights = np.einsum("nij,nkl->niljk", R, S).reshape(-1, 9, 9), np.ones(len(R))
    for _ in range(_REWEIGHTINGS):
        left, _, right = np.linalg.svd(np.tensordot(weights, maps, axes=1))
        misses = se3.norm(maps @ right[0] - left[:, 0])
        weights = _weights(misses)
    X = right[0].reshape(3, 3)
    return se3.nearest_rotation(X * np.sign(np.linalg.det(X))), float(np.median(misses))


def _normalised(positions: Array) -> Array:
    centred = positions - positions.mean(axis=0)
    return centred / max(float(se3.norm(centred).mean()), 1e-12)


def _weights(misses: Array) -> Array:
    """Samples far beyond the median miss count less. It is along the last axis."""
    typical = np.median(misses, axis=-1, keepdims=True) + 1e-9
    return 1 / np.maximum(misses / (2 * typical), 1.0) ** 2


def _robust_misfit(design: Array, wanted: Array) -> float:
    """The least median residual of reweighted fits that start from different samples."""
    count, size = len(design), design.shape[2]
    draws = np.random.RandomState(0).random_sample((_STARTS, count)).argsort(axis=1)
    weights = (draws < max(count // 2, size // 3 + 2)).astype(float)
    normals = (se3.transpose(design) @ design).reshape(count, -1)
    moments = se3.apply(se3.transpose(design), wanted)
    for _ in range(_REWEIGHTINGS):
        matrices = (weights @ normals).reshape(-1, size, size) + 1e-10 * np.eye(size)
        solutions = np.linalg.solve(matrices, (weights @ moments)[..., None])
        misses = se3.norm((design @ solutions[:, None])[..., 0] - wanted)
        weights = _weights(misses)
    return float(np.median(misses, axis=1).min()) + 1e-9


def _turn_gaps(robots: Sequence[Array], sensors: Sequence[Array]) -> Array:
    """Between two samples the flange and the target turn by the same angle, whatever TOOL is."""
    first, second = np.triu_indices(len(robots[0]), 1)
    step = 1 + len(first) // 200

    def turns(stacks: Sequence[Array]) -> Array:
        q = se3.to_quaternion(np.array(stacks)[..., :3, :3])
        cosines = (q[:, first[::step]] * q[:, second[::step]]).sum(axis=-1)
        return 2 * np.arccos(abs(cosines).clip(0, 1))

    moved, seen = turns(robots)[:, None], turns(sensors)
    shares = abs(moved - seen) / (np.maximum(moved, seen) + 1e-9)
    return np.minimum(shares, _GROSS_TURN).mean(axis=-1)
