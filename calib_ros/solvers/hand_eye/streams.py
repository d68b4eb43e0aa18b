"""Two streams of a robot that never stands still: the delay between them, with the calibration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.core import Fit, Problem, fit
from calib_ros.estimation.result import Estimate, Finding, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye import observability
from calib_ros.solvers.hand_eye.api import calibrate_hand_eye
from calib_ros.solvers.hand_eye.estimate import held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import PARAMETERS, Loop, Mounting
from calib_ros.solvers.hand_eye.noise import noise_model
from calib_ros.solvers.hand_eye.restate import restate, with_mounting
from calib_ros.solvers.hand_eye.seed import robust_seed

MOST_READINGS = 800  # Neighbouring readings share their errors, so more add little.
LONGEST_GAP = 0.25  # Seconds between two of the robot's poses that interpolation may bridge.
_SLOPE_TIME = 0.02


@dataclass(frozen=True)
class Track:
    """Poses over time, in seconds."""

    stamps: Array
    poses: Array

    def _after(self, stamps: Array) -> Array:
        return np.searchsorted(self.stamps, stamps).clip(1, len(self.stamps) - 1)

    def covers(self, stamps: Array) -> Array:
        after = self._after(stamps)
        dense = self.stamps[after] - self.stamps[after - 1] <= LONGEST_GAP
        return dense & (stamps >= self.stamps[0]) & (stamps <= self.stamps[-1])

    def at(self, stamps: Array) -> Array:
        after = self._after(stamps)
        share = (
            (stamps - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        ).clip(0, 1)
        return se3.interpolate(self.poses[after - 1], self.poses[after], share[:, None])


def calibrate_from_streams(
    robot_stamps: ArrayLike,
    T_base_flange: ArrayLike,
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
    pairs that it gives. ``options`` are those of ``calibrate_hand_eye``.
    """
    track = Track(
        *_stream(robot_stamps, checks.as_poses(T_base_flange, "T_base_flange"), "robot_stamps")
    )
    stamps, readings = _stream(
        sensor_stamps,
        checks.as_poses_or_points(T_sensor_target, "T_sensor_target"),
        "sensor_stamps",
    )
    max_delay = checks.as_number(max_delay, "max_delay", positive=True)
    blank = calibrate_hand_eye([], [], mount, **options)
    if any(fix.startswith("drop") for fix in blank.settings["fixes"]):
        raise CalibrationError("streams are paired by their stamps, so no row can be dropped")
    if len(track.stamps) < 2 or len(stamps) < 10:
        return blank
    stride = 1 + len(stamps) // MOST_READINGS
    track, stamps, readings = (
        replace(track, stamps=track.stamps - track.stamps[0]),
        stamps[::stride] - track.stamps[0],
        readings[::stride],
    )

    def paired(rows: Array, delay: float) -> Loop:
        return (
            Recording(track.at(stamps[rows] - delay), readings[rows], mount)
            .fixed(blank.settings["fixes"])
            .loop()
        )

    delay = _rough_delay(track, stamps, readings, max_delay, paired)
    if delay is None:
        message = (
            f"The streams do not overlap: the sensor's starts {stamps[0]:.3f} s after the "
            f"robot's, which lasts {track.stamps[-1]:.3f} s. Check their clocks and use_sim_time, "
            "or raise max_delay (--max-delay)."
        )
        return replace(blank, findings=(Finding("pairing", message, blocking=True),))
    rows = np.flatnonzero(
        track.covers(stamps - delay - 0.1)
        & track.covers(stamps - delay)
        & track.covers(stamps - delay + 0.1)
    )
    result = calibrate_hand_eye(track.at(stamps[rows] - delay), readings[rows], mount, **options)
    if not result.usable:
        return result

    fitted = _refine(result, lambda delay: paired(rows, delay), delay)
    delay, sigma = fitted.state[1], float(fitted.covariance[-1, -1] ** 0.5)
    result = calibrate_hand_eye(track.at(stamps[rows] - delay), readings[rows], mount, **options)
    result = replace(result, estimates={**result.estimates, "delay": Estimate(delay, sigma, "s")})
    if not 0 < sigma < 0.1 or abs(delay) > max_delay:
        message = (
            f"The delay between the streams is not determined within ± {max_delay:g} s. Move with "
            "changes of speed and direction, or raise max_delay (--max-delay)."
        )
        return replace(
            result, findings=(*result.findings, Finding("unobservable", message, blocking=True))
        )
    # What the delay's own uncertainty adds to each transform's.
    coupled, loop = fitted.covariance[:PARAMETERS, -1] / sigma, paired(rows, delay)
    extra = with_mounting(
        result, replace(loop, oriented=True), fitted.state[0], np.outer(coupled, coupled)
    ).transforms
    return replace(
        result,
        transforms={
            role: replace(item, covariance=item.covariance + extra[role].covariance)
            for role, item in result.transforms.items()
        },
    )


