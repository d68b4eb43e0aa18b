"""What lets one sensor's readings of many targets be a single batch of the model."""

from collections.abc import Collection, Sequence

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Readings, Rows
from calib_ros.model.edges import Mount
from calib_ros.model.parts import Part, Source
from calib_ros.model.pinhole import Pinhole


class Siblings:
    """The unknown frames on one parent. All their parameters are one part."""

    def __init__(self, mounts: Sequence[Mount]) -> None:
        self.parent, self.names = mounts[0].parent, [mount.child for mount in mounts]
        self.part = Part(tuple(item for mount in mounts for item in mount.part.parameters))
        self._starts = np.array([mount.start for mount in mounts])
        self._last: tuple[Array, Array, Array] | None = None

    def at(self, values: Array) -> tuple[Array, Array]:
        """Each one's pose, and that pose's step by its own values (k, 6, 6). Every batch asks."""
        if self._last is None or not np.array_equal(values, self._last[0]):
            own = values.reshape(-1, 6)
            # The frames start so near their answer that the series of the left Jacobian ends here.
            turns, steps = se3.skew(own[:, 3:]), np.tile(np.eye(6), (len(own), 1, 1))
            steps[:, 3:, 3:] += turns / 2 + turns @ turns / 6
            self._last = values.copy(), se3.perturb(self._starts, own), steps
        return self._last[1:]


class OneOf:
    """At each station, the one of the siblings that ``which`` numbers. A single number is for all.

    A sensor's readings of many targets are then one batch, which is many times faster.
    """

    def __init__(self, child: str, siblings: Siblings, which: Array) -> None:
        self.parent, self.child, self.part = siblings.parent, child, siblings.part
        self._siblings, self._which = siblings, which

    def _chosen(self, stations: Array) -> Array:
        return self._which[stations] if len(self._which) > 1 else self._which

    def poses(self, values: Array, stations: Array) -> Array:
        return self._siblings.at(values)[0][self._chosen(stations)]

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        which, (poses, own) = self._chosen(stations), self._siblings.at(values)
        steps = np.zeros((len(which), 6, len(poses), 6))
        steps[np.arange(len(which)), :, which] = own[which]
        return poses[which], steps.reshape(len(which), 6, -1)

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return []


class Batch:
    """Readings whose noise has a level for each row, and perhaps a size for each row's target.

    ``pinhole`` is the camera that is taken to be behind them. The kinds of noise that are
    ``left_out`` are dropped, and the others are shared with the batches of that ``noise_name``.
    """

    def __init__(
        self,
        readings: Readings,
        levels: Array,
        noise_name: str,
        pinhole: Pinhole | None,
        left_out: Collection[str] = (),
    ) -> None:
        self.readings, self._levels, self.pinhole = readings, levels, pinhole
        self._noise_name, self._left_out = noise_name, left_out
        self.sensor, self.target = readings.sensor, readings.target
        self.stations, self.present = readings.stations, readings.present
        self.parts: Sequence[Part] = readings.parts
        self._by_sizes: Array | None = None

    def doubt_the_sizes(self, sizes: Part, which: Array, expected: Array) -> None:
        """A target that is larger than its detector thinks seems nearer."""
        self.parts = [*self.readings.parts, sizes]
        self._by_sizes = np.zeros((*self.present.shape, len(sizes)))
        self._by_sizes[np.arange(len(which)), :3, which] = -expected[:, :3, 3]

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        found = self.readings.linearize(poses, values[: len(self.readings.parts)], rows)
        if self._by_sizes is None:
            return found
        by_sizes = self._by_sizes[rows]
        residuals = found.residuals - by_sizes @ values[-1]
        return Rows(residuals, found.by_pose, [*found.by_parts, by_sizes])

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]:
        sources = self.readings.noise(poses, values[: len(self.readings.parts)])
        by_kind = {source.name.partition(" in ")[0]: source.factor for source in sources}
        return [
            Source(f"{kind} in {self._noise_name}", factor * self._levels[:, None, None])
            for kind, factor in by_kind.items()
            if kind not in self._left_out
        ]
