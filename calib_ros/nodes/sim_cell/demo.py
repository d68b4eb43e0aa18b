"""./run demo: calibrates the simulated cell over ROS 2, and holds tf against the truth."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.distributions import f_limit
from calib_ros.estimation.result import Result
from calib_ros.files.disk import read_bytes, write_whole
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.geometry.notations import to_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.nodes.sim_cell.arm_demo import fit_the_arm
from calib_ros.nodes.sim_cell.practice import practise
from calib_ros.nodes.sim_cell.sandbox import CONFIGS, Sandbox
from calib_ros.nodes.sim_cell.staging import Stage
from calib_ros.report.summary import summary
from calib_ros.sim import puma
from calib_ros.sim.scenes import SCENES, Scene

CONFIG = CONFIGS / "sim.yaml"
# The noise is learned from a dozen samples, which gives the error heavier tails than a chi-square.
_FALSE_ALARM, _NOISE_FREEDOM = 1e-5, 40
_TIP_NOISE = 2.5e-4
_VERDICTS = {True: "explains", False: "DOES NOT explain"}


def _calibrate(stage: Stage, scene: Scene, report: Path) -> Result:
    outcome = stage.calibrate(count=scene.samples)
    result = from_json(outcome.calibration.json, "the result")
    published = [line for line in outcome.message.splitlines() if line.startswith("published")]
    print("\n", summary(result), "", *published, sep="\n")
    write_whole(report, read_bytes(Path(outcome.report)))
    if outcome.waits_for:
        stage.load_parts(outcome)
    return result


def _show(role: str, on_tf: Array, truth: Array) -> None:
    for label, pose in (("from tf", on_tf), ("truth", truth)):
        numbers = [*1000 * pose[:3, 3], *np.degrees(to_rpy(pose[:3, :3]))]
        cells = "".join(f"{round(number, 2) + 0.0:>10.2f}" for number in numbers)
        print(f"{role.upper():<5}{label:<8}{cells}")


def agrees(role: str, on_tf: Array, truth: Array, covariance: Array) -> bool:
    """Print the two poses, and say whether the noise explains their difference."""
    _show(role, on_tf, truth)
    error = se3.difference(on_tf, truth)
    surprise = error @ np.linalg.solve(covariance + 1e-18 * np.eye(6), error)
    explained = bool(surprise < f_limit(6, _NOISE_FREEDOM, _FALSE_ALARM))
    off = f"{words.mm(float(se3.norm(error[:3])))} and {words.degrees(float(se3.norm(error[3:])))}"
    print(f"{'':<5}{off} apart, which the noise {_VERDICTS[explained]}")
    return explained


def _reaches(urdf: str, on_tf: Array, tool: Array, scene: Scene) -> bool:
    """The last link's errors end up in TOOL, so an arm is judged by where its tip goes."""
    values = scene.stations + 0.1
    truth, corrected = scene.chain.pose(values) @ tool, read_chain(urdf, "", puma.FLANGE_FRAME)
    before, after = (
        float(se3.distance(poses, truth)[0].mean())
        for poses in (puma.chain().pose(values) @ tool, corrected.pose(values) @ on_tf)
    )
    _show("tool", on_tf, tool)
    print(f"At new poses the nominal URDF misses the true tip by {words.mm(before)}.")
    verdict = _VERDICTS[after < _TIP_NOISE]
    print(
        f"The corrected one with TOOL from tf misses by {words.mm(after)}, which the noise {verdict}"
    )
    return after < _TIP_NOISE


def _compare(stage: Stage, result: Result, scene: Scene) -> bool:
    columns = ("x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °")
    print("\n" + 13 * " " + "".join(f"{name:>10}" for name in columns))
    verdicts = []
    for role, truth in scene.truths.items():
        transform = result.transforms[role]
        on_tf = stage.read_back(transform.parent, transform.child)
        if result.kind == "cell":
            print(f"'{transform.child}' in '{transform.parent}'")
            verdicts.append(agrees("", on_tf, truth, transform.covariance))
        elif "urdf" in result.details:
            verdicts.append(_reaches(result.details["urdf"], on_tf, truth, scene))
        else:
            verdicts.append(agrees(role, on_tf, truth, transform.covariance))
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description="Calibrate the simulated cell.")
    parser.add_argument("kind", nargs="?", choices=SCENES)
    parser.add_argument("--console", action="store_true", help="do it yourself, in a browser")
    parser.add_argument(
        "--reports", type=Path, default=Path(), metavar="FOLDER", help="where the report goes"
    )
    arguments = parser.parse_args()
    name = arguments.kind or ("images" if arguments.console else "eye-in-hand")
    report = arguments.reports.absolute() / f"demo-{name}.html"
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder)) as sandbox:
            if arguments.console:
                practise(sandbox, name)
            scene = SCENES[name](np.random.default_rng(0))
            stage = Stage(
                sandbox, CONFIG, name, has_images=bool(scene.camera) and not scene.has_depths
            )
            if name == "arm":
                agreed = fit_the_arm(stage, scene, report)
            else:
                agreed = _compare(stage, _calibrate(stage, scene, report), scene)
            print(f"\nReport: {report}")
            return 0 if agreed else 1
    except CalibrationError as error:
        print(f"\ndemo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\ndemo: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
