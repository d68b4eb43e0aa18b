"""calib-ros compensation"""

import argparse
from typing import Any

from calib_ros.cli.common import frame_flags, solving_command, targets_flag
from calib_ros.files.poses import read_poses
from calib_ros.files.table import read_table
from calib_ros.solvers.compensation import fit_compensation


def register(commands: Any) -> None:
    purpose = "fit a robot's error in one region, and correct targets for it"
    source = "a CSV file with nominal_x ... and reached_x ..., as positions or poses"
    parser = solving_command(commands, "compensation", purpose, source, fit_compensation, _read)
    parser.add_argument("--region", metavar="NAME", help="the name to store the result under")
    targets_flag(parser)
    frame_flags(parser, "base")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {side: read_poses(table, f"{side}_", or_positions=True) for side in ("nominal", "reached")}
