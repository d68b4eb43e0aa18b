"""./run demo arm: a flawed arm and lens are fitted, and the real miss is shown before and after."""

from pathlib import Path

import calib_ros.action as action
from calib_ros.estimation import robot_side, words
from calib_ros.estimation.result import Result
from calib_ros.files.disk import read_bytes, write_whole
from calib_ros.files.results import from_json
from calib_ros.geometry.urdf import read_chain
from calib_ros.nodes.sim_cell.staging import Stage
from calib_ros.report.summary import summary, verdict
from calib_ros.sim import puma
from calib_ros.sim.miss import real_miss
from calib_ros.sim.scenes import Scene
from calib_ros.vision.camera import Camera

_NUDGE = 0.02  # Radians on every joint, which make a station a pose that was not sampled.
_LEAST_GAIN = 2.0


def _result(outcome: action.Calibrate.Result) -> Result:
    return from_json(outcome.calibration.json, "the result")


def _miss(stage: Stage, scene: Scene, frames: Result, parts: Result) -> float:
    """With that result's frames as tf has them, and this result's URDF and lens."""
    chain = read_chain(robot_side.urdf_in_force(parts), puma.BASE_FRAME, puma.FLANGE_FRAME)
    tool = stage.read_back(frames.tool.parent, frames.tool.child)
    lens = Camera.of(robot_side.lens_in_force(parts))
    return real_miss(scene, scene.stations + _NUDGE, chain, lens, tool)


def fit_the_arm(stage: Stage, scene: Scene, report: Path) -> bool:
    """Whether that has at least halved the real miss."""
    print("Its joints are about 0.1° and 0.5 mm off its URDF, and its lens 1% off its CameraInfo.")
    plain = _result(stage.calibrate(count=scene.samples))
    print(f"\n\nWith the arm and the lens as given:\n{verdict(plain)}")
    before = _miss(stage, scene, plain, plain)

    print("\nThe same samples, with free: geometry and fit_intrinsics: true:")
    outcome = stage.calibrate(free="geometry", fit_intrinsics=True)
    fitted = _result(outcome)
    print(summary(fitted), end="\n\n")
    write_whole(report, read_bytes(Path(outcome.report)))
    if outcome.waits_for:
        stage.load_parts(outcome)
    after, mixed = (_miss(stage, scene, fitted, parts) for parts in (fitted, plain))

    print(f"\n{'A tip misses what the camera saw by':<44}{'really':>10}{'predicted':>12}")
    for label, miss, result in (
        ("before: TOOL alone", before, plain),
        ("after: TOOL, the URDF and the lens", after, fitted),
    ):
        print(f"  {label:<42}{words.mm(miss):>10}{words.mm(result.estimates['reach'].value):>12}")
    print(f"  {'the new TOOL with the old URDF and lens':<42}{words.mm(mixed):>10}")
    return _LEAST_GAIN * after < before
