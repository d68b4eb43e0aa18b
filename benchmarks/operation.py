"""Suggested poses against random ones, and the drift check on real recordings."""

from multiprocessing import Pool

import numpy as np

from benchmarks import recordings
from benchmarks.output import OURS, THEIRS, Tables, plot, table
from calib_ros import calibrate_hand_eye, check_hand_eye
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.planning.motion import Planner
from calib_ros.planning.suggest import Advisor, Bounds
from calib_ros.sim import puma
from calib_ros.sim.hand_eye import HandEyeCell
from calib_ros.solvers.hand_eye.loop import MOUNTS

TRIALS, FIRST, COUNTS = 300, 5, (8, 12, 18, 27, 40)
BUMP = se3.pose(se3.exp(np.radians([0.6, -0.8, 0])), [0.002, 0.001, -0.002])


def _squared_errors(seed: int) -> Array:
    """Of TOOL's position, at each count: with suggested poses, and with random ones."""
    cell = HandEyeCell.standard(MOUNTS[seed % 2])
    rng = np.random.default_rng(seed)
    bounds = Bounds()
    first = cell.record(
        np.array(Planner(puma.chain(), puma.HOME, bounds).generated(FIRST, None)), rng
    )
    advisor = Advisor(*first, cell.mount, bounds)
    more, errors = COUNTS[-1] - FIRST, []
    for advised in (True, False):
        poses = (advisor.candidates if advised else advisor.random_poses)(
            puma.chain().pose(puma.HOME)
        )
        values, reached = puma.chain().reach(poses, puma.HOME)
        rows = advisor.rank(poses[reached], more)[0] if advised else rng.choice(reached.sum(), more)
        robot, sensor = np.concatenate([first, cell.record(values[reached][rows], rng)], axis=1)
        found = [calibrate_hand_eye(robot[:n], sensor[:n], cell.mount).tool.matrix for n in COUNTS]
        errors.append(se3.distance(np.array(found), cell.tool)[0] ** 2)
    return np.array(errors)


def _drift(robot: Array, sensor: Array, mount: str) -> list[str]:
    rows, verdicts = np.arange(len(robot)), []
    for half in (rows % 2 == 0, rows % 2 == 1, rows < len(rows) // 2, rows >= len(rows) // 2):
        stored = calibrate_hand_eye(robot[half], sensor[half], mount)
        if stored.usable:
            plain, bumped = (
                check_hand_eye(stored, robot[~half], move @ sensor[~half])
                for move in (np.eye(4), BUMP)
            )
            guilty = "tool" if mount == "eye-in-hand" else "world"
            suspect = bumped.details.get("suspect")
            wrong = suspect not in (guilty, "unclear", None)
            verdicts.append([plain.usable, not bumped.usable, suspect == guilty, wrong])
    return [f"{count} of {len(verdicts)}" for count in np.sum(verdicts, axis=0)]


def run() -> Tables:
    with Pool() as pool:
        squares = pool.map(_squared_errors, range(TRIALS))
    suggested, random = 1000 * np.sqrt(np.mean(squares, axis=0))
    slope, offset = np.polyfit(np.log(suggested), np.log(COUNTS), 1)
    needed = np.exp(offset) * random**slope
    rows = zip(COUNTS, suggested, random, needed / COUNTS, strict=True)
    yield (
        "suggestions",
        table(["Samples", "Suggested, mm", "Random, mm", "Share needed"], list(rows)),
    )
    with plot("suggestions") as axes:
        axes.plot(COUNTS, random, "o-", color=THEIRS, label="random poses")
        axes.plot(COUNTS, suggested, "o-", color=OURS, label="suggested poses")
        axes.set(xlabel="samples", ylabel="RMS error of TOOL's position, mm", ylim=0)
        axes.legend(frameon=False)
    header = ["Recording", "Untouched passes", "Bump caught", "Blamed rightly", "Blamed wrongly"]
    yield (
        "drift",
        table(header, [[name, *_drift(*data)] for name, data in recordings.load().items()]),
    )
