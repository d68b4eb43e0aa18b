"""What a sensor reports, and what it becomes once it is paired with the robot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array

VALUE_KINDS = {
    (4, 4): "pose",
    (3,): "position",
    (1,): "range",
}  # By the shape of a reading's value.


@dataclass(frozen=True, eq=False)
class View:
    """A target's corners in one image, as ``calibrate_from_corners`` takes them."""

    corners: Array
    target: str
    camera: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Reading:
    """``value`` is ``T_sensor_target`` (4, 4), a position (3,), a range (1,) or nothing.

    A ``contact`` counts at its very instant, so the robot need not be at rest. An image has
    only its stamp until ``decode`` is called, which gives None if the target is not in it.
    """

    stamp: int
    value: Array | None = None
    covariance: Array | None = None
    sensor_frame: str = ""
    target_frame: str = ""
    contact: bool = False
    label: str = ""  # The one in force when it arrived.
    view: View | None = None
    decode: "Callable[[], Reading | None] | None" = None
    cloud: Array | None = None  # A depth camera's or a line laser's points (m, 3), as float32.

    @property
    def kind(self) -> str:
        return "nothing" if self.value is None else VALUE_KINDS[self.value.shape]

    @property
    def position(self) -> Array | None:
        if self.value is None or self.kind == "range":
            return None
        return self.value if self.kind == "position" else self.value[:3, 3]


@dataclass(frozen=True, eq=False)
class Sample:
    """A reading, and the robot at that reading's stamp."""

    robot: RobotState
    reading: Reading
    label: str = ""


def flange_poses(samples: Sequence[Sample]) -> Array:
    """``T_base_flange`` (n, 4, 4)."""
    return np.reshape([sample.robot.T_base_flange for sample in samples], (-1, 4, 4))


def joint_values(samples: Sequence[Sample], names: Sequence[str]) -> Array:
    """Those of the named joints, (n, k)."""
    try:
        rows = [[sample.robot.joints[name] for name in names] for sample in samples]
    except KeyError as error:
        raise CalibrationError(f"a sample lacks the joint {error}: drop the old samples") from None
    return np.reshape(rows, (len(samples), len(names)))
