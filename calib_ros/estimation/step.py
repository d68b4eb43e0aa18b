"""One weighted Gauss-Newton step, and what each row has to do with it.

With whitened errors e, Jacobians J and weights W, the step solves ``(JᵀWJ + P) δ = JᵀWe − P x``,
where P is the priors' precision. ``root`` is an L with ``L Lᵀ = (JᵀWJ + P)⁻¹``, so that the
estimate has a unit covariance in the coordinates ``Z = J L``, and a row's hat matrix is ``Z Zᵀ``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.estimation.blocks import in_blocks
from calib_ros.estimation.jacobian import Jacobian
from calib_ros.geometry.se3 import Array, apply, unit

_RANK_TOLERANCE = 1e-14  # Of the normal matrix's largest eigenvalue: double precision's limit.
_FEW_PARAMETERS = 24  # For so few, eigenvectors cost less than loading SciPy does.
_INFLATED = 1e9  # Variance inflation factors that sum to this leave a hat matrix seven digits.
_JITTER = 1e-9  # Keeps I − H invertible for a row that alone determines something.
_UNCHECKED = 1e3  # A row whose error the others would multiply by this is predicted by none.


@dataclass(frozen=True)
class Step:
    """The step ``change`` (p,), and the whitened rows as they are once it is taken."""

    change: Array
    length: float  # Squared, in the estimate's own sigmas.
    root: Array  # (p, r)
    normal: Array  # (p, p): JᵀWJ over all parameters, the held ones too
    gradient: Array  # (p,): JᵀWe likewise, after the step
    errors: Array  # (n, d)
    jacobian: Jacobian
    weights: Array  # (n,)
    used_up: float  # How many measurements the parameters take: the trace of the hat matrix.

    @cached_property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    @cached_property
    def hats(self) -> Array:
        """How a row's own error would show in its prediction, at a weight of one: (n, d, d)."""
        if self.jacobian.is_sparse and np.diag(self.normal) @ np.diag(self.covariance) < _INFLATED:
            return self.jacobian.hats(self.covariance)
        return self.jacobian.hats_by_root(self.root)

    def surprises(self) -> Array:
        """Each row's squared distance from what the other rows predict for it: (n,)."""

        def block(rows: slice) -> Array:
            remainder, errors = self._remainder(rows), self.errors[rows]
            spread = remainder @ (remainder + self.hats[rows]) + _JITTER * np.eye(errors.shape[1])
            return (errors * np.linalg.solve(spread, errors[..., None])[..., 0]).sum(axis=1)

        return in_blocks(block, len(self.errors))

    def held_out_errors(self) -> Array:
        """Each whitened error with that row's pull on the estimate taken back, to first order.

        It is NaN where no other row predicts this one.
        """

        def block(rows: slice) -> Array:
            amplification = np.linalg.inv(self._remainder(rows))
            held_out = apply(amplification, self.errors[rows])
            held_out[abs(amplification).max(axis=(1, 2)) > _UNCHECKED] = np.nan
            return held_out

        return in_blocks(block, len(self.errors))

    def _remainder(self, rows: slice) -> Array:
        """I − H for each row: what the other rows leave of its error."""
        identity = np.eye(self.errors.shape[1])
        return (1 + _JITTER) * identity - self.weights[rows, None, None] * self.hats[rows]


def gauss_newton(
    errors: Array,
    jacobian: Array | Jacobian,
    weights: Array,
    basis: Array,
    precisions: Array,
    values: Array,
) -> Step:
    """The step within the columns of ``basis``, for parameters that have these ``values``."""
    jacobian = Jacobian.of(jacobian)
    normal, gradient = jacobian.moments(errors, weights)
    root = covariance_root(normal, basis, precisions)
    pull = (gradient - precisions * values) @ root
    change = root @ pull
    return Step(
        change=change,
        length=float(pull @ pull),
        root=root,
        normal=normal,
        gradient=gradient - normal @ change,
        errors=errors - jacobian @ change,
        jacobian=jacobian,
        weights=weights,
        used_up=root.shape[1] - float(precisions @ np.einsum("pr,pr->p", root, root)),
    )


def covariance_root(normal: Array, basis: Array, precisions: Array) -> Array:
    """A root of the pseudo-inverse within ``basis``, so that what nothing fixes takes no step."""
    scales = np.diagonal(basis)
    is_diagonal = basis.shape[1] == len(basis) == np.count_nonzero(basis != 0) and scales.all()
    if is_diagonal:
        reduced = normal.copy()
        np.einsum("ii->i", reduced)[:] += precisions
    else:
        reduced = basis.T @ (normal + np.diag(precisions)) @ basis
        scales = np.ones(len(reduced))
    has_priors = bool(precisions.any())
    if has_priors:
        # Priors differ by many orders of magnitude, so each parameter gets a unit of its own.
        scales = 1 / np.sqrt(np.maximum(np.diag(reduced), np.finfo(float).tiny))
    reduced *= scales
    reduced *= scales[:, None]
    root = _inverse_cholesky(reduced, has_priors)
    if root is None:
        values, vectors = np.linalg.eigh(reduced)
        seen = values > _RANK_TOLERANCE * values.max(initial=0.0)
        root = vectors[:, seen] / np.sqrt(values[seen])
    root *= scales[:, None]
    return root if is_diagonal else basis @ root


def _inverse_cholesky(matrix: Array, has_unit_diagonal: bool) -> Array | None:
    """Ten times as fast as eigenvectors, but only for a matrix of clearly full rank."""
    if not has_unit_diagonal and len(matrix) <= _FEW_PARAMETERS:
        return None
    from scipy.linalg.lapack import dpotrf, dtrtri

    lower, failed = dpotrf(matrix.T, lower=True)
    if failed:
        return None
    least_pivot = np.diag(lower).min() ** 2
    root = dtrtri(lower, lower=True, overwrite_c=True)[0].T
    if has_unit_diagonal:
        return root if least_pivot >= 100 * _RANK_TOLERANCE else None
    # The two traces bound the ratio of the largest eigenvalue to the least.
    ratio = np.trace(matrix) * np.einsum("ij,ij->", root, root)
    return root if ratio < 1 / _RANK_TOLERANCE else None


def allowed_steps(held: Array | None, reach: Array) -> Array:
    """Columns that span the steps orthogonal to the held rows, each of about one reach."""
    if held is None or len(held) == 0:
        return np.diag(reach)
    # Only the parameters that a row names are mixed, so the others keep columns of their own.
    named = held.any(axis=0)
    _, strengths, directions = np.linalg.svd(unit(held[:, named] * reach[named]))
    mixed = np.zeros((len(reach), len(directions) - (strengths > 1e-9).sum()))
    mixed[named] = reach[named, None] * directions[(strengths > 1e-9).sum() :].T
    return np.concatenate([mixed, np.diag(reach)[:, ~named]], axis=1)
