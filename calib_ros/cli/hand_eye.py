"""calib-ros hand-eye"""

import argparse
from typing import Any

from calib_ros.cli.common import frame_flags, length_flag, solving_command, switch, tool_flags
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
    switch(parser, "--fit-scale", "also fit the sensor's scale")
    add(
        "--fix",
        action="append",
        dest="fixes",
        metavar="NAME",
        help="a correction that a finding named",
    )
    tool_flags(parser, "where it is unobservable")
    length_flag(parser, "--rotation-weight", "for axxb-iterative (default: the viewing distance)")
    frame_flags(parser, "base", "flange", "sensor", "target")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {
        "T_base_flange": read_poses(table, "robot_"),
        "T_sensor_target": read_poses(table, "sensor_", or_positions=True),
    }
