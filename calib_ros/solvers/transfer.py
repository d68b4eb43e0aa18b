"""What a calibrated sensor sees, in the robot's base."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.placing import Placing
from calib_ros.estimation.result import Estimate, Result, Targets
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array


def sensor_to_base(
    result: Result,
    readings: ArrayLike,
    T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None = None,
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
        readings: Points (m, 3) or poses (m, 4, 4), in metres, or just one. A fitted scale or
            offset is undone.
        T_base_flange: For a sensor on the flange: one pose (4, 4), or one for each reading. If the
            result corrected the arm, they must be by its URDF. For several arms, by flange.
        joints: Instead of that, the joints' values by name, if the result holds a URDF.
        covariances: Of the readings: (3, 3) or (6, 6), for all or for each.
        sensor: The frame that the readings are in, if the result has several sensors.
    """
    result = robot_side.without_tf_prefix(check_publishable(result))
    sensor = _sensor(result, sensor)
    seen = checks.as_poses_or_points(one_or_many(readings, "readings"), "readings")
    size, count = 3 if seen.ndim == 2 else 6, len(seen)
    steps = _placing(result, T_base_flange, joints, count).way(sensor)
    frames = list(accumulate((step.pose for step in steps), np.matmul, initial=np.eye(4)))
    R, t = se3.split(checks.as_frames(seen, "readings"))
    places, shifts, scale = _corrected(result, sensor, t)
    T_base_sensor = frames[-1]
    poses = T_base_sensor @ se3.pose(R, places)

    doubt = np.zeros((count, 6, 6))
    for step, T_base_parent, T_base_child in zip(steps, frames, frames[1:], strict=False):
        if step.calibrated:  # A turn of a mount swings each reading about its child's origin.
            lever = np.tile(np.eye(6), (count, 1, 1))
            lever[:, :3, 3:] = -se3.skew(poses[:, :3, 3] - T_base_child[..., :3, 3])
            by_mount = lever @ _turning(T_base_parent)
            doubt += by_mount @ step.calibrated.covariance @ se3.transpose(by_mount)
    for shift in shifts:
        along = se3.apply(T_base_sensor[..., :3, :3], shift)
        doubt[:, :3, :3] += along[:, :, None] * along[:, None]
    if covariances is not None:
        own = checks.as_covariances(_stack(covariances, "covariances", count), "covariances", size)
        by_reading = (_turning(T_base_sensor) / np.repeat([scale, 1.0], 3))[..., :size]
        doubt += by_reading @ own @ se3.transpose(by_reading)
    if size == 3:
        poses, doubt[:, 3:], doubt[:, :, 3:] = se3.pose(None, poses[:, :3, 3]), 0.0, 0.0
    return Targets(poses, doubt, np.zeros(count, bool))


def one_or_many(values: ArrayLike, name: str) -> Array:
    """Points or poses as a stack, also if just one is given."""
    numbers = checks.as_numbers(values, name)
    return numbers[None] if numbers.shape in ((3,), (4, 4)) else numbers


def _sensor(result: Result, sensor: str | None) -> str:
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
    return sensor


def _placing(
    result: Result,
    T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None,
    joints: Mapping[str, float] | None,
    count: int,
) -> Placing:
    flanges = {}
    if T_base_flange is not None:
        by_arm = (
            T_base_flange
            if isinstance(T_base_flange, Mapping)
            else {robot_side.flange_frame(result): T_base_flange}
        )
        for name, poses in by_arm.items():
            flanges[name] = checks.as_poses(_stack(poses, "T_base_flange", count), "T_base_flange")
    if not isinstance(joints, Mapping | None):
        raise CalibrationError("joints must map the joints' names to their values")
    values = {
        name: np.array(checks.as_number(value, name)) for name, value in (joints or {}).items()
    }
    return Placing(result, flanges, values)


def _corrected(result: Result, sensor: str, places: Array) -> tuple[Array, list[Array], float]:
    """The places without the fitted offset and scale, how one sigma of each moves them, and the scale."""
    fitted = robot_side.depth_correction(result, sensor)
    scale = fitted.get("scale", Estimate(1.0, 0.0))
    offset = fitted.get("offset", Estimate(0.0, 0.0))
    # A camera's offset is one of depth, and a laser's one of range.
    is_laser = result.details.get("sensor") == "line laser"
    depths = se3.norm(places) if is_laser or not offset.value else places[:, 2]
    rays = places / np.where(depths > 0, depths, np.inf)[:, None]
    true = (places - offset.value * rays) / scale.value
    shifts = [true * scale.sigma / scale.value, rays * offset.sigma / scale.value]
    return true, [np.nan_to_num(shift) for shift in shifts], scale.value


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
