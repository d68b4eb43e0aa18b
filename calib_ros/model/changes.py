"""Whether the sensor or the target moved during a run: by a step, or by a steady trend.

A change adds ``sᵢ Gᵢ c`` to row i, where G is the Jacobian by the mover's pose, and the share s is 0 or
1 for a step and rises evenly for a trend. Whatever else is fitted, such as an arm's smooth errors,
competes with it. The test has two stages:

1. ``scan`` takes the score of every such change from the fit without any. That is cheap, but a real
   change has inflated the learned noise, and partly hides behind it.
2. ``confirm`` fits the likeliest ones, and learns the noise anew.

Both weigh a change by its odds against none, with c normal about zero (Zellner's g-prior). The odds
allow for the number of changes that are tried, and for directions that the samples cannot show.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.noise import SMALLEST_SIGMA, NoiseModel
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.edges import Mount
from calib_ros.model.fitting import fit_cell
from calib_ros.model.flaws import priors_of
from calib_ros.model.parts import Part, Source

MOVERS = SENSOR, TARGET = "sensor", "target"
FEWEST_ON_A_SIDE = 2  # One sample alone is an outlier.
FEWEST_SAMPLES = 7
_SHIFT, _POSE = 3, 6
_USUAL_SIZE = 3.0  # Of a change on each axis, in the sigmas of one sample.
_UNSTEADY = 0.2  # In the same sigmas: no real cell holds stiller than this, however long the run.
_MOST_CUTS, _CUTS_AT_EACH_END = 30, 6
_MOST_CONFIRMED, _MOST_VISITS = 3, 300
# Log odds: from which a change is fitted, and from which the ± allows for it.
_WORTH_FITTING, _DOUBTFUL = -1.5, 0.0
# To be named it needs one of these log odds, with that size over the scatter. Sound real recordings
# hold changes of up to twice their scatter, since no model has all of a real cell's errors.
_CERTAIN = ((3.0, 2.7), (25.0, 1.7))
_NEARLY_AS_LIKELY = 3.0
_WORSE_SIDE = 1.5  # Times the median error, which one side may have by chance.
_TREND_BY_WANDERING, _STEP_BY_WANDERING = 3.0, 0.5  # How much larger each must then be, at most.
_LONG_RUN = 60  # Samples.
_QUIET_STEP, _QUIET_TREND = 3.8, 3.2  # Sigmas, which about one sound run in ten exceeds somewhere.
_AGREEING_SHARE = 0.7  # Of the samples on each side of a step.
_HALF_TURN = 1.3  # Radians, beyond which a target was rather seen the wrong way round.
_MOST_CORRELATION = 0.98
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Run:
    """A cell whose first readings are in the order in which they were taken, and how to fit it.

    ``numbers`` are the user's for those rows. ``movers`` holds the columns of the sensor's and of the
    target's place: three shifts, and any three turns. If those two are ``tied``, they move as one. The
    rest are ``fit_cell``'s arguments.
    """

    cell: Cell
    start: Array
    noise: NoiseModel
    numbers: Array
    kept: Array
    movers: tuple[Sequence[int], Sequence[int]]
    length: float
    severity: float
    free: Sequence[int] | None = None
    held: Array | None = None
    tied: bool = False
    in_the_answer: Sequence[int] = ()  # The flaws among the free columns that the answer corrects.

    @property
    def columns(self) -> list[int]:
        return list(range(len(self.cell)) if self.free is None else self.free)

    def fit(self, resist_outliers: bool = False) -> Fit[Array]:
        return fit_cell(
            self.cell,
            self.start,
            self.free,
            noise=self.noise,
            held=self.held,
            kept=self.kept,
            severity=self.severity,
            resist_outliers=resist_outliers,
        )


@dataclass(frozen=True)
class Guess:
    """A step just before the sample ``first``, or a trend if that is None, in ``size`` numbers."""

    mover: str
    size: int
    first: int | None
    log_prior: float

    def shares(self, numbers: Array) -> Array:
        if self.first is None:
            return (numbers - numbers[0]) / (numbers[-1] - numbers[0])
        return (numbers >= self.first).astype(float)


@dataclass(frozen=True, eq=False)
class Change:
    """``step`` is the mover's, along its own axes. ``state`` holds the run's parameters beside it.

    Those are of the cell before the change, unless ``state_is_later``. ``scatter`` is the median error,
    in length and in angle, that is left with the change and with no flaw fitted. A change that is not
    ``certain`` is only likelier than none.
    """

    guess: Guess
    step: Array
    state: Array
    state_is_later: bool
    scatter: tuple[float, float]
    certain: bool
    either_mover: bool  # The other mover explains the samples nearly as well.

    @property
    def to_the_end(self) -> Array:
        """The mover's step from ``state`` to where it was at the end of the run."""
        return np.zeros(_POSE) if self.state_is_later else self.step


