"""The edges of the cell's tree of frames.

A station is one instant at which the cell was read. An edge gives its child's pose in its parent at
every station, and the ROS step of that pose for a unit step of each of its parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from calib_ros.estimation.result import AXES
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.track import Track
from calib_ros.model.parts import Parameter, Part, Source

TURN_REACH = 0.5  # Radians.
_DELAY_REACH, _SLOPE_TIME = 0.05, 0.02  # Seconds.


class Edge(Protocol):
    """Arrays have one row for each of the given stations, or a single one if the edge is fixed."""

    @property
    def parent(self) -> str: ...

    @property
    def child(self) -> str: ...

    @property
    def part(self) -> Part: ...

    def poses(self, values: Array, stations: Array) -> Array:
        """``T_parent_child``: (n, 4, 4)."""

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        """The poses, and their steps (n, 6, k)."""

    def noise(self, values: Array, stations: Array) -> list[Source]:
        """Random steps of the poses."""


class Mount:
    """An unknown fixed pose, as a ROS step from ``start``. Turns count like shifts at ``length``."""

    def __init__(
        self, parent: str, child: str, start: Array, length: float, name: str = ""
    ) -> None:
        self.parent, self.child, self.start = parent, child, start
        shifts = [
            Parameter(f"{name or child}.{axis}", "m", TURN_REACH * length) for axis in AXES[:3]
        ]
        turns = [Parameter(f"{name or child}.{axis}", "rad", TURN_REACH) for axis in AXES[3:]]
        self.part = Part((*shifts, *turns))

    def pose(self, values: Array) -> Array:
        return se3.perturb(self.start, values)

    def poses(self, values: Array, stations: Array) -> Array:
        return self.pose(values)[None]

    def steps(self, values: Array) -> Array:
        """The pose's ROS step for a step of the values: (6, 6)."""
        steps = np.eye(6)
        steps[3:, 3:] = se3.left_jacobian(values[3:])
        return steps

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        return self.poses(values, stations), self.steps(values)[None]

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return []


@dataclass(frozen=True, eq=False)
class Reported:
    """Poses (stations, 4, 4) that are taken as they were given, with the noise of their ``sources``."""

    parent: str
    child: str
    given: Array
    sources: Sequence[Source] = ()
    part: Part = field(default_factory=Part)

    def poses(self, values: Array, stations: Array) -> Array:
        return self.given[stations]

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        return self.given[stations], np.empty((1, 6, 0))

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return [Source(source.name, source.factor[stations]) for source in self.sources]


def robot_noise(T_base_flange: Array, length: float) -> list[Source]:
    """A robot's random turns about its flange, and half as much about its base.

    A unit draw moves a point that is ``length`` away by one metre.
    """
    turns = np.broadcast_to(np.eye(3), (len(T_base_flange), 3, 3)) / length
    swings = -se3.skew(T_base_flange[:, :3, 3]) / length
    return [
        Source("turn about the flange", np.concatenate([0 * turns, turns], axis=1)),
        Source("turn about the base", np.concatenate([swings, turns], axis=1) / 2),
    ]


class Delayed:
    """A track of poses that is read at each station's stamp less a delay, which is the parameter."""

    def __init__(self, parent: str, child: str, track: Track, stamps: Array, length: float) -> None:
        self.parent, self.child = parent, child
        self.part = Part((Parameter("delay", "s", _DELAY_REACH),))
        self._track, self._stamps, self._length = track, stamps, length

    def poses(self, values: Array, stations: Array) -> Array:
        return self._track.at(self._stamps[stations] - values[0])

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        more, less = (self.poses(values + sign * _SLOPE_TIME, stations) for sign in (1, -1))
        slopes = se3.difference(more, less) / (2 * _SLOPE_TIME)
        return self.poses(values, stations), slopes[:, :, None]

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return robot_noise(self.poses(values, stations), self._length)
