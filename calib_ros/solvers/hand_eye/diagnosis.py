"""When the loop does not close: name the mistake without which it would, or refuse the samples."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import released_step
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.solvers.hand_eye import frozen, moved, plausibility
from calib_ros.solvers.hand_eye.estimate import Options, Solution, estimate, held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import SCALE, Loop
from calib_ros.solvers.hand_eye.misfit import Closure
from calib_ros.solvers.hand_eye.seed import Seed
from calib_ros.solvers.hand_eye.suspects import Search, Suspect, likeliest
from calib_ros.solvers.mistakes.advice import advice
from calib_ros.solvers.mistakes.units import units_for

_LEAST_KEPT = 0.4  # Of the samples.
# A relative error that only the right fix reaches, so that the search may end.
_SURELY_RIGHT = 0.03
# A scale's logarithm, in its sigmas: from which it is told of, and from which it may block.
_SHOWN, _CERTAIN, _ROUNDING = 3.0, 5.0, 1e-5
# The same in itself: one that blocks, and one that does if the error halves with it.
_GROSS_SCALE, _LARGE_SCALE = 0.1, 0.03


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    mistaken: bool  # The samples are wrong as a whole, so nothing else about them is worth saying.
    biased: bool = False  # The sensor's range is slightly off.

    @property
    def explains_outliers(self) -> bool:
        """Then the samples that were set aside are no sign of a change."""
        return any(finding.code in ("pairing", "unobservable") for finding in self.findings)


def diagnose(recording: Recording, loop: Loop, solution: Solution, options: Options) -> Diagnosis:
    """Name the mistake in the samples, if there is one. Nothing is corrected."""
    fit = solution.fit
    before = Closure.of(loop, fit.state)
    of_kept = before if fit.kept.all() else Closure.of(loop[fit.kept], fit.state)
    believed = fit.kept.mean() >= _LEAST_KEPT and fit.kept.sum() >= min(len(loop), loop.fewest + 1)
    # Where the arm is to be fitted, the errors that are left after that are judged.
    closes = believed and (of_kept.closes if options.free == "tool" else of_kept.roughly_closes)
    is_doubtful = before.suspicious or not closes
    stale = frozen.stale_rows(recording, fit.kept, closes)
    if stale and stale[0].blocking:
        return Diagnosis(stale, mistaken=True)

    suspects = []
    scale = None if options.fit_scale else _scale(recording, loop, solution, options, before)
    if is_doubtful or (~fit.kept).sum() >= 2:
        search = Search(recording, before, options.fit_scale)
        if is_doubtful:
            suspects += [*search.needless_fixes(), *search.misreadings()]
        if scale and scale.finding.blocking:
            suspects.append(scale)
        if not stale and all(suspect.error > _SURELY_RIGHT for suspect in suspects):
            suspects += search.pairings(fit.state, closes)
    elif scale and scale.finding.blocking:
        suspects.append(scale)
    findings = [likeliest(suspects).finding] if suspects else stale
    if findings and findings[0].blocking:
        return Diagnosis(findings, mistaken=True)
    if not closes:
        return Diagnosis([_unexplained(recording, solution, options, before)], mistaken=True)
    if len(solution.free) == 0:
        findings += plausibility.implausible(recording, loop, fit.state, of_kept.position)
    if scale:
        return Diagnosis([*findings, scale.finding], mistaken=False, biased=True)
    return Diagnosis(findings, mistaken=False)


def _unexplained(
    recording: Recording, solution: Solution, options: Options, before: Closure
) -> Finding:
    """For a loop that no fix closes. Parts of it may."""
    loop = recording.loop()
    change = moved.find_change(loop, solution.fit, options)
    if change and change.certain and before.with_errors(*change.scatter).closes:
        return moved.finding(recording, change, np.ones(len(loop), bool))
    if halves := list(Search(recording, before, options.fit_scale).lost_orientations()):
        return likeliest(halves).finding
    return no_closure(before)


def no_closure(closure: Closure) -> Finding:
    message = (
        f"The loop does not close: the median error is {closure}, where the target is "
        f"{words.mm(closure.view)} away and moves by {words.mm(closure.travel)}. None of the usual "
        "mistakes explains it. Check that the sensor and the target were fixed rigidly, that "
        "each reading belongs to its pose, and that the poses are the flange's in the base."
    )
    return Finding("no-closure", message, blocking=True)


def _scale(
    recording: Recording, loop: Loop, solution: Solution, options: Options, before: Closure
) -> Suspect | None:
    """A wrong scale as a blocking suspect, or a slight one as a hint."""
    fit, options = solution.fit, replace(options, fit_scale=True)
    if not before.suspicious:
        step, sigmas = released_step(fit, held_steps(loop, options), solution.free)
        if not abs(step[SCALE]) > _SHOWN * sigmas[SCALE] + _ROUNDING:
            return None
    scaled = estimate(loop, options, None if before.suspicious else Seed(fit.state, fit.kept))
    factor, after = scaled.fit.state.scale, Closure.of(loop, scaled.fit.state)
    size, sigma = abs(np.log(factor)), scaled.fit.covariance[SCALE, SCALE] ** 0.5
    if len(scaled.free) > len(solution.free) or not after.closes:
        return None
    if size < _SHOWN * sigma + _ROUNDING:
        return None

    reads = f"The sensor's distances are {factor:.4g} ± {factor * sigma:.2g} times the robot's"
    gross = size > _GROSS_SCALE or (size > _LARGE_SCALE and 2 * after.position < before.position)
    if gross and size > _CERTAIN * sigma and after.relative < before.relative:
        remedy = "Check the marker's size and the focal length, or solve again with --fit-scale"
        remedy += " (fit_scale=True)"
        units = units_for(factor, float(np.median(se3.norm(recording.robot[:, :3, 3]))))
        if units and not set(units.fixes) & set(recording.fixes):
            remedy = f"It seems that {units.cause}. Solve again with {advice(units.fixes)}"
            if recording.views and "sensor" in units.fixes[-1]:
                remedy = "Check the unit of the target's size in its SPEC"
        message = (
            f"{reads}: with that factor the median error falls from {before} to {after}. {remedy}."
        )
        return Suspect(after.relative, Finding("scale", message, blocking=True))
    message = (
        f"{reads}. This result fits the readings as they are, and its ± includes what that shifts. "
        "Check the marker's size and the camera's intrinsics. Only for a wrong size does --fit-scale "
        "(fit_scale=True) help."
    )
    hint = Suspect(after.relative, Finding("range-bias", message))
    return None if len(solution.free) else hint
