"""What the features read when the part is off its place, and what they leave free.

Equation (29): a feature at p with axes M deviates by ``Mᵀ ((R - I) p + d)``, of which any entries
may be measured. Everything here is in the part's nominal frame.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.linear import least_squares, weakest
from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

_PLANAR = [0, 1, 5]  # Of a step: x, y and the turn about z.
_GRAZING = 1e-3  # The least cosine between a probe's line and a face's normal.
_MOST_STEPS, _LONGEST_TURN = 50, 0.5  # Radians in one step.
_NEAR_ENOUGH = 1e-5  # A step after which the estimator core takes over.
_LEAST_SPREAD = 1e-3  # Metres.
_MERE_SHIFT = 0.1  # A free direction, of length one, that turns by less.
_LEAST_LEVER = 0.003  # Of the features' spread: what a free direction changes the readings by.


@dataclass(frozen=True)
class Readings:
    """``values`` (n, 3) are zero where they are not ``present``."""

    frames: Array
    values: Array
    present: Array
    planar: bool
    surfaces: bool

    def __getitem__(self, rows: Array) -> "Readings":
        return replace(
            self, frames=self.frames[rows], values=self.values[rows], present=self.present[rows]
        )

    @property
    def free(self) -> list[int]:
        return _PLANAR if self.planar else list(range(6))

    @cached_property
    def redundancy(self) -> int:
        return int(self.present.sum()) - len(self.free)

    @cached_property
    def lines(self) -> Array:
        """The axes that were measured along, by rows, and zeros for the others: (n, 3, 3)."""
        return se3.transpose(self.frames[:, :3, :3]) * self.present[:, :, None]

    def repeats(self, sigma: float) -> Repeats:
        """The same axes of the same feature, read again."""
        features = np.concatenate([self.lines, self.frames[:, :3, 3:]], axis=2)
        return Repeats.of(features, self.values, sigma)

    def pooled(self, repeats: Repeats) -> "Readings":
        if not repeats.occur:
            return self
        first = self[repeats.first]
        frames = se3.pose(first.frames[:, :3, :3], repeats.mean(self.frames[:, :3, 3]))
        return replace(first, frames=frames, values=repeats.mean(self.values))

    def linearize(self, offset: Array) -> tuple[Array, Array]:
        """Residuals (n, 3) and the Jacobian (n, 3, 6) for a ROS step of the offset."""
        (R, d), p, normals = se3.split(offset), self.frames[:, :3, 3], self.lines
        arms = p @ R.T
        predicted = se3.apply(normals, arms + d - p)
        if self.surfaces:
            # A face's normal turns with the part, and the probe meets it where its own line does.
            probing = (self.present.sum(axis=1) == 1)[:, None]
            normals = np.where(probing[:, None], normals @ R.T, normals)
            cosines = (normals * self.lines).sum(axis=2, keepdims=True)
            normals = normals / np.maximum(cosines, _GRAZING)
            predicted = se3.apply(normals, arms + d - p)
            arms = np.where(probing, p - d + se3.apply(se3.transpose(self.lines), predicted), arms)
        return self.values - predicted, np.concatenate([normals, normals @ se3.skew(-arms)], axis=2)

    def step(self, offset: Array) -> Array:
        residuals, jacobian = self.linearize(offset)
        step = np.zeros(6)
        step[self.free] = least_squares(jacobian[:, :, self.free], residuals)
        return step

    def exact(self) -> tuple[Array, float]:
        """The least-squares offset nearest to none, and its sum of squares."""
        offset = np.eye(4)
        if self.present.all() and not self.planar:
            M, p = se3.split(self.frames)
            offset = se3.align(p, p + se3.apply(M, self.values))
        else:
            for _ in range(_MOST_STEPS):
                step = self.step(offset)
                excess = max(1.0, float(se3.norm(step[3:])) / _LONGEST_TURN)
                offset = se3.perturb(offset, step / excess)
                if abs(step).max() < _NEAR_ENOUGH:
                    break
        return offset, float((self.linearize(offset)[0] ** 2).sum())


def unobservable(readings: Readings, frame: str) -> str:
    """Why the readings leave the offset free, if they do."""
    if readings.redundancy < 0:
        return (
            f"Too few readings: {readings.present.sum()} numbers, where a "
            f"{'planar' if readings.planar else 'spatial'} offset needs at least "
            f"{len(readings.free)}. Measure more features or more axes."
        )
    arms = readings.frames[:, :3, 3] - readings.frames[:, :3, 3].sum(axis=0) / len(readings.frames)
    arms = arms / max(float(np.vdot(arms, arms) / len(arms)) ** 0.5, _LEAST_SPREAD)
    design = np.concatenate([readings.lines, readings.lines @ se3.skew(-arms)], axis=2)
    steps, changes = weakest(design[:, :, readings.free])
    if changes[0] > _LEAST_LEVER:
        return ""
    step = np.eye(6)[:, readings.free] @ steps[0]
    if se3.norm(step[3:]) < _MERE_SHIFT:
        return (
            f"No reading sees a shift along {words.direction(step[:3], frame)}. Measure a feature "
            "along it."
        )
    collinear = weakest(arms[:, None])[1][1] < _LEAST_LEVER
    return (
        f"{'The features are collinear, so no' if collinear else 'No'} reading sees a turn about "
        f"{words.direction(step[3:], frame)}. Measure a feature far from that axis, across it."
    )
