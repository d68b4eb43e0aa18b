"""Samples that repeat a pose, pooled into one.

Repeats share the robot's error at that pose and the sensor's bias in that view. Taken singly they
would vouch for each other, and both the ± and the held-out error would be far too small.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.findings import too_few
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

State = TypeVar("State")

_SAME = 0.001  # Metres and radians within which two poses are one.
_SAME_SHARE, _FINEST = 0.02, 1e-9  # Of the whole motion, if that is less.
_GROSS = 4.0
_MOST_CANDIDATES = 30


@dataclass(frozen=True)
class Repeats:
    """``which`` (n,) numbers each sample's pose, in the order of their ``first`` (k,) samples.

    ``typical`` (n,) is false for a reading that is far from the others at its pose.
    """

    which: Array
    first: Array
    typical: Array

    @staticmethod
    def of(
        poses: Array, readings: Array | None = None, noise: float = 0.0, same: float = _SAME
    ) -> "Repeats":
        """``poses`` (n, ...) holds whatever makes a pose; ``readings`` (n, d) are in one unit.

        ``noise`` is how far a reading is expected to stray, if that is known. Where the readings
        of a pose disagree and have no majority, the two sides stay apart, for the fit to judge.
        """
        which, first = _groups(poses.reshape(len(poses), -1 if len(poses) else 1) / same)
        typical = np.ones(len(poses), bool)
        if readings is None or len(first) == len(which):
            return Repeats(which, first, typical)
        groups = np.split(which.argsort(kind="stable"), np.bincount(which).cumsum())
        groups = [rows for rows in groups if len(rows) > 1]
        gaps = [_gaps(readings[rows]) for rows in groups]
        usual = _lower_median(np.array([np.sort(each)[len(each) // 2] for each in gaps]))
        floor = noise if noise and len(groups) < 3 else max(noise, usual)
        other_side = np.zeros(len(poses), bool)
        for rows, each in zip(groups, gaps, strict=True):
            near = each <= _GROSS * max(_lower_median(each), floor) + 1e-9
            if 2 * near.sum() > len(rows):
                typical[rows] = near
            else:
                other_side[rows] = ~near
        return Repeats(*_numbered(np.c_[which, other_side]), typical)

    @staticmethod
    def each(count: int) -> "Repeats":
        """Every sample as a pose of its own."""
        return Repeats(np.arange(count), np.arange(count), np.ones(count, bool))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def occur(self) -> bool:
        return len(self.first) < len(self.which)

    def among(self, samples: Array) -> Array:
        """The ``first`` sample of each pose that occurs among the marked samples."""
        return self.first[np.unique(self.which[samples])]

    def mean(self, values: Array) -> Array:
        """Over each pose's typical samples, leaving out NaN."""
        if not self.occur:
            return values
        order = np.flatnonzero(self.typical)[self.which[self.typical].argsort(kind="stable")]
        starts, known = np.searchsorted(self.which[order], np.arange(len(self))), values[order]
        sums = np.add.reduceat(np.nan_to_num(known), starts, dtype=float)
        counts = np.add.reduceat(~np.isnan(known), starts, dtype=float)
        return sums / np.where(counts, counts, np.nan)

    def spread(self, fit: Fit[State], residuals: Array, weights: Array | float = 1.0) -> Fit[State]:
        """A fit of the poses, told for each sample. A pose is held out as a whole.

        ``residuals`` (n, d) are the samples' own; ``weights`` (d,) make their entries comparable.
        """
        sizes = se3.norm(residuals * weights)
        kept = fit.kept[self.which] & (self.typical | (sizes < _GROSS * np.median(sizes)))
        held_out = residuals + (fit.held_out - fit.residuals)[self.which]
        return replace(fit, residuals=residuals, held_out=held_out, kept=kept)

    def findings(self) -> list[Finding]:
        message = (
            f"The {len(self.which)} samples are of {len(self)} different poses. Repeats share most "
            "of their error, so each pose's are averaged and count as one. New poses help more."
        )
        return [Finding("repeats", message)] if self.occur else []

    def too_few(self, needed: int, advice: str) -> list[Finding]:
        why = "Repeats of a pose count as one. " if self.occur else ""
        return [too_few(len(self), needed, why + advice)] if len(self) < needed else []


def same_within(poses: Array) -> float:
    """How close two of these poses (n, ...) must be to be one. It is less on a small stage."""
    extent = float(np.ptp(poses, axis=0).max()) if len(poses) else 0.0
    return float(np.clip(_SAME_SHARE * extent, _FINEST, _SAME))


def _gaps(readings: Array) -> Array:
    """Each reading's distance from the most central one."""
    gaps = se3.norm(readings - readings[:: 1 + len(readings) // _MOST_CANDIDATES, None])
    return gaps[gaps.sum(axis=1).argmin()]


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


@cache
def _direction(size: int) -> Array:
    return np.random.RandomState(0).normal(size=size)


def _groups(entries: Array) -> tuple[Array, Array]:
    """Sorting along any direction makes equal rows neighbours. A slow sweep is cut into pieces."""
    order = (entries @ _direction(entries.shape[1])).argsort(kind="stable")
    entries = entries[order]
    apart = abs(entries[1:] - entries[:-1]).max(axis=1) > 1
    if apart.all():
        return np.arange(len(entries)), np.arange(len(entries))
    starts = np.r_[True, apart]
    runs = starts.cumsum() - 1
    keys = np.empty((len(entries), 1 + entries.shape[1]), int)
    keys[order] = np.c_[runs, np.round((entries - entries[starts][runs]) / 2)]
    return _numbered(keys)


def _numbered(keys: Array) -> tuple[Array, Array]:
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first.argsort().argsort()[which.ravel()], np.sort(first)
