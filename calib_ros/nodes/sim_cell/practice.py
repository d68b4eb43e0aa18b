"""./run demo --console: the console on the simulated cell, whose arm can be jogged from the page."""

import re
import subprocess
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import write_whole
from calib_ros.nodes.common.config import read_parameters
from calib_ros.nodes.common.process import NAMESPACE
from calib_ros.nodes.doctor.guess import Config
from calib_ros.nodes.sim_cell.sandbox import CONFIGS, Sandbox

# In these the arm tours by itself, as under a program: only its stations give readings.
_TOURED = ("part", "planes")
_SPEEDS = {"max_speed": 0.3, "max_joint_speed": 1.0}  # Slow enough to try Stop.
_IMAGE_RATE = 15.0


def start_console(sandbox: Sandbox, **parameters: Any) -> tuple["subprocess.Popen[bytes]", str]:
    """The console's process, and its address."""
    console = sandbox.start("console", **{"port": 0, **parameters})

    def printed() -> re.Match[str] | None:
        if console.poll() is not None:
            raise CalibrationError(f"the console has ended: {sandbox.log(console)}")
        return re.search(r"http://\S+/(?=\n)", sandbox.log(console))

    return console, sandbox.wait(printed, "the console's address")[0]


def stage(
    sandbox: Sandbox, scene: str, image_rate: float = _IMAGE_RATE, **collector: Any
) -> dict[str, Any]:
    """Start the simulated cell, and return the console's parameters for it."""
    files = CONFIGS / "sim.yaml", CONFIGS / "scenes" / f"{scene}.yaml"
    sandbox.start("sim_cell", *files, driven=scene not in _TOURED, image_rate=image_rate)
    config = Config()
    for path in files:
        config.collector |= read_parameters(path, NAMESPACE, "collector")
        config.detector |= read_parameters(path, NAMESPACE, "detector")
    config.collector |= {**_SPEEDS, "store": str(sandbox.folder / "store"), **collector}
    write_whole(path := sandbox.folder / "practice.yaml", config.text())
    return {"config": str(path), "allow_motion": scene not in _TOURED}


def practise(sandbox: Sandbox, scene: str) -> None:
    """Until interrupted."""
    print(f"Starting a simulated PUMA 560 ({scene}) and the console.", flush=True)
    console, address = start_console(sandbox, **stage(sandbox, scene))
    print(f"Open {address}\nCtrl-C ends the demo, and nothing of it is kept.", flush=True)
    console.wait()
    raise CalibrationError(f"the console has ended: {sandbox.log(console)}")
