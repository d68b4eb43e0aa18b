"""Finds which reading belongs to which pose: after lost rows, in another order, or in none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.closure import turns_between
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.seed import robust_seed, thinned
from calib_ros.solvers.mistakes import rows
from calib_ros.solvers.mistakes.advice import Mistake

_LAGS = np.arange(-8, 9)
_SLIP_COST = 0.75  # In unmatched rows, for each row that one side slips by.
# A reading matches a pose within this many times the error that this share of them stay under.
_MATCH, _SURE_SHARE, _NO_ERROR = 6.0, 0.3, 1e-7
_MOST_LOST, _LEAST_MATCHED = 1 / 3, 2 / 3  # Of the rows.
_MOST_SHUFFLED = 300  # The search grows with the square of the rows.
_ANCHORS, _ROUNDS = 12, 6
_TOLERANCES = (0.03, 0.1)  # Of the typical separation between two poses.
_LEAST_TURN = 0.05  # Radians.
_LOST = "as when a failed detection leaves a row out"
_ORDERS = {
    "reversed": "since one side's rows run backwards",
    "names": "since one side's are in the order of their files' names (0, 1, 10, 11 … 2)",
    "names-from-1": "since one side's are in the order of their files' names (1, 10, 11 … 2)",
}


@dataclass(frozen=True)
class Pairing:
    """Another pairing, and the mounting that suggested it, if one did."""

    mistake: Mistake
    mounting: Mounting | None = None


def candidates(
    recording: Recording, mounting: Mounting, fit_scale: bool, is_doubtful: bool
) -> Iterator[Pairing]:
    """The simplest come first. Unless the ``mounting`` is doubtful, only it suggests any."""
    loop, is_as_given = recording.loop(), not any(map(rows.is_of_rows, recording.fixes))
    if is_doubtful and is_as_given:
        for side in ("robot",) if recording.views else ("sensor", "robot"):
            for order, cause in _ORDERS.items():
                yield Pairing(Mistake("pairing", cause, (f"order-{side}={order}",)))
    starts = [mounting]
    if is_doubtful:
        starts += [*_shifted(recording, fit_scale), *_unpaired(recording, fit_scale)]
    for start in starts:
        fixes = _drops(recording, loop, start)
        if 0 < len(fixes) <= max(2, _MOST_LOST * len(loop)):
            yield Pairing(Mistake("pairing", _LOST, tuple(fixes)), start)
    for start in starts if len(loop) <= _MOST_SHUFFLED else ():
        if fixes := _reordering(recording, loop, start):
            yield Pairing(Mistake("pairing", "in no order that has a name", tuple(fixes)), start)


def by_hand(fixes: Sequence[str]) -> str:
    """What to do where no row can be dropped by a fix, as with images."""
    things = {"drop-robot": "pose", "drop-sensor": "view"}
    parts = [fix.partition("=") for fix in fixes]
    lone = [f"{things[name]} {row}" for name, _, row in parts if name in things]
    return f"Leave out {words.listing(lone, len(lone))} (counted from 0), and solve again."


def _shifted(recording: Recording, fit_scale: bool) -> Iterator[Mounting]:
    """Starts that hold if most rows are shifted alike, or if the first third is paired rightly."""
    every, fewest = np.arange(len(recording.robot)), recording.loop().fewest + 1
    pairings = [(every[max(lag, 0) :], every[max(-lag, 0) :]) for lag in (1, -1, 2, -2)]
    for robot, sensor in [*pairings, (every[: max(len(every) // 3, fewest)], every)]:
        loop = recording.rows(robot, sensor).loop()
        if len(loop) >= fewest:
            yield robust_seed(loop, fit_scale).mounting


def _unpaired(recording: Recording, fit_scale: bool) -> Iterator[Mounting]:
    """Starts that owe nothing to the rows' order.

    Between two samples the flange and the target turn by the same angle, and shift by about the same
    distance if they hardly turn. So some anchors among the poses are matched to the readings that
    have the same separations, by max-pooling (Cho, Sun, Duchenne and Ponce, 2014).
    """
    loop = recording.loop()
    if not loop.fewest + 2 < len(loop) <= _MOST_SHUFFLED or loop.tied:
        return
    spaced = np.linspace(0, len(thinned(len(loop))) - 1, min(_ANCHORS, len(loop))).astype(int)
    anchors = thinned(len(loop))[spaced]
    robot, sensor = recording.robot[anchors], loop.readings
    moved, seen = (turns_between(poses[:, None], poses) for poses in (robot, sensor))
    if not loop.oriented or np.median(moved) < _LEAST_TURN:
        moved, seen = (se3.distance(poses[:, None], poses)[0] for poses in (robot, sensor))
    gaps = (moved[:, None, :, None] - seen[None, :, None, :]).astype(np.float32)
    for tolerance in _TOLERANCES:
        agreement = 1 / (1 + (gaps / (tolerance * np.median(moved) + _NO_ERROR)) ** 2)
        belief = np.ones((len(anchors), len(sensor)), np.float32)
        for _ in range(_ROUNDS):
            support = (agreement * belief).max(axis=3).sum(axis=2)
            belief = (support / support.max(axis=1, keepdims=True)) ** 4
        yield robust_seed(recording.rows(anchors, belief.argmax(axis=1)).loop(), fit_scale).mounting


def _errors(loop: Loop, predicted: Array) -> Array:
    """Of each reading (n, 1) against predicted poses (n, k) or (k,)."""
    position, angle = se3.distance(loop.readings[:, None], predicted)
    return np.hypot(position / loop.length, angle * loop.oriented)


def _limit(errors: Array) -> float:
    return _MATCH * max(float(np.quantile(errors.min(axis=1), _SURE_SHARE)), _NO_ERROR)


def _drops(recording: Recording, loop: Loop, mounting: Mounting) -> list[str]:
    """The fixes that pair most readings with a pose that predicts them; none if they are paired."""
    count = len(loop)
    partners = np.arange(count)[:, None] + _LAGS
    errors = _errors(loop, loop.predict(mounting)[partners.clip(0, count - 1)])
    errors[(partners < 0) | (partners >= count)] = np.inf
    matches = errors < _limit(errors)
    if (matches.any(axis=1) & ~matches[:, _LAGS == 0].ravel()).sum() < 2:
        return []

    path = _cheapest_path(~matches)
    if (matches.any(axis=1) & ~matches[np.arange(count), path]).sum() > 1:
        return []  # Those readings have a pose too, so the rows are out of order.
    robot, sensor = recording.given_rows("robot"), recording.given_rows("sensor")
    fixes, lag, last = [], 0, -1
    for row, column in enumerate(path):
        if matches[row, column]:
            slip = int(_LAGS[column]) - lag
            fixes += [
                f"drop-robot={robot[min(last + lag + 1 + k, count - 1)]}" for k in range(slip)
            ]
            fixes += [f"drop-sensor={sensor[min(last + 1 + k, count - 1)]}" for k in range(-slip)]
            lag, last = lag + slip, row
    return fixes


def _reordering(recording: Recording, loop: Loop, mounting: Mounting) -> list[str]:
    """The fixes that give each pose the reading that it predicts; none if they are paired."""
    from scipy.optimize import linear_sum_assignment

    errors = _errors(loop, loop.predict(mounting))
    limit, every = _limit(errors), np.arange(len(loop))
    if ((errors.min(axis=1) < limit) & (errors.diagonal() >= limit)).sum() < 2:
        return []
    # A reading stays with its own pose wherever that will do.
    costs = np.minimum(errors / limit, 1.0) - np.eye(len(loop)) * np.where(
        errors < limit, 1.0, _NO_ERROR
    )
    partners = linear_sum_assignment(costs.T)[1]
    if (errors[partners, every] < limit).mean() < _LEAST_MATCHED or (partners == every).all():
        return []
    side, order = ("robot", partners.argsort()) if recording.views else ("sensor", partners)
    return [f"order-{side}={'.'.join(map(str, recording.given_rows(side)[order]))}"]


def _cheapest_path(costs: Array) -> list[int]:
    """Viterbi's algorithm: one lag for each row, starting from no lag."""
    slips = _SLIP_COST * abs(_LAGS[:, None] - _LAGS)
    totals, choices = np.where(_LAGS == 0, 0.0, np.inf), []
    for row in costs:
        options = totals + slips
        choices.append(options.argmin(axis=1))
        totals = options.min(axis=1) + row
    path = [int(totals.argmin())]
    for choice in choices[:0:-1]:
        path.append(int(choice[path[-1]]))
    return path[::-1]
