"""The error budget: where the reach miss comes from, and what each remedy would leave of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.evidence import largest
from calib_ros.model.reach import Doubt
from calib_ros.model.response import Misses, Response
from calib_ros.model.verdicts import Verdicts

NOISE, POSES, UNSEEN = "noise", "poses", "unseen"
_NEGLIGIBLE = 0.1  # Of the miss: a cause that is not worth naming.
_WORTHWHILE = 0.95  # Of the miss: the most that a remedy may leave.
_CONFOUNDED = 0.7  # The correlation beyond which two causes cannot be told apart.
_LEFT_BY_FITTING = 0.4  # Of a simulated arm's miss, once its geometry is fitted.
_TAIL = 0.05  # The chance of a miss beyond either end of a remedy's range.
# The flaws' widths and the noise's level are learned too. At that chance, they alone move the
# miss down or up by these factors, as found in simulated cells. Up is further, since one flaw can
# hide another, as play hides sag.
_OVERRATED, _UNDERRATED = 1.5, 2.0
_RIDGE = 1e-10  # Keeps a matrix of correlations invertible.
_TINY = np.finfo(float).tiny


class Cause(TypedDict):
    """The causes' misses add up in squares."""

    cause: str
    miss_m: float
    detail: str


class Remedy(TypedDict):
    """Nine times in ten, the miss after it lies within ``range_m``."""

    cause: str
    action: str
    miss_after_m: float
    range_m: list[float]


@dataclass(frozen=True)
class Action:
    """What to do about a cause, and the share of that cause which it ``leaves``.

    If it is to solve the same samples in another way, ``refit`` is that way.
    """

    text: str
    leaves: float = 0.0
    refit: Response | None = None


@dataclass(frozen=True)
class BetterPoses:
    """The same estimator at good poses, what the samples' own ``lack``, and how to take good ones."""

    response: Response
    lack: str
    advice: str


_ACTIONS = {
    NOISE: Action(
        "Halve the noise with a larger or nearer target, or take four times the poses.", 0.5
    ),
    "lens": Action("Calibrate the camera's intrinsics, and then calibrate again."),
    "sensor": Action("Have the sensor's own scale and axes calibrated."),
    "depth": Action("Have the sensor's depths calibrated."),
    "target": Action("Use a flat target whose size you have measured along both sides."),
    "arm": Action("Correct the arm's geometry, and then calibrate again.", _LEFT_BY_FITTING),
    UNSEEN: Action("Take more poses, and more varied ones, so that the cause shows.", 1.0),
}


def usual_action(cause: str) -> Action:
    """For ``noise``, ``unseen``, or a family of flaws."""
    return _ACTIONS[cause]


def with_cause(causes: list[Cause], cause: Cause) -> list[Cause]:
    """With one more, from outside the model of the cell. The largest first, but for the unseen."""
    return sorted([*causes, cause], key=lambda item: (item["cause"] == UNSEEN, -item["miss_m"]))


def remedy_leaving(cause: str, action: str, miss: float) -> Remedy:
    """One that leads to another answer, whose predicted ``miss`` is known."""
    ends = [miss / _OVERRATED**2, miss * _UNDERRATED]
    return Remedy(cause=cause, action=action, miss_after_m=miss, range_m=ends)


def beyond_tolerance(miss: float, tolerance: float | None, remedies: list[Remedy]) -> list[Finding]:
    """A blocking finding, with the best remedy, if the miss is larger than the user can bear."""
    if tolerance is None or miss <= tolerance:
        return []
    message = (
        f"A tool tip is expected to miss by {words.mm(miss)}, and the tolerance is "
        f"{words.mm(tolerance)}. {remedies[0]['action']}"
    )
    return [Finding("out-of-tolerance", message, blocking=True)]


