"""Whether the budget ranks a planted cause first, and whether its remedy does what it promises."""

from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks.cells import solve
from benchmarks.output import Tables, table
from calib_ros import calibrate_from_corners, calibrate_hand_eye
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell, Scenario

TRIALS = 30
INPUTS = ("joints", "corners and joints")
_PROMISE = 1.6
_TIMID = Scenario(count=6, tilt=np.radians(6.0), roll=np.radians(10.0))
PLANTED = {
    "1 px of noise": ("noise", Scenario(noise=1.0)),
    "6 poses, tilted by up to 6°": ("poses", _TIMID),
    "focal length": ("lens", Scenario(focal=0.01)),
    "distortion": ("lens", Scenario(k1=0.05)),
    "board's aspect": ("target", Scenario(aspect=0.005)),
    "nominal URDF": ("arm", Scenario(arms.NOMINAL)),
    "poor arm": ("arm", Scenario(arms.POOR)),
}
# A promise that suited only cells with one flaw would fail in these.
MIXED = {
    "the typical cell": SCENARIOS["typical"],
    "those 6 poses, with a good arm": replace(_TIMID, arm=arms.GOOD),
}


@dataclass(frozen=True)
class Run:
    """``oracle`` is the median real miss of the cell's other runs with the same input."""

    first: str
    promised: float
    ends: list[float]
    real: float
    oracle: float = np.nan


def _miss_after(cause: str, cell: FlawedCell, seed: int, given: str) -> float:
    """The real miss once the remedy for that cause has been followed."""
    good_poses = {"count": 20, "tilt": Scenario.tilt, "roll": Scenario.roll}
    changes = {
        "noise": {"noise": cell.scenario.noise / 2},
        "poses": good_poses,
        "unseen": good_poses,
        "lens": {"focal": 0.0, "centre": 0.0, "k1": 0.0} if given == "joints" else {},
        "target": {"aspect": 0.0, "size": 0.0, "warp": 0.0},
    }
    mended = FlawedCell(replace(cell.scenario, **changes.get(cause, {})), seed)
    recording, mount = mended.record(), cell.scenario.mount
    arm = mended.joints(recording) | {"free": "geometry" if cause == "arm" else "tool"}
    if given == "joints":
        result = calibrate_hand_eye(None, recording.T_sensor_target, mount, **arm)
    else:
        optics = {"target": BOARD.spec, "camera": LENS.fields(), "fit_intrinsics": cause == "lens"}
        result = calibrate_from_corners(None, recording.corners, mount, **optics, **arm)
    return mended.reach_miss(result, mended.stations(12))


def _trial(scenario: Scenario, seed: int) -> Run:
    cell, given = FlawedCell(scenario, seed), INPUTS[seed % len(INPUTS)]
    details = solve(cell, cell.record(), given).details
    remedy = details["remedies"][0]
    real = _miss_after(remedy["cause"], cell, seed, given)
    return Run(details["budget"][0]["cause"], remedy["miss_after_m"], remedy["range_m"], real)


def _with_oracles(runs: list[Run]) -> list[Run]:
    def oracle(seed: int) -> float:
        alike = range(seed % len(INPUTS), len(runs), len(INPUTS))
        return float(np.median([runs[other].real for other in alike if other != seed]))

    return [replace(run, oracle=oracle(seed)) for seed, run in enumerate(runs)]


def _row(name: str, first: str, runs: list[Run]) -> list[object]:
    promised, real, oracle = np.transpose([(run.promised, run.real, run.oracle) for run in runs])
    low, high = np.transpose([run.ends for run in runs])
    shares = [
        abs(np.log(promised / real)) < np.log(_PROMISE),
        abs(np.log(oracle / real)) < np.log(_PROMISE),
        (low <= real) & (real <= high),
        real > high,
    ]
    return [name, first, float(np.median(promised / real)), *(f"{s.mean():.0%}" for s in shares)]


def run() -> Tables:
    rows, planted, firsts = [], list[Run](), list[bool]()
    with Pool() as pool:

        def runs_of(scenario: Scenario) -> list[Run]:
            return _with_oracles(pool.map(partial(_trial, scenario), range(TRIALS)))

        for name, (cause, scenario) in PLANTED.items():
            runs = runs_of(scenario)
            planted += runs
            firsts += [each.first == cause for each in runs]
            rows.append(_row(name, f"{np.mean(firsts[-TRIALS:]):.0%}", runs))
        rows.append(_row("**all of those**", f"{np.mean(firsts):.0%}", planted))
        rows += [_row(name, "", runs_of(scenario)) for name, scenario in MIXED.items()]
    header = [
        "Planted",
        "Ranked first",
        "Promised over real miss, median",
        f"Within a factor of {_PROMISE}",
        "The oracle is",
        "In the range",
        "Above it",
    ]
    yield "budget", table(header, rows)
