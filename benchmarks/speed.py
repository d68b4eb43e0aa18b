"""The hand-eye solvers' time and memory."""

from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.output import Tables, peak_megabytes, seconds, table
from calib_ros import calibrate_hand_eye
from calib_ros.sim.hand_eye import HandEyeCell
from calib_ros.solvers.hand_eye.axyb_linear import axyb_linear
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.hand_eye.seed import plain_seed


def run() -> Tables:
    cell = HandEyeCell.standard("eye-in-hand")
    rng = np.random.default_rng(0)
    robot, sensor = cell.record(
        np.tile(cell.stations(10_000, rng), (10, 1)) + rng.normal(0, 0.01, (100_000, 6)), rng
    )

    def default(count: int) -> None:
        calibrate_hand_eye(robot[:count], sensor[:count], cell.mount)

    def linear(count: int) -> None:
        loop = Loop.of(robot[:count], sensor[:count], cell.mount)
        axyb_linear(loop, plain_seed(loop, False))

    def linear_checked(count: int) -> None:
        calibrate_hand_eye(robot[:count], sensor[:count], cell.mount, method="axyb-linear")

    rows = []
    for name, function, count, peer in [
        ("default, with all its checks", default, 100, "Park"),
        ("default, with all its checks", default, 500, "Park"),
        ("`axyb-linear`, the solver alone", linear, 500, "Shah"),
        ("`axyb-linear`, with all the checks", linear_checked, 500, "Shah"),
    ]:
        theirs = peers.prepared(peer, robot[:count], sensor[:count], cell.mount)
        mine, other = seconds(partial(function, count), theirs)
        rows.append([name, count, 1000 * mine, f"{peer} {1000 * other:.1f}", mine / other])
    yield "speed", table(["Method", "Samples", "Time, ms", "OpenCV, ms", "Ratio"], rows)

    counts = (1000, 10_000, 100_000)
    times = seconds(*(partial(default, count) for count in counts), repeats=1)
    rows = [
        [n, 1000 * t, peak_megabytes(partial(default, n))]
        for n, t in zip(counts, times, strict=True)
    ]
    yield "growth", table(["Samples", "Time, ms", "Peak memory, MB"], rows)
