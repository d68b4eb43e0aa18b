"""Which features agree. Among few, each suspect is tried by leaving it out; many are gated."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.distributions import chi2_limit, f_limit
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.part.readings import Readings, unobservable

# Where no sigma is given: the noise that is usual, and the most that a sound sensor and part have.
USUAL_SIGMA, ROUGHEST_SIGMA = 1e-4, 3.5e-4
_FALSE_ALARM = 1e-3
_FALSE_SUSPICION = 0.02  # That one of a sound part's features stands out from the rest.
_MOST_SUSPECTS = 12
_MANY = 40  # Features, from which on none has the leverage to hide its own error.
_MOST_ROUNDS = 20
_AS_GOOD = 9  # Variances by which two fits may differ and be as likely: three sigmas.
_FEW_SPARE = 6  # Readings beyond those needed. With no more, a false one passes for noise.
_HOPELESS = 10  # Times the expected noise.
_GROSS = 3  # Times the median error.


@dataclass(frozen=True)
class Consensus:
    """The least-squares offset of the ``kept`` features, and findings that name the others."""

    offset: Array
    squares: float
    redundancy: int
    kept: Array
    findings: list[Finding] = field(default_factory=list)

    @staticmethod
    def of(readings: Readings, kept: Array) -> "Consensus":
        chosen = readings if kept.all() else readings[kept]
        return Consensus(*chosen.exact(), chosen.redundancy, kept)

    @property
    def scatter(self) -> float:
        """The noise that the kept features show, or zero if they are too few to show any."""
        return (self.squares / self.redundancy) ** 0.5 if self.redundancy > 0 else 0.0

    def fits(self, sigma: float) -> bool:
        spare = self.redundancy
        return spare <= 0 or self.squares < sigma**2 * chi2_limit(spare, _FALSE_ALARM)

    def stands_out(self, without: "Consensus", chance: float) -> bool:
        """Whether one feature is far worse than the others, whatever their noise."""
        size, spare = self.redundancy - without.redundancy, without.redundancy
        limit = f_limit(size, max(spare, 1), chance / len(self.kept))
        return bool(
            spare > 0 and (self.squares - without.squares) * spare > without.squares * limit
        )


def consensus(readings: Readings, sigma: float | None, names: list[str]) -> Consensus:
    """Judged against a noise of ``sigma``, if it is known. At least two features in three stay."""
    expected = sigma or USUAL_SIGMA
    found = Consensus.of(readings, np.ones(len(names), bool))
    if len(names) >= _MANY:
        found = _gated(readings, found, expected)
    else:
        found = _left_out_in_turn(readings, found, sigma, names)
    if found.findings:
        return found

    findings = []
    if not found.kept.all():
        errors = se3.norm(readings.linearize(found.offset)[0])
        aside = [
            f"{names[row]} (by {words.mm(errors[row])})" for row in np.flatnonzero(~found.kept)
        ]
        message = (
            f"Set aside for disagreeing with the other features: {words.listing(aside)}. Check for "
            "damage or a false reading."
        )
        findings.append(Finding("outliers", message))
    if not found.fits(sigma or ROUGHEST_SIGMA):
        message = (
            f"The features disagree by {words.mm(found.scatter)}, where {words.mm(expected)} was "
            "expected, and no single one is the cause. Check the units, the nominal features, the "
            "part, and sigma (--sigma)."
        )
        blocking = found.scatter > _HOPELESS * expected
        findings.append(Finding("no-closure", message, blocking=blocking))
    elif not found.fits(expected) and found.redundancy <= _FEW_SPARE:
        message = (
            f"The features scatter by {words.mm(found.scatter)}, which the ± takes to be their "
            f"noise. If your sensor is better than that, a reading is false: give its noise as "
            "sigma (--sigma)."
        )
        findings.append(Finding("assumed-noise", message))
    return replace(found, findings=findings)


def _left_out_in_turn(
    readings: Readings, found: Consensus, sigma: float | None, names: list[str]
) -> Consensus:
    """Its findings are those of a disagreement that the features cannot settle."""
    count, expected, roughest = len(names), sigma or USUAL_SIGMA, sigma or ROUGHEST_SIGMA
    while not found.fits(expected) and 3 * found.kept.sum() > 2 * count:
        errors = np.where(found.kept, se3.norm(readings.linearize(found.offset)[0]), 0.0)
        suspects = errors.argsort()[::-1][: min(_MOST_SUSPECTS, found.kept.sum())].tolist()
        trials = {
            row: Consensus.of(readings, found.kept & (np.arange(count) != row)) for row in suspects
        }
        worst, best = min(trials.items(), key=lambda item: item[1].squares)
        if found.fits(roughest) and not found.stands_out(best, _FALSE_ALARM):
            break  # A rough sensor explains it as well as a false reading does.
        noise = float(np.clip(best.scatter, expected, roughest))
        if found.squares < best.squares + _AS_GOOD * noise**2:
            break  # All are somewhat noisier than expected, and none is to blame.
        culprits = sorted(
            row
            for row, trial in trials.items()
            if trial.fits(roughest) and trial.squares < best.squares + _AS_GOOD * noise**2
        )
        is_clear = best.redundancy <= _FEW_SPARE or found.stands_out(best, _FALSE_SUSPICION)
        if len(culprits) > 1 and not is_clear:
            break
        if len(culprits) > 1 or (culprits and unobservable(readings[best.kept], "")):
            return replace(found, findings=[_unsettled([names[row] for row in culprits], noise)])
        usual = np.median(errors[found.kept])
        gross = best.redundancy > _FEW_SPARE and errors[worst] > _GROSS * usual
        if not (culprits or gross or found.stands_out(best, _FALSE_SUSPICION)):
            break
        found = best
    return found


def _gated(readings: Readings, found: Consensus, least_noise: float) -> Consensus:
    """Sets aside at once all that the median error makes improbable, and fits again."""
    sizes, count = readings.present.sum(axis=1), len(found.kept)
    medians = np.array([chi2_limit(size, 0.5) for size in (1, 2, 3)])[sizes - 1]
    limits = np.array([chi2_limit(size, _FALSE_ALARM / count) for size in (1, 2, 3)])[sizes - 1]
    for _ in range(_MOST_ROUNDS):
        squares = (readings.linearize(found.offset)[0] ** 2).sum(axis=1)
        variance = max(float(np.median(squares / medians)), least_noise**2)
        excess = squares / (variance * limits)
        kept = excess <= max(1.0, np.quantile(excess, 2 / 3))
        if np.array_equal(kept, found.kept):
            break
        if unobservable(readings[kept], ""):
            message = (
                "The features that agree with each other leave the offset free, and the others "
                "disagree. Check those, and measure again."
            )
            return replace(found, findings=[Finding("outliers", message, blocking=True)])
        found = Consensus.of(readings, kept)
    return found


def _unsettled(suspects: list[str], sigma: float) -> Finding:
    who = "One of the features" if len(suspects) > 1 else "The feature"
    message = (
        f"{who} {words.listing(suspects)} disagrees with the rest, far beyond a noise of "
        f"{words.mm(sigma)}, and the others cannot settle it. Check the units, measure again, add "
        "a feature, or give a larger sigma (--sigma)."
    )
    return Finding("outliers", message, blocking=True)
