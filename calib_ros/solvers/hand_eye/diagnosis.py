"""When the loop does not close: try the usual mistakes, and name the one that closes it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import released_step
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.solvers.hand_eye import pairing, plausibility
from calib_ros.solvers.hand_eye.estimate import Options, Solution, estimate, held_steps
from calib_ros.solvers.hand_eye.fixes import MISREADINGS, SIDES, Recording, advice
from calib_ros.solvers.hand_eye.loop import SCALE, Loop, Mounting
from calib_ros.solvers.hand_eye.seed import Seed, robust_seed, thinned


@dataclass(frozen=True)
class Closure:
    """A loop's median errors: in metres, in radians, and both as one share of the view.

    Poses that differ only by a shift can close a wrong loop, and may be the majority. So
    ``upper`` is the relative error that four samples in five stay under.
    """

    position: float
    angle: float
    relative: float
    spread: float  # How much the readings vary, in the units of ``relative``.
    upper: float
    mean: float  # Of the position errors.

    @staticmethod
    def of(loop: Loop, mounting: Mounting) -> "Closure":
        position, angle = loop.errors(mounting)
        shift, turn = se3.distance(loop.readings, se3.mean(loop.readings))
        relative = np.hypot(position * mounting.scale / loop.length, angle)
        rows = [position, angle, relative, np.hypot(shift / loop.length, turn)]
        ordered, last = np.sort(rows, axis=1), len(loop) - 1
        medians, upper = ordered[:, last // 2].tolist(), float(ordered[2, last * 4 // 5])
        return Closure(*(*medians, upper, float(position.mean())))

    @property
    def closes(self) -> bool:
        """Whether any real sensor could be this noisy, and the motion stands out from it."""
        return self.relative < min(0.2, max(0.5 * self.spread, 0.01))

    @property
    def suspicious(self) -> bool:
        return max(self.relative, self.upper / 3) > max(min(0.025, 0.04 * self.spread), 1e-3)

    def __str__(self) -> str:
        return words.mm(self.position) + (f" and {words.degrees(self.angle)}" if self.angle else "")


@dataclass(frozen=True)
class Suspect:
    """A mistake that would explain the samples, and the error that would be left without it."""

    error: float
    finding: Finding


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    mistaken: bool  # The samples are wrong as a whole, so nothing else about them is worth saying.
    biased: bool = False  # The sensor's range is slightly off.


def diagnose(recording: Recording, loop: Loop, solution: Solution, options: Options) -> Diagnosis:
    """Name the mistake in the samples, if there is one. Nothing is corrected."""
    fit = solution.fit
    before = Closure.of(loop, fit.state)
    believed = fit.kept.mean() >= 0.4 and fit.kept.sum() >= min(len(loop), loop.fewest + 1)
    closes = believed and Closure.of(loop[fit.kept], fit.state).closes
    search = _Search(recording, loop, options, before)

    suspects = list(search.misreadings()) if before.suspicious else []
    scale = None if options.fit_scale else _scale(loop, solution, options, before)
    if scale and scale.finding.blocking:
        suspects.append(scale)
    if not suspects and (before.suspicious or (~fit.kept).sum() >= 2):
        suspects = list(search.slips(fit.state, closes))
    findings = [min(suspects, key=lambda suspect: suspect.error).finding] if suspects else []
    if findings and findings[0].blocking:
        return Diagnosis(findings, mistaken=True)
    if not closes:
        message = (
            f"The loop does not close: the median error is {before}, and none of the usual "
            "mistakes explains it. Check that the sensor and the target were fixed rigidly, that "
            "each reading belongs to its pose, and that the poses are the flange's in the base."
        )
        return Diagnosis([Finding("no-closure", message, blocking=True)], mistaken=True)
    findings = findings or _moved(loop, solution, options)
    if len(solution.free) == 0:
        findings += plausibility.implausible(loop, fit.state)
    if scale:
        return Diagnosis([*findings, scale.finding], mistaken=False, biased=True)
    return Diagnosis(findings, mistaken=False)


class _Search:
    """Tries corrections on the recording, and yields those that close the loop far better."""

    def __init__(self, recording: Recording, loop: Loop, options: Options, before: Closure) -> None:
        self._recording, self._loop, self._options, self._before = recording, loop, options, before
        self._sample = recording.rows(*[thinned(len(loop))] * 2)
        # With few samples a wrong guess can fit well by chance.
        self._gain = 3 if len(loop) >= 2 * loop.fewest else 10

    def _solve(self, recording: Recording) -> tuple[Loop, Mounting, Closure]:
        loop = recording.loop()
        mounting = robust_seed(loop, self._options.fit_scale).mounting
        return loop, mounting, Closure.of(loop, mounting)

    def _better(self, after: Closure) -> bool:
        gain = self._gain if self._before.closes else self._gain / 1.5
        typical, most = self._before.relative, self._before.upper
        for_most = after.relative < typical and gain * after.upper < most
        return after.closes and (gain * after.relative < typical or for_most)

    def _effect(self, after: Closure) -> str:
        if 2 * after.relative > self._before.relative:
            return (
                f"the mean error falls from {words.mm(self._before.mean)} to {words.mm(after.mean)}"
            )
        return f"the median error falls from {self._before} to {after}"

    def misreadings(self) -> Iterator[Suspect]:
        yield from self._direction()
        sides = [["robot"], ["sensor"], list(SIDES)] if self._loop.oriented else [["robot"]]
        for name, (_, mistake) in MISREADINGS.items():
            for chosen in sides:
                fixes = [f"{side}-{name}" for side in chosen]
                after = self._solve(self._sample.fixed(fixes))[2]
                if self._better(after):
                    whose = " and the ".join(f"{side}'s" for side in chosen)
                    message = (
                        f"The {whose} {mistake}: read rightly, {self._effect(after)}. "
                        f"Solve again with {advice(fixes)}."
                    )
                    code = "quaternion-order" if "xyz" in name else "notation"
                    yield Suspect(after.relative, Finding(code, message, blocking=True))

    def _direction(self) -> Iterator[Suspect]:
        loop, mounting, after = self._solve(self._sample.fixed(["invert-robot"]))
        if not self._better(after):
            return
        causes = [(loop, mounting, f"the robot's poses are inverted: {advice(['invert-robot'])}")]
        if loop.oriented:
            cause = f"the sensor's poses are inverted: {advice(['invert-sensor'])}"
            causes.append((*self._solve(self._sample.fixed(["invert-sensor"]))[:2], cause))
        if not loop.tied:
            other = "eye-to-hand" if loop.mount == "eye-in-hand" else "eye-in-hand"
            cause = f"the mount is {other}: --mount {other}"
            causes.append((*self._solve(replace(self._sample, mount=other))[:2], cause))
        causes.sort(key=lambda cause: plausibility.strangeness(*cause[:2]))
        ranking = "; ".join(
            f"({rank}) {text}, which puts the tool "
            f"{words.mm(plausibility.distances(cell, fitted)[0])} from the flange"
            for rank, (cell, fitted, text) in enumerate(causes, 1)
        )
        message = (
            f"Something is the wrong way round: turned about, {self._effect(after)}. The loop "
            f"cannot tell these causes apart; the most plausible comes first: {ranking}."
        )
        yield Suspect(after.relative, Finding("direction", message, blocking=True))

    def slips(self, mounting: Mounting, closes: bool) -> Iterator[Suspect]:
        """Shifted rows. If most rows are paired rightly, the result stands without the others."""
        mountings = [mounting]
        if self._before.suspicious:
            mountings += pairing.shifted_mountings(self._recording, self._options.fit_scale)
        for start in mountings:
            fixes = pairing.drops(self._loop, start)
            if not 0 < len(fixes) <= max(2, len(self._loop) // 5):
                continue
            repaired = self._recording.fixed(fixes).loop()
            if len(repaired) <= repaired.fewest:
                continue
            after = Closure.of(repaired, start)
            was, now = self._before.mean, after.mean
            if self._better(after) or (start is mounting and after.closes and 1.5 * now < was):
                message = (
                    "Readings are paired with the wrong poses, as when a failed detection leaves a "
                    f"row out: paired anew, the mean error falls from {words.mm(was)} to "
                    f"{words.mm(now)}. Solve again with {advice(fixes)}."
                )
                finding = Finding("pairing", message, blocking=not closes or start is not mounting)
                yield Suspect(after.relative, finding)
                return


def _scale(loop: Loop, solution: Solution, options: Options, before: Closure) -> Suspect | None:
    """A wrong scale as a blocking suspect, or a slight one as a hint."""
    fit, options = solution.fit, replace(options, fit_scale=True)
    if not before.suspicious:
        step, sigmas = released_step(fit, held_steps(loop, options), solution.free)
        if not abs(step[SCALE]) > 3 * sigmas[SCALE] + 1e-5:
            return None
    scaled = estimate(loop, options, None if before.suspicious else Seed(fit.state, fit.kept))
    factor, after = scaled.fit.state.scale, Closure.of(loop, scaled.fit.state)
    size, sigma = abs(np.log(factor)), scaled.fit.covariance[SCALE, SCALE] ** 0.5
    if len(scaled.free) > len(solution.free) or not after.closes or size < 3 * sigma + 1e-5:
        return None

    reads = f"The sensor's distances are {factor:.4g} ± {factor * sigma:.2g} times the robot's"
    gross = size > 0.1 or (size > 0.03 and 2 * after.position < before.position)
    if gross and size > 5 * sigma and after.relative < before.relative:
        cause = "Check the marker's size and the focal length, or solve"
        remedy = "--fit-scale (fit_scale=True)"
        if abs(size - np.log(1000)) < 0.15:
            side = "sensor" if factor > 1 else "robot"
            cause = f"That is 1000 to 1: the {side}'s are in millimetres. Solve"
            remedy = advice([f"scale-{side}=0.001"])
        message = (
            f"{reads}: with that factor the median error falls from {before} to {after}. "
            f"{cause} again with {remedy}."
        )
        return Suspect(after.relative, Finding("scale", message, blocking=True))
    message = (
        f"{reads}. This result fits the readings as they are, and its ± includes what that shifts. "
        "Check the marker's size and the camera's intrinsics. Only for a wrong size does --fit-scale "
        "(fit_scale=True) help."
    )
    hint = Suspect(after.relative, Finding("range-bias", message))
    return None if len(solution.free) else hint


def _moved(loop: Loop, solution: Solution, options: Options) -> list[Finding]:
    """A finding if the samples that were set aside agree with each other, at one end of the run."""
    fit = solution.fit
    aside, kept = np.flatnonzero(~fit.kept), np.flatnonzero(fit.kept)
    late, early = aside[aside > kept[-1]], aside[aside < kept[0]]
    rows = late if len(late) > loop.fewest else early
    if len(rows) <= loop.fewest:
        return []
    other = robust_seed(loop[rows], options.fit_scale).mounting
    noise = Closure.of(loop[kept], fit.state).relative
    shift = Closure.of(loop[rows], fit.state)
    if Closure.of(loop[rows], other).relative > 3 * noise + 1e-6 or shift.angle > 1.0:
        return []  # They are mere outliers, or a symmetric target seen the other way round.
    boundary, state = (rows[0], "before") if rows is late else (kept[0], "after")
    message = (
        f"The sensor or the target moved by about {shift} just before sample {boundary}: the "
        f"samples on each side agree among themselves. This result is of the cell {state} that. "
        "Fasten it, and use only the later samples."
    )
    return [Finding("moved", message, blocking=rows is late)]
