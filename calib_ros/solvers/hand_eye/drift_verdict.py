"""What a drift check tells its user: whether anything has moved, and if so, what."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.distributions import chi2_chance
from calib_ros.estimation.noise import NoiseModel
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.moves import CLEARLY
from calib_ros.solvers.checking import REMEDY, comparison, still_fits
from calib_ros.solvers.hand_eye.loop import Loop

_OUTLIER = 50.0  # The squared error, in sigmas, beyond which a sample costs no more.
_EXPLAINED = 0.8  # The share of the fresh samples that a named suspect's move must fit.
_GROSS = 0.2  # Of the viewing distance.


@dataclass(frozen=True)
class Move:
    """The ROS ``step`` of one ``suspect``, ``tool`` or ``world``, that best explains the fresh samples."""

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

    def size(self, part: slice, unit: str) -> Estimate:
        sigma = np.trace(self.covariance[part, part]) ** 0.5
        return Estimate(float(se3.norm(self.step[part])), float(sigma), unit)


def judged(
    result: Result,
    moves: Sequence[Move],
    old: Loop,
    residuals: Residuals,
    false_alarm: float,
    fixes: Sequence[str],
) -> Result:
    """The check of a ``result``. Each move's fit has the ``old`` poses first, and then the fresh."""
    miss, own_error = float(np.median(residuals.m)), result.residuals.held_out_m
    estimates = {"held_out_before": Estimate(own_error, np.nan, "m")}
    compared = comparison(result, f"{len(moves[0].fitted.kept) - len(old)} fresh poses", miss)
    if len(moves) * min(move.chance for move in moves) >= false_alarm:  # They share the allowance.
        blur = max(np.linalg.eigvalsh(move.covariance[:3, :3])[2] for move in moves) ** 0.5
        return Result("check", {}, (still_fits(compared, false_alarm, blur),), residuals, estimates)

    best, is_clear = _likelier(moves, len(old))
    shift, turn = best.size(slice(0, 3), "m"), best.size(slice(3, 6), "rad")
    names = {
        "tool": f"'{result.tool.child}' has moved on the flange",
        "world": f"'{result.base.parent}' has moved against the robot's base",
    }
    verdict = "has drifted"
    if is_clear:
        cause = (
            f"More likely the {best.suspect}: {names[best.suspect]}, by about "
            f"{words.mm(shift.value)} and {words.degrees(turn.value)}. {REMEDY}"
        )
    elif miss > _GROSS * old.length:
        verdict = "does not fit"
        cause = (
            "No one move explains so much. Check that the fresh samples have the units, the "
            "notation and the frames of the calibration's own."
        )
    else:
        cause = (
            f"Either {names['tool']} or {names['world']}; samples at more varied tilts would tell "
            f"which. {REMEDY}"
        )
    if fixes:
        cause += f" The result's fixes were applied to them too: {words.listing(fixes)}."
    finding = Finding("drift", f"The calibration {verdict}: {compared}. {cause}", blocking=True)
    estimates = {"shift": shift, "turn": turn, **estimates}
    details = {"suspect": best.suspect if is_clear else "unclear"}
    return Result("check", {}, (finding,), residuals, estimates, details=details)


def _likelier(moves: Sequence[Move], first_fresh: int) -> tuple[Move, bool]:
    """The move that fits better, and whether it does so clearly."""
    # Both are judged by the lesser of their noise levels, and an outlier costs either the same.
    whiteners = moves[0].noise.whiten(min((move.fitted.variances for move in moves), key=np.sum))
    squares = [se3.norm(se3.apply(whiteners, move.fitted.residuals)) ** 2 for move in moves]
    costs = np.minimum(squares, _OUTLIER).sum(axis=1)
    best = moves[int(costs.argmin())]
    # Samples from before and after a bump fit no one move, and so name no suspect.
    explains = best.fitted.kept[first_fresh:].mean() >= _EXPLAINED
    return best, bool(np.ptp(costs) > CLEARLY and explains)
