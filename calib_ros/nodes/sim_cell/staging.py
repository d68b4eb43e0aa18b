"""A demo's nodes, and what an operator does with them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.common import tf
from calib_ros.nodes.sim_cell.sandbox import CONFIGS, Sandbox

_GOAL_TIME = 300.0
_LISTENERS, _LISTEN_TIME = 3, 12.0


class Stage:
    def __init__(self, sandbox: Sandbox, config: Path, scene: str, has_images: bool) -> None:
        print(
            f"Starting a simulated PUMA 560 ({scene}), the collector, the solver and the frames node."
        )
        self._sandbox, self._configs = sandbox, (config, CONFIGS / "scenes" / f"{scene}.yaml")
        self._cell = sandbox.start("sim_cell", *self._configs)
        for node in ["collector", "solver", "frames", *(["detector"] if has_images else [])]:
            sandbox.start(node, *self._configs, store=str(sandbox.folder / "store"))

    def calibrate(self, **goal: Any) -> action.Calibrate.Result:
        shown = [0]

        def show(feedback: action.Calibrate.Feedback) -> None:
            for count in range(shown[0] + 1, feedback.count + 1):
                print("Samples: 1" if count == 1 else f" {count}", end="", flush=True)
            shown[0] = feedback.count

        sandbox = self._sandbox
        handle = sandbox.begin(
            action.Calibrate, "calibrate", show if goal.get("count") else None, **goal
        )
        outcome = sandbox.finish(handle, _GOAL_TIME)
        if not outcome.success:
            raise CalibrationError(outcome.message + sandbox.clues())
        return outcome

    def load_parts(self, outcome: action.Calibrate.Result) -> None:
        """Restart the drivers with the files that the result waits for, and wait until it is on tf."""
        sandbox, report = self._sandbox, Path(outcome.report)
        files = {"urdf": ("urdf", ".urdf"), "lens": ("camera", ".camera.yaml")}
        parameters: dict[str, Any] = {
            files[part][0]: str(report.with_suffix(files[part][1])) for part in outcome.waits_for
        }
        names = " and ".join(Path(path).name for path in parameters.values())
        print(f"The result is not on tf yet. Restarting the simulated drivers with {names}.")
        sandbox.stop(self._cell)
        self._cell = sandbox.start("sim_cell", *self._configs, **parameters)

        def is_published() -> bool:
            stored = sandbox.call(srv.GetCalibration, "get", published=True)
            return bool(stored.success and stored.number == int(report.stem))

        sandbox.wait(is_published, "the frames node to publish the result")
        print("The frames node has heard them, and published the result.")

    def read_back(self, parent: str, child: str) -> Array:
        """What a tf listener that starts now finds. One that hears nothing is followed by another."""
        for _ in range(_LISTENERS - 1):
            with suppress(CalibrationError):
                return self._listen_for(parent, child)
        return self._listen_for(parent, child)

    def _listen_for(self, parent: str, child: str) -> Array:
        listener = tf.Listener(self._sandbox.node)

        def found() -> Any:
            with suppress(Unavailable):
                return listener.lookup(parent, child)

        return self._sandbox.wait(found, f"'{child}' in '{parent}' on tf", _LISTEN_TIME)[0]
