"""The joints and the URDF as a solving function's arguments, wherever they are at hand and agree."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import find_chain
from calib_ros.model.joints import Joints
from calib_ros.solvers.mistakes.joints import is_of_joints

ARM_ARGUMENTS = ("urdf", "joint_names", "joint_values")


@dataclass(frozen=True)
class ArmUse:
    """The ``ARM_ARGUMENTS`` or none, and the ``cause`` if some were at hand and are left out."""

    arguments: dict[str, Any] = field(default_factory=dict)
    cause: str = ""

    @property
    def note(self) -> str:
        return f"the joints are left out, since {self.cause}" if self.cause else ""

    def require(self, free: object) -> "ArmUse":
        """Raise if the arm is to be fitted without them."""
        if free in ("offsets", "geometry") and not self.arguments:
            cause = self.note or "there is no URDF"
            raise CalibrationError(f"free={free} needs the joints and their URDF, and {cause}")
        return self


def arm_of(states: Sequence[RobotState], setup: Setup) -> ArmUse:
    """The states' joints, if all have them and they put the flange at the states' poses."""
    if not setup.urdf:
        return ArmUse()
    try:
        names = find_chain(setup.urdf, setup.base_frame, setup.flange_frame).names
    except CalibrationError as error:
        return ArmUse(cause=str(error))
    if lacking := sum(not set(names) <= set(state.joints) for state in states):
        return ArmUse(cause=f"{lacking} of {len(states)} poses have no values for them")
    values = np.array([[state.joints[name] for name in names] for state in states])
    poses = np.reshape([state.T_base_flange for state in states], (-1, 4, 4))
    return checked_arm(poses, names, values.reshape(len(states), len(names)), setup)


def checked_arm(T_base_flange: Array, names: Sequence[str], values: Array, setup: Setup) -> ArmUse:
    """These joints, if they put the flange at these poses."""
    fixes = setup.fixes
    # A joint's own name may hold the word, as in joint=robot_elbow-negated.
    of_poses = [fix for fix in fixes if not (is_of_joints(fix) or fix.startswith("drop-"))]
    if changing := [fix for fix in of_poses if "robot" in fix]:
        return ArmUse(cause=f"the fix {changing[0]} changes the robot's poses")
    try:
        joints = Joints.of(setup.urdf, names, values, setup.base_frame, setup.flange_frame)
        assert joints is not None
        if not any(map(is_of_joints, fixes)):  # Else the solver mends them first.
            joints.check_against(T_base_flange)
    except CalibrationError as error:
        return ArmUse(cause=str(error))
    return ArmUse(joints.arguments())
