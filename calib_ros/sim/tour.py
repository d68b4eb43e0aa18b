"""An arm that visits stations in turn and rests at each, as someone jogging it would."""

from dataclasses import dataclass

from calib_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Tour:
    stations: Array
    move_time: float
    rest_time: float

    def leg(self, seconds: float) -> tuple[int, float]:
        """The station that the arm is at or heading for, and how long it has rested there."""
        leg, phase = divmod(seconds, self.move_time + self.rest_time)
        return (int(leg) + 1) % len(self.stations), phase - self.move_time

    def at(self, seconds: float) -> Array:
        """The joint values at that time; the tour starts over when it ends."""
        station, rested = self.leg(seconds)
        start, end = self.stations[[station - 1, station]]
        share = min(1 + rested / self.move_time, 1.0)
        return start + (end - start) * share**2 * (3 - 2 * share)
