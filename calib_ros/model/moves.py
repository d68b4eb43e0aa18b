"""What fresh samples tell of a move of some parameters, given what a stored fit knows of all.

With whitened errors e and Jacobian J, and the stored covariance C, the errors have the covariance
``S = I + J C Jᵀ`` if nothing has moved. A move is then tested by ``Jᵀ S⁻¹ e`` and ``Jᵀ S⁻¹ J``.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry.se3 import Array

CLEARLY = 6.0  # By this much a move must explain more than another, in squared sigmas, to be named.
# Real errors depend on the pose. This share of their variance is taken to be common to a batch of
# samples, so that visiting another corner of the workspace does not pass for a move.
_SHARED = 1 / 3
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Move:
    """A step (k,) along the columns of ``basis`` (p, k), of which the samples show ``rank``.

    ``explained`` is what it takes off the squared errors, in sigmas.
    """

    basis: Array
    step: Array
    covariance: Array
    rank: int
    explained: float


@dataclass(frozen=True, eq=False)
class Surprise:
    """``information`` is JᵀS⁻¹J (p, p), and ``pull`` JᵀS⁻¹e (p,)."""

    information: Array
    pull: Array

    @staticmethod
    def of(errors: Array, jacobian: Array, covariance: Array) -> "Surprise":
        """From whitened errors (n, d), their Jacobian (n, d, p), and the stored covariance."""
        design = jacobian.reshape(errors.size, len(covariance))
        normal = design.T @ design
        both = np.c_[normal, errors.ravel() @ design]
        told = np.linalg.solve(np.eye(len(normal)) + normal @ covariance, both)
        return Surprise(told[:, :-1], told[:, -1])

    def move(self, basis: Array) -> Move:
        """The likeliest one along these steps (p, k)."""
        own = basis.T @ self.information @ basis
        covariance = np.linalg.pinv(own, rcond=_RANK_TOLERANCE, hermitian=True)
        step, rank = covariance @ (self.pull @ basis), round(float(np.trace(covariance @ own)))
        return Move(basis, step, covariance, rank, float(step @ own @ step))

    def beyond(self, move: Move) -> "Surprise":
        """What is left to tell of other moves, once this one is allowed for."""
        along = self.information @ move.basis
        information = self.information - along @ move.covariance @ along.T
        return Surprise(information, self.pull - along @ move.step)


def widening(stored: int, fresh: int) -> float:
    """The factor on a move's covariance, for the errors that each batch of samples shares."""
    return 1 + _SHARED * stored * fresh / (stored + fresh)
