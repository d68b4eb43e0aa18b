"""From checked moves to a result: x, y and the turn from the plane, and z from a touch."""

from dataclasses import replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.core import Fit
from calib_ros.estimation.findings import about_fit, assumed_noise, in_millimetres
from calib_ros.estimation.noise import stated_noise
from calib_ros.estimation.result import (
    UNKNOWN_VARIANCE,
    Estimate,
    Finding,
    Residuals,
    Result,
    Transform,
)
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcf import diagnosis
from calib_ros.solvers.tcf.closed_form import axisymmetric_tcf, camera_tcf
from calib_ros.solvers.tcf.job import LEAST_SHIFT, LEAST_TURN, USUAL_SIGMA, Job
from calib_ros.solvers.tcf.plane import ANGLE, SIZE, TCF_X, TCF_Y, WOBBLE_X, WOBBLE_Y, Moves

_LONGEST_MOVE = 1.0  # Metres, within a sensor's range.
_NO_TURN = 0.1 * LEAST_TURN  # What a mere shift may turn by.


def solve(job: Job, tool: Transform) -> Result:
    def refusal(finding: Finding) -> Result:
        return Result("tcf", {"tool": tool}, (finding,))

    rows, copies = job.rows, job.copies()
    advice = "Read at a start, after a shift, and after a turn."
    positions = job.poses[:, :3, 3]
    moves_little = len(positions) > 1 and np.ptp(positions, axis=0).max() < _LONGEST_MOVE
    hopeless = in_millimetres(positions, "The flange's positions", unless=moves_little)
    if hopeless := hopeless or copies.too_few(job.fewest, advice):
        return refusal(hopeless[0])
    if cause := diagnosis.out_of_plane(job) or diagnosis.unobservable(job.moves(job.hands[0])):
        return refusal(cause)

    hand, fitted, findings = _fit(job.only(rows[copies.first]))
    fitted = copies.spread(fitted, fitted.residuals[copies.which])
    findings += copies.findings()
    x, covariance, moves = fitted.state, fitted.covariance, job.moves(hand)
    repeats = _repeats(moves, job.pixels)
    if job.method == "closed-form":
        if repeats is None:
            raise CalibrationError(
                "closed-form needs rows in threes: a start, a shift without a turn, and a turn"
            )
        offset, averaged = np.zeros(len(x)), [TCF_X, TCF_Y, SIZE, ANGLE]
        offset[averaged] = _average(repeats, moves.signs[::3], x) - x[averaged]
        x, covariance = x + offset, covariance + np.outer(offset, offset)

    findings += about_fit(fitted, "Read those again.", rows)
    findings += assumed_noise(job.sigma, USUAL_SIGMA, fitted.redundancy)
    estimates = _estimates(job, x, covariance, repeats)
    tool = _placed(tool, x, covariance, hand if job.on_flange else None)
    errors = Residuals.of(fitted.residuals, fitted.held_out, fitted.kept)
    errors = errors.spread_over(rows, len(job.poses))
    return Result(
        "tcf", {"tool": tool}, tuple(findings), errors, estimates, details={"handedness": hand}
    )


def _placed(tool: Transform, x: Array, covariance: Array, camera_hand: str | None) -> Transform:
    """TOOL at z = 0. A camera has its readings' axes, and an axisymmetric tool the flange's."""
    by_parameters, rotation = np.zeros((6, len(x))), np.eye(3)
    by_parameters[0, TCF_X] = by_parameters[1, TCF_Y] = 1.0
    if camera_hand:
        by_parameters[5, ANGLE] = 1.0  # The turn about z.
        rotation = se3.exp([0, 0, x[ANGLE]])
    if camera_hand == "left":  # It looks along the flange's -z.
        rotation = rotation @ np.diag([1.0, -1.0, -1.0])
    matrix = se3.pose(rotation, [x[TCF_X], x[TCF_Y], 0])
    return replace(tool, matrix=matrix, covariance=by_parameters @ covariance @ by_parameters.T)


def _fit(job: Job) -> tuple[str, Fit[Array], list[Finding]]:
    """The hand, the joint fit, and the mistake that it shows, if any."""
    spare = 2 * (len(job.rows) - job.fewest)  # Numbers, with the gain's size free.
    starts = {hand: job.moves(hand).start() for hand in job.hands}
    hand, doubts = diagnosis.handedness(job, starts, spare)
    moves, (start, kept) = job.moves(hand), starts[hand]
    stated = stated_noise(job.sigma, USUAL_SIGMA, spare if job.pixels else spare + 1)
    fitted = moves.fit(start, kept, job.pixels, stated)
    if any(finding.code == "direction" for finding in doubts):
        return hand, fitted, doubts
    # Readings that fit neither hand cannot tell the two apart, which is then beside the point.
    misfit = diagnosis.other_mount(job, moves, start, spare)
    misfit = misfit or diagnosis.does_not_fit(job, moves, start, fitted)
    return hand, fitted, misfit or doubts or diagnosis.unchecked_mount(moves)


