"""Error bars, the reach miss and the fit of everything together, in cells with a flawed arm and lens."""

from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.stats import chi2

from benchmarks.output import Tables, table
from calib_ros import Result, Transform, calibrate_from_corners, calibrate_hand_eye
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell, Recording

TRIALS = 24
INPUTS = ("poses", "joints", "corners")
TOGETHER = ("ideal", "good arm", "nominal URDF", "poor arm", "typical")
# The runs of each cell take turns among these.
VARIANTS = [
    {},
    {"mount": "eye-to-hand"},
    {},
    {"robot": arms.PUMA, "distances": (0.5, 0.7)},
]


def solve(cell: FlawedCell, recording: Recording, given: str) -> Result:
    """From poses or corners, with or without the joints, or with everything fitted together."""
    robot, mount = recording.T_base_flange, cell.scenario.mount
    arm = cell.joints(recording) if "joints" in given or given == "together" else {}
    if given in ("poses", "joints"):
        return calibrate_hand_eye(robot, recording.T_sensor_target, mount, **arm)
    more = {"free": "geometry", "fit_intrinsics": True} if given == "together" else {}
    optics = {"target": BOARD.spec, "camera": LENS.fields()}
    return calibrate_from_corners(robot, recording.corners, mount, **optics, **arm, **more)


def holds(transform: Transform, truth: Array, covariance: Array) -> bool:
    offset = se3.difference(transform.matrix, truth)
    return bool(offset @ np.linalg.solve(covariance, offset) < chi2.ppf(0.95, 6))


@dataclass(frozen=True)
class Outcome:
    tool_held: bool
    held_by_noise: bool
    base_held: bool
    error: float
    sigma: float
    miss: float
    predicted: float


def _trial(name: str, seed: int) -> dict[str, Outcome]:
    cell = FlawedCell(replace(SCENARIOS[name], **VARIANTS[seed % len(VARIANTS)]), 1000 + seed)
    recording, elsewhere, outcomes = cell.record(), cell.stations(12), {}
    for given in (*INPUTS, "together") if name in TOGETHER else INPUTS:
        result = solve(cell, recording, given)
        tool = result.tool
        outcomes[given] = Outcome(
            holds(tool, cell.tool, tool.covariance),
            holds(tool, cell.tool, tool.repeatability),
            holds(result.base, cell.base, result.base.covariance),
            float(se3.distance(tool.matrix, cell.tool)[0]),
            float(se3.norm(tool.sigma[:3])),
            outcomes["poses"].miss if given == "joints" else cell.reach_miss(result, elsewhere),
            result.estimates["reach"].value,
        )
    return outcomes


def _mean(runs: list[dict[str, Outcome]], given: str, field: str) -> float:
    return float(np.mean([getattr(run[given], field) for run in runs]))


def run() -> Tables:
    with Pool() as pool:
        cells = {name: pool.map(partial(_trial, name), range(TRIALS)) for name in SCENARIOS}
    everything = [each for runs in cells.values() for each in runs]

    def shares(runs: list[dict[str, Outcome]], field: str) -> list[str]:
        return [f"{_mean(runs, given, field):.0%}" for given in INPUTS]

    rows = [
        [
            name,
            1000 * _mean(runs, "poses", "error"),
            f"{_mean(runs, 'poses', 'held_by_noise'):.0%}",
            " / ".join(shares(runs, "tool_held")),
            " / ".join(f"{_mean(runs, g, 'sigma') / _mean(runs, g, 'error'):.1f}" for g in INPUTS),
            " / ".join(shares(runs, "base_held")),
        ]
        for name, runs in (cells | {"**all**": everything}).items()
    ]
    header = ["Cell", "TOOL's error, mm", "Noise alone holds TOOL", "The ± holds TOOL"]
    yield "cells", table([*header, "± over the error", "The ± holds BASE"], rows)

    rows = [
        [
            name,
            1000 * _mean(runs, "poses", "miss"),
            " / ".join(
                f"{_mean(runs, g, 'predicted') / _mean(runs, g, 'miss'):.2f}" for g in INPUTS
            ),
        ]
        for name, runs in cells.items()
    ]
    yield "miss", table(["Cell", "Real miss, mm", "Predicted over real"], rows)

    rows = []
    for name in TOGETHER:
        usual, others = cells[name][::2], cells[name][1::2]
        plain, predicted = _mean(usual, "poses", "miss"), _mean(usual, "together", "predicted")
        miss = _mean(usual, "together", "miss")
        elsewhere = _mean(others, "together", "miss") / _mean(others, "poses", "miss")
        ratios = [f"{miss / plain:.2f}", f"{elsewhere:.2f}"]
        rows.append([name, 1000 * plain, 1000 * miss, 1000 * predicted, *ratios])
    header = ["Cell", "Default, mm", "Together, mm", "Predicted, mm", "Over the default"]
    yield "together", table([*header, "The same, in the variants"], rows)
