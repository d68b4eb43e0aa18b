"""From checked samples to a result: the estimate, its error bars and the findings."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.findings import about_fit, too_few
from calib_ros.estimation.result import Finding, Residuals, Result, undetermined
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye import frozen, moved, observability
from calib_ros.solvers.hand_eye.answer import Answer, answer
from calib_ros.solvers.hand_eye.diagnosis import diagnose, no_closure
from calib_ros.solvers.hand_eye.estimate import Options, Solution, estimate
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.misfit import Closure
from calib_ros.solvers.hand_eye.observability import Names
from calib_ros.solvers.hand_eye.request import Method, Request
from calib_ros.solvers.hand_eye.restate import with_mounting
from calib_ros.solvers.hand_eye.seed import Seed, rival
from calib_ros.solvers.hand_eye.slow_motion import slow_errors
from calib_ros.solvers.mistakes.joints import check_joints

_FOLDS = 5
_ADVISED = 8
_SPOILT = 0.05  # Viewing distances or radians by which outliers may shift a paper's answer.
_FEWEST_FOR_INTRINSICS = 6
_CHECK_POSES = "Look for failed detections, flipped poses or a moving robot."
_CHECK_IMAGES = "Look at those images."


def solve_request(request: Request, recording: Recording, options: Options) -> Result:
    """The result of kind ``hand-eye``, whose samples still lack the readings."""
    names, recording = request.names, recording.fixed(request.choices.fixes)
    if recording.joints:
        check_joints(recording.robot, recording.joints, recording.fixes)
        if options.free != "tool":  # A corrected URDF must stand on its own.
            recording = replace(recording, robot=recording.joints.poses())
    unknown = {
        "tool": undetermined(names.flange, names.tool),
        "base": undetermined(names.world, names.base),
    }
    blank = Result("hand-eye", unknown, samples=request.samples(), settings=request.settings())
    paper = request.choices.paper(recording.loop(), options)
    return solve(
        blank, replace(recording, views=None) if paper else recording, options, paper, names
    )


def solve(
    blank: Result, recording: Recording, options: Options, paper: Method | None, names: Names
) -> Result:
    """Fills in ``blank`` by the default method, or by a paper's, which the default then judges."""
    loop = recording.loop()
    advice = "Fewer fit several answers exactly. Take 15 or so, turned about two different axes."
    still = frozen.frozen(loop) if len(loop) >= loop.fewest else []
    if hopeless := still or loop.repeats.too_few(loop.fewest, advice):
        return replace(blank, findings=tuple(hopeless))
    if options.fit_intrinsics and len(loop.repeats) < _FEWEST_FOR_INTRINSICS:
        advice = "Fitting the intrinsics takes that many views."
        return replace(
            blank, findings=(too_few(len(loop.repeats), _FEWEST_FOR_INTRINSICS, advice),)
        )

    solution = estimate(loop, options)
    diagnosis = diagnose(recording, loop, solution, options)
    if diagnosis.biased:
        options = replace(options, trust_bearings=False)
        solution = estimate(loop, options, Seed(solution.fit.state, solution.fit.kept))
    plain, sound = solution.fit, not diagnosis.mistaken and len(solution.free) == 0
    by_paper = paper(loop, plain.state) if paper and len(solution.free) == 0 else None
    found = answer(loop, plain, options, by_paper) if sound else Answer(plain)
    fit = found.fit
    mounting, noise, scale = fit.state, fit.covariance.copy(), _row_scale(loop, fit.state)
    residuals = Residuals.of(fit.residuals / scale, fit.held_out / scale, fit.kept)
    remarks = about_fit(fit, _CHECK_IMAGES if loop.views else _CHECK_POSES)
    if paper and by_paper:
        mounting = by_paper
        offset = mounting.minus(fit.state)
        noise += np.outer(offset, offset)
        residuals = Residuals.of(
            loop.residuals(mounting), _folds(loop, paper, fit.state), np.ones(len(loop), bool)
        )
        remarks = [
            _not_set_aside(loop, solution, offset) if f.code == "outliers" else f for f in remarks
        ]

    timid, slowness = slow_errors(loop, plain, options) if sound else ([], np.zeros_like(noise))
    changes, unsteadiness = list[Finding](), np.zeros_like(noise)
    if found.informed and not diagnosis.explains_outliers:
        changes, unsteadiness = _steadiness(recording, loop, plain, found, options, bool(timid))
    findings = observability.describe_free(loop, mounting, solution.free, names)
    if diagnosis.mistaken:
        findings = diagnosis.findings
    elif refusals := [finding for finding in changes if finding.blocking]:
        findings = refusals  # What looks like a flaw or an outlier is then most likely the change.
    else:
        weak = observability.describe_weak(loop, mounting, noise + slowness, names)
        findings = findings or sorted(timid + weak, key=lambda finding: not finding.blocking)[:1]
        findings = findings or _ambiguity(loop[plain.kept], plain.state, options, names)
        # A bias in the poses' range is of the lens and the target as they were given.
        refitted = options.fit_intrinsics or "target_points" in found.details
        hints = [
            item for item in diagnosis.findings if not (refitted and item.code == "range-bias")
        ]
        findings += changes + hints + found.findings + remarks
        findings += _caveats(loop, fit.kept, names)

    unknown = observability.unknown_covariance(solution.free, observability.units(loop, mounting))
    result = replace(
        blank,
        findings=tuple(findings),
        residuals=residuals,
        estimates=found.estimates,
        details=found.details,
    )
    honest = found.honest_covariance(mounting) + unsteadiness + slowness
    return with_mounting(result, loop, mounting, honest + unknown, noise + unknown)


