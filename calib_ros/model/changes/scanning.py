"""The first stage: the score of every step and trend, from the fit without any."""

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import SMALLEST_SIGMA
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.changes.run import (
    FEWEST_ON_A_SIDE,
    FEWEST_SAMPLES,
    MOVERS,
    NEARLY_AS_LIKELY,
    POSE,
    SENSOR,
    SHIFT,
    USUAL_SIZE,
    Guess,
    Run,
    sample_root,
)
from calib_ros.model.flaws import priors_of

_MOST_CUTS, _CUTS_AT_EACH_END = 30, 6
_MOST_CONFIRMED, _MOST_VISITS = 3, 300
_WORTH_FITTING = -1.5  # The log odds from which a change is fitted.
_LONG_RUN = 60  # Samples.
_QUIET_STEP, _QUIET_TREND = 3.8, 3.2  # Sigmas, which about one sound run in ten exceeds somewhere.


def quiet(errors: Array) -> bool:
    """Whether no column of a long run's errors (n, k), along the movers' axes, has a step or a trend.

    A change that could be named stands far out of such a run, so this spares most sound ones the scan.
    """
    count = len(errors)
    if count < _LONG_RUN:
        return False
    errors = (errors - errors.mean(axis=0)) / np.maximum(errors.std(axis=0), SMALLEST_SIGMA)
    before = np.arange(1, count)[:, None]
    steps = errors.cumsum(axis=0)[:-1] / np.sqrt(before * (1 - before / count))
    trends = se3.unit(np.linspace(-1, 1, count)) @ errors
    inner = steps[FEWEST_ON_A_SIDE - 1 : count - FEWEST_ON_A_SIDE]
    return bool(abs(inner).max() < _QUIET_STEP and abs(trends).max() < _QUIET_TREND)


def scan(run: Run, fitted: Fit[Array]) -> list[Guess]:
    """The changes that are worth fitting, the likeliest first. ``fitted`` is the run's own fit."""
    rows = np.flatnonzero(fitted.kept)
    if len(rows) < FEWEST_SAMPLES:
        return []
    residuals, jacobian = run.cell.linearize(fitted.state)
    whiteners = run.noise.whiten(fitted.variances)[rows]
    errors, jacobian = se3.apply(whiteners, residuals[rows]), whiteners @ jacobian[rows]
    root, pull = _root_and_pull(run, fitted, errors, jacobian)
    errors = errors - jacobian @ (root @ pull)

    numbers, cuts = run.numbers[rows], _cuts(len(rows))
    firsts = [None, *numbers[cuts].tolist()]
    shares = np.array([Guess(SENSOR, SHIFT, first, 0.0).shares(numbers) for first in firsts])
    log_priors = np.r_[0.0, np.full(len(cuts), -np.log(len(cuts)))] - np.log(2 * 2 * len(MOVERS))
    ranked = []
    effects = [jacobian[:, :, columns] for columns in run.movers]
    for mover, effect in zip(MOVERS, [np.add(*effects)] if run.tied else effects, strict=False):
        by_mover = se3.transpose(_in_sigmas(effect)).copy()
        scores = shares @ se3.apply(by_mover, errors)
        own = np.tensordot(shares**2, by_mover @ se3.transpose(by_mover), axes=1)
        absorbed = np.tensordot(shares, by_mover @ jacobian, axes=1) @ root
        information = own - absorbed @ se3.transpose(absorbed)
        gains = _log_odds_by_size(scores, information)
        for size in {SHIFT, effect.shape[2]}:
            odds = gains[:, size - 1] + log_priors
            for k in (0, 1 + int(odds[1:].argmax())):
                ranked.append((float(odds[k]), Guess(mover, size, firsts[k], log_priors[k])))
    ranked.sort(key=lambda item: -item[0])
    if ranked[0][0] < _WORTH_FITTING:
        return []
    best = {(guess.mover, guess.first is None): guess for _, guess in reversed(ranked)}
    likely = [guess for odds, guess in ranked if odds > ranked[0][0] - NEARLY_AS_LIKELY]
    return [guess for guess in likely if guess in best.values()][:_MOST_CONFIRMED]


