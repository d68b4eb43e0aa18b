"""The second stage: the likeliest changes are fitted, and the noise is learned anew."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.noise import SMALLEST_SIGMA
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.changes.run import (
    FEWEST_ON_A_SIDE,
    MOVERS,
    NEARLY_AS_LIKELY,
    POSE,
    SENSOR,
    SHIFT,
    USUAL_SIZE,
    Change,
    Guess,
    Run,
    sample_root,
)
from calib_ros.model.edges import Mount
from calib_ros.model.parts import Part, Source

_UNSTEADY = 0.2  # In the same sigmas: no real cell holds stiller than this, however long the run.
_DOUBTFUL = 0.0  # The log odds from which the ± allows for a change.
# To be named it needs one of these log odds, with that size over the scatter. Sound real recordings
# hold changes of up to twice their scatter, since no model has all of a real cell's errors.
_CERTAIN = ((3.0, 2.7), (25.0, 1.7))
_WORSE_SIDE = 1.5  # Times the median error, which one side may have by chance.
_TREND_BY_WANDERING, _STEP_BY_WANDERING = 3.0, 0.5  # How much larger each must then be, at most.
_AGREEING_SHARE = 0.7  # Of the samples on each side of a step.
_HALF_TURN = 1.3  # Radians, beyond which a target was rather seen the wrong way round.
_MOST_CORRELATION = 0.98


def confirm(run: Run, guesses: Sequence[Guess]) -> Change | None:
    """The likeliest of these changes, unless none at all is likelier."""
    trials = [trial for guess in guesses for trial in _tried(run, guess)]
    best = max(trials, key=lambda trial: trial.log_odds, default=None)
    if best is None or best.log_odds < _DOUBTFUL:
        return None
    changed, fitted = best.changed, best.fit
    errors, effect = changed.plain_errors(fitted, best.shares), changed.effect(fitted)
    scatter = _scatter(errors, best.shares[fitted.kept])
    prominence = float((effect / np.maximum(scatter, SMALLEST_SIGMA)).max())
    # Errors that follow the pose, or that wander from sample to sample, can pass for a change.
    wandering = _TREND_BY_WANDERING if best.guess.first is None else _STEP_BY_WANDERING
    wandering *= max(_shared_by_neighbours(errors[:, :SHIFT]), 0.0) ** 2
    prominence /= 1 + _follows_the_poses(run, best.shares) ** 2 + wandering
    others = [trial.log_odds for trial in trials if trial.guess.mover != best.guess.mover]
    return Change(
        best.guess,
        changed.steps @ fitted.state[changed.new],
        fitted.state[changed.old],
        state_is_later=bool(best.shares[-1] == 0),
        scatter=(float(scatter[0]), float(scatter[1])),
        certain=any(best.log_odds > odds and prominence > least for odds, least in _CERTAIN),
        either_mover=max(others, default=-np.inf) > best.log_odds - NEARLY_AS_LIKELY,
    )


def _follows_the_poses(run: Run, shares: Array) -> float:
    """How much of the shares a place or a direction explains, as it does if the poses are in order."""
    poses = run.cell.seen_by(run.cell.readings[0], run.start)[0]
    places = (
        poses[:, :3, 3],
        se3.inverse(poses)[:, :3, 3],
        se3.difference(poses, se3.mean(poses))[:, 3:],
    )
    left = min(unexplained(np.c_[np.ones(len(each)), each], shares).var() for each in places)
    # Three numbers and a constant explain some of anything.
    return max(1 - float(left / shares.var()) * (len(shares) - 1) / (len(shares) - 4), 0.0)


class _Moving:
    """An edge from a frame to where it has gone, which is a share of one step at each station.

    ``steps`` (6, k) has the ROS step for each of the part's parameters.
    """

    def __init__(self, frame: str, part: Part, steps: Array, shares: Array) -> None:
        self.parent, self.child, self.part = frame, f"{frame} as moved", part
        self._steps, self._shares = steps, shares

    def poses(self, values: Array, stations: Array) -> Array:
        return se3.perturb(np.eye(4), self._shares[stations, None] * (self._steps @ values))

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        turn, steps = self._steps[SHIFT:] @ values, self._steps.copy()
        steps[SHIFT:] = se3.left_jacobian(np.sign(self._shares.sum()) * turn) @ steps[SHIFT:]
        return self.poses(values, stations), self._shares[stations, None, None] * steps

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return []


class _Changed:
    """A run with a guess's parameters added. Those of the ``run`` itself are the ``old`` columns."""

    def __init__(self, run: Run, guess: Guess) -> None:
        self._run, readings = run, copy(run.cell.readings[0])
        size = min(guess.size, len(run.movers[MOVERS.index(guess.mover)]))
        mount, self._shares = Mount("", "change", np.eye(4), run.length), np.zeros(len(run.numbers))
        part, edges = Part(mount.part.parameters[:size]), list(run.cell.edges)
        self.steps = np.eye(POSE)[:, :size]
        if guess.mover == SENSOR and run.sensor_steps is not None:
            self.steps = run.sensor_steps[:, :size]
        for mover in MOVERS if run.tied else [guess.mover]:
            edges.append(_Moving(getattr(readings, mover), part, self.steps, self._shares))
            setattr(readings, mover, edges[-1].child)
        self.cell = Cell(edges, [readings, *run.cell.readings[1:]], run.cell.facts)
        self.new = self.cell.columns(part)
        self.old = np.delete(np.arange(len(self.cell)), self.new)

    def fit(self, shares: Array, kept: Array) -> Fit[Array]:
        return self._on(shares, kept).fit(resist_outliers=True)

    def _on(self, shares: Array, kept: Array) -> Run:
        run, place = self._run, np.eye(len(self.cell))[self.old]
        self._shares[:] = shares
        return replace(
            run,
            cell=self.cell,
            start=run.start @ place,
            free=sorted([*self.old[run.columns], *self.new]),
            held=None if run.held is None else run.held @ place,
            kept=kept,
        )

    def whitened(self, fitted: Fit[Array], shares: Array) -> tuple[Array, Array]:
        """The samples' errors, and their Jacobian by the change, if these were its shares."""
        self._shares[:], count = shares, len(shares)
        residuals, jacobian = self.cell.linearize(fitted.state)
        whiteners = self._run.noise.whiten(fitted.variances)[:count]
        return se3.apply(whiteners, residuals[:count]), whiteners @ jacobian[:count, :, self.new]

    def effect(self, fitted: Fit[Array]) -> Array:
        """How far the whole change moves a typical reading, in length and in angle."""
        self._shares[:] = 1.0
        jacobian = self.cell.linearize(fitted.state)[1][: len(self._shares), :, self.new]
        return _median_sizes(jacobian @ fitted.state[self.new])

    def plain_errors(self, fitted: Fit[Array], shares: Array) -> Array:
        """The kept errors with the change, where the arm and the sensor are taken as they were given."""
        flawed = np.array([parameter.flaw is not None for parameter in self._run.cell.parameters])
        flawed[list(self._run.in_the_answer)] = False
        plain = [column for column in self._run.columns if not flawed[column]]
        run = replace(self._on(shares, fitted.kept), free=sorted([*self.old[plain], *self.new]))
        start = fitted.state.copy()
        start[self.old[flawed]] = self._run.start[flawed]
        return replace(run, start=start).fit().residuals[fitted.kept]


