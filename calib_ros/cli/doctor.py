"""calib-ros doctor"""

import argparse
from pathlib import Path

from calib_ros.cli.attach import need_ros
from calib_ros.cli.flags import Commands, add_command, checked, namespace_flag
from calib_ros.cli.outputs import emit
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks

_LONGEST = 600.0  # Seconds.


def register(commands: Commands) -> None:
    purpose = "check a running cell's topics, clocks, frames and controllers, and write its config"
    parser = add_command(commands, "doctor", purpose, _run)
    parser.epilog = (
        "It only listens. Exit status: 0 ready, 1 a fault was found, 2 bad input or usage."
    )
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="check this one, and not a guessed one")
    add("--write", type=Path, metavar="FILE", help="write a config from what is found")
    add("--seconds", type=checked(_seconds), default=2.0, help="how long to listen (default: 2)")
    namespace_flag(parser)


def _seconds(text: str) -> float:
    seconds = checks.as_number(text, "it", positive=True)
    if seconds > _LONGEST:
        raise CalibrationError(f"the limit is {_LONGEST:g}")
    return seconds


def _run(parsed: argparse.Namespace) -> int:
    need_ros("doctor")
    from calib_ros.nodes.doctor.visit import examine

    status, text = examine(parsed.namespace, parsed.seconds, parsed.config, parsed.write)
    emit(text)
    return status
