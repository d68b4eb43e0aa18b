"""A noise model whose variances are learned from the residuals.

Row i has the covariance ``Σᵢ = Σₖ θₖ Gᵢₖ Gᵢₖᵀ``. The solver supplies the factors G, one for each
physical source of noise. The variances θ maximise the restricted likelihood (REML), under a
log-normal prior on their ratios that matters only when rows are few.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry.se3 import Array, transpose

# Rounding error is no information: no component's sigma falls below this, or this far below
# the largest one.
SMALLEST_SIGMA = 1e-12
_WIDEST_RATIO = 1e6
FEW_RESIDUALS = 3


@dataclass(frozen=True)
class Component:
    """One source of noise.

    ``factor`` (n, d, m) maps m independent draws to each row's residual. Scale it so that all
    components are expected to have about the same sigma; ``doubt`` is the factor by which this
    one's may well differ.
    """

    factor: Array
    doubt: float = 4.0


@dataclass(frozen=True)
class Rows:
    """A fit's rows, whitened and weighted. Those that were set aside are zero."""

    whiteners: Array  # (n, d, d), without the weights
    errors: Array  # (n, d)
    jacobians: Array  # (n, d, p)
    redundancy: float


@dataclass(frozen=True)
class Evidence:
    """What the weighted residuals say about the log variances."""

    score: Array  # (k,)
    information: Array  # (k, k)
    terms: "Terms | None" = None  # Only where there are several components to weigh.


@dataclass(frozen=True)
class Terms:
    """How the components pull on the estimate."""

    membership: Array  # (M, k): which component each column of the factors belongs to
    overlap: Array  # (n, M, M): inner products of the whitened factors
    leverage: Array  # (n, M, p): the whitened factors against the Jacobian
    shares: Array  # (k, p, p): each component's part of the normal matrix


class NoiseModel:
    """The components of one problem, stacked for whole-array arithmetic.

    ``present`` (n, d) marks the entries that were measured, where rows differ in size.
    ``stated`` is a sigma that the user vouches for, with how many residuals their word is worth.
    """

    def __init__(
        self,
        components: Sequence[Component],
        present: Array | None = None,
        stated: tuple[float, float] | None = None,
    ) -> None:
        factors = np.concatenate([component.factor for component in components], axis=2)
        self.present = np.ones(factors.shape[:2], bool) if present is None else present
        self.stated = stated
        self._factors = factors * self.present[:, :, None]
        self._padding = np.eye(factors.shape[1]) * ~self.present[:, :, None]
        widths = [component.factor.shape[2] for component in components]
        self._membership = np.repeat(np.eye(len(widths)), widths, axis=0)
        precision = np.array([(2 * np.log(component.doubt)) ** -2 for component in components])
        # The common level is left free: only the ratios have a prior.
        self.prior = np.diag(precision) - np.outer(precision, precision) / precision.sum()

    def _scaled(self, variances: Array) -> Array:
        return self._factors * np.sqrt(self._membership @ variances)

    def whiten(self, variances: Array) -> Array:
        """The matrices (n, d, d) that make each row's noise standard normal."""
        factors = self._scaled(variances)
        covariances = factors @ transpose(factors) + self._padding
        diagonal = np.einsum("nii->ni", covariances)
        diagonal *= 1 + 1e-12
        return _invert_lower(np.linalg.cholesky(covariances)) * self.present[:, None, :]

    def evidence(self, rows: Rows, variances: Array, covariance: Array) -> Evidence:
        """The REML score and Fisher information."""
        factors = rows.whiteners @ self._scaled(variances)
        members, columns = self._membership, transpose(factors).copy()
        overlap, leverage = columns @ factors, columns @ rows.jacobians
        by_column = leverage.swapaxes(0, 1)
        size = len(covariance)
        shares = members.T @ (transpose(by_column) @ by_column).reshape(len(members), size * size)
        shares = shares.reshape(len(shares), size, size)
        absorbed = (leverage @ covariance) @ transpose(leverage).copy()
        seen = ((columns @ rows.errors[..., None]) ** 2).sum(axis=(0, 2))
        expected = np.einsum("nii->i", overlap) - np.einsum("nii->i", absorbed)
        within = np.einsum("nij,nij->ij", overlap, overlap - 2 * absorbed)
        spread = covariance @ shares
        information = members.T @ within @ members + np.einsum("kij,lji->kl", spread, spread)
        terms = Terms(members, overlap, leverage, shares)
        return Evidence((seen - expected) @ members / 2, information / 2, terms)

    def update(self, variances: Array, evidence: Evidence) -> tuple[Array, Array]:
        """One Fisher-scoring step: the new variances, and the covariance of their logarithms."""
        score = evidence.score - self.prior @ np.log(variances)
        information = evidence.information + self.prior + 1e-9 * np.eye(len(variances))
        if self.stated is not None:
            sigma, worth = self.stated
            score[0] += worth / 2 * (sigma**2 / variances[0] - 1)
            information[0, 0] += worth / 2
        doubt = np.linalg.inv(information)
        return bounded(variances * np.minimum(np.maximum(1 + doubt @ score, 0.1), 10.0)), doubt


class EvenNoise(NoiseModel):
    """The same noise on every entry that is present, for which all of it is plain arithmetic."""

    def __init__(self, present: Array, stated: tuple[float, float] | None = None) -> None:
        self.present, self.stated, self.prior = present, stated, np.zeros((1, 1))
        self._identities = np.eye(present.shape[1]) * present[:, None, :]

    def level(self, squares: float, redundancy: int) -> Array:
        """The variance that a fit with this sum of squares will learn."""
        sigma, worth = self.stated or (0.0, 0.0)
        return bounded(np.array([(squares + worth * sigma**2) / (redundancy + worth)]))

    def whiten(self, variances: Array) -> Array:
        return self._identities / variances[0] ** 0.5

    def evidence(self, rows: Rows, variances: Array, covariance: Array) -> Evidence:
        excess = np.vdot(rows.errors, rows.errors) - rows.redundancy
        return Evidence(np.array([excess / 2]), np.array([[rows.redundancy / 2]]))


def isotropic(count: int, size: int) -> Component:
    """The same noise on every entry."""
    return Component(np.broadcast_to(np.eye(size), (count, size, size)))


def stated_noise(sigma: float | None, usual: float, redundancy: int) -> tuple[float, float] | None:
    """The user's sigma, worth ten residuals, or the usual one where the data says too little."""
    if sigma is not None:
        return sigma, 10.0
    return (usual, 4.0) if redundancy < FEW_RESIDUALS else None


def bounded(variances: Array) -> Array:
    """Keep the variances where double precision can tell them apart."""
    return np.maximum(variances, max(SMALLEST_SIGMA**2, variances.max() / _WIDEST_RATIO**2))


def _invert_lower(lower: Array) -> Array:
    """Forward substitution over a whole stack, which beats LAPACK on many tiny matrices."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        inverse[:, row] = -np.einsum("nj,njk->nk", lower[:, row, :row], inverse[:, :row])
        inverse[:, row, row] = 1.0
        inverse[:, row] /= lower[:, row, row, None]
    return inverse
