"""The ways in which a depth camera's or a line laser's points are off, beyond their noise.

A true point is the measured one, less each parameter times its own field of displacements.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.parts import Flaw, Parameter, Part

DEPTH_SCALE = Flaw("depth scale", "depth", "depth", 0.003)
DEPTH_OFFSET = Flaw("depth offset", "depth", "depth", 0.003)  # Of the viewing distance.
DEPTH_SHAPE = Flaw("bearings and linearity", "depth", "depth", 0.001)
SCALE, OFFSET = 0, 1  # Their places in the part.

_SHARE_REACH = 0.2
_LASER = 0.3  # A line laser's errors, over a depth camera's.
_NEAREST = 0.05  # Of the viewing distance. An offset at a lesser depth has no meaning.
_CAMERA_SHAPES = ("image's width", "image's height", "skew in x", "skew in y", "bow", "linearity")
_LASER_SHAPES = ("profile's width", "skew", "linearity")


@dataclass(frozen=True, eq=False)
class RangeSensor:
    """``axes`` (d, 3) span what it measures, the last one forward: d is 2 for a line laser.

    ``origin`` is the point of that span that is nearest to the frame's, and ``distance`` the usual
    one to what is seen.
    """

    axes: Array
    origin: Array
    distance: float

    @property
    def is_laser(self) -> bool:
        return len(self.axes) == 2

    @property
    def name(self) -> str:
        return "line laser" if self.is_laser else "depth camera"

    def flatten(self, points: Array) -> Array:
        """Points (..., 3) of the sensor's frame, along its axes: (..., d)."""
        return points @ self.axes.T

    def lift(self, points: Array) -> Array:
        """The reverse of ``flatten``."""
        return points @ self.axes + self.origin

    def part(self, fit_scale: bool, fit_offset: bool) -> Part:
        """Of a parameter that is to be fitted, nothing is believed."""
        size = _LASER if self.is_laser else 1.0
        scale = Parameter(
            "the depth scale", "", _SHARE_REACH, None if fit_scale else DEPTH_SCALE, size
        )
        offset = Parameter(
            "the depth offset",
            "m",
            _SHARE_REACH * self.distance,
            None if fit_offset else DEPTH_OFFSET,
            size * self.distance,
        )
        names = _LASER_SHAPES if self.is_laser else _CAMERA_SHAPES
        shapes = [Parameter(f"the {name}", "", _SHARE_REACH, DEPTH_SHAPE, size) for name in names]
        return Part((scale, offset, *shapes))

    def displacements(self, points: Array) -> Array:
        """How flattened points (m, d) move with each of the part's parameters: (m, d, f).

        Scale and offset move a point along its ray. A camera's offset is one of depth, and a laser's
        one of range.
        """
        across, forward = np.eye(len(self.axes))[:-1], points[:, -1:]
        depths = se3.norm(points)[:, None] if self.is_laser else forward
        rays = points / np.maximum(depths, _NEAREST * self.distance)
        fields = [points, rays]
        fields += [points * axis for axis in across]
        fields += [forward * axis for axis in across]
        if not self.is_laser:
            fields.append(points * (rays[:, :2] ** 2).sum(axis=1, keepdims=True))
        fields.append(rays * (depths - self.distance) ** 2 / self.distance)
        return np.stack(fields, axis=2)
