"""calib-ros tcp"""

import argparse
from typing import Any

from calib_ros.cli.common import frame_flags, length_flag, solving_command, tool_flags
from calib_ros.files.poses import read_labels, read_poses
from calib_ros.files.table import read_table
from calib_ros.solvers.tcp import METHODS, calibrate_tcp


def register(commands: Any) -> None:
    purpose = "find a tool's tip from touches of one fixed point, and a work frame from three more"
    source = "a CSV file of flange poses (x ... qw), optionally labelled in a feature column"
    parser = solving_command(commands, "tcp", purpose, source, calibrate_tcp, _read)
    parser.add_argument("--method", choices=METHODS, help="the default survives bad touches")
    length_flag(parser, "--sigma", "how well a touch repeats, as in 0.2mm")
    tool_flags(parser, "if only a work frame is wanted")
    frame_flags(parser, "base", "flange", "tool", "world")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {"T_base_flange": read_poses(table), "labels": read_labels(table)}
