"""A simulated arm that touches plates, for the kinematics tests."""

from functools import cache

import numpy as np

from calib_ros import calibrate_kinematics
from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, ProbingCell, equation, plate

CELL, NAMES = ProbingCell.off_nominal(np.random.default_rng(0)), puma.chain().names
MODEL = {"urdf": puma.urdf(), "tip": puma.FLANGE_FRAME}
SETUPS = {
    "spread": PLATES,
    "one": {"a": plate(0, 0, 0.3)},
    "two": {"a": plate(0, 0, 0.3), "b": plate(20, 0, 0.3)},
    "parallel": {
        name: plate(0, 0, height) for name, height in zip("abc", (0, 0.3, 0.5), strict=True)
    },
    "nearly": {"a": plate(0, 0, 0), "b": plate(1.5, 0, 0.3), "c": plate(0, 1.5, 0.5)},
}
KNOWN = {"planes": {name: equation(frame) for name, frame in PLATES.items()}, "fixed_base": True}


@cache
def contacts(setup="spread"):
    return CELL.record(SETUPS[setup], 120 // len(SETUPS[setup]), 5e-5, np.random.default_rng(1))


def on_planes(setup="spread", **options):
    values, labels = contacts(setup)
    return calibrate_kinematics(NAMES, values, "planes", labels=labels, **MODEL | options)
