"""calib-ros tcp"""

import argparse

from calib_ros.cli.arm import ArmColumns, arm_flags
from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    fix_flag,
    form_of,
    frame_flags,
    length_flag,
    notation_flags,
    tool_flags,
)
from calib_ros.cli.samples import Samples, Side, places_in
from calib_ros.files.columns import POSE_HEADER
from calib_ros.files.poses import find_poses, read_labels, require_rotations
from calib_ros.files.sources import read_tables
from calib_ros.solvers.closure import rank_pivot
from calib_ros.solvers.tcp.api import METHODS, calibrate_tcp


def _flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help="the default survives bad touches")
    length_flag(parser, "--sigma", "how well a touch repeats, as in 0.2mm")
    fix_flag(parser)
    tool_flags(parser, "if only a work frame is wanted")
    notation_flags(parser, "robot", has_loop=True)
    frame_flags(parser, "base", "flange", "tool", "world")
    arm_flags(parser)


def _read(parsed: argparse.Namespace) -> Samples:
    form, arm = form_of(parsed), ArmColumns(parsed, read_tables(parsed.input))
    raw = require_rotations(find_poses(arm.tables, {"robot": form})["robot"])
    labels = read_labels(raw.table)
    tips = [row for row in range(len(raw)) if not labels or labels[row].lower() in ("", "tip")]
    side = Side(raw, form, tips)
    sides = {"T_base_flange": side}
    return arm.added_to(Samples({"labels": labels}, places_in(raw.table), sides, rank_pivot))


COMMAND = Command(
    "tcp",
    "find a tool's tip from touches of one fixed point, and a work frame from three more",
    "a file or a folder of flange poses (x ... qw), optionally labelled in a feature column",
    ",".join(POSE_HEADER),
    calibrate_tcp,
    _flags,
    _read,
)
