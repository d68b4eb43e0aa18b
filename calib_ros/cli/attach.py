"""calib-ros attach"""

import argparse
from importlib.util import find_spec

from calib_ros.cli.flags import Commands, add_command, namespace_flag
from calib_ros.errors import CalibrationError


def register(commands: Commands) -> None:
    purpose = "operate a running collector from this terminal: take, undo, solve, apply"
    namespace_flag(add_command(commands, "attach", purpose, _run))


def need_ros(command: str) -> None:
    if not (find_spec("rclpy") and find_spec("calib_ros.srv")):
        raise CalibrationError(
            f"{command} needs ROS 2: source the workspace in which calib_ros was built"
        )


def _run(parsed: argparse.Namespace) -> int:
    need_ros("attach")
    from calib_ros.nodes.terminal import attach

    return attach(parsed.namespace)
