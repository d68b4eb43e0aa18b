"""Finds where one side lost a row, so that the later readings sit beside the wrong poses."""

from collections.abc import Iterator

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.seed import robust_seed

_LAGS = np.arange(-4, 5)
_SLIP_COST = 0.75  # In unmatched rows, for each row that one side slips by.


def shifted_mountings(recording: Recording, fit_scale: bool) -> Iterator[Mounting]:
    """Starts that hold if most rows are shifted alike, or if the first third is paired rightly."""
    rows, fewest = np.arange(len(recording.robot)), recording.loop().fewest + 1
    pairings = [(rows[max(lag, 0) :], rows[max(-lag, 0) :]) for lag in (1, -1, 2, -2)]
    for robot, sensor in [*pairings, (rows[: max(len(rows) // 3, fewest)], rows)]:
        loop = recording.rows(robot, sensor).loop()
        if len(loop) >= fewest:
            yield robust_seed(loop, fit_scale).mounting


def drops(loop: Loop, mounting: Mounting) -> list[str]:
    """The fixes that pair most readings with a pose that predicts them; none if they are paired."""
    count, predicted = len(loop), loop.predict(mounting)
    partners = np.arange(count)[:, None] + _LAGS
    position, angle = se3.distance(loop.readings[:, None], predicted[partners.clip(0, count - 1)])
    errors = np.hypot(position / loop.length, angle * loop.oriented)
    errors[(partners < 0) | (partners >= count)] = np.inf
    matches = errors < 6 * max(float(np.quantile(errors.min(axis=1), 0.3)), 1e-7)
    if (matches.any(axis=1) & ~matches[:, _LAGS == 0].ravel()).sum() < 2:
        return []

    fixes, lag, last = [], 0, -1
    for row, column in enumerate(_cheapest_path(~matches)):
        if matches[row, column]:
            slip = int(_LAGS[column]) - lag
            fixes += [f"drop-robot={last + lag + 1 + k}" for k in range(slip)]
            fixes += [f"drop-sensor={min(last + 1 + k, count - 1)}" for k in range(-slip)]
            lag, last = lag + slip, row
    return fixes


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
