"""Learns the noise's variances and the priors' widths, by Fisher scoring on their logarithms."""

import numpy as np

from calib_ros.estimation.noise import Evidence, NoiseModel, bounded
from calib_ros.estimation.priors import Priors
from calib_ros.estimation.step import Step
from calib_ros.geometry.se3 import Array

_LARGEST_CHANGE = 10.0  # The factor by which one step may change a variance.
_PATIENCE = 12  # Iterations after which the steps are shortened more and more.
# The variances need be no finer than a seventh of their own sigma, or than about 2%: the Fisher
# information of a log variance is half the redundancy.
_FINE_IN_SIGMAS, _FINE_AS_SHARE = 1 / 7, 0.02
# The widths of priors matter only by their order of magnitude.
_FINE_WITH_PRIORS = 1 / 2
# A width can be far smaller than its likeliest, but not far larger, or the data would show it.
_MOST_UPWARD_DOUBT = 2.0


class Variances:
    """``noise`` (k,) holds each component's variance, and ``factors`` (g,) each prior's."""

    evidence: Evidence
    doubt: Array  # The covariance of the logarithms of both, the noise's first.

    def __init__(self, model: NoiseModel, priors: Priors, noise: Array, factors: Array) -> None:
        self._model, self._priors, self.noise, self.factors = model, priors, noise, factors
        self._change, self._updates = np.zeros(len(noise) + len(factors)), 0

    def learn(self, step: Step, whiteners: Array, values: Array, redundancy: float) -> bool:
        """Take one scoring step, and tell whether it was small enough to stop."""
        count = len(self.noise)
        self.evidence = self._model.evidence(step, whiteners, self.noise, redundancy)
        score, information = self.evidence.score, self.evidence.information
        believed_score, believed = self._model.belief(self.noise)
        if len(self._priors):
            own_score, own = self._priors.evidence(self.factors, values, step.covariance)
            score, information = np.r_[score, own_score], _block_diagonal(information, own)
            pull, precision = self._priors.belief(self.factors)
            believed_score, believed = (
                np.r_[believed_score, pull],
                _block_diagonal(believed, precision),
            )
        self.doubt = np.linalg.inv(information + believed + 1e-9 * np.eye(len(score)))

        ratios = 1 + self.doubt @ (score + believed_score)
        ratios = np.minimum(np.maximum(ratios, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        ratios[:count] = bounded(self.noise * ratios[:count]) / self.noise
        change = self._calmed(np.log(ratios))
        self.noise = self.noise * np.exp(change[:count])
        self.factors = self.factors * np.exp(change[count:])
        fine = _FINE_WITH_PRIORS if len(self._priors) else _FINE_IN_SIGMAS
        return bool(change @ information @ change < fine**2 + _FINE_AS_SHARE**2 * redundancy / 2)

    def _calmed(self, wanted: Array) -> Array:
        """Scoring tends to overshoot, and the noise and the estimate can chase each other."""
        self._updates += 1
        turned_back = wanted * self._change < 0
        self._change = wanted / (1 + turned_back + max(self._updates - _PATIENCE, 0) / 2)
        return self._change

    def mean_factors(self) -> Array:
        """The priors' mean factors, which lie above the likeliest where the data says little."""
        doubts = np.minimum(np.diag(self.doubt)[len(self.noise) :], _MOST_UPWARD_DOUBT)
        return self.factors * np.exp(doubts / 2)


def _block_diagonal(first: Array, second: Array) -> Array:
    joined = np.zeros((len(first) + len(second),) * 2)
    joined[: len(first), : len(first)], joined[len(first) :, len(first) :] = first, second
    return joined
