"""Whether the budget ranks a planted cause first, and whether its remedy does what it promises."""

from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks.cells import solve
from benchmarks.output import Tables, table
from calib_ros import calibrate_from_corners, calibrate_hand_eye
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, FlawedCell, Scenario

TRIALS = 10
_PROMISE = 1.6
PLANTED = {
    "1 px of noise": ("noise", Scenario(noise=1.0)),
    "6 poses, tilted by up to 6°": (
        "poses",
        Scenario(count=6, tilt=np.radians(6.0), roll=np.radians(10.0)),
    ),
    "focal length": ("lens", Scenario(focal=0.01)),
    "distortion": ("lens", Scenario(k1=0.05)),
    "board's aspect": ("target", Scenario(aspect=0.005)),
    "nominal URDF": ("arm", Scenario(arms.NOMINAL)),
    "poor arm": ("arm", Scenario(arms.POOR)),
}


def _miss_after(cause: str, cell: FlawedCell, seed: int, given: str) -> float:
    """The real miss once the remedy for that cause has been followed."""
    changes = {
        "noise": {"noise": cell.scenario.noise / 2},
        "poses": {"count": 20, "tilt": Scenario.tilt, "roll": Scenario.roll},
        "lens": {"focal": 0.0, "k1": 0.0} if given == "joints" else {},
        "target": {"aspect": 0.0},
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


def _trial(name: str, seed: int) -> tuple[bool, float]:
    cause, scenario = PLANTED[name]
    cell, given = FlawedCell(scenario, seed), ("joints", "corners and joints")[seed % 2]
    details = solve(cell, cell.record(), given).details
    first = details["remedies"][0]
    promised = first["miss_after_m"] / _miss_after(first["cause"], cell, seed, given)
    return details["budget"][0]["cause"] == cause, promised


def run() -> Tables:
    rows = []
    with Pool() as pool:
        for name in PLANTED:
            first, ratios = np.transpose(pool.map(partial(_trial, name), range(TRIALS)))
            kept = (abs(np.log(ratios)) < np.log(_PROMISE)).sum()
            rows.append(
                [
                    name,
                    f"{first.sum():.0f} of {TRIALS}",
                    float(np.median(ratios)),
                    f"{kept} of {TRIALS}",
                ]
            )
    header = [
        "Planted",
        "Ranked first",
        "Promised over real miss, median",
        f"Within a factor of {_PROMISE}",
    ]
    yield "budget", table(header, rows)
