"""Whether a loop closes: its errors beside the viewing distance and the motion."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import Loop, Mounting

# Errors are in viewing distances or radians. Real recordings have 0.005 to 0.03, and a worn service
# robot 0.1, most of it in the angle.
_WORST, _WORST_OF_SPREAD, _ALWAYS_PASSABLE = 0.2, 0.5, 0.01
# A position error is never this large. From the second size on, it must be small beside the travel.
_WORST_POSITION, _LARGE_POSITION, _WORST_OF_TRAVEL = 0.1, 0.03, 0.2
# Errors from which a mistake is worth looking for, unless they are negligible.
_ODD, _ODD_OF_SPREAD, _ODD_OF_TRAVEL, _NEGLIGIBLE = 0.025, 0.04, 0.04, 1e-3
_CLOSE_OF_TRAVEL, _CLOSE_OF_SPREAD = 0.025, 0.1
_UPPER_OVER_MEDIAN = 3.0


@dataclass(frozen=True)
class Closure:
    """A loop's median errors: in metres, in radians, and both as one share of the view.

    Poses that differ only by a shift can close a wrong loop, and may be the majority. So
    ``upper`` is the relative error that four samples in five stay under.
    """

    position: float
    angle: float
    relative: float
    spread: float  # How much the readings vary, in the units of ``relative``.
    travel: float  # How much their positions do, in metres.
    upper: float
    mean: float  # Of the position errors.
    view: float  # The viewing distance, in metres.

    @staticmethod
    def of(loop: Loop, mounting: Mounting) -> "Closure":
        position, angle = loop.errors(mounting)
        shift, turn = se3.distance(loop.readings, se3.mean(loop.readings))
        view = loop.length / mounting.scale
        relative = np.hypot(position / view, angle)
        last = len(loop) - 1

        def ranked(values: Array, rank: int = last // 2) -> float:
            return float(np.partition(values, rank)[rank])

        return Closure(
            position=ranked(position),
            angle=ranked(angle),
            relative=ranked(relative),
            spread=ranked(np.hypot(shift / loop.length, turn)),
            travel=ranked(shift / mounting.scale),
            upper=ranked(relative, last * 4 // 5),
            mean=float(position.mean()),
            view=view,
        )

    def with_errors(self, position: float, angle: float) -> "Closure":
        """The same samples under a richer model, which leaves these median errors."""
        relative = float(np.hypot(position / self.view, angle))
        return replace(self, position=position, angle=angle, relative=relative)

    @property
    def roughly_closes(self) -> bool:
        """Whether the motion stands out from the errors at all."""
        return self.relative < min(_WORST, max(_WORST_OF_SPREAD * self.spread, _ALWAYS_PASSABLE))

    @property
    def closes(self) -> bool:
        """Whether a real robot and a real sensor could be this far off."""
        passable = max(_LARGE_POSITION * self.view, _WORST_OF_TRAVEL * self.travel)
        return self.roughly_closes and self.position < min(passable, _WORST_POSITION * self.view)

    @property
    def suspicious(self) -> bool:
        relative = max(self.relative, self.upper / _UPPER_OVER_MEDIAN)
        if relative > max(min(_ODD, _ODD_OF_SPREAD * self.spread), _NEGLIGIBLE):
            return True
        return self.position > max(_ODD_OF_TRAVEL * self.travel, _NEGLIGIBLE * self.view)

    @property
    def positions_close(self) -> bool:
        """Then only the sensor's orientations can be wrong: any other mistake shows in the positions."""
        return self.mean < _CLOSE_OF_TRAVEL * self.travel

    @property
    def nearly_right(self) -> bool:
        """Whether most samples are too close for any gross mistake."""
        return self.upper < _CLOSE_OF_SPREAD * self.spread

    def falls_to(self, after: "Closure") -> str:
        """In words. The medians tell it best, unless most samples were right all along."""
        if 2 * after.relative > self.relative and 2 * after.position > self.position:
            return f"the mean error falls from {words.mm(self.mean)} to {words.mm(after.mean)}"
        return f"the median error falls from {self} to {after}"

    def __str__(self) -> str:
        return words.mm(self.position) + (f" and {words.degrees(self.angle)}" if self.angle else "")
