"""The reach miss: a sensor locates a point, a tool tip is sent there, and it misses by this much.

Both use the calibration's model of the cell. So the miss is the model's error at the tip, less its
error at the point as the sensor carries it; an error that the two share cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.result import Estimate
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.arm import Arm
from calib_ros.model.cell import Cell
from calib_ros.model.parts import Part
from calib_ros.model.pinhole import Pinhole
from calib_ros.model.poses import axes_biases

USUAL_TIP = (0.0, 0.0, 0.15)
# A normal vector's squared mean length over its variance: 0.64 along a line, and 0.85 in space.
_MEAN_OVER_RMS = 0.78


def point_steps(
    cell: Cell, x: Array, base: str, frame: str, stations: Array, points: Array
) -> Array:
    """How points that are fixed in a frame move in the base, by each parameter: (n, 3, p)."""
    poses, steps = cell.motion(x, base, frame, stations)
    return steps[:, :3] - se3.skew(se3.apply(poses[:, :3, :3], points)) @ steps[:, 3:]


def tip_steps(cell: Cell, x: Array, base: str, flange: str, stations: Array, tip: Array) -> Array:
    """The same for a tool's tip. It was measured on this arm, so it holds the last link's errors."""
    steps = point_steps(cell, x, base, flange, stations, tip)
    downwards = [edge for edge, upwards in cell.route(base, flange) if not upwards]
    if arms := [edge for edge in downwards if isinstance(edge, Arm)]:
        steps[:, :, np.array(cell.columns(arms[-1].part))[arms[-1].along_the_last_axis()]] = 0.0
    return steps


def sensor_steps(
    cell: Cell, parts: Sequence[Part], pinhole: Pinhole | None, T_sensor_object: Array, seen: Array
) -> Array:
    """How the flaws among a sensor's ``parts`` move the points (n, 3) that it sees: (n, 3, p).

    The object's shape is known, whatever the target's.
    """
    names, by_axes = axes_biases(seen, 3)
    by_name = dict(zip(names, np.moveaxis(by_axes[:, :3], 2, 0), strict=True)) | {"scale": seen}
    steps = np.zeros((len(seen), 3, len(cell)))
    for part in parts:
        columns = cell.columns(part)
        if pinhole and part.parameters[0].name == "focal_length":
            steps[:, :, columns] = pinhole.middle_by_lens(T_sensor_object)
        for column, parameter in zip(columns, part.parameters, strict=True):
            if parameter.name in by_name:
                steps[:, :, column] = by_name[parameter.name]
    return steps


def mean_lengths(means: Array, variances: Array) -> Array:
    """Of normal vectors with these means (n, 3), and these sums (n,) of their axes' variances."""
    return np.sqrt(se3.norm(means) ** 2 + _MEAN_OVER_RMS * np.maximum(variances, 0.0))


@dataclass(frozen=True)
class Doubt:
    """What is known of the true parameters less the answer's: their mean (p,) and covariance."""

    offset: Array
    covariance: Array

    def misses(self, steps: Array) -> Array:
        """The expected length of each miss, given its ``steps`` (n, 3, p) by those parameters."""
        return mean_lengths(steps @ self.offset, self._variances(steps))

    def reach(self, steps: Array) -> Estimate:
        """The mean of those misses, and how far the real one may be from it."""
        variances = self._variances(steps)
        sigma = np.sqrt((1 - _MEAN_OVER_RMS) * variances.mean())
        return Estimate(
            float(mean_lengths(steps @ self.offset, variances).mean()), float(sigma), "m"
        )

    def _variances(self, steps: Array) -> Array:
        spread = (steps.reshape(-1, len(self.offset)) @ self.covariance).reshape(steps.shape)
        return np.maximum((spread * steps).sum(axis=(1, 2)), 0.0)

    def only(self, columns: Array) -> "Doubt":
        """Of the parameters that are marked; the others are then known."""
        return Doubt(self.offset * columns, self.covariance * np.outer(columns, columns))
