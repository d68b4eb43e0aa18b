"""How often a knock or a creep is caught, and how often a sound run is accused of one."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import chi2

from benchmarks.output import Tables, shared, table
from calib_ros import Result, calibrate_hand_eye
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim.cells import SCENARIOS, FlawedCell

CELLS, TRIALS, WORSE_TRIALS = ("typical",), 30, 8
ROWS, FOLDS = np.arange(20), 5
SHIFTS = {"knock": 0.003 * (ROWS >= 17), "creep": 0.002 * ROWS / ROWS[-1]}
STREAMS, WAYPOINTS, STREAM_SAMPLES = 10, 8, 60
MOUNT = "eye-in-hand"


def _is_accused(result: Result) -> bool:
    return any(finding.code == "moved" for finding in result.findings)


def _is_wrong(result: Result, truth: Array) -> bool:
    offset = se3.difference(result.tool.matrix, truth)
    surprise = offset @ np.linalg.solve(result.tool.covariance, offset)
    return result.usable and bool(surprise > chi2.ppf(0.99, len(offset)))


def _trial(name: str, seed: int) -> list[bool]:
    cell = FlawedCell(SCENARIOS[name], seed)
    taken, outcomes = cell.record(), []
    robot, sensor = taken.T_base_flange, taken.T_sensor_target
    direction = se3.unit(np.random.default_rng(seed).normal(size=3))
    for metres in SHIFTS.values():
        moves = se3.pose(None, np.outer(metres, direction))
        result = calibrate_hand_eye(robot, se3.inverse(moves) @ sensor, MOUNT)
        outcomes += [_is_accused(result), _is_wrong(result, cell.tool @ moves[-1])]
    for order in (ROWS, robot[:, seed % 3, 3].argsort()):
        outcomes.append(_is_accused(calibrate_hand_eye(robot[order], sensor[order], MOUNT)))
    return outcomes


def _worse_arms(*, in_order: bool) -> Iterator[Result]:
    for name, seed in product(("poor arm", "hobby arm"), range(WORSE_TRIALS)):
        taken = FlawedCell(SCENARIOS[name], seed).record()
        order = taken.T_base_flange[:, seed % 3, 3].argsort() if in_order else ROWS
        yield calibrate_hand_eye(taken.T_base_flange[order], taken.T_sensor_target[order], MOUNT)


def _streams() -> Iterator[Result]:
    for seed in range(STREAMS):
        cell = FlawedCell(SCENARIOS["typical"], seed)
        path = CubicSpline(np.linspace(0, 1, WAYPOINTS), cell.stations(WAYPOINTS))
        taken = cell.record(path(np.linspace(0, 1, STREAM_SAMPLES)))
        yield calibrate_hand_eye(taken.T_base_flange, taken.T_sensor_target, MOUNT)


def _recordings(*, whole: bool) -> Iterator[Result]:
    for path in sorted(shared("hand-eye").glob("*.csv")):
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        folds = np.arange(len(rows)) % FOLDS
        for part in [rows] if whole else [rows[folds != fold] for fold in range(FOLDS)]:
            robot, sensor = map(se3.from_vector, np.hsplit(part, 2))
            yield calibrate_hand_eye(robot, sensor, path.suffixes[0][1:])


def run() -> Tables:
    rows = [
        [name, *np.sum([_trial(name, seed) for seed in range(TRIALS)], axis=0).tolist()]
        for name in CELLS
    ]
    header = ["Cell", "Knock named", "wrong", "Creep named", "wrong", "Sound: accused", "sorted"]
    yield "changes", table(header, rows)
    sound = {
        "Poor and hobby arms": _worse_arms(in_order=False),
        "The same, sorted": _worse_arms(in_order=True),
        "Streams of the typical cell": _streams(),
        "Real recordings": _recordings(whole=True),
        "Four fifths of each": _recordings(whole=False),
    }
    accused = {name: list(map(_is_accused, results)) for name, results in sound.items()}
    counts = [[name, len(each), sum(each)] for name, each in accused.items()]
    yield "false-alarms", table(["Recordings", "Runs", "Accused"], counts)
