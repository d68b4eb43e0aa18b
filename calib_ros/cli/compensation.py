"""calib-ros compensation"""

import argparse
from dataclasses import replace

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    form_of,
    frame_flags,
    key_flag,
    notation_flags,
    read_targets,
    targets_flag,
    with_target_labels,
)
from calib_ros.cli.samples import Samples, places_in
from calib_ros.files.poses import find_poses
from calib_ros.files.sources import read_tables
from calib_ros.solvers.compensation.api import fit_compensation

_SIDES = ("nominal", "reached")


def _flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--region", metavar="NAME", help="the name to store the result under")
    targets_flag(parser)
    notation_flags(parser, "robot")
    for side in _SIDES:
        key_flag(parser, side)
    frame_flags(parser, "base")


def _read(parsed: argparse.Namespace) -> Samples:
    form = form_of(parsed)
    forms = {
        side: replace(form, key=getattr(parsed, f"{side}_key"), key_flag=f"--{side}-key")
        for side in _SIDES
    }
    found = find_poses(read_tables(parsed.input), forms)
    places = places_in(*(raw.table for raw in found.values()))
    return Samples({side: form.read(raw) for side, raw in found.items()}, places)


COMMAND = Command(
    "compensation",
    "fit a robot's error in one region, and correct targets for it",
    "a CSV file with nominal_x ... and reached_x ..., as positions or poses",
    "nominal_x,nominal_y,nominal_z,reached_x,reached_y,reached_z",
    fit_compensation,
    _flags,
    _read,
    extras=read_targets,
    finish=with_target_labels,
)
