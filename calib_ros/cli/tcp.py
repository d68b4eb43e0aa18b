"""calib-ros tcp"""

import argparse
from typing import Any

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    form_of,
    frame_flags,
    length_flag,
    notation_flags,
    tool_flags,
)
from calib_ros.files.poses import read_labels, read_poses
from calib_ros.files.table import read_table
from calib_ros.solvers.tcp.api import METHODS, calibrate_tcp


def _flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help="the default survives bad touches")
    length_flag(parser, "--sigma", "how well a touch repeats, as in 0.2mm")
    tool_flags(parser, "if only a work frame is wanted")
    notation_flags(parser, "robot")
    frame_flags(parser, "base", "flange", "tool", "world")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {"T_base_flange": read_poses(table, form=form_of(parsed)), "labels": read_labels(table)}


COMMAND = Command(
    "tcp",
    "find a tool's tip from touches of one fixed point, and a work frame from three more",
    "a CSV file of flange poses (x ... qw), optionally labelled in a feature column",
    calibrate_tcp,
    _flags,
    _read,
)