def visits(repeats: Repeats) -> Array:
    """The first sample of each stay at a pose. Of a long run: some, and all near its ends."""
    typical = np.flatnonzero(repeats.typical)
    rows = typical[np.r_[True, np.diff(repeats.which[typical]) != 0]]
    between = rows[:: 1 + len(rows) // _MOST_VISITS]
    return np.unique(np.r_[rows[:_CUTS_AT_EACH_END], between, rows[-_CUTS_AT_EACH_END:]])


def revisits(repeats: Repeats) -> bool:
    """Whether the robot came back to a pose. Pooling those samples would hide a change between them."""
    return bool((np.diff(repeats.which) < 0).any())


def _root_and_pull(
    run: Run, fitted: Fit[Array], errors: Array, jacobian: Array
) -> tuple[Array, Array]:
    """A root of the fit's covariance, and the step that is left to take, in its coordinates.

    The fit had Student-t weights. Here the kept rows count alike, so that none hides a change.
    """
    columns, count = run.columns, len(run.numbers)
    parameters = [run.cell.parameters[column] for column in columns]
    priors = priors_of(parameters)
    precisions = priors.precisions(fitted.factors) if priors else np.zeros(len(columns))
    flat, values = jacobian.reshape(errors.size, -1)[:, columns], errors.ravel()
    if run.cell.facts:
        whiteners = run.noise.whiten(fitted.variances)[count:]
        residuals, by_all = (part[count:] for part in run.cell.linearize(fitted.state))
        flat = np.r_[flat, (whiteners @ by_all)[:, :, columns].reshape(-1, len(columns))]
        values = np.r_[values, se3.apply(whiteners, residuals).ravel()]
    held = None if run.held is None else run.held[:, columns]
    basis = allowed_steps(held, np.array([parameter.reach for parameter in parameters]))
    own = covariance_root(flat.T @ flat, basis, precisions)
    root = np.zeros((len(run.cell), own.shape[1]))
    root[columns] = own
    return root, (values @ flat - precisions * fitted.state[columns]) @ own


def _cuts(count: int) -> Array:
    """The rows before which a step is tried: all near the ends, and evenly spaced ones between."""
    possible = np.arange(FEWEST_ON_A_SIDE, count - FEWEST_ON_A_SIDE + 1)
    between = possible[:: 1 + count // _MOST_CUTS]
    return np.unique(np.r_[possible[:_CUTS_AT_EACH_END], between, possible[-_CUTS_AT_EACH_END:]])


def _in_sigmas(by_mover: Array) -> Array:
    """The Jacobian by a change that is measured in the sigmas of one sample."""
    return by_mover @ np.linalg.inv(sample_root(by_mover)).T


def _log_odds_by_size(scores: Array, information: Array) -> Array:
    """The log Bayes factors (h, m) of changes in the first 1, 2 … m numbers."""
    identity = np.eye(scores.shape[1])
    lower = np.linalg.cholesky(identity + USUAL_SIZE**2 * information)
    pulls = USUAL_SIZE * np.linalg.solve(lower, scores[..., None])[..., 0]
    return (pulls**2 / 2 - np.log(np.einsum("hii->hi", lower))).cumsum(axis=1)


def set_aside_ends(numbers: Array, kept: Array) -> list[Guess]:
    """Steps that would explain why most of the last samples, or of the first, were set aside."""
    count, guesses = len(numbers), []
    if count < FEWEST_SAMPLES:
        return []
    votes = np.where(kept, -1.0, 1.0)
    for is_late in (True, False):
        lead = (votes[::-1] if is_late else votes).cumsum()
        length = int(lead.argmax()) + 1
        if lead.max() >= FEWEST_ON_A_SIDE and length <= count - FEWEST_ON_A_SIDE:
            first = int(numbers[count - length if is_late else length])
            guesses += steps_before(first, POSE, count)
    return guesses


def steps_before(first: int, size: int, count: int) -> list[Guess]:
    """A step of either mover just before that sample, in a run of ``count``."""
    log_prior = -float(np.log(2 * 2 * len(MOVERS) * len(_cuts(count))))
    return [Guess(mover, size, first, log_prior) for mover in MOVERS]
