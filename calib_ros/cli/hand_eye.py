"""calib-ros hand-eye"""

import argparse
from typing import Any

from calib_ros.cli.common import frame_flags, measured_in, solving_command
from calib_ros.files.poses import read_poses
from calib_ros.files.table import read_table
from calib_ros.solvers.hand_eye.api import METHODS, calibrate_hand_eye
from calib_ros.solvers.hand_eye.loop import MOUNTS


def register(commands: Any) -> None:
    purpose = "find TOOL and BASE from the robot's poses and a sensor's readings"
    source = "a CSV file with the columns robot_x ... robot_qw and sensor_x ... sensor_qw"
    parser = solving_command(commands, "hand-eye", purpose, source, calibrate_hand_eye, _read)
    add = parser.add_argument
    add("--mount", choices=MOUNTS, help="the sensor rides on the flange, or is fixed (required)")
    add("--method", choices=METHODS, metavar="NAME", help=f"one of {', '.join(METHODS)}")
    add("--fit-scale", action="store_true", default=None, help="also fit the sensor's scale")
    add(
        "--fix",
        action="append",
        dest="fixes",
        metavar="NAME",
        help="a correction that a finding named",
    )
    length: dict[str, Any] = {"type": measured_in("m"), "metavar": "LENGTH"}
    for axis in "xyz":
        add(
            f"--tool-{axis}",
            **length,
            help=f"TOOL's {axis} where it is unobservable, as in --tool-{axis}=-85mm",
        )
    add("--rotation-weight", **length, help="for axxb-iterative (default: the viewing distance)")
    frame_flags(parser, "base", "flange", "sensor", "target")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {
        "T_base_flange": read_poses(table, "robot_"),
        "T_sensor_target": read_poses(table, "sensor_", or_positions=True),
    }
