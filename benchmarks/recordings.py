"""Held-out error on seven real recordings."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.output import OURS, THEIRS, Tables, geometric_mean, plot, shared, table
from calib_ros import calibrate_hand_eye
from calib_ros.files.poses import read_poses
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

Solver = Callable[[Array, Array, str], tuple[Array, Array]]


def load() -> dict[str, tuple[Array, Array, str]]:
    paths = {path.stem: path for path in sorted(shared("hand-eye").glob("*.csv"))}
    return {
        name.split(".")[0]: (
            read_poses(path, key="robot"),
            read_poses(path, key="sensor"),
            name.split(".")[1],
        )
        for name, path in paths.items()
    }


def ours(robot: Array, sensor: Array, mount: str) -> tuple[Array, Array]:
    result = calibrate_hand_eye(robot, sensor, mount)
    return result.tool.matrix, result.base.matrix


def held_out_mm(solve: Solver, robot: Array, sensor: Array, mount: str) -> float:
    """Row i is in fold i mod 5; the mean position error over all rows, outliers included."""
    folds, errors = np.arange(len(robot)) % 5, []
    for test in (folds == fold for fold in range(5)):
        predicted = peers.predict(*solve(robot[~test], sensor[~test], mount), robot[test], mount)
        errors += se3.distance(predicted, sensor[test])[0].tolist()
    return 1000 * float(np.mean(errors))


def _loop_errors(solve: Solver, robot: Array, sensor: Array, mount: str) -> Array:
    return np.median(
        se3.distance(peers.predict(*solve(robot, sensor, mount), robot, mount), sensor), axis=1
    )


def _halves(robot: Array, sensor: Array, mount: str) -> float:
    """How many of their sigmas from noise the TOOLs from the odd and the even rows lie apart, RMS."""
    first, second = (calibrate_hand_eye(robot[k::2], sensor[k::2], mount).tool for k in (0, 1))
    gap = se3.difference(first.matrix, second.matrix)
    return float(
        np.sqrt(gap @ np.linalg.solve(first.repeatability + second.repeatability, gap) / 6)
    )


def run() -> Tables:
    recordings, rows, checks = load(), [], []
    for name, data in recordings.items():
        theirs = [held_out_mm(partial(peers.opencv, method), *data) for method in peers.NAMES]
        mine = held_out_mm(ours, *data)
        rows.append([name, len(data[0]), *theirs, mine, mine / min(theirs)])
        ratios = _loop_errors(ours, *data) / _loop_errors(partial(peers.opencv, "Park"), *data)
        checks.append([name, *ratios.tolist(), _halves(*data)])
    mean = ["**geometric mean**", *[""] * 9, f"**{geometric_mean(row[-1] for row in rows):.3f}**"]
    yield (
        "recordings",
        table(["Recording", "n", *peers.NAMES, "calib_ros", "over the best"], [*rows, mean]),
    )
    header = [
        "Recording",
        "Position loop error over Park's",
        "Angle loop error over Park's",
        "Halves apart, σ",
    ]
    yield "recording checks", table(header, checks)

    with plot("recordings") as axes:
        for index, row in enumerate(rows):
            label = {"label": "OpenCV's seven methods"} if index == 0 else {}
            axes.plot(row[2:9], [index] * 7, "o", color=THEIRS, **label)
        axes.plot([row[9] for row in rows], range(len(rows)), "D", color=OURS, label="calib_ros")
        axes.set(
            xscale="log",
            xlabel="held-out position error, mm",
            yticks=range(len(rows)),
            yticklabels=list(recordings),
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.invert_yaxis()
        axes.legend(frameon=False)