def _repeats(moves: Moves, fit_size: bool) -> Array | None:
    """x, y, log size and angle (k, 4) from each three rows, if the rows are such triples."""
    if len(moves.turns) % 3:
        return None
    turns, shifts, readings = (
        values.reshape(-1, 3) for values in (moves.turns, moves.shifts, moves.readings)
    )
    turned = abs(turns - turns[:, :1])
    shifted = (abs(shifts[:, 1] - shifts[:, 0]) > LEAST_SHIFT) & (readings[:, 1] != readings[:, 0])
    if not (shifted & (turned[:, 1] < _NO_TURN) & (turned[:, 2] > LEAST_TURN)).all():
        return None
    tcf, gain = (camera_tcf if moves.on_flange else axisymmetric_tcf)(
        turns, shifts, readings, fit_size
    )
    angles = np.angle(gain[0]) + np.angle(gain / gain[0])
    return np.c_[tcf.real, tcf.imag, np.log(abs(gain)), angles]


def _average(repeats: Array, signs: Array, near: Array) -> Array:
    """The mean of the repeats, with the probe's two positions counting equally."""
    mean = np.mean([repeats[signs == sign].mean(axis=0) for sign in np.unique(signs)], axis=0)
    mean[3] = near[ANGLE] + np.angle(np.exp(1j * (mean[3] - near[ANGLE])))
    return mean


def _estimates(job: Job, x: Array, covariance: Array, repeats: Array | None) -> dict[str, Estimate]:
    sigma, estimates = np.sqrt(np.diag(covariance)).tolist(), {}
    if job.on_flange:
        estimates["theta"] = Estimate(float(np.angle(np.exp(1j * x[ANGLE]))), sigma[ANGLE], "rad")
    if job.pixels:
        size = float(np.exp(x[SIZE]))
        estimates["pixel_size"] = Estimate(size, size * sigma[SIZE], "m")
    if job.is_reversed:
        estimates |= {
            f"probe_offset_{axis}": Estimate(float(x[k]), sigma[k], "m")
            for k, axis in ((WOBBLE_X, "x"), (WOBBLE_Y, "y"))
        }
    if repeats is not None and len(repeats) > 1:
        # As in the paper's tables: the mean, and the population's standard deviation.
        along_x, along_y, _, angles = repeats.T
        columns = [(along_x, "x", "m"), (along_y, "y", "m")]
        if job.on_flange:
            columns.append((angles, "theta", "rad"))
        for values, name, unit in columns:
            estimates[f"repeats_{name}"] = Estimate(float(values.mean()), float(values.std()), unit)
    return estimates


def with_height(
    result: Result, job: Job, reference_z: float | None, tool_z: float | None
) -> Result:
    """Turning about z cannot reveal z. It comes from the plane that the reference tool touched."""
    matrix = result.tool.matrix.copy()
    covariance = result.tool.covariance.copy()
    findings = result.findings
    touches = job.labels == "touch"
    if tool_z is not None:
        matrix[2, 3], covariance[2, 2] = tool_z, 0.0
    elif touches.any() and len(job.rows) and reference_z is not None:
        heights = se3.move(job.local[touches], np.array([0, 0, reference_z]))[:, 2]
        stations = job.local[job.rows, 2, 3]
        matrix[2, 3] = heights.mean() - stations.mean()
        one_touch = (job.sigma or USUAL_SIGMA) ** 2 + heights.var()
        covariance[2, 2] = one_touch / len(heights) + stations.var()
    else:
        matrix[2, 3], covariance[2, 2] = np.nan, UNKNOWN_VARIANCE
        message = (
            "TOOL's z is unknown, since turning about z cannot reveal it, and the frame cannot be "
            "published without it. Add a touch-off with reference_z, or give tool_z (--tool-z)."
        )
        if result.usable:
            findings += (Finding("z-unknown", message),)
    return replace(
        result,
        transforms={"tool": replace(result.tool, matrix=matrix, covariance=covariance)},
        findings=findings,
    )
