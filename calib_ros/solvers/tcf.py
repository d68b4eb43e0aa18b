"""A camera's or an axisymmetric tool's frame, from moves in a plane and 2-D readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.findings import about_fit, assumed_noise, too_few
from calib_ros.estimation.linear import weakest
from calib_ros.estimation.noise import stated_noise
from calib_ros.estimation.result import (
    UNKNOWN_VARIANCE,
    Estimate,
    Finding,
    Residuals,
    Result,
    Transform,
    undetermined,
)
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.tcf_closed_form import axisymmetric_tcf, camera_tcf
from calib_ros.solvers.tcf_plane import ANGLE, SIZE, Moves

METHODS, UNITS, HANDS = ("default", "closed-form"), ("m", "px"), ("right", "left")
_LABELS = ("move", "reversed", "touch")
_USUAL_SIGMA = 5e-5
_MOST_TILT, _MOST_LIFT = np.radians(0.5), 0.002
_LEAST_TURN, _LEAST_SHIFT = np.radians(1.0), 0.0002


def calibrate_tcf(
    T_base_flange: ArrayLike,
    readings: ArrayLike,
    mount: str,
    *,
    labels: Sequence[str] | None = None,
    method: str = "default",
    unit: str = "m",
    handedness: str | None = None,
    sigma: float | None = None,
    reference_z: float | None = None,
    tool_z: float | None = None,
    flange_frame: str = "flange",
    tool_frame: str = "tool",
) -> Result:
    """TOOL's x, y and turn from moves across the flange's z axis; its z from a touch-off.

    Args:
        T_base_flange: The flange at each reading, (n, 4, 4).
        readings: The dot in the camera, or the tool on the tablet: (n, 2). A camera's TOOL has
            the readings' axes, and its origin where they are zero.
        mount: ``eye-in-hand`` for a camera on the flange that sees one dot; ``eye-to-hand`` for
            an axisymmetric tool that a tablet or a fixed camera sees.
        labels: ``reversed`` where the probe is turned by 180° in the tool; ``touch`` for a pose,
            whose reading is ignored, at which the reference tool touches the plane.
        method: ``default`` fits all rows together. ``closed-form`` solves each three rows (start,
            shift, turn) by Wang and Red's equations, and averages.
        unit: ``m``, or ``px`` to fit the pixel size too.
        handedness: ``right`` if the readings' x cross y points along the flange's +z, else
            ``left``. Needed only if the moves cannot tell, as the paper's three cannot.
        sigma: The noise of a reading, in metres, if you know it.
        reference_z: The z of the touching tool's tip, in the flange frame.
        tool_z: TOOL's z, if it was measured directly.
        flange_frame, tool_frame: The names to use in the result.
    """
    settings = dict(locals())
    checks.frame_names(settings)
    poses = checks.as_poses(settings.pop("T_base_flange"), "T_base_flange")
    values = checks.as_numbers(settings.pop("readings"), "readings")
    checks.same_length(T_base_flange=poses, readings=values)
    labels = [
        label.lower()
        for label in checks.as_labels(settings.pop("labels"), "labels", len(poses), "move")
    ]
    for row, label in enumerate(labels):
        checks.one_of(label, f"labels[{row}]", _LABELS)
    touches = np.array([label == "touch" for label in labels], bool)
    values[touches] = 0.0
    values = checks.as_rows(values, "readings", (2,))
    for name, choices in (("mount", MOUNTS), ("method", METHODS), ("unit", UNITS)):
        checks.one_of(settings[name], name, choices)
    for name in ("sigma", "reference_z", "tool_z"):
        settings[name] = checks.as_optional(settings[name], name, positive=name == "sigma")
    if "reversed" in labels and mount == "eye-in-hand":
        raise CalibrationError(
            "only a tool's probe can be reversed, and the mount is then eye-to-hand"
        )
    if touches.any() and (reference_z is None or tool_z is not None):
        raise CalibrationError(
            "a touch needs reference_z, the touching tip's z on the flange, and no tool_z"
        )

    hands = HANDS if handedness is None else (checks.one_of(handedness, "handedness", HANDS),)
    job = _Job(
        poses,
        values,
        np.array(labels),
        mount == "eye-in-hand",
        method,
        unit == "px",
        hands,
        settings["sigma"],
    )
    result = _solve(job, undetermined(flange_frame, tool_frame))
    result = _with_height(result, job, settings["reference_z"], settings["tool_z"])
    return replace(
        result,
        samples={"T_base_flange": poses, "readings": values, "labels": labels},
        settings=settings,
    )


@dataclass(frozen=True)
class _Job:
    poses: Array
    readings: Array
    labels: Array
    on_flange: bool
    method: str
    pixels: bool
    hands: Sequence[str]
    sigma: float | None

    @property
    def rows(self) -> Array:
        return np.flatnonzero(self.labels != "touch")

    @property
    def local(self) -> Array:
        """All poses in the flange frame of the first reading."""
        return se3.inverse(self.poses[self.rows[0]]) @ self.poses

    def moves(self, hand: str) -> Moves:
        local, (u, v), flipped = (
            self.local[self.rows],
            self.readings[self.rows].T,
            self.labels[self.rows] == "reversed",
        )
        turns = np.exp(1j * np.arctan2(local[:, 1, 0], local[:, 0, 0]))
        signs = np.where(flipped, -1.0, 1.0) * flipped.any()
        return Moves(
            turns,
            local[:, 0, 3] + 1j * local[:, 1, 3],
            u + 1j * v * (1 if hand == "right" else -1),
            signs,
            self.on_flange,
        )


def _solve(job: _Job, tool: Transform) -> Result:
    def refusal(finding: Finding) -> Result:
        return Result("tcf", {"tool": tool}, (finding,))

    rows, reversal = job.rows, "reversed" in job.labels
    if len(rows) < 3 + reversal:
        return refusal(
            too_few(len(rows), 3 + reversal, "Read at a start, after a shift, and after a turn.")
        )
    if cause := _out_of_plane(job) or _unobservable(job.moves(job.hands[0])):
        return refusal(cause)

    unknowns = 5 + job.pixels + 2 * reversal
    stated = stated_noise(job.sigma, _USUAL_SIGMA, 2 * len(rows) - unknowns)
    starts = {hand: job.moves(hand).start() for hand in job.hands}
    hand, findings = _handedness(job, starts, 2 * len(rows) - 6 - 2 * reversal)
    moves, (start, kept) = job.moves(hand), starts[hand]
    fitted = moves.fit(start, kept, job.pixels, stated)
    findings = findings or _does_not_fit(job, moves, start, fitted)
    x, covariance, residuals = fitted.state, fitted.covariance, fitted.residuals
    repeats = _repeats(moves, job.pixels)
    if job.method == "closed-form":
        if repeats is None:
            raise CalibrationError(
                "closed-form needs rows in threes: a start, a shift without a turn, and a turn"
            )
        offset = np.zeros(8)
        offset[[0, 1, SIZE, ANGLE]] = (
            _average(repeats, moves.signs[::3], x) - x[[0, 1, SIZE, ANGLE]]
        )
        x, covariance = x + offset, covariance + np.outer(offset, offset)

    findings += about_fit(fitted, "Read those again.", rows) + assumed_noise(
        job.sigma, _USUAL_SIGMA, fitted.redundancy
    )
    estimates = _estimates(job, x, covariance, repeats)
    rotation = se3.exp([0, 0, x[ANGLE]]) @ np.diag([1.0, -1, -1] if hand == "left" else [1.0, 1, 1])
    spread = np.zeros((6, 6))
    places, taken = ([0, 1, 5], [0, 1, ANGLE]) if job.on_flange else ([0, 1], [0, 1])
    spread[np.ix_(places, places)] = covariance[np.ix_(taken, taken)]
    tool = replace(
        tool,
        matrix=se3.pose(rotation if job.on_flange else None, [x[0], x[1], 0]),
        covariance=spread,
    )
    errors = Residuals.of(residuals, fitted.held_out, fitted.kept).spread_over(rows, len(job.poses))
    return Result(
        "tcf", {"tool": tool}, tuple(findings), errors, estimates, details={"handedness": hand}
    )


def _out_of_plane(job: _Job) -> Finding | None:
    local = job.local[job.rows]
    tilts = np.arccos(local[:, 2, 2].clip(-1, 1))
    lifts = abs(local[:, 2, 3]) * (job.on_flange and job.pixels)  # It would change the pixel size.
    if tilts.max() < _MOST_TILT and lifts.max() < _MOST_LIFT:
        return None
    row = job.rows[int(np.argmax(tilts / _MOST_TILT + lifts / _MOST_LIFT))]
    message = (
        f"The flange left its plane, most at sample {row}: it tilted by up to "
        f"{words.degrees(tilts.max())} and rose by {words.mm(abs(local[:, 2, 3]).max())}. Move "
        "only across its z axis and about it, or use the hand-eye command."
    )
    return Finding("not-planar", message, blocking=True)


def _unobservable(moves: Moves) -> Finding | None:
    design, readings = moves.design()
    values, used = design[:, :, 6], design[:, :, : 6 if moves.signs.any() else 4]
    if np.sqrt(2) * weakest(used)[1][0] < _LEAST_TURN / 2:
        cause = "The flange's orientations are all equal, so the tool's position is unknown."
        if abs(moves.turns - 1).max() > _LEAST_TURN:
            cause = "The flange turned too little, or not with the probe each way round."
        return Finding(
            "unobservable", f"{cause} Turn it about its z axis, by 45° or more.", blocking=True
        )
    # What the best pivot cannot explain of the flange's motion is what moves the reading.
    flat = used.reshape(values.size, -1)
    travel = values.ravel() - flat @ np.linalg.lstsq(flat, values.ravel(), rcond=None)[0]
    if abs(travel).max() < _LEAST_SHIFT or not np.ptp(readings, axis=0).any():
        message = (
            "The flange only pivoted about one point, or the reading never changed, so the "
            "sensor's axes are unknown. Add a shift without a turn, across most of the sensor's "
            "range."
        )
        return Finding("unobservable", message, blocking=True)
    return None


def _handedness(
    job: _Job, starts: dict[str, tuple[Array, Array]], redundancy: int
) -> tuple[str, list[Finding]]:
    """The hand to use. The moves must show it clearly, or at least not contradict the given one."""
    errors = {}
    for hand in HANDS:
        moves = job.moves(hand)
        x = (starts.get(hand) or moves.start())[0]
        errors[hand] = np.sort(se3.norm(moves.linearize(x, float(np.exp(x[SIZE])))[0]))
    # All the moves first, since one of them may be all that shows it; then without the worst.
    for count in (len(job.rows), max(len(job.rows) * 4 // 5, 5)):
        misses = {hand: errors[hand][:count].mean() for hand in HANDS}
        best, other = sorted(HANDS, key=misses.__getitem__)
        margin = 5 * misses[best] + 2 * (job.sigma or _USUAL_SIGMA)
        if clear := redundancy > 0 and misses[other] > margin:
            break
    if len(job.hands) == 1 and clear and best != job.hands[0]:
        message = (
            f"The readings are {best}-handed: the error falls from {words.mm(misses[other])} to "
            f"{words.mm(misses[best])} that way. Solve again with --handedness {best}."
        )
        return other, [Finding("direction", message, blocking=True)]
    if len(job.hands) == 1 or clear:
        return best if clear else job.hands[0], []
    message = (
        "These moves fit a mirrored sensor equally well, with another TOOL. Add a shift across the "
        "first one, or give the handedness (--handedness): right if the readings' x cross y points "
        "along the flange's +z."
    )
    return best, [Finding("unobservable", message, blocking=True)]


def _does_not_fit(job: _Job, moves: Moves, start: Array, fitted: Fit[Array]) -> list[Finding]:
    size = float(np.exp(start[SIZE]))
    free = se3.norm(moves.linearize(start, size)[0])[fitted.kept].mean()
    miss, travel = (
        se3.norm(fitted.residuals[fitted.kept]).mean(),
        size * float(moves.readings.std()),
    )
    if not job.pixels and abs(start[SIZE]) > 0.03 and 3 * free < miss > (job.sigma or _USUAL_SIGMA):
        message = (
            f"The readings move {1 / size:.4g} times as far as the robot. If they are pixels or "
            "of an uncertain scale, solve again with --unit px."
        )
        return [Finding("scale", message, blocking=True)]
    if miss > 0.1 * travel:
        message = (
            f"The readings miss the fit by {words.mm(miss)}, and move only {words.mm(travel)}. "
            "Check the mount, and that each reading belongs to its pose."
        )
        return [Finding("no-closure", message, blocking=True)]
    return []


def _repeats(moves: Moves, fit_size: bool) -> Array | None:
    """x, y, log size and angle (k, 4) from each three rows, if the rows are such triples."""
    if len(moves.turns) % 3:
        return None
    turns, shifts, readings = (
        values.reshape(-1, 3) for values in (moves.turns, moves.shifts, moves.readings)
    )
    turned = abs(turns - turns[:, :1])
    shifted = (abs(shifts[:, 1] - shifts[:, 0]) > _LEAST_SHIFT) & (readings[:, 1] != readings[:, 0])
    if not (shifted & (turned[:, 1] < 0.1 * _LEAST_TURN) & (turned[:, 2] > _LEAST_TURN)).all():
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


def _estimates(
    job: _Job, x: Array, covariance: Array, repeats: Array | None
) -> dict[str, Estimate]:
    sigma, estimates = np.sqrt(np.diag(covariance)).tolist(), {}
    if job.on_flange:
        estimates["theta"] = Estimate(float(np.angle(np.exp(1j * x[ANGLE]))), sigma[ANGLE], "rad")
    if job.pixels:
        size = float(np.exp(x[SIZE]))
        estimates["pixel size"] = Estimate(size, size * sigma[SIZE], "m")
    if "reversed" in job.labels:
        estimates |= {
            f"probe offset {axis}": Estimate(float(x[k]), sigma[k], "m")
            for k, axis in ((4, "x"), (5, "y"))
        }
    if repeats is not None and len(repeats) > 1:
        # As in the paper's tables: the mean, and the population's standard deviation.
        for column, name, unit in [(0, "x", "m"), (1, "y", "m"), (3, "theta", "rad")][
            : 2 + job.on_flange
        ]:
            values = repeats[:, column]
            estimates[f"repeats {name}"] = Estimate(float(values.mean()), float(values.std()), unit)
    return estimates


def _with_height(
    result: Result, job: _Job, reference_z: float | None, tool_z: float | None
) -> Result:
    """Turning about z cannot reveal z. It comes from the plane that the reference tool touched."""
    matrix, covariance, findings = (
        result.tool.matrix.copy(),
        result.tool.covariance.copy(),
        result.findings,
    )
    touches = job.labels == "touch"
    if tool_z is not None:
        matrix[2, 3], covariance[2, 2] = tool_z, 0.0
    elif touches.any() and len(job.rows) and reference_z is not None:
        heights = se3.move(job.local[touches], np.array([0, 0, reference_z]))[:, 2]
        stations = job.local[job.rows, 2, 3]
        matrix[2, 3] = heights.mean() - stations.mean()
        covariance[2, 2] = ((job.sigma or _USUAL_SIGMA) ** 2 + heights.var()) / len(
            heights
        ) + stations.var()
    else:
        matrix[2, 3], covariance[2, 2] = np.nan, UNKNOWN_VARIANCE
        message = (
            "TOOL's z is unknown, since turning about z cannot reveal it, and the frame cannot be "
            "published without it. Add a touch-off with reference_z, or give tool_z (--tool-z)."
        )
        findings += (Finding("z-unknown", message),) * result.usable
    return replace(
        result,
        transforms={"tool": replace(result.tool, matrix=matrix, covariance=covariance)},
        findings=findings,
    )