def _scatter(errors: Array, shares: Array) -> Array:
    if len(np.unique(shares)) > 2:
        return _median_sizes(errors)
    # A side of a step whose samples fit nothing must not hide behind the other one.
    sides = [_median_sizes(errors[shares == side]) for side in np.unique(shares)]
    return np.maximum(_median_sizes(errors), np.max(sides, axis=0) / _WORSE_SIDE)


def _shared_by_neighbours(errors: Array) -> float:
    """Their correlation from one row to the next, beyond what chance gives."""
    energy = max(float((errors**2).sum()), np.finfo(float).tiny)
    return float((errors[1:] * errors[:-1]).sum() / energy - 1 / np.sqrt(errors.size))


def _median_sizes(rows: Array) -> Array:
    return np.median([se3.norm(rows[:, :SHIFT]), se3.norm(rows[:, SHIFT:])], axis=1)


@dataclass(frozen=True, eq=False)
class _Trial:
    guess: Guess
    changed: _Changed
    shares: Array
    fit: Fit[Array]
    log_odds: float


def _tried(run: Run, guess: Guess) -> Iterator[_Trial]:
    """The change at its best place, if the samples on each side of it agree among themselves."""
    changed, numbers, kept = _Changed(run, guess), run.numbers, run.kept
    shares, offset = guess.shares(numbers), 0.0
    if guess.first is not None:
        sides = [shares == 0, shares == 1]
        if min(side.sum() for side in sides) < FEWEST_ON_A_SIDE:
            return
        for side in sides:
            kept = kept | (side & (2 * run.kept[side].sum() <= side.sum()))
        # The start fits the side that has more of the kept samples, so the other one is moved.
        offset = float(run.kept[sides[1]].sum() > run.kept[sides[0]].sum())
    fitted = changed.fit(shares - offset, kept)
    if guess.first is not None:
        first = int(numbers[_best_cut(changed, fitted, offset)])
        if (shares != (numbers >= first)).any():
            guess = replace(guess, first=first)
            crossed, shares = shares != guess.shares(numbers), guess.shares(numbers)
            fitted = changed.fit(shares - offset, fitted.kept | crossed)
        if not all(_agree(fitted.kept[shares == side]) for side in (0, 1)):
            return
    step = fitted.state[changed.new]
    if se3.norm(step[SHIFT:]) < _HALF_TURN:
        errors = changed.whitened(fitted, shares - offset)[0][fitted.kept]
        by_change = changed.whitened(fitted, np.ones(len(shares)))[1][fitted.kept]
        covariance = fitted.covariance[np.ix_(changed.new, changed.new)]
        odds = _log_odds(step, covariance, errors, by_change, fitted.redundancy) + guess.log_prior
        yield _Trial(guess, changed, shares - offset, fitted, odds)


