"""Samples that repeat a robot pose, pooled into one.

Repeats share the robot's error at that pose and the sensor's bias in that view. Taken singly they
would vouch for each other, and both the ± and the held-out error would be far too small.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import Loop

State = TypeVar("State")

_SAME = 0.001  # Metres and radians within which two of the robot's poses are one.
_GROSS = 4.0
_MOST_CANDIDATES = 30
_SORTING = np.random.RandomState(0).normal(size=12)


@dataclass(frozen=True)
class Stations:
    """``which`` (n,) numbers each sample's pose, in the order of their ``first`` (k,) samples.

    ``typical`` (n,) is false for a reading that is far from the others at its pose.
    """

    samples: Loop
    which: Array
    first: Array
    typical: Array

    @staticmethod
    def of(samples: Loop) -> "Stations":
        which, first = _same_poses(samples.robot)
        typical = np.ones(len(samples), bool)
        for station in np.flatnonzero(np.bincount(which) > 2):
            rows = np.flatnonzero(which == station)
            readings = samples.readings[rows]
            shift, turn = se3.distance(
                readings, readings[:: 1 + len(rows) // _MOST_CANDIDATES, None]
            )
            gaps = np.hypot(shift / samples.length, turn)
            gaps = gaps[gaps.sum(axis=1).argmin()]
            typical[rows] = gaps <= _GROSS * np.median(gaps) + 1e-9
        return Stations(samples, which, first, typical)

    def __len__(self) -> int:
        return len(self.first)

    def mean(self, values: Array) -> Array:
        """Over each station's typical samples, leaving out NaN."""
        sums, counts = np.zeros((2, len(self), *values.shape[1:]))
        np.add.at(sums, self.which[self.typical], np.nan_to_num(values[self.typical]))
        np.add.at(counts, self.which[self.typical], ~np.isnan(values[self.typical]))
        return sums / np.where(counts, counts, np.nan)

    def pooled(self) -> Loop:
        """One sample for each station."""
        if len(self) == len(self.samples):
            return self.samples
        robot, readings = (
            se3.pose(se3.nearest_rotation(means[:, :3, :3]), means[:, :3, 3])
            for means in map(self.mean, (self.samples.robot, self.samples.readings))
        )
        return replace(self.samples[self.first], robot=robot, readings=readings)

    def spread(self, fit: Fit[State], residuals: Array) -> Fit[State]:
        """A fit of the stations, told for each sample. A station is held out as a whole."""
        sizes = np.hypot(
            se3.norm(residuals[:, :3]) / self.samples.length, se3.norm(residuals[:, 3:])
        )
        kept = fit.kept[self.which] & (self.typical | (sizes < _GROSS * np.median(sizes)))
        held_out = residuals + (fit.held_out - fit.residuals)[self.which]
        return replace(fit, residuals=residuals, held_out=held_out, kept=kept)


def _same_poses(poses: Array) -> tuple[Array, Array]:
    """Sorting along any direction makes equal poses neighbours. A slow sweep is cut into pieces."""
    entries = poses[:, :3].reshape(-1, 12) / _SAME
    order = (entries @ _SORTING).argsort(kind="stable")
    entries = entries[order]
    starts = np.r_[True, abs(np.diff(entries, axis=0)).max(axis=1) > 1]
    if starts.all():
        return np.arange(len(poses)), np.arange(len(poses))
    runs = starts.cumsum() - 1
    keys = np.empty((len(poses), 13), int)
    keys[order] = np.c_[runs, np.round((entries - entries[starts][runs]) / 2)]
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first.argsort().argsort()[which.ravel()], np.sort(first)