def _stream(stamps: ArrayLike, values: Array, name: str) -> tuple[Array, Array]:
    """In order of time, with each stamp once."""
    seconds = checks.as_numbers(stamps, name)
    if seconds.shape != (len(values),) or not np.isfinite(seconds).all():
        raise CalibrationError(
            f"{name} must hold one finite number for each of the {len(values)} poses"
        )
    seconds, rows = np.unique(seconds, return_index=True)
    return seconds, values[rows]


def _rough_delay(
    track: Track,
    stamps: Array,
    readings: Array,
    max_delay: float,
    paired: Callable[[Array, float], Loop],
) -> float | None:
    """The best of a grid of delays. With orientations, by angles, which need no calibration."""
    oriented = readings.ndim == 3
    rows = np.unique(np.linspace(0, len(stamps) - 1, 300 if oriented else 100).astype(int))
    delays, costs = np.linspace(-max_delay, max_delay, 201 if oriented else 41), []
    overlaps = [rows[track.covers(stamps[rows] - delay)] for delay in delays]
    enough = max(10, max(map(len, overlaps)) // 2)
    turning = oriented and np.median(se3.distance(track.poses, se3.mean(track.poses))[1]) > 0.02
    for delay, inside in zip(delays, overlaps, strict=True):
        if len(inside) < enough:
            costs.append(np.inf)
        elif turning:
            turns = [
                se3.to_quaternion(poses[:, :3, :3])
                for poses in (track.at(stamps[inside] - delay), readings[inside])
            ]
            robot, sensor = (np.arccos(abs(q @ q[::6].T).clip(0, 1)) for q in turns)
            costs.append(float(np.median(abs(robot - sensor))))
        else:
            loop = paired(inside, delay)
            costs.append(float(np.median(loop.errors(robust_seed(loop, False).mounting)[0])))
    return float(delays[np.argmin(costs)]) if np.isfinite(costs).any() else None


def _refine(
    result: Result, paired: Callable[[float], Loop], delay: float
) -> Fit[tuple[Mounting, float]]:
    """The default method with the delay as one more parameter."""
    (start, options), loop = restate(result), paired(delay)

    def linearize(state: tuple[Mounting, float]) -> tuple[Array, Array]:
        residuals, jacobian = paired(state[1]).linearize(state[0])
        later, earlier = (
            paired(state[1] + sign * _SLOPE_TIME).predict(state[0]) for sign in (1, -1)
        )
        slope = se3.difference(later, earlier)[:, : loop.size, None] / (2 * _SLOPE_TIME)
        return residuals, np.concatenate([jacobian, slope], axis=2)

    problem: Problem[tuple[Mounting, float]] = Problem(
        linearize,
        lambda state, step: (state[0].moved(step[:-1]), state[1] + float(step[-1])),
        noise_model(loop, start, trust_bearings=False),
        np.r_[observability.units(loop, start) / 2, 0.05],
        np.pad(held_steps(loop, options), ((0, 0), (0, 1))),
    )
    return fit(
        problem, (start, delay), kept=~np.isin(np.arange(len(loop)), result.residuals.set_aside)
    )
