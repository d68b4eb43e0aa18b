"""The reach miss: a sensor locates a point, a tool tip is sent there, and it misses by this much.

Both use the calibration's model of the cell. So the miss is the model's error at the tip, less its
error at the point as the sensor carries it; an error that the two share cancels.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.result import Estimate
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell

USUAL_TIP = (0.0, 0.0, 0.15)
# A normal vector's squared mean length over its variance: 0.64 along a line, and 0.85 in space.
_MEAN_OVER_RMS = 0.78


def point_steps(
    cell: Cell, x: Array, base: str, frame: str, stations: Array, points: Array
) -> Array:
    """How points that are fixed in a frame move in the base, by each parameter: (n, 3, p)."""
    poses, steps = cell.motion(x, base, frame, stations)
    return steps[:, :3] - se3.skew(se3.apply(poses[:, :3, :3], points)) @ steps[:, 3:]


@dataclass(frozen=True)
class Doubt:
    """What is known of the true parameters less the answer's: their mean (p,) and covariance."""

    offset: Array
    covariance: Array

    def misses(self, steps: Array) -> Array:
        """The expected length of each miss, given its ``steps`` (n, 3, p) by those parameters."""
        return self._misses(steps, self._variances(steps))

    def reach(self, steps: Array) -> Estimate:
        """The mean of those misses, and how far the real one may be from it."""
        variances = self._variances(steps)
        sigma = np.sqrt((1 - _MEAN_OVER_RMS) * variances.mean())
        return Estimate(float(self._misses(steps, variances).mean()), float(sigma), "m")

    def _misses(self, steps: Array, variances: Array) -> Array:
        return np.sqrt(se3.norm(steps @ self.offset) ** 2 + _MEAN_OVER_RMS * variances)

    def _variances(self, steps: Array) -> Array:
        return np.maximum(
            (np.tensordot(steps, self.covariance, axes=1) * steps).sum(axis=(1, 2)), 0
        )

    def only(self, columns: Array) -> "Doubt":
        """Of the parameters that are marked; the others are then known."""
        return Doubt(self.offset * columns, self.covariance * np.outer(columns, columns))
