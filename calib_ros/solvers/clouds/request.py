"""What a caller asks of a calibration from clouds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.hand_eye.request import Task


@dataclass(frozen=True)
class Request:
    """The names are those of the function's arguments."""

    mount: str
    radius: float | None
    fit_scale: bool
    fit_offset: bool
    tool_tip: Sequence[float] | None
    tolerance: float | None
    base_frame: str
    flange_frame: str
    sensor_frame: str
    target_frame: str

    def checked(self) -> "Request":
        checks.frame_names(vars(self))
        task = Task(self.tool_tip, self.tolerance).checked()
        return replace(
            self,
            mount=checks.one_of(self.mount, "mount", MOUNTS),
            radius=checks.as_optional(self.radius, "radius", positive=True),
            fit_scale=bool(self.fit_scale),
            fit_offset=bool(self.fit_offset),
            tool_tip=task.tool_tip,
            tolerance=task.tolerance,
        )

    @property
    def is_in_hand(self) -> bool:
        return self.mount == "eye-in-hand"

    @property
    def surface(self) -> str:
        return "plane" if self.radius is None else "sphere"

    @property
    def carrier(self) -> str:
        """The frame that the sensor is fixed to."""
        return self.flange_frame if self.is_in_hand else self.base_frame

    def motions(self, T_base_flange: Array) -> Array:
        """The poses of the sensor's carrier in the surface's."""
        return T_base_flange if self.is_in_hand else se3.inverse(T_base_flange)
