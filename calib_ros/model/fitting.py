"""A calibration is a choice of what is free in the cell.

A parameter is known, fitted or doubted. A doubted one keeps its given value in the answer, since the
robot and the sensor will go on running with that value. A second, informed fit frees it too. The
answer's error then has the informed fit's covariance, plus the square of its distance from that fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calib_ros.estimation.core import Fit, Problem, fit
from calib_ros.estimation.jacobian import Jacobian
from calib_ros.estimation.noise import NoiseModel, bounded
from calib_ros.estimation.step import allowed_steps, covariance_root, gauss_newton
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell, FirstOrder
from calib_ros.model.flaws import priors_of

Linearize = Callable[[Array], tuple[Array, Jacobian]]

MOST_WITNESSES = 2000  # Flaws do not average away, so more poses than this tell no more of them.
_NEGLIGIBLE = 0.01  # Of a residual.
_MISJUDGED = 0.12  # Of an offset's length, on each axis.
_ORDINARY_MISS = 0.001  # In viewing distances.
_LEAST_SEVERITY = 1e-9


def fit_cell(
    cell: Cell,
    start: Array,
    free: Sequence[int] | None = None,
    *,
    noise: NoiseModel | None = None,
    held: Array | None = None,
    kept: Array | None = None,
    severity: float = 1.0,
    variances: Array | None = None,
    resist_outliers: bool = True,
) -> Fit[Array]:
    """Fit the ``free`` parameters, by default all, and leave the others as in ``start``.

    Steps stay orthogonal to the rows of ``held``. Both that and the fit cover all the parameters.
    ``severity`` is a first guess of the flaws' sizes, over those of an ordinary cell.
    """
    columns = np.arange(len(cell)) if free is None else np.array(free, dtype=int)
    parameters = [cell.parameters[column] for column in columns]
    reach = np.array([parameter.reach for parameter in parameters])

    def merged(values: Array) -> Array:
        x = start.copy()
        x[columns] = values
        return x

    def linearize(values: Array) -> tuple[Array, Jacobian]:
        return cell.in_patches(merged(values), None if free is None else columns)

    priors = priors_of(parameters)
    problem: Problem[Array] = Problem(
        _Lazy(linearize, reach, is_linear=isinstance(cell, FirstOrder)),
        np.add,
        noise or cell.noise(start),
        reach,
        None if held is None else held[:, columns],
        cell.facts,
        priors,
    )
    factors = np.full(len(priors or ()), severity**2)
    fitted = fit(
        problem,
        start[columns],
        kept=kept,
        variances=variances,
        factors=factors,
        resist_outliers=resist_outliers,
    )
    x, place = merged(fitted.state), np.ix_(columns, columns)
    covariance, normal = np.zeros((2, len(cell), len(cell)))
    gradient, precisions = np.zeros((2, len(cell)))
    root = np.zeros((len(cell), fitted.root.shape[1]))
    covariance[place], normal[place] = fitted.covariance, fitted.normal
    gradient[columns], precisions[columns] = fitted.gradient, fitted.precisions
    root[columns] = fitted.root
    residuals = cell.residuals(x)[: len(fitted.kept)]  # The fit's own may be to first order.
    return replace(
        fitted,
        state=x,
        residuals=residuals,
        held_out=fitted.held_out - fitted.residuals + residuals,
        covariance=covariance,
        normal=normal,
        gradient=gradient,
        precisions=precisions,
        root=root,
    )


def fit_flaws(
    cell: FirstOrder,
    free: Sequence[int] | None = None,
    *,
    noise: NoiseModel,
    held: Array | None = None,
    kept: Array,
    severity: float,
) -> Fit[Array]:
    """The informed fit, of a cell that is anchored at a plain fit, and of the rows which that kept."""
    variances = None
    if noise.stated is None:  # They start all alike, at the level of the plain fit's residuals.
        ones, rows = np.ones(len(noise.prior)), np.flatnonzero(kept)
        errors = se3.apply(noise.whiten(ones), cell.residuals(cell.anchor))[rows]
        variances = bounded(ones * (errors**2).sum() / noise.present[rows].sum())
    return fit_cell(
        cell,
        cell.anchor,
        free,
        noise=noise,
        held=held,
        kept=kept,
        severity=severity,
        variances=variances,
        resist_outliers=False,
    )


def doubted_at_least(
    cell: Cell,
    informed: Fit[Array],
    columns: Sequence[int],
    times: float,
    held: Array | None = None,
) -> Fit[Array]:
    """The informed fit of all the parameters, with these priors at least so many ``times`` typical.

    The widths are learned together, so an exact arm would else vouch for a flaw that cannot show.
    """
    priors = priors_of(cell.parameters)
    groups = [] if priors is None else [g for g in priors.groups[list(columns)] if g >= 0]
    if priors is None or (informed.factors[groups] >= times**2).all():
        return informed
    factors = informed.factors.copy()
    factors[groups] = np.maximum(factors[groups], times**2)
    precisions = np.minimum(informed.precisions, priors.precisions(factors))
    reach = np.array([parameter.reach for parameter in cell.parameters])
    root = covariance_root(informed.normal, allowed_steps(held, reach), precisions)
    step = root @ (((informed.precisions - precisions) * informed.state) @ root)
    return replace(
        informed,
        state=informed.state + step,
        covariance=informed.covariance + root @ root.T - informed.root @ informed.root.T,
        gradient=informed.gradient - informed.normal @ step,
        factors=factors,
        precisions=precisions,
        root=root,
    )


def precisions_of(cell: Cell, informed: Fit[Array]) -> Array:
    """Of each parameter's prior, at the widths that a fit of all of them has learned."""
    priors = priors_of(cell.parameters)
    return priors.precisions(informed.factors) if priors else np.zeros(len(cell))


