"""Two streams of a robot that never stands still: the delay between them, with the calibration."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Estimate, Finding, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.track import Track
from calib_ros.model.edges import Delayed
from calib_ros.model.fitting import fit_cell
from calib_ros.solvers.hand_eye.api import calibrate_hand_eye
from calib_ros.solvers.hand_eye.assembly import BASE, FLANGE, Assembly
from calib_ros.solvers.hand_eye.estimate import held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.hand_eye.request import Request
from calib_ros.solvers.hand_eye.restate import restate, with_mounting
from calib_ros.solvers.hand_eye.seed import robust_seed
from calib_ros.solvers.mistakes.joints import is_of_joints

MOST_READINGS = 800  # Neighbouring readings share their errors, so more add little.
_MARGIN = 0.1  # Seconds of the robot's track that a reading needs on either side.
_VAGUEST_DELAY = 0.1  # One sigma, in seconds.
_FEWEST_READINGS = 10
# The search for the delay: how many readings and delays it tries. Positions take a fit for each delay.
_ORIENTED_GRID, _POSITIONS_GRID = (300, 201), (100, 41)
_LEAST_TURN = 0.02  # Radians, for the angles to tell the delay.
_COMPARED_EVERY = 6  # Each pose's turn is taken against every so many of the others.


def calibrate_from_streams(
    robot_stamps: ArrayLike,
    T_base_flange: ArrayLike | None,
    sensor_stamps: ArrayLike,
    T_sensor_target: ArrayLike,
    mount: str,
    *,
    max_delay: float = 1.0,
    **options: Any,
) -> Result:
    """Hand-eye calibration from two streams whose clocks differ by an unknown delay.

    A reading stamped t belongs to the robot at t - delay. The delay, in seconds and up to
    ``max_delay`` either way, is in ``result.estimates["delay"]``, and the result's samples are the
    pairs that it gives. ``options`` are those of ``calibrate_hand_eye``, with ``joint_values`` at
    the robot's stamps.
    """
    covariances = options.pop("covariances", None)
    if covariances is not None and len(checks.as_numbers(covariances, "covariances")):
        raise CalibrationError("streams take no covariances")
    request = Request.from_options(T_base_flange, mount, options | {"free": "tool"})
    if request.choices.drops_rows:
        raise CalibrationError("streams are paired by their stamps, so no row can be dropped")
    if request.joints:
        checks.same_length(T_base_flange=request.robot, joint_values=request.joints.values)
    ticks, robot_rows = _in_order(robot_stamps, len(request.robot), "robot_stamps")
    readings = checks.as_poses_or_points(T_sensor_target, "T_sensor_target")
    stamps, rows = _in_order(sensor_stamps, len(readings), "sensor_stamps")
    max_delay = checks.as_number(max_delay, "max_delay", positive=True)
    no_joints: dict[str, Any] = {"joint_values": []} if request.joints else {}
    blank = calibrate_hand_eye([], [], mount, **options | no_joints)
    if len(ticks) < 2 or len(stamps) < _FEWEST_READINGS:
        return blank
    stride = 1 + len(stamps) // MOST_READINGS
    stamps, readings = stamps[::stride] - ticks[0], readings[rows[::stride]]
    track = Track(ticks - ticks[0], request.robot[robot_rows])

    def paired(rows: Array, delay: float) -> Loop:
        recording = Recording(track.at(stamps[rows] - delay), readings[rows], mount)
        return recording.fixed(request.choices.fixes).loop()

    delay = _rough_delay(track, stamps, max_delay, paired)
    if delay is None:
        message = (
            f"The streams do not overlap: the sensor's starts {stamps[0]:.3f} s after the "
            f"robot's, which lasts {track.stamps[-1]:.3f} s. Check their clocks and use_sim_time, "
            "or raise max_delay (--max-delay)."
        )
        return replace(blank, findings=(Finding("pairing", message, blocking=True),))
    covered = [track.covers(stamps - delay + margin) for margin in (-_MARGIN, 0.0, _MARGIN)]
    rows = np.flatnonzero(np.all(covered, axis=0))

    def solved(delay: float, **changes: Any) -> Result:
        instants, arguments = stamps[rows] - delay, options | changes
        if joints := request.joints:
            values = np.unwrap(joints.values[robot_rows], axis=0)
            between = [np.interp(instants, track.stamps, column) for column in values.T]
            arguments |= {"joint_names": joints.names, "joint_values": np.transpose(between)}
            arguments["fixes"] = [fix for fix in request.choices.fixes if not is_of_joints(fix)]
        result = calibrate_hand_eye(track.at(instants), readings[rows], mount, **arguments)
        return replace(result, findings=tuple(_in_time(f, stamps[rows]) for f in result.findings))

    result = solved(delay, free="tool")
    if not result.usable:
        return result
    mended = Recording(track.poses, track.poses, mount).fixed(request.choices.fixes).robot
    loop = paired(rows, delay)
    robot = Delayed(BASE, FLANGE, replace(track, poses=mended), stamps[rows] - delay, loop.length)
    change, coupled = _refine(result, loop, robot)
    delay += change.value
    result = solved(delay)
    estimates = {**result.estimates, "delay": replace(change, value=delay)}
    result = replace(result, estimates=estimates, details={**result.details, "times": stamps[rows]})
    if not 0 < change.sigma < _VAGUEST_DELAY or abs(delay) > max_delay:
        message = (
            f"The delay between the streams is not determined within ± {max_delay:g} s. Move with "
            "changes of speed and direction, or raise max_delay (--max-delay)."
        )
        finding = Finding("unobservable", message, blocking=True)
        return replace(result, findings=(*result.findings, finding))
    return _widened(result, loop, np.outer(coupled, coupled))


def _in_time(finding: Finding, stamps: Array) -> Finding:
    """Streams have no rows to drop, so a sample's number becomes its time."""
    message = re.sub(r" Solve again with --fix (drop|order)-.*", "", finding.message)
    if finding.code == "moved" and (match := re.search(r"just before sample (\d+)", message)):
        message = message.replace(
            match[0], f"{stamps[int(match[1])]:.1f} s into the robot's stream"
        )
    return replace(finding, message=message)


