"""Robust Gauss-Newton that learns its noise: the one estimator behind every solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from calib_ros.estimation import robust
from calib_ros.estimation.noise import NoiseModel, Rows, bounded
from calib_ros.estimation.uncertainty import serial_factor, widen
from calib_ros.geometry.se3 import Array, apply, transpose, unit

State = TypeVar("State")

_MAX_ITERATIONS = 40
_PATIENCE = 12
_LAST_GATING = 25  # After this the kept rows stay as they are, so that nothing cycles.
_RANK_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Problem(Generic[State]):
    """A model of n rows of d measurements, with p parameters.

    ``linearize`` gives measured minus predicted (n, d) and the prediction's Jacobian (n, d, p).
    ``retract`` takes a step (p,). ``reach`` (p,) is the longest step that each parameter's
    linearisation bears; it also makes metres and radians comparable. Steps stay orthogonal to
    the rows of ``held`` (h, p). The last ``priors`` rows are beliefs about parameters rather
    than samples, and are never doubted.
    """

    linearize: Callable[[State], tuple[Array, Array]]
    retract: Callable[[State, Array], State]
    noise: NoiseModel
    reach: Array
    held: Array | None = None
    priors: int = 0


@dataclass(frozen=True)
class Fit(Generic[State]):
    """The estimate, with one entry for each sample in the arrays."""

    state: State
    covariance: Array  # (p, p), zero along what was held or is not determined
    residuals: Array  # (n, d)
    held_out: Array  # (n, d): the residual with that row left out; NaN if nothing else predicts it
    kept: Array  # (n,), false for gross errors
    redundancy: float  # measurements beyond those that the parameters use up
    variances: Array  # (k,)
    normal: Array  # (p, p): JᵀWJ over all parameters, the held ones too
    gradient: Array  # (p,): JᵀWr likewise
    converged: bool


def fit(
    problem: Problem[State],
    start: State,
    *,
    kept: Array | None = None,
    variances: Array | None = None,
    resist_outliers: bool = True,
) -> Fit[State]:
    """Estimate the parameters, the noise and the gross errors together.

    ``kept`` marks the samples to trust at first; the others come back if they turn out to fit.
    ``variances`` is a start for the noise's.
    Without ``resist_outliers`` the rows keep equal trust, which gives plain least squares.
    """
    noise, state, basis = problem.noise, start, allowed_steps(problem.held, problem.reach)
    sizes = noise.present.sum(axis=1)
    count = len(sizes) - problem.priors
    trusted = np.ones(len(sizes), bool)
    if kept is not None:
        trusted[:count] = kept
    worth = noise.stated[1] if noise.stated else 0.0
    weights, tails, change = trusted.astype(float), np.inf, np.zeros(1)
    level_is_unknown = variances is None and noise.stated is None
    if variances is None:
        variances = np.full(len(noise.prior), noise.stated[0] ** 2 if noise.stated else 1)

    for iteration in range(_MAX_ITERATIONS):
        residuals, full_jacobians = problem.linearize(state)
        whiteners = noise.whiten(variances)
        white_jacobians = whiteners @ full_jacobians
        errors, jacobians = apply(whiteners, residuals), white_jacobians @ basis
        roots = np.sqrt(weights)
        design = jacobians * roots[:, None, None]
        flat = design.reshape(errors.size, basis.shape[1])
        covariance, rank = _invert(flat.T @ flat)
        pull = flat.T @ (errors * roots[:, None]).ravel()
        step = covariance @ pull
        stride = max(1.0, float(abs(basis @ step / problem.reach).max(initial=0.0)))
        state = problem.retract(state, basis @ step / stride)
        errors = errors - jacobians @ step
        redundancy = float(sizes[trusted].sum() - rank)

        if iteration == 0 and level_is_unknown:
            level = float(weights @ (errors**2).sum(axis=1)) / max(redundancy, 1.0)
            variances = bounded(variances * level)
            continue

        rows = Rows(whiteners * trusted[:, None, None], errors * roots[:, None], design, redundancy)
        evidence = noise.evidence(rows, variances, covariance)
        previous, (variances, doubt) = variances, noise.update(variances, evidence)
        # Scoring tends to overshoot, and noise and estimate can chase each other: calm them down.
        wanted = np.log(variances / previous)
        change = wanted / (1 + (wanted * change < 0) + max(iteration - _PATIENCE, 0) / 2)
        variances = previous * np.exp(change)
        # The variances need be no finer than a tenth of their own sigma, or than about a percent.
        settled = (
            step @ pull < 1e-2 and change @ evidence.information @ change < 0.02 + 2e-4 * redundancy
        )

        hats = (jacobians @ covariance) @ transpose(jacobians).copy()
        if resist_outliers and redundancy > 0:
            near = iteration > 2 or settled
            if near and iteration < _LAST_GATING:
                surprise = _surprise(errors, hats, weights)[:count]
                level_freedom = redundancy / np.sqrt(len(variances)) + worth
                passed = surprise < robust.gate(sizes[:count], level_freedom, tails)
                if sizes[:count][passed].sum() > rank:
                    settled &= bool((passed != trusted[:count]).sum() <= count // 500)
                    trusted[:count] = passed
            distances = ((errors**2).sum(axis=1) + np.einsum("nii->n", hats))[:count]
            tails = robust.tail_freedom(distances[trusted[:count]], sizes[:count])
            updated = robust.student_weights(distances, sizes[:count], tails) * trusted[:count]
            settled &= bool(((updated - weights[:count]) ** 2).mean() < 1e-3)
            weights[:count] = updated
        if settled:
            break

    residuals = problem.linearize(state)[0] * noise.present
    widened = widen(covariance, evidence.terms, doubt)
    # Student-t weights overstate the information.
    widened *= 1 + 2 / (tails + sizes[:count].sum() / count)
    widened *= serial_factor(rows.errors[:count][trusted[:count]])
    full = (white_jacobians * roots[:, None, None]).reshape(errors.size, len(basis))
    own_pull = (full_jacobians @ basis @ covariance) @ transpose(jacobians)
    held_out = _leave_one_out(residuals, errors, hats, own_pull, roots**2) * noise.present
    return Fit(
        state=state,
        covariance=basis @ widened @ basis.T,
        residuals=residuals[:count],
        held_out=held_out[:count],
        kept=trusted[:count],
        redundancy=redundancy,
        variances=variances,
        normal=full.T @ full,
        gradient=full.T @ rows.errors.ravel(),
        converged=bool(settled or step @ pull < 0.5),
    )


def allowed_steps(held: Array | None, reach: Array) -> Array:
    """Columns that span the steps orthogonal to the held rows, each of about one reach."""
    if held is None or len(held) == 0:
        return np.diag(reach)
    _, strengths, directions = np.linalg.svd(unit(held * reach))
    return reach[:, None] * directions[(strengths > 1e-9).sum() :].T


def released_step(fitted: Fit[State], *held: Array) -> tuple[Array, Array]:
    """Where one step would lead if only these rows were held, and each parameter's sigma there."""
    reach = 1 / np.sqrt(np.maximum(np.diag(fitted.normal), 1e-6 * np.diag(fitted.normal).max()))
    basis = allowed_steps(np.concatenate(held), reach)
    covariance = basis @ _invert(basis.T @ fitted.normal @ basis)[0] @ basis.T
    return covariance @ fitted.gradient, np.sqrt(np.diag(covariance))


