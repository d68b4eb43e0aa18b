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
_REWEIGHTINGS = 3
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
    """``R (X p + x) + t = y`` and ``R X S = Y``, which are linear in any matrices X and Y."""
    R, t = se3.split(robot)
    count, is_oriented = len(robot), sensor.ndim == 3
    points = sensor[:, :3, 3] if is_oriented else sensor
    points = points / max(float(np.median(se3.norm(points))), 1e-12)
    design = np.zeros((count, 12 if is_oriented else 3, 24))
    design[:, :3, :9] = np.einsum("nij,nk->nijk", R, points).reshape(count, 3, 9)
    design[:, :3, 9:12], design[:, :3, 12:15] = R, -np.eye(3)
    if is_oriented:
        turned = np.einsum("nij,nkl->niljk", R, sensor[:, :3, :3]).reshape(count, 9, 9)
        design[:, 3:, :9], design[:, 3:, 15:] = turned, -np.eye(9)
    wanted = np.zeros(design.shape[:2])
    wanted[:, :3] = -_normalised(t)
    return _robust_misfit(design, wanted)


def _normalised(positions: Array) -> Array:
    centred = positions - positions.mean(axis=0)
    return centred / max(float(se3.norm(centred).mean()), 1e-12)


def _robust_misfit(design: Array, wanted: Array) -> float:
    """The median residual, with samples far beyond it weighted down."""
    weights = np.ones(len(design))
    for _ in range(_REWEIGHTINGS):
        rows = (design * weights[:, None, None]).reshape(-1, design.shape[2])
        solution = np.linalg.lstsq(rows, (wanted * weights[:, None]).ravel(), rcond=1e-9)[0]
        misses = se3.norm(design @ solution - wanted)
        typical = float(np.median(misses)) + 1e-9
        weights = 1 / np.maximum(misses / (2 * typical), 1.0)
    return typical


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
