"""Beliefs that some parameters are near zero, with widths that are learned from the data.

Parameter j of group g is believed to be normal, with the variance ``wg σj²``. The σ are typical
sizes. The factors w maximise the restricted likelihood together with the noise's variances, under a prior
around one. Their logarithms are normal about a common level, which is Cauchy: it stays near the
typical where the data says little, and goes far where the data insists.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry.se3 import Array


@dataclass(frozen=True)
class Priors:
    """``groups`` (p,) holds each parameter's group, or −1 if nothing is believed of it."""

    groups: Array
    sigmas: Array  # (p,)
    spread: Array  # (g, g): the covariance of the factors' logarithms about their common level
    level_scale: float = 1.0

    @staticmethod
    def none(count: int) -> "Priors":
        return Priors(np.full(count, -1), np.ones(count), np.empty((0, 0)))

    def __len__(self) -> int:
        return len(self.spread)

    def precisions(self, factors: Array) -> Array:
        """One over each parameter's variance, and zero where there is no belief."""
        return np.append(1 / factors, 0.0)[self.groups] / self.sigmas**2

    def belief(self, factors: Array) -> tuple[Array, Array]:
        """What the prior on the factors adds to their score and information.

        A Cauchy distribution pulls like a normal one that is the wider, the further off the value is.
        """
        logarithms = np.log(factors)
        level_variance = (self.level_scale**2 + logarithms.mean() ** 2) / 2
        precision = np.linalg.inv(self.spread + level_variance)
        return -precision @ logarithms, precision

    def evidence(self, factors: Array, values: Array, covariance: Array) -> tuple[Array, Array]:
        """The score and the Fisher information of the factors' logarithms.

        Each belief counts as one more row of data, which says that its parameter is zero.
        """
        believed = self.groups >= 0
        weights = np.sqrt(self.precisions(factors))[believed]
        leverage = covariance[believed][:, believed] * weights * weights[:, None]
        remainder = np.eye(len(weights)) - leverage
        members = np.eye(len(self))[self.groups[believed]]
        score = ((weights * values[believed]) ** 2 - np.diag(remainder)) @ members
        return score / 2, members.T @ remainder**2 @ members / 2
