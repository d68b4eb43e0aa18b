"""The good poses with which an error budget compares samples that are few or timid."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.response import Response
from calib_ros.solvers.budget import BetterPoses

# Good poses are tilted about the target, rolled about the line of sight, and shifted by a share of
# the viewing distance, each by up to this much.
GOOD_COUNT, _TILT, _ROLL, _SHIFT = 20, np.radians(30.0), np.radians(60.0), 0.15
# So many samples, with this RMS tilt, are not compared with them.
_ENOUGH, _BOLD = 15, np.radians(12.0)


def are_good(poses: Array, bold: float = _BOLD) -> bool:
    """Whether these poses of a flange (n, 4, 4) are many and bold enough."""
    return len(poses) >= _ENOUGH and _tilt(poses) >= bold


def compared_with(poses: Array, at_good_poses: Response) -> BetterPoses:
    """What the samples' own ``poses`` lack, and how to take good ones."""
    return BetterPoses(
        at_good_poses,
        f"There are {len(poses)}, tilted by {words.degrees(_tilt(poses))} RMS.",
        f"Take {GOOD_COUNT} poses, tilted by up to {np.degrees(_TILT):.0f}° to all sides and "
        f"rolled by up to {np.degrees(_ROLL):.0f}° each way.",
    )


def good_moves(sight: Array, distance: float) -> Array:
    """Poses (n, 4, 4) about the origin, whose tilts fill a cone about the line of ``sight`` evenly."""
    rng = np.random.RandomState(0)
    across = se3.unit(np.cross(sight, rng.normal(size=(GOOD_COUNT, 3))))
    tilts = _TILT * np.sqrt(np.linspace(0, 1, GOOD_COUNT))[:, None] * across
    rolls = _ROLL * rng.permutation(np.linspace(-1, 1, GOOD_COUNT))[:, None] * sight
    shifts = _SHIFT * distance * rng.uniform(-1, 1, (GOOD_COUNT, 3))
    return se3.pose(se3.exp(tilts) @ se3.exp(rolls), shifts)


def _tilt(poses: Array) -> float:
    """The RMS angle by which the flange's steadiest axis was tilted."""
    mean = poses[:, :3, :3].mean(axis=0)
    return float(np.sqrt(max(1 - np.linalg.svd(mean, compute_uv=False)[0] ** 2, 0.0)))
