"""What a calibrated sensor sees, in the robot's base."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.result import Estimate, Result, Targets, Transform
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain


def sensor_to_base(
    result: Result,
    readings: ArrayLike,
    T_base_flange: ArrayLike | None = None,
    *,
    joints: Mapping[str, float] | None = None,
    covariances: ArrayLike | None = None,
    sensor: str | None = None,
) -> Targets:
    """Points or poses in the sensor, as poses in the base with their covariances.

    The ± is that of the sensor's mount, its fitted scale and the readings. How far the arm itself
    is off is not in it: ``predict_miss`` tells how far a tip that is sent there will miss. A point
    gets the base's axes, and no ± on them.

    Args:
        result: A usable result that places a sensor.
        readings: Points (m, 3) or poses (m, 4, 4), in metres. A fitted scale is applied to them.
        T_base_flange: For a sensor on the flange: one pose (4, 4), or one for each reading. If the
            result corrected the arm, they must be by its URDF.
        joints: Instead of that, the joints' values by name, if the result holds a URDF.
        covariances: Of the readings: (3, 3) or (6, 6), for all or for each.
        sensor: The frame that the readings are in, if the result has several sensors.
    """
    mount = _mount(check_publishable(result), sensor)
    seen = checks.as_poses_or_points(readings, "readings")
    size, count = 3 if seen.ndim == 2 else 6, len(seen)
    scale = result.estimates.get("scale", Estimate(1.0, 0.0))
    scale = result.estimates.get(f"{mount.child}.scale", scale)
    R, t = se3.split(checks.as_frames(seen, "readings"))
    T_sensor_seen = se3.pose(R, t / scale.value)
    T_base_parent = _carrier(result, mount.parent, T_base_flange, joints, count)
    T_base_sensor = T_base_parent @ mount.matrix
    poses = T_base_sensor @ T_sensor_seen

    # A turn of the mount swings each reading about the sensor's origin.
    sight = poses[:, :3, 3] - T_base_sensor[..., :3, 3]
    lever = np.tile(np.eye(6), (count, 1, 1))
    lever[:, :3, 3:] = -se3.skew(sight)
    by_mount = lever @ _turning(T_base_parent)
    doubt = by_mount @ mount.covariance @ se3.transpose(by_mount)
    stretch = sight * np.nan_to_num(scale.sigma) / scale.value
    doubt[:, :3, :3] += stretch[:, :, None] * stretch[:, None]
    if covariances is not None:
        own = checks.as_covariances(_stack(covariances, "covariances", count), "covariances", size)
        by_reading = (_turning(T_base_sensor) / np.repeat([scale.value, 1.0], 3))[..., :size]
        doubt += by_reading @ own @ se3.transpose(by_reading)
    if size == 3:
        poses, doubt[:, 3:], doubt[:, :, 3:] = se3.pose(None, poses[:, :3, 3]), 0.0, 0.0
    return Targets(poses, doubt, np.zeros(count, bool))


def _mount(result: Result, sensor: str | None) -> Transform:
    """The sensor in the robot's frame that carries it."""
    mounts = robot_side.from_robot(result)
    frames = {item.child: role for role, item in mounts.items()}
    if not frames:
        raise CalibrationError(f"a {result.kind} result places no sensor")
    if sensor is None:
        named = dict.fromkeys(result.samples.get("sensors", [result.settings.get("sensor_frame")]))
        candidates = [name for name in named if name in frames] or list(frames)
        if len(candidates) > 1:
            raise CalibrationError(f"say which sensor the readings are of: {', '.join(candidates)}")
        sensor = candidates[0]
    role = frames[checks.one_of(sensor, "sensor", list(frames))]
    if result.transforms[role].unknown:
        raise CalibrationError(f"the rotation of '{sensor}' was not measured, so it places nothing")
    return mounts[role]


def _carrier(
    result: Result,
    link: str,
    T_base_flange: ArrayLike | None,
    joints: Mapping[str, float] | None,
    count: int,
) -> Array:
    """The link in the base: (4, 4), or (count, 4, 4)."""
    base, urdf = robot_side.base_frame(result), robot_side.urdf_in_force(result)
    if T_base_flange is not None and joints is not None:
        raise CalibrationError("give T_base_flange or joints, not both")
    if link == base:
        return np.eye(4)
    if link == robot_side.flange_frame(result) and T_base_flange is not None:
        return checks.as_poses(_stack(T_base_flange, "T_base_flange", count), "T_base_flange")
    if not urdf:
        raise CalibrationError(f"the sensor moves with '{link}': give T_base_flange")
    chain = read_chain(urdf, base, link)
    values = {name: checks.as_number(value, name) for name, value in (joints or {}).items()}
    return chain.pose(chain.values(values))


def _stack(matrices: ArrayLike, name: str, count: int) -> Array:
    """One matrix for all readings, or one for each."""
    stack = checks.as_numbers(matrices, name)
    stack = stack[None] if stack.ndim == 2 else stack
    if len(stack) not in (1, count):
        raise CalibrationError(f"{name} has {len(stack)} entries for {count} readings")
    return stack


def _turning(poses: Array) -> Array:
    """The matrices (..., 6, 6) that give a step along a frame's axes along its parent's."""
    turning = np.zeros((*poses.shape[:-2], 6, 6))
    turning[..., :3, :3] = turning[..., 3:, 3:] = poses[..., :3, :3]
    return turning
