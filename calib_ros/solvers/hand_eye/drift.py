"""Does a stored hand-eye result still fit fresh samples, and if not, what has moved?

The stored and the fresh samples are fitted together, with the tool, and then the world, free to have
moved for the fresh ones. Each move is tested against its own covariance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.distributions import chi2_chance
from calib_ros.estimation.noise import NoiseModel
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.cell import Cell
from calib_ros.model.edges import Mount
from calib_ros.model.fitting import fit_cell
from calib_ros.model.flange import exact_robot, flange_poses
from calib_ros.model.joints import Joints
from calib_ros.model.poses import PoseReadings
from calib_ros.solvers.hand_eye.assembly import BASE, FLANGE, mounts
from calib_ros.solvers.hand_eye.corners import poses_like
from calib_ros.solvers.hand_eye.estimate import estimate, held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import SENSOR, TARGET, Loop, Mounting
from calib_ros.solvers.hand_eye.restate import restate
from calib_ros.solvers.mistakes.rows import is_of_rows

FALSE_ALARM = 0.01
# By this much one suspect's squared errors, in sigmas, must be lower for it to be named.
_CLEARLY = 6.0
# Real errors depend on the pose. This share of their variance is taken to be common to a batch of
# samples, so that visiting another corner of the workspace does not pass for a move.
_SHARED = 1 / 3
_GROSS = 0.2  # Of the viewing distance.
_STRAY = 4.0  # Times the median distance of a sample's own move from the middle one.
_OUTLIER = 50.0  # The squared error, in sigmas, beyond which a sample costs no more.
_REMEDY = "Fasten it, and calibrate again."


@dataclass(frozen=True)
class _Move:
    suspect: str
    step: Array
    covariance: Array
    fitted: Fit[Array]
    noise: NoiseModel

    @property
    def chance(self) -> float:
        """Of so large a move appearing although there was none."""
        weight = np.linalg.pinv(self.covariance, rcond=1e-12, hermitian=True)
        freedom = round(float(np.trace(weight @ self.covariance)))
        return chi2_chance(freedom, float(self.step @ weight @ self.step))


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
    if not result.usable or "T_base_flange" not in result.samples:
        raise CalibrationError("only a usable result that holds its samples can be checked")
    if not 0 < checks.as_number(false_alarm, "false_alarm") < 0.5:
        raise CalibrationError(f"false_alarm must lie between 0 and 0.5; got {false_alarm}")
    stored_readings = result.samples.get("corners", result.samples.get("T_sensor_target"))
    old = _loop(result, mounting, _own_poses(result), stored_readings, dropping=True)
    new = _loop(result, mounting, T_base_flange, readings, dropping=False)
    if len(new) == 0 or len(old) < old.fewest:
        raise CalibrationError("a check needs at least one fresh sample, and the result's own")
    fresh, old, new = new, old.pooled(), new.pooled()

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
    finding, estimates, details = _verdict(result, moves, both, len(old), residuals, false_alarm)
    samples = {
        "T_base_flange": checks.as_poses(T_base_flange, "T_base_flange"),
        "readings": checks.as_numbers(readings, "readings"),
    }
    return Result(
        "check",
        {},
        (finding,),
        residuals,
        estimates,
        samples,
        {"false_alarm": false_alarm},
        details=details,
    )


def _own_poses(result: Result) -> Any:
    """The result's flange poses, by the URDF that it goes with."""
    samples, frames = result.samples, (result.base.child, result.tool.parent)
    if "urdf" not in result.details:
        return samples["T_base_flange"]
    names, values = samples.get("joint_names"), samples.get("joint_values")
    return flange_poses(None, Joints.of(result.details["urdf"], names, values, *frames))


def _fixes(result: Result, dropping: bool) -> list[str]:
    fixes = checks.as_texts(result.settings.get("fixes", ()), "fixes")
    return [fix for fix in fixes if dropping or not is_of_rows(fix)]


def _loop(result: Result, mounting: Mounting, robot: Any, readings: Any, dropping: bool) -> Loop:
    """With the result's own fixes, since fresh samples come from the same source."""
    fixes = _fixes(result, dropping)
    robot = checks.as_poses(robot, "T_base_flange")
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
) -> _Move:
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
    widening = 1 + _SHARED * first * (len(loop) - first) / len(loop)
    covariance = widening * fitted.covariance[np.ix_(step, step)]
    return _Move(suspect, fitted.state[step], covariance, fitted, noise)


def _verdict(
    result: Result,
    moves: list[_Move],
    loop: Loop,
    first: int,
    residuals: Residuals,
    false_alarm: float,
) -> tuple[Finding, dict[str, Estimate], dict[str, Any]]:
    count = len(loop) - first
    compared = (
        f"{count} fresh poses miss by {words.mm(float(np.median(residuals.m)))}, where the "
        f"calibration's own held-out error was {words.mm(result.residuals.held_out_m)}"
    )
    if 2 * min(move.chance for move in moves) >= false_alarm:  # Two tests share the allowance.
        blur = max(np.linalg.eigvalsh(move.covariance[:3, :3])[2] for move in moves) ** 0.5
        message = (
            f"The calibration still fits: {compared}. At a false-alarm rate of at most "
            f"{100 * false_alarm:g}%, a move of more than about {words.mm(5 * float(blur))} would "
            "have shown."
        )
        return Finding("no-drift", message), {}, {}

    # Both are judged by the lesser of their noise levels, and an outlier costs either the same.
    whiteners = moves[0].noise.whiten(min((move.fitted.variances for move in moves), key=np.sum))
    costs = [
        float(
            np.minimum(se3.norm(se3.apply(whiteners, move.fitted.residuals)) ** 2, _OUTLIER).sum()
        )
        for move in moves
    ]
    best = moves[int(np.argmin(costs))]
    # Samples from before and after a bump fit no one move, and so name no suspect.
    clear = abs(costs[0] - costs[1]) > _CLEARLY and best.fitted.kept[first:].mean() >= 0.8
    names = {
        "tool": f"'{result.tool.child}' has moved on the flange",
        "world": f"'{result.base.parent}' has moved against the robot's base",
    }
    shift, turn = se3.norm(best.step.reshape(2, 3))
    gross = np.median(residuals.m) > _GROSS * loop[:first].length
    if clear:
        cause = (
            f"More likely the {best.suspect}: {names[best.suspect]}, by about {words.mm(shift)} "
            f"and {words.degrees(turn)}. {_REMEDY}"
        )
    elif gross:
        cause = (
            "No one move explains so much. Check that the fresh samples have the units, the "
            "notation and the frames of the calibration's own."
        )
    else:
        cause = (
            f"Either {names['tool']} or {names['world']}; samples at more varied tilts would tell "
            f"which. {_REMEDY}"
        )
    if fixes := _fixes(result, dropping=False):
        cause += f" The result's fixes were applied to them too: {words.listing(fixes)}."
    verdict = "does not fit" if gross and not clear else "has drifted"
    message = f"The calibration {verdict}: {compared}. {cause}"
    estimates = {
        name: Estimate(
            float(se3.norm(best.step[part])),
            float(np.trace(best.covariance[part, part]) ** 0.5),
            unit,
        )
        for name, part, unit in (("shift", slice(3), "m"), ("turn", slice(3, 6), "rad"))
    }
    return (
        Finding("drift", message, blocking=True),
        estimates,
        {"suspect": best.suspect if clear else "unclear"},
    )
