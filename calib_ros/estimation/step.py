"""One weighted Gauss-Newton step, and what each row has to do with it.

With whitened errors e, Jacobians J and weights W, the step solves ``(JᵀWJ + P) δ = JᵀWe − P x``,
where P is the priors' precision. ``root`` is an L with ``L Lᵀ = (JᵀWJ + P)⁻¹``, so that the
estimate has a unit covariance in the coordinates ``Z = J L``, and a row's hat matrix is ``Z Zᵀ``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.estimation.blocks import in_blocks
from calib_ros.geometry.se3 import Array, apply, transpose, unit

_RANK_TOLERANCE = 1e-14  # Of the normal matrix's largest eigenvalue: double precision's limit.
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
    jacobians: Array  # (n, d, p)
    weights: Array  # (n,)
    used_up: float  # How many measurements the parameters take: the trace of the hat matrix.

    def unit_jacobians(self, rows: slice) -> Array:
        """Z for some rows: (m, d, r)."""
        return np.tensordot(self.jacobians[rows], self.root, axes=1)

    @cached_property
    def hats(self) -> Array:
        """How a row's own error would show in its prediction, at a weight of one: (n, d, d)."""

        def block(rows: slice) -> Array:
            unit_jacobians = self.unit_jacobians(rows)
            return unit_jacobians @ transpose(unit_jacobians).copy()

        return in_blocks(block, len(self.errors))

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
    errors: Array, jacobians: Array, weights: Array, basis: Array, precisions: Array, values: Array
) -> Step:
    """The step within the columns of ``basis``, for parameters that have these ``values``."""
    size, roots = len(basis), np.sqrt(weights)

    def moments(rows: slice) -> Array:
        both = np.concatenate([jacobians[rows], errors[rows, :, None]], axis=2)
        flat = (both * roots[rows, None, None]).reshape(-1, size + 1)
        return (flat.T @ flat)[None]

    summed = in_blocks(moments, len(errors)).sum(axis=0)
    normal, gradient = summed[:size, :size], summed[:size, size]
    root = covariance_root(normal, basis, precisions)
    pull = (gradient - precisions * values) @ root
    change = root @ pull
    return Step(
        change=change,
        length=float(pull @ pull),
        root=root,
        normal=normal,
        gradient=gradient - normal @ change,
        errors=errors - jacobians @ change,
        jacobians=jacobians,
        weights=weights,
        used_up=root.shape[1] - float(precisions @ (root**2).sum(axis=1)),
    )


def covariance_root(normal: Array, basis: Array, precisions: Array) -> Array:
    """A root of the pseudo-inverse within ``basis``, so that what nothing fixes takes no step."""
    reduced = basis.T @ (normal + np.diag(precisions)) @ basis
    if precisions.any():
        # Priors differ by many orders of magnitude, so each parameter gets a unit of its own.
        units = 1 / np.sqrt(np.maximum(np.diag(reduced), np.finfo(float).tiny))
        basis, reduced = basis * units, reduced * units * units[:, None]
        if (root := _inverse_cholesky(reduced)) is not None:
            return basis @ root
    values, vectors = np.linalg.eigh(reduced)
    seen = values > _RANK_TOLERANCE * values.max(initial=0.0)
    return basis @ (vectors[:, seen] / np.sqrt(values[seen]))


def _inverse_cholesky(matrix: Array) -> Array | None:
    """Ten times as fast as eigenvectors, but only for a matrix of clearly full rank."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    upper, failed = dpotrf(matrix)
    if failed or np.diag(upper).min() ** 2 < 100 * _RANK_TOLERANCE:
        return None
    return dtrtri(upper)[0]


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
