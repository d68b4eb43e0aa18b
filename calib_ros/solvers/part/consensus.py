"""Which features agree. They are few, so each suspect is tried by leaving it out."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.distributions import chi2_limit, f_limit
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.part.readings import Readings, unobservable

_FALSE_ALARM = 1e-3
_MOST_SUSPECTS = 12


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

    def fits(self, sigma: float) -> bool:
        spare = self.redundancy
        return spare <= 0 or self.squares < sigma**2 * chi2_limit(spare, _FALSE_ALARM)

    def stands_out(self, without: "Consensus") -> bool:
        """Whether one feature is far worse than the others, whatever their noise."""
        size, spare = self.redundancy - without.redundancy, without.redundancy
        limit = f_limit(size, max(spare, 1), 0.02 / len(self.kept))
        return bool(
            spare > 0 and (self.squares - without.squares) * spare > without.squares * limit
        )


def consensus(readings: Readings, sigma: float, names: list[str]) -> Consensus:
    """Judged against a noise of ``sigma``. At least two features in three stay."""
    count = len(names)
    found = Consensus.of(readings, np.ones(count, bool))
    while not found.fits(sigma) and 3 * found.kept.sum() > 2 * count:
        errors = se3.norm(readings.linearize(found.offset)[0]) * found.kept
        suspects = errors.argsort()[::-1][: min(_MOST_SUSPECTS, found.kept.sum())].tolist()
        trials = {
            row: Consensus.of(readings, found.kept & (np.arange(count) != row)) for row in suspects
        }
        worst, best = min(trials.items(), key=lambda item: item[1].squares)
        culprits = sorted(
            row
            for row, trial in trials.items()
            if trial.fits(sigma) and trial.squares < best.squares + 9 * sigma**2
        )
        if len(culprits) > 1 or (culprits and unobservable(readings[best.kept], "")):
            return replace(found, findings=[_unsettled([names[row] for row in culprits], sigma)])
        gross = best.redundancy > 6 and errors[worst] > 3 * np.median(errors[found.kept])
        if not (culprits or gross or found.stands_out(best)):
            break
        found = best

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
    if not found.fits(sigma):
        scatter = (found.squares / found.redundancy) ** 0.5
        message = (
            f"The features disagree by {words.mm(scatter)}, where {words.mm(sigma)} was expected, "
            "and no single one is the cause. Check the units, the nominal features, the part, and "
            "sigma (--sigma)."
        )
        findings.append(Finding("no-closure", message, blocking=scatter > 10 * sigma))
    return replace(found, findings=findings)


def _unsettled(suspects: list[str], sigma: float) -> Finding:
    who = "One of the features" if len(suspects) > 1 else "The feature"
    message = (
        f"{who} {words.listing(suspects)} disagrees with the rest, far beyond a noise of "
        f"{words.mm(sigma)}, and the others cannot settle it. Check the units, measure again, add "
        "a feature, or give a larger sigma (--sigma)."
    )
    return Finding("outliers", message, blocking=True)