def _agree(kept: Array) -> bool:
    return bool(kept.sum() >= max(FEWEST_ON_A_SIDE, _AGREEING_SHARE * len(kept)))


def _best_cut(changed: _Changed, fitted: Fit[Array], offset: float) -> int:
    """The row from which on the samples are nearer to the moved cell than to the unmoved one."""
    count = len(fitted.kept)
    before, after = (
        np.log1p(se3.norm(changed.whitened(fitted, np.full(count, share - offset))[0]) ** 2 / POSE)
        for share in (0.0, 1.0)
    )
    costs = np.r_[0.0, (before - after).cumsum()]
    return FEWEST_ON_A_SIDE + int(costs[FEWEST_ON_A_SIDE : count - FEWEST_ON_A_SIDE + 1].argmin())


def _log_odds(
    step: Array, covariance: Array, errors: Array, by_change: Array, redundancy: float
) -> float:
    """The log Bayes factor of a fitted change, from its covariance and the errors that it leaves.

    The share of the errors that neighbours have in common does not average away along the run. The
    noise is known from ``redundancy`` residuals only, so the densities are Student's.
    """
    root, size = sample_root(by_change), len(step)
    common = float(np.clip(_shared_by_neighbours(errors), 0.0, _MOST_CORRELATION))
    spreads, axes = np.linalg.eigh(root.T @ covariance @ root)
    spreads = np.maximum(spreads, 0.0) + _UNSTEADY**2 + common
    squares, freedom = (step @ root @ axes) ** 2, max(redundancy / 2, 1.0)
    wider = spreads + max(USUAL_SIZE**2, squares.mean())

    def log_density(variances: Array) -> float:
        fall = (freedom + size) * np.log1p((squares / variances).sum() / freedom)
        return float(-(fall + np.log(variances).sum()) / 2)

    return log_density(wider) - log_density(spreads)
