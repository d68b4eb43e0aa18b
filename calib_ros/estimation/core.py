"""Robust Gauss-Newton that learns its noise: the one estimator behind every solver.

Each iteration takes three steps: ``step.py`` moves the estimate, ``variances.py`` learns the noise
and the priors' widths, and ``robust.py`` decides how much each row is believed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from calib_ros.estimation.blocks import BLOCK_ROWS, in_blocks
from calib_ros.estimation.jacobian import Jacobian
from calib_ros.estimation.noise import NoiseModel, bounded
from calib_ros.estimation.priors import Priors
from calib_ros.estimation.robust import Trust
from calib_ros.estimation.step import Step, allowed_steps, covariance_root, gauss_newton
from calib_ros.estimation.uncertainty import serial_factor, widen
from calib_ros.estimation.variances import Variances
from calib_ros.geometry.se3 import Array, apply

State = TypeVar("State")
Other = TypeVar("Other")

_MAX_ITERATIONS = 40
_FIRST_GATING = 3  # Before this the estimate may be too far off to judge a row by.
_LAST_GATING = 25  # After this the kept rows stay as they are, so that nothing cycles.
# A step's squared length in sigmas: one that ends the fit, and one that is good enough at the last.
_FINE_STEP, _PASSABLE_STEP = 0.01, 0.5
_FINE_STEP_OF_EACH = (
    0.025**2
)  # Among many parameters, each may still move by a fortieth of a sigma.
_FINE_STEP_WITH_PRIORS = 1.0  # Their widths never quite rest, and move many parameters a little.


@dataclass(frozen=True)
class Problem(Generic[State]):
    """A model of n rows of d measurements, with p parameters.

    ``linearize`` gives measured minus predicted (n, d) and the prediction's Jacobian (n, d, p).
    ``retract`` takes a step (p,). ``reach`` (p,) is the longest step that each parameter's
    linearisation bears; it also makes metres and radians comparable. Steps stay orthogonal to
    the rows of ``held`` (h, p). The last ``facts`` rows are no samples, and are never doubted.
    With ``priors``, the state must be the vector of the parameters.
    """

    linearize: Callable[[State], tuple[Array, Array | Jacobian]]
    retract: Callable[[State, Array], State]
    noise: NoiseModel
    reach: Array
    held: Array | None = None
    facts: int = 0
    priors: Priors | None = None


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
    factors: Array  # (g,): each prior's variance over its typical one
    normal: Array  # (p, p): JᵀWJ over all parameters, the held ones too
    gradient: Array  # (p,): JᵀWr likewise
    precisions: Array  # (p,): the priors', at the last step
    root: Array  # (p, r): of that step's covariance, which does not allow for the learned noise
    converged: bool

    def with_state(self, state: Other) -> "Fit[Other]":
        """The same fit, with its estimate told in another way."""
        return Fit(**{**vars(self), "state": state})


def fit(
    problem: Problem[State],
    start: State,
    *,
    kept: Array | None = None,
    variances: Array | None = None,
    factors: Array | None = None,
    resist_outliers: bool = True,
) -> Fit[State]:
    """Estimate the parameters, the noise and the gross errors together.

    ``kept`` marks the samples to trust at first; the others come back if they turn out to fit.
    ``variances`` is a start for the noise's, and ``factors`` for the priors'.
    Without ``resist_outliers`` the rows keep equal trust, which gives plain least squares.
    """
    run = _Run(problem, start, kept, variances, factors)
    if variances is None and problem.noise.stated is None:
        run.move()
        run.guess_the_level()
    fine = max(_FINE_STEP, _FINE_STEP_OF_EACH * len(problem.reach))
    fine = _FINE_STEP_WITH_PRIORS if problem.priors else fine
    for iteration in range(1, _MAX_ITERATIONS):
        run.move()
        settled = run.learn_the_variances() and run.step.length < fine
        if resist_outliers and run.redundancy > 0:
            if (settled or iteration >= _FIRST_GATING) and iteration < _LAST_GATING:
                settled &= run.trust.set_aside(run.step, run.noise_freedom)
            settled &= run.trust.reweigh(run.step)
        if settled:
            break
    return run.result(converged=settled or run.step.length < _PASSABLE_STEP)


class _Run(Generic[State]):
    """A fit under way."""

    step: Step
    redundancy: float
    _whiteners: Array
    _precisions: Array

    def __init__(
        self,
        problem: Problem[State],
        start: State,
        kept: Array | None,
        variances: Array | None,
        factors: Array | None,
    ) -> None:
        noise = problem.noise
        self._problem, self._state = problem, start
        self._basis = allowed_steps(problem.held, problem.reach)
        self._priors = problem.priors or Priors.none(len(problem.reach))
        self._sizes = noise.present.sum(axis=1)
        self._count = len(self._sizes) - problem.facts
        self.trust = Trust(self._sizes, self._count, kept)
        if variances is None:
            variances = np.full(len(noise.prior), noise.stated[0] ** 2 if noise.stated else 1.0)
        if factors is None:
            factors = np.ones(len(self._priors))
        self._variances = Variances(noise, self._priors, variances, factors)

    @property
    def _values(self) -> Array:
        """Where the parameters are, as far as any prior cares."""
        return np.asarray(self._state) if len(self._priors) else np.zeros(len(self._basis))

    @property
    def noise_freedom(self) -> float:
        """From how many residuals the noise's level is known."""
        stated = self._problem.noise.stated
        return self.redundancy / np.sqrt(len(self._variances.noise)) + (stated[1] if stated else 0)

    def move(self) -> None:
        """One Gauss-Newton step, cut to what the linearisation bears."""
        if len(self._sizes) > BLOCK_ROWS:  # Two steps at once would double the memory.
            vars(self).pop("step", None)
            vars(self._variances).pop("evidence", None)
        problem = self._problem
        self._whiteners = problem.noise.whiten(self._variances.noise)
        errors, jacobian = self._whitened(*problem.linearize(self._state))
        self._precisions = self._priors.precisions(self._variances.factors)
        self.step = gauss_newton(
            errors, jacobian, self.trust.weights, self._basis, self._precisions, self._values
        )
        self._aim = self._values + self.step.change
        stride = max(1.0, float(abs(self.step.change / problem.reach).max(initial=0.0)))
        self._state = problem.retract(self._state, self.step.change / stride)
        self.redundancy = float(self._sizes[self.trust.kept].sum() - self.step.used_up)

    def _whitened(self, residuals: Array, jacobian: Array | Jacobian) -> tuple[Array, Jacobian]:
        return apply(self._whiteners, residuals), Jacobian.of(jacobian).whitened(self._whiteners)

    def guess_the_level(self) -> None:
        """Scale all the variances alike, to what the residuals show."""
        squares = float(self.step.weights @ (self.step.errors**2).sum(axis=1))
        level = squares / max(self.redundancy, 1.0)
        self._variances.noise = bounded(self._variances.noise * level)

    def learn_the_variances(self) -> bool:
        return self._variances.learn(self.step, self._whiteners, self._aim, self.redundancy)

    def result(self, converged: bool) -> Fit[State]:
        count, step, present = self._count, self.step, self._problem.noise.present
        covariance, gain = self._covariance(), self._held_out_gain()
        normal, gradient, root = step.normal, step.gradient, step.root
        del self.step, step, self._variances.evidence
        residuals = (self._problem.linearize(self._state)[0] * present)[:count]
        return Fit(
            state=self._state,
            covariance=covariance,
            residuals=residuals,
            held_out=residuals + gain[:count],
            kept=self.trust.kept[:count],
            redundancy=self.redundancy,
            variances=self._variances.noise,
            factors=self._variances.factors,
            normal=normal,
            gradient=gradient,
            precisions=self._precisions,
            root=root,
            converged=converged,
        )

    def _covariance(self) -> Array:
        step, learned, count = self.step, self._variances, len(self._variances.noise)
        covariance = widen(step, learned.evidence, learned.doubt[:count, :count])
        if len(self._priors):
            covariance += self._from_doubtful_widths()
        errors = step.errors * np.sqrt(step.weights)[:, None]
        samples = errors[: self._count][self.trust.kept[: self._count]]
        return covariance * self.trust.overstatement * serial_factor(samples)

    def _from_doubtful_widths(self) -> Array:
        """How much wider the estimate would be, and how far off, at the priors' mean widths."""
        step, learned = self.step, self._variances
        mean = self._priors.precisions(learned.mean_factors())
        slack = np.maximum(self._priors.precisions(learned.factors) - mean, 0.0)
        wide, loose = covariance_root(step.normal, self._basis, mean), slack > 0
        # The difference of the two covariances, by Woodbury's identity.
        narrow, slack = step.covariance[:, loose], slack[loose]
        shift = wide @ ((slack * self._values[loose]) @ wide[loose])
        inner = np.diag(slack) + slack[:, None] * (wide[loose] @ wide[loose].T) * slack
        wider = narrow @ inner @ narrow.T
        return (wider + wider.T) / 2 + np.outer(shift, shift)

    def _held_out_gain(self) -> Array:
        """By how much each residual would grow without its own row, in the residuals' units."""
        present = self._problem.noise.present
        gains = self.step.held_out_errors() - self.step.errors

        def block(rows: slice) -> Array:
            padded = self._whiteners[rows] + np.eye(present.shape[1]) * ~present[rows, :, None]
            return np.linalg.solve(padded, gains[rows, :, None])[..., 0] * present[rows]

        return in_blocks(block, len(gains))


def released_step(fitted: Fit[State], *held: Array) -> tuple[Array, Array]:
    """Where one step would lead if only these rows were held, and each parameter's sigma there."""
    diagonal = np.diag(fitted.normal)
    reach = 1 / np.sqrt(np.maximum(diagonal, 1e-6 * diagonal.max()))
    basis = allowed_steps(np.concatenate(held), reach)
    root = covariance_root(fitted.normal, basis, np.zeros(len(reach)))
    return root @ (fitted.gradient @ root), np.sqrt((root**2).sum(axis=1))
