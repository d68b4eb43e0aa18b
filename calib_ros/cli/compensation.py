"""calib-ros compensation"""

import argparse
from typing import Any

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    form_of,
    frame_flags,
    notation_flags,
    read_pose_file,
    targets_flag,
)
from calib_ros.files.poses import read_poses
from calib_ros.files.table import read_table
from calib_ros.solvers.compensation.api import fit_compensation


def _flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--region", metavar="NAME", help="the name to store the result under")
    targets_flag(parser)
    notation_flags(parser, "robot")
    frame_flags(parser, "base")


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    table = read_table(parsed.input)
    return {
        side: read_poses(table, f"{side}_", form_of(parsed), or_positions=True)
        for side in ("nominal", "reached")
    }


COMMAND = Command(
    "compensation",
    "fit a robot's error in one region, and correct targets for it",
    "a CSV file with nominal_x ... and reached_x ..., as positions or poses",
    fit_compensation,
    _flags,
    _read,
    extras=lambda parsed: {"targets": read_pose_file(parsed.targets_file, parsed)},
)