def _widened(result: Result, loop: Loop, covariance: Array) -> Result:
    """With this much more doubt in the loop's parameters."""
    mounting = restate(result)[0]
    extra = with_mounting(result, replace(loop, oriented=True), mounting, covariance, covariance)
    transforms = {
        role: replace(
            item,
            covariance=item.covariance + extra.transforms[role].covariance,
            noise_covariance=item.repeatability + extra.transforms[role].covariance,
        )
        for role, item in result.transforms.items()
    }
    return replace(result, transforms=transforms)


def _in_order(stamps: ArrayLike, count: int, name: str) -> tuple[Array, Array]:
    """Each stamp once, in order of time, and its row."""
    seconds = checks.as_numbers(stamps, name)
    if seconds.shape != (count,) or not np.isfinite(seconds).all():
        raise CalibrationError(f"{name} must hold one finite number for each of the {count} poses")
    ordered, rows = np.unique(seconds, return_index=True)
    return ordered, rows


def _rough_delay(
    track: Track,
    stamps: Array,
    max_delay: float,
    paired: Callable[[Array, float], Loop],
) -> float | None:
    """The best of a grid of delays. With orientations, by angles, which need no calibration."""
    oriented = paired(np.arange(1), stamps[0]).oriented  # A fix may have dropped the orientations.
    most_rows, count = _ORIENTED_GRID if oriented else _POSITIONS_GRID
    rows = np.unique(np.linspace(0, len(stamps) - 1, most_rows).astype(int))
    delays, costs = np.linspace(-max_delay, max_delay, count), []
    overlaps = [rows[track.covers(stamps[rows] - delay)] for delay in delays]
    enough = max(_FEWEST_READINGS, max(map(len, overlaps)) // 2)
    turning = (
        oriented and np.median(se3.distance(track.poses, se3.mean(track.poses))[1]) > _LEAST_TURN
    )
    for delay, inside in zip(delays, overlaps, strict=True):
        if len(inside) < enough:
            costs.append(np.inf)
        elif turning:
            loop = paired(inside, delay)
            costs.append(
                float(np.median(abs(_half_turns(loop.robot) - _half_turns(loop.readings))))
            )
        else:
            loop = paired(inside, delay)
            costs.append(float(np.median(loop.errors(robust_seed(loop, False).mounting)[0])))
    return float(delays[np.argmin(costs)]) if np.isfinite(costs).any() else None


def _half_turns(poses: Array) -> Array:
    """Half the angle between each pose and some of the others."""
    quaternions = se3.to_quaternion(poses[:, :3, :3])
    return np.arccos(abs(quaternions @ quaternions[::_COMPARED_EVERY].T).clip(0, 1))


def _refine(result: Result, loop: Loop, robot: Delayed) -> tuple[Estimate, Array]:
    """How much more the delay is, and how far one sigma of it moves the loop's parameters."""
    mounting, options = restate(result)
    assembly = Assembly(loop, mounting, trust_bearings=False, robot=[robot])
    held = assembly.widened(held_steps(loop, options))
    kept = ~np.isin(np.arange(len(loop)), result.residuals.set_aside)
    fitted = fit_cell(assembly.cell, assembly.start, held=held, kept=kept)
    (column,) = assembly.cell.columns(robot.part)
    sigma = float(fitted.covariance[column, column] ** 0.5)
    coupled = assembly.steps(fitted.state) @ fitted.covariance[column] / (sigma or 1.0)
    return Estimate(float(fitted.state[column]), sigma, "s"), coupled