class Budget:
    """Of an answer with this ``miss`` in metres, whose estimator responds as ``now``.

    ``informed`` is the fit of the flawed cell that frees every flaw.
    """

    def __init__(
        self,
        cell: Cell,
        informed: Fit[Array],
        now: Response,
        miss: float,
        better: BetterPoses | None = None,
    ) -> None:
        self._cell, self._informed, self._now, self._miss = cell, informed, now, miss
        self._verdicts = verdicts = Verdicts.of(cell, informed)
        self._truth = Doubt(informed.state, informed.covariance)
        self._likely = self._truth
        if verdicts.rest_is_absent:
            self._likely = _given_zero(self._truth, verdicts.rest)
        self._better = better

        shares = self._shares()
        ranked = sorted(shares, key=lambda name: -shares[name])
        shares[UNSEEN] = now.from_flaws(self._truth.only(verdicts.rest)).expected
        to_the_miss = miss / max(float(np.hypot.reduce(list(shares.values()))), _TINY)
        self._named = {
            name: to_the_miss * shares[name]
            for name in (*ranked, UNSEEN)
            if name == ranked[0] or to_the_miss * shares[name] > _NEGLIGIBLE * miss
        }

    def causes(self) -> list[Cause]:
        """The largest first, but for the unseen."""
        return [
            Cause(cause=name, miss_m=miss, detail=self._detail(name))
            for name, miss in self._named.items()
        ]

    def remedies(self, action_for: Callable[[str], Action] = usual_action) -> list[Remedy]:
        """Those that are worthwhile, the best first. There is always one."""
        found = [self._remedy(name, action_for) for name in self._named if name != UNSEEN]
        found.sort(key=lambda remedy: remedy["miss_after_m"])
        # No remedy is credited with the flaws that are only taken to be absent.
        again = self._now.with_new_samples(self._likely.only(self._verdicts.flawed)).expected
        most = _WORTHWHILE * min(again, self._miss)
        if worthwhile := [remedy for remedy in found if remedy["miss_after_m"] < most]:
            return worthwhile
        if max(self._named, key=self._named.__getitem__) == UNSEEN:
            return [self._remedy(UNSEEN, action_for)]
        return found[:1]

    def _shares(self) -> dict[str, float]:
        """Each cause's miss. That of the poses is what good ones would take off all the others'."""

        def of(response: Response) -> dict[str, float]:
            flaws = {
                family: response.from_flaws(self._truth.only(columns)).expected
                for family, columns in self._verdicts.shown.items()
            }
            return flaws | {NOISE: response.from_noise.expected}

        shares = of(self._now)
        if self._better:
            least = of(self._better.response)
            excess = sum(shares[name] ** 2 - least[name] ** 2 for name in shares)
            if excess > 0:
                return least | {POSES: excess**0.5}
        return shares

    def _detail(self, cause: str) -> str:
        if cause == NOISE:
            return "The readings' scatter, as far as it does not average away."
        if cause == POSES and self._better:
            return self._better.lack
        if cause == UNSEEN and self._verdicts.rest_is_absent:
            return (
                "An allowance for flaws that would not show in these samples. After a remedy, only "
                "the top of the range counts it."
            )
        if cause == UNSEEN:
            return "Flaws that these samples cannot pin on the arm, the sensor or the target."
        shown = self._verdicts.shown
        named = largest(self._cell, self._informed, np.flatnonzero(shown[cause]).tolist())
        detail = f"The samples show that {named}." if named else "No single error stands out."
        alike = [
            other
            for other in shown
            if other != cause and self._confounded(shown[cause], shown[other])
        ]
        if alike:
            detail += f" They cannot tell it well from the {words.listing(alike)}."
        return detail

    def _confounded(self, first: Array, second: Array) -> bool:
        """Whether more of the one family's miss would mean less of the other's."""
        steps = self._now.steps.reshape(-1, len(first))

        def covariance(one: Array, other: Array) -> float:
            return float((((steps * one) @ self._truth.covariance) * (steps * other)).sum())

        variances = covariance(first, first) * covariance(second, second)
        return covariance(first, second) ** 2 > _CONFOUNDED**2 * variances

    def _remedy(self, cause: str, action_for: Callable[[str], Action]) -> Remedy:
        if cause == POSES and self._better:
            action, response = Action(self._better.advice), self._better.response
        else:
            action, response = action_for(cause), self._now
        likely = self._after(cause, action, response, self._likely)
        at_worst = self._after(cause, action, response, self._truth)
        ends = _end(likely, 1 - _TAIL), max(_end(likely, _TAIL), _end(at_worst, _TAIL))
        after = min(likely.expected, max(self._miss, ends[0]))  # No remedy makes it worse.
        return Remedy(cause=cause, action=action.text, miss_after_m=after, range_m=list(ends))

    def _after(self, cause: str, action: Action, response: Response, truth: Doubt) -> Misses:
        """The misses once the action is taken, in a cell of which this is known."""
        if action.refit:
            return action.refit.with_these_samples(truth)
        left = np.where(self._verdicts.shown.get(cause, False), action.leaves, 1.0)
        noise = response.from_noise.times(action.leaves if cause == NOISE else 1.0)
        return response.from_flaws(truth.only(left * self._verdicts.flawed)) + noise


def _given_zero(truth: Doubt, columns: Array) -> Doubt:
    """What is known of the parameters, if those that are marked are zero."""
    sigmas = np.sqrt(np.diag(truth.covariance))
    columns = columns & (sigmas > 0)
    if not columns.any():
        return truth
    shared = truth.covariance[:, columns] / sigmas[columns]
    correlations = shared[columns] / sigmas[columns, None]
    gain = np.linalg.solve(correlations + _RIDGE * np.eye(len(correlations)), shared.T).T
    scores = truth.offset[columns] / sigmas[columns]
    return Doubt(truth.offset - gain @ scores, truth.covariance - gain @ shared.T)


def _end(misses: Misses, chance: float) -> float:
    """The miss that is exceeded with this chance. The two doubts add in squares of logarithms."""
    expected = max(misses.expected, _TINY)
    by_chance = np.log(max(misses.exceeded(chance), _TINY) / expected)
    if chance < 0.5:
        return float(expected * np.exp(np.hypot(by_chance, np.log(_UNDERRATED))))
    return float(expected / np.exp(np.hypot(by_chance, np.log(_OVERRATED))))
