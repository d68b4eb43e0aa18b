"""Does a stored hand-eye result still fit fresh samples, and if not, what has moved?

The stored and the fresh samples are fitted together, with the tool, and then the world, free to have
moved for the fresh ones. Each move is tested against its own covariance.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Residuals, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.cell import Cell
from calib_ros.model.edges import Mount
from calib_ros.model.fitting import fit_cell
from calib_ros.model.flange import exact_robot, flange_poses
from calib_ros.model.joints import Joints
from calib_ros.model.moves import widening
from calib_ros.model.poses import PoseReadings
from calib_ros.solvers.checking import FALSE_ALARM, check_arguments
from calib_ros.solvers.hand_eye.assembly import BASE, FLANGE, mounts
from calib_ros.solvers.hand_eye.corners import poses_like
from calib_ros.solvers.hand_eye.drift_verdict import Move, judged
from calib_ros.solvers.hand_eye.estimate import estimate, held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import SENSOR, TARGET, Loop, Mounting
from calib_ros.solvers.hand_eye.restate import restate
from calib_ros.solvers.mistakes.rows import is_of_rows

_STRAY = 4.0  # Times the median distance of a sample's own move from the middle one.


def check_hand_eye(
    result: Result,
    T_base_flange: ArrayLike,
    readings: ArrayLike,
    *,
    false_alarm: float = FALSE_ALARM,
) -> Result:
    """A result of kind ``check``, which is usable if the stored one still fits.

    Args:
        result: A usable hand-eye result.
        T_base_flange: Fresh poses, (n, 4, 4). Three or more, at different tilts, tell most. If
            the result corrected the arm, they are by its URDF.
        readings: The target's poses or positions, or its corners if the result came from corners.
        false_alarm: How often, at most, a cell in which nothing has moved may fail.

    If it does not fit, ``details["suspect"]`` is ``tool``, ``world`` or ``unclear``.
    """
    mounting, options = restate(result)
    check_arguments(result, false_alarm, needed="T_base_flange")
    stored_readings = result.samples.get("corners", result.samples.get("T_sensor_target", []))
    old = _loop(result, mounting, _own_poses(result), stored_readings, dropping=True)
    fresh = _loop(result, mounting, T_base_flange, readings, dropping=False)
    if len(fresh) == 0 or len(old) < old.fewest:
        raise CalibrationError("a check needs at least one fresh sample, and the result's own")
    old, new = old.pooled(), fresh.pooled()

    # The old samples keep their noise, but are centred on the stored answer, whatever method gave it.
    before = estimate(old, options).fit
    centred = se3.perturb(
        old.predict(mounting), np.pad(before.residuals, ((0, 0), (0, 6 - old.size)))
    )
    oriented = old.oriented and new.oriented
    both = Loop(np.r_[old.robot, new.robot], np.r_[centred, new.readings], old.mount, oriented)
    held = held_steps(both, options)
    moves = [
        _move(name, part, both, len(old), mounting, held, before.kept)
        for name, part in (("tool", both.tool_slice), ("world", both.world_slice))
    ]

    errors = fresh.residuals(mounting)[:, : both.size]
    kept = moves[0].fitted.kept | moves[1].fitted.kept
    residuals = Residuals.of(errors, errors, kept[len(old) + fresh.repeats.which])
    check = judged(
        result, moves, both[: len(old)], residuals, false_alarm, _fixes(result, dropping=False)
    )
    samples = {
        "T_base_flange": checks.as_poses(T_base_flange, "T_base_flange"),
        "readings": checks.as_numbers(readings, "readings"),
    }
    return replace(check, samples=samples, settings={"false_alarm": false_alarm})


def _own_poses(result: Result) -> ArrayLike:
    """The result's flange poses, by the URDF that it goes with."""
    samples, frames = result.samples, (result.base.child, result.tool.parent)
    if "urdf" not in result.details:
        return samples["T_base_flange"]
    names, values = samples.get("joint_names"), samples.get("joint_values")
    return flange_poses(None, Joints.of(result.details["urdf"], names, values, *frames))


def _fixes(result: Result, dropping: bool) -> list[str]:
    fixes = checks.as_texts(result.settings.get("fixes", ()), "fixes")
    return [fix for fix in fixes if dropping or not is_of_rows(fix)]


def _loop(
    result: Result,
    mounting: Mounting,
    T_base_flange: ArrayLike,
    readings: ArrayLike,
    dropping: bool,
) -> Loop:
    """With the result's own fixes, since fresh samples come from the same source."""
    fixes = _fixes(result, dropping)
    robot = checks.as_poses(T_base_flange, "T_base_flange")
    values = checks.as_numbers(readings, "readings")
    mount = result.settings["mount"]
    if not any(map(is_of_rows, fixes)):
        checks.same_length(T_base_flange=robot, readings=values)
    if values.shape[-1] == 2 and "corners" in result.samples:
        expected = Recording(robot, robot, mount).fixed(fixes).loop().predict(mounting)
        values = poses_like(expected, values, result)
    return (
        Recording(robot, checks.as_poses_or_points(values, "readings"), mount).fixed(fixes).loop()
    )


def _move(
    suspect: str, part: slice, loop: Loop, first: int, mounting: Mounting, held: Array, kept: Array
) -> Move:
    """Fit both batches, with one more mount between the suspect and where it is for the fresh one."""
    moved = "sensor" if part == SENSOR else "target"
    knock = Mount(moved, f"moved {moved}", np.eye(4), loop.length / mounting.scale)
    stations, scale = np.arange(len(loop)), optics.scale_part()

    def readings(rows: Array, sensor: str = "sensor", target: str = "target") -> PoseReadings:
        return PoseReadings(
            sensor,
            target,
            rows,
            loop.readings[rows],
            oriented=loop.oriented,
            length=loop.length,
            scale=mounting.scale,
            scale_part=scale,
            trust_bearings=False,
            noise_name="sensor",
        )

    both = mounts(loop, mounting)
    robot = exact_robot(BASE, FLANGE, loop.flanges, loop.length)
    batches = [readings(stations[:first]), readings(stations[first:], **{moved: knock.child})]
    cell = Cell([*both, knock, *robot], batches)
    own, step = cell.columns(both[0].part, both[1].part, scale), cell.columns(knock.part)
    unturned = step[3:] if part == TARGET and not loop.oriented else []

    # Start from the move that the middle one of the fresh samples implies.
    start, reach = np.zeros(len(cell)), np.array([item.reach for item in knock.part.parameters])
    noise, (residuals, jacobians) = cell.noise(start), cell.linearize(start)
    implied = se3.apply(np.linalg.pinv(jacobians[first:, :, step] * reach), residuals[first:])
    middle = np.median(implied, axis=0)
    start[step], start[unturned] = middle * reach, 0.0
    sizes = se3.norm(implied - middle)
    fitted = fit_cell(
        cell,
        start,
        noise=noise,
        held=np.r_[held @ np.eye(len(cell))[own], np.eye(len(cell))[unturned]],
        kept=np.r_[kept, sizes <= _STRAY * np.median(sizes) + 1e-9],
    )
    covariance = widening(first, len(loop) - first) * fitted.covariance[np.ix_(step, step)]
    return Move(suspect, fitted.state[step], covariance, fitted, noise)