def misjudged(offset: Array) -> Array:
    """Variances to add for an answer's offset (3 k,) from the informed fit, in shifts and turns.

    The informed model is not exact either, so the offset's direction is in doubt too.
    """
    return (_MISJUDGED * se3.norm(offset.reshape(-1, 3)).repeat(3)) ** 2


def honest_covariance(offset: Array, informed: Array) -> Array:
    """The expected square of the error of an answer that is this far from the informed fit."""
    return informed + np.outer(offset, offset)


def severity_of(misses: Array, length: float) -> float:
    """A first guess of the flaws' sizes, from a plain fit's misses at about this viewing distance."""
    return max(float(np.median(misses)) / (_ORDINARY_MISS * length), _LEAST_SEVERITY)


def held_out_squares(
    cell: Cell,
    informed: Fit[Array],
    noise: NoiseModel,
    held: Array,
    trials: Sequence[Sequence[int]],
) -> list[float]:
    """The sum of the squared held-out errors, in sigmas, with each trial's parameters left as given.

    The ``informed`` fit of all the parameters gives every trial its noise and its priors' widths.
    """
    residuals, jacobian = cell.linearize(informed.state)
    whiteners = noise.whiten(informed.variances)
    errors, jacobian = se3.apply(whiteners, residuals), whiteners @ jacobian
    weights = np.r_[informed.kept, np.ones(cell.facts)]
    precisions = precisions_of(cell, informed)
    reach, squares = np.array([parameter.reach for parameter in cell.parameters]), []
    for given in map(list, trials):
        rest = [column for column in range(len(cell)) if column not in given]
        step = gauss_newton(
            errors + jacobian[:, :, given] @ informed.state[given],
            jacobian[:, :, rest],
            weights,
            allowed_steps(held[:, rest], reach[rest]),
            precisions[rest],
            informed.state[rest],
        )
        squares.append(weights * (step.held_out_errors() ** 2).sum(axis=1))
    predicted = np.isfinite(squares).all(axis=0)
    return np.array(squares)[:, predicted].sum(axis=1).tolist()


class _Lazy:
    """Most iterations only learn the noise, with steps whose curvature is far below it."""

    def __init__(self, linearize: Linearize, reach: Array, is_linear: bool) -> None:
        self._linearize, self._reach, self._is_linear = linearize, reach, is_linear
        self._strengths = self._shares = np.empty(0)
        self._last: tuple[Array, Array, Jacobian] | None = None

    def __call__(self, values: Array) -> tuple[Array, Jacobian]:
        if self._last is not None:
            there, residuals, jacobian = self._last
            step = values - there
            residuals = residuals - jacobian @ step
            if self._is_linear:
                return residuals, jacobian
            # The Jacobian turns by about a step's share of its reach, in the rows that it touches.
            turn = np.sqrt(self._shares @ (step / self._reach) ** 2)
            bends = turn * np.sqrt(self._strengths @ step**2)
            if (bends <= _NEGLIGIBLE * np.sqrt((residuals**2).mean(axis=0))).all():
                return residuals, jacobian
            self._last = None
            del jacobian
        residuals, jacobian = self._linearize(values)
        if not self._is_linear:
            self._strengths, self._shares = jacobian.squares() / len(residuals), jacobian.shares()
        self._last = values, residuals, jacobian
        return residuals, jacobian
