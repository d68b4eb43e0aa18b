"""A noise model whose variances are learned from the residuals.

Row i has the covariance ``Σᵢ = Σₖ θₖ Gᵢₖ Gᵢₖᵀ``. The solver supplies the factors G, one for each
physical source of noise. The variances θ maximise the restricted likelihood (REML), under a
log-normal prior on their ratios that matters only when rows are few.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.estimation.blocks import BLOCK_ROWS, in_blocks
from calib_ros.estimation.step import Step
from calib_ros.geometry.se3 import Array, transpose

# Rounding error is no information: no component's sigma falls below this, or this far below
# the largest one.
SMALLEST_SIGMA = 1e-12
_WIDEST_RATIO = 1e6
FEW_RESIDUALS = 3
_FEW_PARAMETERS = 24
_MANY_RESIDUALS = 250  # With more, the doubt in the weights widens the ± by a few percent at most.
_MOST_WITNESSES = 4000  # So many rows tell a variance to about 1%, so more are thinned.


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
class Evidence:
    """What the weighted residuals say about the log variances: the REML score (k,) and information."""

    score: Array
    information: Array
    terms: "Terms | None" = None  # Only where few residuals must weigh several components.


@dataclass(frozen=True)
class Terms:
    """How the components pull on the estimate, in coordinates in which its covariance is one."""

    membership: Array  # (M, k): which component each column of the factors belongs to
    factors: Array  # (n, d, M), whitened
    weights: Array  # (n, 1, 1)
    step: Step

    @cached_property
    def overlap(self) -> Array:
        """The factors' inner products: (n, M, M)."""
        return transpose(self.factors) @ self.factors

    @cached_property
    def leverage(self) -> Array:
        """The factors against the weighted Jacobian: (n, M, r)."""
        unit_jacobians = self.step.jacobian @ self.step.root
        return (transpose(self.factors) * np.sqrt(self.weights)) @ unit_jacobians

    @cached_property
    def shares(self) -> Array:
        """Each component's part of the normal matrix: (k, r, r)."""
        count, _, rank = self.leverage.shape
        shares = np.empty((self.membership.shape[1], rank, rank))
        for share, members in zip(shares, self.membership.T > 0, strict=True):
            flat = self.leverage[:, members].reshape(count * members.sum(), rank)
            np.matmul(flat.T, flat, out=share)
        return shares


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
        self._factors = [component.factor for component in components]
        self.present = np.ones(self._factors[0].shape[:2], bool) if present is None else present
        self.stated = stated
        self._whole = self._side_by_side(slice(None)) if len(self.present) <= BLOCK_ROWS else None
        widths = [factor.shape[2] for factor in self._factors]
        self._membership = np.repeat(np.eye(len(widths)), widths, axis=0)
        precision = np.array([(2 * np.log(component.doubt)) ** -2 for component in components])
        # The common level is left free: only the ratios have a prior.
        self.prior = np.diag(precision) - np.outer(precision, precision) / precision.sum()

    def _scaled(self, variances: Array, rows: slice) -> Array:
        """All the factors side by side, each at its sigma: (m, d, M)."""
        factors = self._side_by_side(rows) if self._whole is None else self._whole[rows]
        return factors * np.sqrt(self._membership @ variances)

    def _side_by_side(self, rows: slice) -> Array:
        factors = np.concatenate([factor[rows] for factor in self._factors], axis=2)
        return factors * self.present[rows, :, None]

    def roots(self, variances: Array) -> Array:
        """A root of each row's covariance: (n, d, M)."""
        return self._scaled(variances, slice(None))

    def whiten(self, variances: Array) -> Array:
        """The matrices (n, d, d) that make each row's noise standard normal."""

        def block(rows: slice) -> Array:
            factors, present = self._scaled(variances, rows), self.present[rows]
            covariances = factors @ transpose(factors).copy()
            diagonal = np.einsum("nii->ni", covariances)
            diagonal *= 1 + _WIDEST_RATIO**-2
            diagonal += ~present
            return _invert_lower(np.linalg.cholesky(covariances)) * present[:, None, :]

        return in_blocks(block, len(self.present))

    def evidence(
        self, step: Step, whiteners: Array, variances: Array, redundancy: float
    ) -> Evidence:
        """The REML score and information, from the rows that have any weight."""
        stride = 1 + len(whiteners) // _MOST_WITNESSES
        rows = slice(None, None, stride)
        weights = step.weights[rows, None, None]
        factors = (whiteners[rows] * (weights > 0)) @ self._scaled(variances, rows)
        members, columns = self._membership, transpose(factors).copy()
        unabsorbed = columns @ (factors - weights * step.hats[rows] @ factors)
        seen = weights[:, 0, 0] @ (columns @ step.errors[rows, :, None])[..., 0] ** 2
        score = (seen - np.einsum("nii->i", unabsorbed)) @ members / 2
        # What different rows share is left out, which with many only lengthens the steps a little.
        information = members.T @ np.einsum("nij,nij->ij", unabsorbed, unabsorbed) @ members / 2
        if redundancy > _MANY_RESIDUALS or stride > 1:
            return Evidence(score, information)
        terms = Terms(members, factors, weights, step)
        if step.root.shape[1] <= _FEW_PARAMETERS:
            absorbed = terms.overlap - unabsorbed
            shares = terms.shares.reshape(len(information), terms.shares[0].size)
            within_rows = members.T @ np.einsum("nij,nij->ij", absorbed, absorbed) @ members
            information += (shares @ shares.T - within_rows) / 2
        return Evidence(score, information, terms)

    def belief(self, variances: Array) -> tuple[Array, Array]:
        """What the prior on the ratios, and a stated sigma, add to the score and the information."""
        score, information = -self.prior @ np.log(variances), self.prior.copy()
        if self.stated is not None:
            sigma, worth = self.stated
            score[0] += worth / 2 * (sigma**2 / variances[0] - 1)
            information[0, 0] += worth / 2
        return score, information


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

    def evidence(
        self, step: Step, whiteners: Array, variances: Array, redundancy: float
    ) -> Evidence:
        excess = step.weights @ (step.errors**2).sum(axis=1) - redundancy
        return Evidence(np.array([excess / 2]), np.array([[redundancy / 2]]))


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