def find_change(
    repeats: Repeats,
    kept: Array,
    run_of: Callable[[Array], Run],
    informed: tuple[Run, Fit[Array]] | None,
    *,
    is_quiet: bool = False,
) -> Change | None:
    """The likeliest change, if any is likelier than none. ``run_of`` makes a run of some samples.

    An ``informed`` fit of the ``kept`` poses that is at hand saves making one, in most sound runs.
    A run that ``is_quiet`` is not even scanned.
    """
    numbers = _visits(repeats)
    if len(numbers) < FEWEST_SAMPLES:
        return None
    guesses = set_aside_ends(numbers, kept[numbers])
    if informed and not revisits(repeats):
        guesses += [] if is_quiet else scan(*informed)
        return confirm(run_of(numbers), guesses) if guesses else None
    run = run_of(numbers)
    return confirm(run, guesses + scan(run, run.fit()))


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
    shares = np.array([Guess(SENSOR, _SHIFT, first, 0.0).shares(numbers) for first in firsts])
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
        for size in {_SHIFT, effect.shape[2]}:
            odds = gains[:, size - 1] + log_priors
            for k in (0, 1 + int(odds[1:].argmax())):
                ranked.append((float(odds[k]), Guess(mover, size, firsts[k], log_priors[k])))
    ranked.sort(key=lambda item: -item[0])
    if ranked[0][0] < _WORTH_FITTING:
        return []
    best = {(guess.mover, guess.first is None): guess for _, guess in reversed(ranked)}
    likely = [guess for odds, guess in ranked if odds > ranked[0][0] - _NEARLY_AS_LIKELY]
    return [guess for guess in likely if guess in best.values()][:_MOST_CONFIRMED]


def _visits(repeats: Repeats) -> Array:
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


def _sample_root(by_mover: Array) -> Array:
    """L, such that ``L Lᵀ`` is what an average sample tells of the mover."""
    flat = by_mover.reshape(-1, by_mover.shape[2])
    information = flat.T @ flat / len(by_mover)
    ridge = _RIDGE * np.trace(information) + np.finfo(float).tiny
    return np.linalg.cholesky(information + ridge * np.eye(len(information)))


def _in_sigmas(by_mover: Array) -> Array:
    """The Jacobian by a change that is measured in the sigmas of one sample."""
    return by_mover @ np.linalg.inv(_sample_root(by_mover)).T


def _log_odds_by_size(scores: Array, information: Array) -> Array:
    """The log Bayes factors (h, m) of changes in the first 1, 2 … m numbers."""
    identity = np.eye(scores.shape[1])
    lower = np.linalg.cholesky(identity + _USUAL_SIZE**2 * information)
    pulls = _USUAL_SIZE * np.linalg.solve(lower, scores[..., None])[..., 0]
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
            log_prior = -float(np.log(2 * 2 * len(MOVERS) * len(_cuts(count))))
            guesses += [Guess(mover, _POSE, first, log_prior) for mover in MOVERS]
    return guesses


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
    wandering *= max(_shared_by_neighbours(errors[:, :_SHIFT]), 0.0) ** 2
    prominence /= 1 + _follows_the_poses(run, best.shares) ** 2 + wandering
    others = [trial.log_odds for trial in trials if trial.guess.mover != best.guess.mover]
    return Change(
        best.guess,
        _whole(fitted.state[changed.new]),
        fitted.state[changed.old],
        state_is_later=bool(best.shares[-1] == 0),
        scatter=(float(scatter[0]), float(scatter[1])),
        certain=any(best.log_odds > odds and prominence > least for odds, least in _CERTAIN),
        either_mover=max(others, default=-np.inf) > best.log_odds - _NEARLY_AS_LIKELY,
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


def _whole(step: Array) -> Array:
    """A shift as a step of a pose."""
    return np.pad(step, (0, _POSE - len(step)))


class _Moving:
    """An edge from a frame to where it has gone, which is a share of one step at each station."""

    def __init__(self, frame: str, part: Part, shares: Array) -> None:
        self.parent, self.child, self.part, self._shares = frame, f"{frame} as moved", part, shares

    def poses(self, values: Array, stations: Array) -> Array:
        return se3.perturb(np.eye(4), self._shares[stations, None] * _whole(values))

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        steps = np.eye(_POSE)
        steps[_SHIFT:, _SHIFT:] = se3.left_jacobian(
            np.sign(self._shares.sum()) * _whole(values)[_SHIFT:]
        )
        return self.poses(values, stations), self._shares[stations, None, None] * steps[
            :, : len(values)
        ]

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return []


class _Changed:
    """A run with a guess's parameters added. Those of the ``run`` itself are the ``old`` columns."""

    def __init__(self, run: Run, guess: Guess) -> None:
        self._run, readings = run, copy(run.cell.readings[0])
        size = min(guess.size, len(run.movers[MOVERS.index(guess.mover)]))
        mount, self._shares = Mount("", "change", np.eye(4), run.length), np.zeros(len(run.numbers))
        part, edges = Part(mount.part.parameters[:size]), list(run.cell.edges)
        for mover in MOVERS if run.tied else [guess.mover]:
            edges.append(_Moving(getattr(readings, mover), part, self._shares))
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
    return np.median([se3.norm(rows[:, :_SHIFT]), se3.norm(rows[:, _SHIFT:])], axis=1)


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
    if se3.norm(step[_SHIFT:]) < _HALF_TURN:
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
        np.log1p(se3.norm(changed.whitened(fitted, np.full(count, share - offset))[0]) ** 2 / _POSE)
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
    root, size = _sample_root(by_change), len(step)
    common = float(np.clip(_shared_by_neighbours(errors), 0.0, _MOST_CORRELATION))
    spreads, axes = np.linalg.eigh(root.T @ covariance @ root)
    spreads = np.maximum(spreads, 0.0) + _UNSTEADY**2 + common
    squares, freedom = (step @ root @ axes) ** 2, max(redundancy / 2, 1.0)
    wider = spreads + max(_USUAL_SIZE**2, squares.mean())

    def log_density(variances: Array) -> float:
        fall = (freedom + size) * np.log1p((squares / variances).sum() / freedom)
        return float(-(fall + np.log(variances).sum()) / 2)

    return log_density(wider) - log_density(spreads)
