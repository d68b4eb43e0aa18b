"""The edges from a robot's base to its flange, for every calibration that starts from there."""

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.edges import Edge, Reported, robot_noise
from calib_ros.model.joints import Joints
from calib_ros.model.pose_error import PoseError


def exact_robot(base: str, flange: str, T_base_flange: Array, length: float) -> list[Edge]:
    """A robot that is where it says, but for noise. ``length`` is the lever of that noise."""
    return [Reported(base, flange, T_base_flange, robot_noise(T_base_flange, length))]


def flawed_robot(
    base: str,
    flange: str,
    T_base_flange: Array,
    joints: Joints | None,
    length: float,
    like: Array | None = None,
) -> list[Edge]:
    """A robot with the flaws of an arm, or without joints with a smooth error over its poses.

    Its parameters are those of another such robot that reported the poses ``like``.
    """
    drawn = f"{flange} as drawn"
    if joints is None:
        edges = exact_robot(base, drawn, T_base_flange, length)
        return [
            *edges,
            PoseError(drawn, flange, T_base_flange, T_base_flange if like is None else like),
        ]
    # A controller with a calibration of its own reports a little more than the URDF knows.
    correction = se3.inverse(joints.poses()) @ T_base_flange
    wobble = robot_noise(np.broadcast_to(np.eye(4), correction.shape), length)[:1]
    return [*joints.edges(base, drawn), Reported(drawn, flange, correction, wobble)]


def flange_poses(T_base_flange: ArrayLike | None, joints: Joints | None) -> Array:
    """The checked poses, or where there are none, those of the joints."""
    if T_base_flange is not None:
        return checks.as_poses(T_base_flange, "T_base_flange")
    if joints is None:
        raise CalibrationError(
            "T_base_flange must be an array, unless urdf, joint_names and joint_values are given"
        )
    return joints.poses()
