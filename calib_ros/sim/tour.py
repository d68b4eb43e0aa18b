"""An arm that visits stations in turn and rests at each, as someone jogging it would."""

from dataclasses import dataclass

from calib_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Tour:
    stations: Array
    move_time: float
    rest_time: float

    def at(self, seconds: float) -> Array:
        """The joint values at that time; the tour starts over when it ends."""
        leg, phase = divmod(seconds, self.move_time + self.rest_time)
        start, end = (self.stations[(int(leg) + k) % len(self.stations)] for k in (0, 1))
        share = min(phase / self.move_time, 1.0)
        return start + (end - start) * share**2 * (3 - 2 * share)