def _invert(normal: Array) -> tuple[Array, int]:
    """The pseudo-inverse and the rank, so that what the data leaves free takes no step."""
    values, vectors = np.linalg.eigh(normal)
    seen = values > _RANK_TOLERANCE * values.max(initial=0.0)
    return (vectors[:, seen] / values[seen]) @ vectors[:, seen].T, int(seen.sum())


def _remainder(hats: Array, weights: Array) -> Array:
    """I - H for each row: what the other rows leave of its error."""
    return (1 + 1e-9) * np.eye(hats.shape[1]) - weights[:, None, None] * hats


def _surprise(errors: Array, hats: Array, weights: Array) -> Array:
    """Each row's squared distance from what the other rows predict for it."""
    remainder = _remainder(hats, weights)
    spread = remainder @ (remainder + hats) + 1e-9 * np.eye(hats.shape[1])
    return (errors * np.linalg.solve(spread, errors[..., None])[..., 0]).sum(axis=1)


def _leave_one_out(
    residuals: Array, errors: Array, hats: Array, own_pull: Array, weights: Array
) -> Array:
    """Each residual with that row's pull on the estimate taken back, to first order."""
    amplification = np.linalg.inv(_remainder(hats, weights))
    held_out = residuals + weights[:, None] * apply(own_pull, apply(amplification, errors))
    held_out[abs(amplification).max(axis=(1, 2)) > 1e3] = np.nan
    return held_out
