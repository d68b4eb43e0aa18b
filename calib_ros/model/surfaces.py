"""Readings of a plane or a sphere by a depth camera or a line laser.

However many points a view has on the surface, they say only two or three things of where it is. So a
view is packed into that many probes, which lie on the surface as that view shows it, and a matrix that
mixes the probes' distances from the model's surface. The row's length is then the RMS distance between
the two surfaces over the view's points. A view is one sample: the robot's error there is shared by all
its points, and a bad view is set aside whole.

As with contacts, the readings' sensor is the frame that the surface is in. Their target is the frame of
the points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Rows
from calib_ros.model.contacts import PlaneSet, SocketSet
from calib_ros.model.parts import Part, Source


@dataclass(frozen=True, eq=False)
class Patches:
    """What each of n views shows of the surface."""

    probes: Array  # (n, k, 3)
    mixing: Array  # (n, k, k)
    displacements: Array  # (n, k, 3, f): of the probes, by the sensor's flaws
    sigmas: Array  # (n,): of each entry of a row, from the scatter of the view's points


class Surface(Protocol):
    @property
    def part(self) -> Part: ...

    def heights(self, values: Array, points: Array) -> tuple[Array, Array, Array]:
        """Each point's height above it (m,), and the Jacobians by the point and by the values."""


@dataclass(frozen=True)
class Plane:
    """The only plane of a set."""

    planes: PlaneSet

    @property
    def part(self) -> Part:
        return self.planes.part

    def heights(self, values: Array, points: Array) -> tuple[Array, Array, Array]:
        return self.planes.heights(values, np.zeros(len(points), int), points)


@dataclass(frozen=True)
class Sphere:
    """About the only socket of a set."""

    centre: SocketSet
    radius: float

    @property
    def part(self) -> Part:
        return self.centre.part

    def heights(self, values: Array, points: Array) -> tuple[Array, Array, Array]:
        offsets = points - self.centre.points(values)
        normals = se3.unit(offsets)
        return se3.norm(offsets) - self.radius, normals, -normals


class OnSurface:
    """The patches lie on the surface. ``flaws`` is the part that displaces them.

    ``level`` is the sigma that the noise's sources are expected to have, in metres.
    """

    def __init__(
        self,
        sensor: str,
        target: str,
        stations: Array,
        patches: Patches,
        surface: Surface,
        flaws: Part,
        level: float,
    ) -> None:
        self.sensor, self.target, self.stations = sensor, target, stations
        self.present = np.ones(patches.probes.shape[:2], bool)
        self.parts: Sequence[Part] = [surface.part, flaws]
        self._patches, self._surface, self._level = patches, surface, level

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        patches, (R, t) = self._patches, se3.split(poses)
        mixing, displacements = patches.mixing[rows], patches.displacements[rows]
        levers = (patches.probes[rows] - displacements @ values[1]) @ se3.transpose(R)
        heights, normals, by_surface = (
            each.reshape(*levers.shape[:2], -1)
            for each in self._surface.heights(values[0], (levers + t[:, None]).reshape(-1, 3))
        )
        by_pose = np.concatenate([normals, np.cross(levers, normals)], axis=2)
        by_flaws = -np.einsum("nki,nkif->nkf", normals @ R, displacements)
        return Rows(
            -(mixing @ heights)[..., 0], mixing @ by_pose, [mixing @ by_surface, mixing @ by_flaws]
        )

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]:
        """The points' own noise, errors that a whole view shares, and a shift of the sensor."""
        count, size = self._patches.probes.shape[:2]
        identity = np.broadcast_to(np.eye(size), (count, size, size))
        of_points = identity * self._patches.sigmas[:, None, None] / self._level
        return [
            Source(f"points in {self.target}", of_points),
            Source(f"views in {self.target}", identity),
            Source("shift", self.linearize(poses, values, slice(None)).by_pose[..., :3]),
        ]
