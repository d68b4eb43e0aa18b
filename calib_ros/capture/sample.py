"""What a sensor reports, and what it becomes once it is paired with the robot."""

from dataclasses import dataclass

from calib_ros.capture.robot import RobotState
from calib_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Reading:
    """``T_sensor_target`` (4, 4), or the target's position alone (3,), or None for a bare event."""

    stamp: int
    value: Array | None = None
    covariance: Array | None = None
    sensor_frame: str = ""
    target_frame: str = ""

    @property
    def position(self) -> Array | None:
        return self.value if self.value is None or self.value.ndim == 1 else self.value[:3, 3]


@dataclass(frozen=True, eq=False)
class Sample:
    """A reading, and the robot at that reading's stamp."""

    robot: RobotState
    reading: Reading
    label: str = ""
