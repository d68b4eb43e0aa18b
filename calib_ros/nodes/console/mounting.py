"""Where a result puts its sensors and targets, for a given state of the robot."""

from contextlib import suppress

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.placing import Placing
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import find_chain

_POSITION_AXES = {"x", "y", "z"}


class Mounting:
    """``sensors`` names the frames that read. All other mounted frames are ``targets``."""

    def __init__(self, result: Result) -> None:
        self.result, self._described = result, robot_side.without_tf_prefix(result)
        self._flange = robot_side.flange_frame(self._described)
        self._mounts = {
            item.child: item
            for item in robot_side.from_robot(self._described).values()
            if _POSITION_AXES.isdisjoint(item.unknown)
        }
        if result.kind == "cell":
            self.sensors = set(map(str, result.samples.get("sensors", ())))
        else:
            is_in_hand = result.settings.get("mount") == "eye-in-hand"
            self.sensors = {n for n in self._mounts if self.rides_on_flange(n) == is_in_hand}
        self.targets = [name for name in self._mounts if name not in self.sensors]
        self._corrected_arm = None
        with suppress(KeyError, CalibrationError):
            base = robot_side.base_frame(result)
            self._corrected_arm = find_chain(result.details["urdf"], base, self._flange)

    @staticmethod
    def of(result: Result | None) -> "Mounting | None":
        if result is None or not result.usable:
            return None
        return Mounting(result) if result.kind in ("hand-eye", "clouds", "cell") else None

    def is_point(self, name: str) -> bool:
        """Whether its orientation is unknown."""
        return bool(self._mounts[name].unknown)

    def rides_on_flange(self, name: str) -> bool:
        return self._mounts[name].parent == self._flange

    def flange(self, state: RobotState) -> Array:
        """``T_base_flange``. A TOOL that was fitted with the arm holds only with that arm."""
        chain = self._corrected_arm
        if chain and set(chain.names) <= set(state.joints):
            return chain.pose(chain.values(state.joints))
        return state.T_base_flange

    def poses(self, state: RobotState) -> dict[str, Array]:
        """Each frame in the robot's base, if all that carries it is known."""
        joints = {name: np.array(value) for name, value in state.joints.items()}
        placing, poses = Placing(self._described, {self._flange: self.flange(state)}, joints), {}
        for name in self._mounts:
            with suppress(CalibrationError):
                poses[name] = placing.pose(name)
        return poses

    def seen(self, state: RobotState, sensor: str, target: str) -> Array | None:
        """``T_sensor_target``."""
        poses = self.poses(state)
        if sensor not in poses or target not in poses:
            return None
        return se3.inverse(poses[sensor]) @ poses[target]
