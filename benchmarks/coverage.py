"""How often the 95% regions from noise alone hold the truth, on the simulated PUMA."""

from functools import cache
from multiprocessing import Pool

import numpy as np
from scipy.stats import chi2

from benchmarks.output import THEIRS, Tables, plot, table
from calib_ros import calibrate_hand_eye
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim.hand_eye import HandEyeCell, Noise
from calib_ros.solvers.hand_eye.loop import MOUNTS

COUNTS, TRIALS = (8, 20, 100), 200
NOISES = [
    Noise(),
    Noise(across=0.001, along=0.001, tilt=0.002, roll=0.002, joints=0.0),
    Noise(across=0.0002, along=0.003, tilt=0.02, roll=0.001, joints=5e-4),
]


@cache
def _stations(mount: str) -> Array:
    return HandEyeCell.standard(mount).stations(1000, np.random.default_rng(0))


def _trial(job: tuple[int, int]) -> Array:
    """Where the truth lies in the stated distribution: for TOOL, its position, and BASE."""
    count, seed = job
    cell = HandEyeCell.standard(MOUNTS[seed % 2], NOISES[seed % 3])
    rng = np.random.default_rng([count, seed])
    values = rng.choice(_stations(cell.mount), count, replace=False)
    result = calibrate_hand_eye(*cell.record(values, rng), cell.mount)
    levels = []
    for transform, truth, size in [
        (result.tool, cell.tool, 6),
        (result.tool, cell.tool, 3),
        (result.base, cell.base, 6),
    ]:
        offset = se3.difference(transform.matrix, truth)[:size]
        levels.append(
            chi2.cdf(offset @ np.linalg.solve(transform.repeatability[:size, :size], offset), size)
        )
    return np.array(levels)


def run() -> Tables:
    with Pool() as pool:
        levels = {
            n: np.array(pool.map(_trial, [(n, seed) for seed in range(TRIALS)])) for n in COUNTS
        }
    rows = [
        [n, *(f"{share:.1%}" for share in (found < 0.95).mean(axis=0))]
        for n, found in levels.items()
    ]
    yield "coverage", table(["Samples", "TOOL", "TOOL's position", "BASE"], rows)
    with plot("coverage") as axes:
        axes.plot([0, 100], [0, 100], ":", color=THEIRS, label="exact")
        for n, found in levels.items():
            axes.plot(100 * np.sort(found[:, 0]), np.linspace(0, 100, TRIALS), label=f"{n} samples")
        axes.set(
            xlabel="stated confidence of TOOL's region, %", ylabel="regions that hold the truth, %"
        )
        axes.legend(frameon=False)
