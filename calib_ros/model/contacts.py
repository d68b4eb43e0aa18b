"""Readings of where a tip was: on a plane, in a socket, or where a tracker saw it.

Their sensor is the frame that those are in, and their target the tip.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Rows
from calib_ros.model.edges import TURN_REACH
from calib_ros.model.parts import Parameter, Part, Source

_BY_POSITION = np.eye(6)[None, :3]
_DISTANCE_WEIGHT = 50.0  # A known distance counts like fifty times fifty contacts.


class _Contacts:
    """Rows of ``size`` lengths, all with the same noise."""

    def __init__(self, sensor: str, target: str, stations: Array, size: int, part: Part) -> None:
        self.sensor, self.target, self.stations = sensor, target, stations
        self.present = np.ones((len(stations), size), bool)
        self.parts: Sequence[Part] = [part]

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]:
        count, size = self.present.shape
        return [Source("contact", np.broadcast_to(np.eye(size), (count, size, size)))]


class PlaneSet:
    """Planes through ``centres`` (k, 3), whose ``axes`` (k, 3, 3) are by rows, the normal first.

    Those that are ``unknown`` may tilt both ways and shift.
    """

    def __init__(
        self,
        names: Sequence[str],
        centres: Array,
        axes: Array,
        unknown: Sequence[int],
        length: float,
    ) -> None:
        self.centres, self.axes, self.unknown = centres, axes, list(unknown)
        parameters = []
        for k in unknown:
            parameters += [Parameter(f"{names[k]}.tilt{way}", "rad", TURN_REACH) for way in "12"]
            parameters.append(Parameter(f"{names[k]}.shift", "m", length))
        self.part = Part(tuple(parameters))

    def normals(self, values: Array) -> tuple[Array, Array, Array]:
        """Each plane's normal, that vector's length before it was made one, and the shift."""
        own = np.zeros((len(self.centres), 3))
        own[self.unknown] = values.reshape(-1, 3)
        leaning = self.axes[:, 0] + (own[:, :2, None] * self.axes[:, 1:]).sum(axis=1)
        return se3.unit(leaning), se3.norm(leaning), own[:, 2]

    def equations(self, values: Array) -> Array:
        """Rows of nx, ny, nz and d, with n·x = d."""
        normals, _, shifts = self.normals(values)
        return np.c_[normals, (normals * self.centres).sum(axis=1) + shifts]

    def heights(self, values: Array, which: Array, points: Array) -> tuple[Array, Array, Array]:
        """Each point's height above its plane (n,), and its Jacobians by the point and the values."""
        normals, lengths, shifts = (each[which] for each in self.normals(values))
        offsets = points - self.centres[which]
        heights = (normals * offsets).sum(axis=1)
        within = (offsets - heights[:, None] * normals) / lengths[:, None]
        by_own, rows = np.zeros((len(points), len(self.centres), 3)), np.arange(len(points))
        by_own[rows, which, :2] = se3.apply(self.axes[which, 1:], within)
        by_own[rows, which, 2] = -1.0
        return heights - shifts, normals, by_own[:, self.unknown].reshape(len(points), -1)


class OnPlanes(_Contacts):
    """The tip is ``radius`` above the plane ``which``."""

    def __init__(
        self,
        sensor: str,
        target: str,
        stations: Array,
        planes: PlaneSet,
        which: Array,
        radius: float,
    ) -> None:
        super().__init__(sensor, target, stations, 1, planes.part)
        self._planes, self._which, self._radius = planes, which, radius

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        heights, normals, by_own = self._planes.heights(
            values[0], self._which[rows], poses[:, :3, 3]
        )
        return Rows(
            self._radius - heights[:, None], normals[:, None] @ _BY_POSITION, [by_own[:, None]]
        )


@dataclass(frozen=True, eq=False)
class SocketSet:
    """Unknown points, about their ``starts`` (k, 3)."""

    starts: Array
    part: Part

    @staticmethod
    def of(names: Sequence[str], starts: Array, length: float) -> "SocketSet":
        parameters = [Parameter(f"{name}.{axis}", "m", length) for name in names for axis in "xyz"]
        return SocketSet(starts, Part(tuple(parameters)))

    def points(self, values: Array) -> Array:
        return self.starts + values.reshape(-1, 3)


class InSockets(_Contacts):
    """The tip is at the socket ``which``."""

    def __init__(
        self, sensor: str, target: str, stations: Array, sockets: SocketSet, which: Array
    ) -> None:
        super().__init__(sensor, target, stations, 3, sockets.part)
        self._sockets, self._which = sockets, which

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        which, size = self._which[rows], len(values[0])
        residuals = self._sockets.points(values[0])[which] - poses[:, :3, 3]
        return Rows(residuals, _BY_POSITION, [-np.eye(size).reshape(-1, 3, size)[which]])


class SocketDistances(_Contacts):
    """Known distances between pairs (m, 2) of sockets. No station has to do with them."""

    def __init__(self, frame: str, sockets: SocketSet, pairs: Array, distances: Array) -> None:
        super().__init__(frame, frame, np.zeros(len(pairs), int), 1, sockets.part)
        self._sockets, self._pairs, self._distances = sockets, pairs, distances

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        points, (first, second) = self._sockets.points(values[0]), self._pairs[rows].T
        gaps, each = points[second] - points[first], np.arange(len(poses))
        by_own = np.zeros((len(poses), len(points), 3))
        by_own[each, first], by_own[each, second] = -se3.unit(gaps), se3.unit(gaps)
        residuals = _DISTANCE_WEIGHT * (self._distances[rows] - se3.norm(gaps))
        weighted = _DISTANCE_WEIGHT * by_own.reshape(len(poses), 1, -1)
        return Rows(residuals[:, None], np.zeros((1, 1, 6)), [weighted])


class AtPositions(_Contacts):
    """The tip is where a tracker measured it."""

    def __init__(self, sensor: str, target: str, stations: Array, positions: Array) -> None:
        super().__init__(sensor, target, stations, 3, Part())
        self._positions = positions

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        return Rows(self._positions[rows] - poses[:, :3, 3], _BY_POSITION, [np.empty((1, 3, 0))])
