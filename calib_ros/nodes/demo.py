"""./run demo: calibrates the simulated cell over ROS 2, and holds tf against the truth."""

import argparse
import signal
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtri

from calib_ros import action
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.geometry.notations import to_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes import tf
from calib_ros.nodes.sandbox import Sandbox
from calib_ros.report.summary import summary
from calib_ros.sim.hand_eye import HandEyeCell
from calib_ros.solvers.hand_eye.loop import MOUNTS

CONFIG = Path(__file__).resolve().parents[2] / "config" / "sim.yaml"
_SAMPLES = 15
_FALSE_ALARM = 1e-5


def _calibrate(sandbox: Sandbox, mount: str) -> Result:
    print(
        f"Starting a simulated PUMA 560 ({mount}), the collector, the solver and the frames node."
    )
    sandbox.start("sim_cell", CONFIG, mount=mount)
    sandbox.start("collector", CONFIG, mount=mount)
    sandbox.start("solver")
    sandbox.start("frames", CONFIG, store=str(sandbox.folder / "store"))
    shown = [0]

    def show(feedback: Any) -> None:
        for count in range(shown[0] + 1, feedback.count + 1):
            print("Samples: 1" if count == 1 else f" {count}", end="", flush=True)
        shown[0] = feedback.count

    outcome = sandbox.finish(
        sandbox.begin(action.Calibrate, "calibrate", show, count=_SAMPLES), 120
    )
    if not outcome.success:
        raise CalibrationError(outcome.message)
    result = from_json(outcome.calibration.json, "the result")
    published = [line for line in outcome.message.splitlines() if line.startswith("published")]
    print("\n", summary(result), "", *published, sep="\n")
    return result


def _read_back(sandbox: Sandbox, listener: tf.Listener, parent: str, child: str) -> Array:
    def found() -> Any:
        with suppress(Unavailable):
            return listener.lookup(parent, child)

    return sandbox.wait(found, f"'{child}' in '{parent}' on tf", 20)[0]


def agrees(role: str, on_tf: Array, truth: Array, covariance: Array) -> bool:
    """Print the two poses, and say whether the noise explains their difference."""
    for label, pose in (("from tf", on_tf), ("truth", truth)):
        numbers = [*1000 * pose[:3, 3], *np.degrees(to_rpy(pose[:3, :3]))]
        print(f"{role.upper():<5}{label:<8}" + "".join(f"{number:>10.2f}" for number in numbers))
    error = se3.difference(on_tf, truth)
    explained = bool(error @ np.linalg.solve(covariance, error) < chdtri(6, _FALSE_ALARM))
    off = f"{words.mm(float(se3.norm(error[:3])))} and {words.degrees(float(se3.norm(error[3:])))}"
    print(f"{'':<5}{off} apart, which the noise {'explains' if explained else 'DOES NOT explain'}")
    return explained


def _compare(sandbox: Sandbox, result: Result, truths: Mapping[str, Array]) -> bool:
    listener = tf.Listener(sandbox.node)
    print(
        f"\n{'':<13}"
        + "".join(f"{name:>10}" for name in ("x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °"))
    )
    verdicts = []
    for role, truth in truths.items():
        transform = result.transforms[role]
        on_tf = _read_back(sandbox, listener, transform.parent, transform.child)
        verdicts.append(agrees(role, on_tf, truth, transform.covariance))
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description="Calibrate the simulated cell.")
    parser.add_argument("kind", nargs="?", default=MOUNTS[0], choices=MOUNTS)
    mount = parser.parse_args().kind
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder)) as sandbox:
            result, cell = _calibrate(sandbox, mount), HandEyeCell.standard(mount)
            return 0 if _compare(sandbox, result, {"tool": cell.tool, "base": cell.base}) else 1
    except CalibrationError as error:
        print(f"\ndemo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\ndemo: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
