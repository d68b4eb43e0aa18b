"""A whole recording of poses, read between its stamps."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

LONGEST_GAP = 0.25  # Seconds between two poses that interpolation may bridge.


@dataclass(frozen=True)
class Track:
    """Poses (n, 4, 4) at rising ``stamps`` (n,), in seconds."""

    stamps: Array
    poses: Array

    def _after(self, stamps: Array) -> Array:
        return np.searchsorted(self.stamps, stamps).clip(1, len(self.stamps) - 1)

    def covers(self, stamps: Array) -> Array:
        """Which of the stamps lie between two poses that are close enough to interpolate."""
        after = self._after(stamps)
        dense = self.stamps[after] - self.stamps[after - 1] <= LONGEST_GAP
        return dense & (stamps >= self.stamps[0]) & (stamps <= self.stamps[-1])

    def at(self, stamps: Array) -> Array:
        """The interpolated poses. Outside the recording they are its first or its last."""
        after = self._after(stamps)
        start, end = self.stamps[after - 1], self.stamps[after]
        share = ((stamps - start) / (end - start)).clip(0, 1)
        return se3.interpolate(self.poses[after - 1], self.poses[after], share[:, None])
