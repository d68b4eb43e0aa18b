"""Tries the usual mistakes on a recording, and keeps those without which the loop closes far better.

``solvers/closure.py`` ranks hundreds of misreadings by a misfit that no mount, unit or mirror changes.
The best few are solved, each with whatever else of those three it takes to close the loop.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.closure import loop_misfits, rank_pairs
from calib_ros.solvers.hand_eye import pairing, plausibility
from calib_ros.solvers.hand_eye.fixes import POSITIONS_ONLY, Recording
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.misfit import Closure
from calib_ros.solvers.hand_eye.seed import robust_seed, thinned
from calib_ros.solvers.mistakes import poses
from calib_ros.solvers.mistakes.advice import NO_MISTAKE, Mistake, advice, capitalised, needless
from calib_ros.solvers.mistakes.joints import JointFixes, flanges_without, is_of_joints
from calib_ros.solvers.mistakes.units import units_for

# The factor by which the error must fall. With few samples a wrong guess can fit well by chance.
_GAIN, _GAIN_IF_FEW, _LESS_IF_OPEN = 3.0, 10.0, 1.5
_MANY, _GAIN_IF_MANY = 15, 1.8  # So many samples tell a smaller gain, in the angle, from chance.
_MOST_RISE = 1.5  # Of the position's or the angle's error, while the other one falls.
_AS_GOOD, _NO_ERROR = 1.2, 1e-5
_RANKED_ROWS, _MOST_JUDGED, _WORTH_JUDGING = 40, 6, 0.75
_WRONG_SCALE = 0.1  # As a logarithm.
_FEWEST_FOR_HALF, _HALF_CLOSED = 8, 0.1  # Samples, and the error over the travel.
_MIRROR_REMARK = (
    "The samples cannot tell which axis was turned over, nor on which side, and the answer "
    "depends on it: check that against the source. 'mirror-robot=y' and the like close the loop too."
)


@dataclass(frozen=True)
class Suspect:
    """A finding that would explain the samples, and the error that would be left without its cause."""

    error: float
    finding: Finding
    size: int = 1  # How many mistakes at once it takes.


def likeliest(suspects: list[Suspect]) -> Suspect:
    """Of those that close the loop about as well as any, the simplest, and then the first."""
    least = min(suspect.error for suspect in suspects)
    good = [suspect for suspect in suspects if suspect.error <= _AS_GOOD * least + _NO_ERROR]
    return min(good, key=lambda suspect: suspect.size)


@dataclass(frozen=True)
class _Trial:
    loop: Loop
    mounting: Mounting
    closure: Closure


class Search:
    """``before`` is how well the recording closes as it is."""

    def __init__(self, recording: Recording, before: Closure, fit_scale: bool) -> None:
        self._recording, self._before, self._fit_scale = recording, before, fit_scale
        rows = thinned(len(recording.robot))
        self._sample = recording.rows(rows, rows)
        self._loop = loop = recording.loop()
        self._gain = _GAIN if len(loop) >= 2 * loop.fewest else _GAIN_IF_FEW
        if not before.closes:
            self._gain /= _LESS_IF_OPEN

    def _solve(self, recording: Recording, fit_scale: bool = False) -> _Trial:
        loop = recording.loop()
        mounting = robust_seed(loop, self._fit_scale or fit_scale).mounting
        return _Trial(loop, mounting, Closure.of(loop, mounting))

    def _better(self, after: Closure) -> bool:
        before, gain = self._before, self._gain
        overall = gain * after.relative < before.relative
        for_most = after.relative < before.relative and gain * after.upper < before.upper
        # A sensor's poor angles can swamp its positions, and the other way round.
        in_position = gain * after.position / after.view < before.position / before.view
        in_position &= after.angle <= _MOST_RISE * before.angle
        in_angle = len(self._loop) >= _MANY and _GAIN_IF_MANY * after.angle < before.angle
        in_angle &= _MOST_RISE * after.relative < before.relative
        return after.closes and (overall or for_most or in_position or in_angle)

    def _is_new(self, mistake: Mistake) -> bool:
        return not set(mistake.fixes) & set(self._recording.fixes)

    def needless_fixes(self) -> Iterator[Suspect]:
        source, given = self._recording.source, self._recording.fixes
        if source is None or len(given) > _MOST_JUDGED:
            return
        for fix in given:
            if not is_of_joints(fix):
                with suppress(CalibrationError):  # The sides may then differ in length.
                    after = self._solve(source.fixed([f for f in given if f != fix])).closure
                    if self._better(after):
                        finding = needless(fix, self._before.falls_to(after))
                        yield Suspect(after.relative, finding, size=0)

    def misreadings(self) -> Iterator[Suspect]:
        yield from self._completed(NO_MISTAKE, self._sample)
        for mistake in self._ranked():
            sample = self._sample.fixed(mistake.fixes)
            if sample.joints and is_of_joints(mistake.fixes[0]):
                sample = replace(sample, robot=flanges_without(sample.joints, [mistake])[0])
            found = list(self._completed(mistake, sample))
            yield from found
            if any(suspect.size == 1 for suspect in found):  # Nothing later would be preferred.
                return

    def _ranked(self) -> list[Mistake]:
        """The misreadings that fit clearly better than the samples as they are, the usual ones first."""
        count = len(self._sample.robot)
        rows = np.arange(0, count, 1 + count // (_RANKED_ROWS + 1))
        few = self._sample.rows(rows, rows)
        candidates = [item for item in self._candidates(few) if self._is_new(item[0])]
        robots, sensors = [item[1] for item in candidates], [item[2] for item in candidates]
        ranked = rank_pairs(robots, sensors) if candidates else []
        limit = _WORTH_JUDGING * loop_misfits([few.robot], [few.sensor])[0] if ranked else 0.0
        good = [k for misfit, k in ranked if misfit < limit]
        close = [k for misfit, k in ranked if misfit <= _AS_GOOD * ranked[0][0] + _NO_ERROR]
        chosen = list(dict.fromkeys([k for k in sorted(close) if k in good] + good))
        return [candidates[k][0] for k in chosen[: 2 * _MOST_JUDGED]]

    def _candidates(self, few: Recording) -> Iterator[tuple[Mistake, Array, Array]]:
        """Each mistake, with the robot's and the sensor's values as they would be without it."""
        rare, of_sensor = self._loop.oriented and not self._before.nearly_right, {}
        if not few.views:
            for mistake, values in poses.misreadings(few.sensor, "sensor", rare=rare):
                of_sensor[mistake.fixes] = mistake, values
                yield mistake, few.robot, values
        if self._before.positions_close and self._before.closes:
            return
        if few.joints:
            mistakes = JointFixes.of(few.joints).suspects(few.joints.values, self._recording.fixes)
            for mistake, flanges in zip(
                mistakes, flanges_without(few.joints, mistakes), strict=True
            ):
                yield mistake, flanges, few.sensor
            return
        for mistake, values in poses.misreadings(few.robot, "robot", rare=rare):
            yield mistake, values, few.sensor
            if same := of_sensor.get(
                tuple(fix.replace("robot", "sensor") for fix in mistake.fixes)
            ):
                cause = mistake.cause.replace("the robot's", "the robot's and the sensor's")
                yield replace(mistake + same[0], cause=cause), values, same[1]

    def _completed(self, mistake: Mistake, sample: Recording) -> Iterator[Suspect]:
        """The mistake, with a mirror, a direction and a unit as far as the loop needs them."""
        if self._before.positions_close and self._before.closes:
            trial = self._solve(sample)
            if mistake.fixes and self._better(trial.closure):
                yield self._suspect(mistake, sample, trial, turned=False, scaled=False)
            return
        side = "robot" if sample.views else "sensor"
        mirror = poses.mirrored(getattr(sample, side), side)
        mirrors = [NO_MISTAKE, mirror] if self._is_new(mirror) else [NO_MISTAKE]
        for fit_scale in (False,) if self._fit_scale else (False, True):
            for extra in mirrors:
                for turned in (False, True):
                    both = mistake + extra
                    if not (both.fixes or turned):  # A scale alone is judged by the full fit.
                        continue
                    mended = sample.fixed(extra.fixes)
                    trial = self._solve(mended.fixed(["invert-robot"] if turned else []), fit_scale)
                    if fit_scale and abs(np.log(trial.mounting.scale)) < _WRONG_SCALE:
                        continue
                    if self._better(trial.closure):
                        yield self._suspect(both, mended, trial, turned, fit_scale)
                        if not trial.closure.suspicious:
                            return

    def _suspect(
        self, mistake: Mistake, sample: Recording, trial: _Trial, turned: bool, scaled: bool
    ) -> Suspect:
        effect, flags = self._before.falls_to(trial.closure), []
        mirrors = [fix for fix in mistake.fixes if fix.startswith("mirror")]
        is_misread = len(mistake.fixes) > len(mirrors)
        size = len(mirrors) + sum((is_misread, turned, scaled))
        remark = _MIRROR_REMARK if mirrors else ""
        if turned and size == 1:
            return Suspect(trial.closure.relative, self._direction(sample, effect))
        if turned:
            direction, flag, _ = self._directions(sample, scaled)[0]
            mistake, flags = mistake + direction, [flag]
        if scaled:
            reach = float(np.median(se3.norm(sample.robot[:, :3, 3])))
            units = units_for(trial.mounting.scale, reach)
            if units and self._is_new(units):
                mistake += replace(units, cause=f"of the distances, {units.cause}")
            else:
                cause = f"the sensor's distances are {trial.mounting.scale:.4g} times the robot's"
                mistake += Mistake("scale", cause, ())
                flags.append("--fit-scale (fit_scale=True)")
        remedy = " and ".join(
            filter(None, [advice(mistake.fixes) if mistake.fixes else "", *flags])
        )
        # Of two that close the loop alike, the one that has the target before the sensor comes first.
        behind = not turned and plausibility.off_axis(trial.loop) > np.pi / 2
        return Suspect(
            trial.closure.relative, mistake.finding(effect, remedy, remark), size + behind
        )

    def _directions(self, sample: Recording, fit_scale: bool) -> list[tuple[Mistake, str, _Trial]]:
        """The ways to turn the loop about, each with any flag that it takes. The plausible come first."""
        sides = [] if sample.joints else ["robot"]
        if self._loop.oriented and not sample.views:
            sides.append("sensor")
        causes = []
        for side in sides:
            mistake = Mistake("direction", f"the {side}'s poses are inverted", (f"invert-{side}",))
            if self._is_new(mistake):
                causes.append((mistake, "", self._solve(sample.fixed(mistake.fixes), fit_scale)))
        if not self._loop.tied or not causes:
            other = "eye-to-hand" if sample.mount == "eye-in-hand" else "eye-in-hand"
            trial = self._solve(replace(sample, mount=other), fit_scale)
            causes.append(
                (Mistake("direction", f"the mount is {other}", ()), f"--mount {other}", trial)
            )
        return sorted(
            causes, key=lambda item: plausibility.strangeness(item[2].loop, item[2].mounting)
        )

    def _direction(self, sample: Recording, effect: str) -> Finding:
        causes = [
            f"{mistake.cause}: {flag or advice(mistake.fixes)}, which puts the tool "
            f"{words.mm(plausibility.distances(trial.loop, trial.mounting)[0])} from the flange"
            for mistake, flag, trial in self._directions(sample, fit_scale=False)
        ]
        ranking = "; ".join(f"({rank}) {cause}" for rank, cause in enumerate(causes, 1))
        if len(causes) > 1:
            ranking = f"the loop cannot tell these causes apart; the most plausible comes first: {ranking}"
        else:
            ranking = causes[0]
        message = (
            f"Something is the wrong way round: turned about, {effect}. {capitalised(ranking)}."
        )
        return Finding("direction", message, blocking=True)

    def pairings(self, mounting: Mounting, closes: bool) -> Iterator[Suspect]:
        """Rows that are paired wrongly. If most are not, the result stands without the others."""
        recording, before = self._recording, self._before
        is_doubtful = not (closes and before.nearly_right)
        for found in pairing.candidates(recording, mounting, self._fit_scale, is_doubtful):
            repaired = recording.with_more(found.mistake.fixes).loop()
            if len(repaired) <= repaired.fewest or not self._is_new(found.mistake):
                continue
            start = found.mounting or robust_seed(repaired, self._fit_scale).mounting
            after, same_cell = Closure.of(repaired, start), found.mounting is mounting
            if self._better(after) or (
                same_cell and after.closes and _MOST_RISE * after.mean < before.mean
            ):
                remedy = f"Solve again with {advice(found.mistake.fixes)}."
                if recording.views and any(fix.startswith("drop") for fix in found.mistake.fixes):
                    remedy = pairing.by_hand(found.mistake.fixes)
                message = (
                    f"Readings are paired with the wrong poses, {found.mistake.cause}: paired anew, "
                    f"the mean error falls from {words.mm(before.mean)} to {words.mm(after.mean)}. "
                    f"{remedy}"
                )
                finding = Finding("pairing", message, blocking=not (closes and same_cell))
                yield Suspect(after.relative, finding)
                return

    def lost_orientations(self) -> Iterator[Suspect]:
        """One side's orientations are beyond repair, if its positions alone close the loop."""
        sample, loop = self._sample, self._loop
        if not loop.oriented or loop.tied or len(loop) < _FEWEST_FOR_HALF:
            return
        # The same loop, from the sensor to the robot: its poses predict where the flange is.
        sensor = se3.inverse(sample.sensor) if sample.mount == "eye-in-hand" else sample.sensor
        halves = {"sensor": sample.fixed([POSITIONS_ONLY])} if not sample.views else {}
        if not sample.joints:
            halves["robot"] = Recording(sensor, sample.robot[:, :3, 3], "eye-to-hand")
        for side, half in halves.items():
            after = self._solve(half).closure
            is_better = 2 * after.position < self._before.position or side == "sensor"
            if is_better and after.closes and after.position < _HALF_CLOSED * after.travel:
                remedy = "Read the numbers again, in the right notation and unit"
                if side == "sensor":
                    remedy += f", or solve with {advice([POSITIONS_ONLY])}"
                message = (
                    f"The {side}'s orientations are wrong: with them the median error is "
                    f"{self._before}, and its positions alone close the loop to {after}. Degrees "
                    f"that were read as radians do that, and no fix can undo it. {remedy}."
                )
                yield Suspect(
                    after.position / after.travel, Finding("notation", message, blocking=True)
                )