def _steadiness(
    recording: Recording,
    loop: Loop,
    plain: Fit[Mounting],
    found: Answer,
    options: Options,
    is_timid: bool,
) -> tuple[list[Finding], Array]:
    """A finding if the cell changed, or else the covariance that a doubtful change adds."""
    nothing = np.zeros_like(plain.covariance)
    change = moved.find_change(loop, plain, options, found.informed)
    # In a few looks, errors that wander cannot be told from a trend.
    if change and change.certain and not (is_timid and change.guess.first is None):
        return [moved.finding(recording, change, found.fit.kept)], nothing
    if options.free != "tool":  # The diagnosis has left it to the fitted arm to close the loop.
        errors = found.fit.residuals[found.fit.kept] / _row_scale(loop, found.fit.state)
        position, angle = (float(np.median(se3.norm(part))) for part in np.hsplit(errors, [3]))
        closure = Closure.of(loop, plain.state).with_errors(position, angle)
        if not closure.closes:
            return [no_closure(closure)], nothing
    if change and found.informed:
        return [], moved.doubt(loop, plain.state, change, found.informed)
    return [], nothing


def _row_scale(loop: Loop, mounting: Mounting) -> Array:
    return np.repeat([mounting.scale, 1.0], 3)[: loop.size]


def _folds(loop: Loop, method: Method, rough: Mounting) -> Array:
    """Each sample's residual from a fit without its fold."""
    held_out, folds = np.full((len(loop), loop.size), np.nan), np.arange(len(loop)) % _FOLDS
    for fold in np.unique(folds):
        if (folds != fold).sum() >= loop.fewest:
            held_out[folds == fold] = loop[folds == fold].residuals(
                method(loop[folds != fold], rough)
            )
    return held_out


def _not_set_aside(loop: Loop, solution: Solution, offset: Array) -> Finding:
    rows, shift = np.flatnonzero(~solution.fit.kept), offset[loop.tool_slice]
    distance, angle = float(se3.norm(shift[:3])), float(se3.norm(shift[3:]))
    message = (
        f"Samples {words.listing(rows.tolist())} (counted from 0) disagree with the rest, and "
        f"this method uses them all the same. Its TOOL is {words.mm(distance)} and "
        f"{words.degrees(angle)} from the default method's, which sets them aside."
    )
    return Finding("outliers", message, blocking=max(distance / loop.length, angle) > _SPOILT)


def _ambiguity(loop: Loop, mounting: Mounting, options: Options, names: Names) -> list[Finding]:
    other = None if options.known else rival(loop, mounting, options.fit_scale)
    if other is None:
        return []
    distance, angle = se3.distance(other.sensor, mounting.sensor)
    message = (
        f"Two different answers fit equally well, with the sensor {words.mm(float(distance))} and "
        f"{words.degrees(float(angle))} apart. Add poses that turn '{names.flange}' by less than "
        "180°, about other axes and in other places."
    )
    return [Finding("unobservable", message, blocking=True)]


def _caveats(loop: Loop, kept: Array, names: Names) -> list[Finding]:
    poses, findings = len(loop.repeats.among(kept)), []
    if not loop.oriented and not loop.tied:
        role, target, carrier = ("TOOL", names.tool, names.flange)
        if loop.mount == "eye-in-hand":
            role, target, carrier = ("BASE", names.world, names.base)
        message = (
            f"The readings are of one point, so {role}'s rotation is unknown: '{target}' is given "
            f"the axes of '{carrier}'. The point's position and the sensor's whole pose are "
            "determined."
        )
        findings.append(Finding("position-only", message))
    findings += loop.repeats.findings()
    if poses < _ADVISED:
        message = (
            f"{poses} poses say little about the noise, and may hide a bad one. Take 15 or so."
        )
        findings.append(Finding("few-samples", message))
    return findings
