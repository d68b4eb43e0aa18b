"""calib-ros kinematics"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    frame_flags,
    length_flag,
    switch,
    tool_flags,
)
from calib_ros.cli.recordings import read_bag
from calib_ros.cli.samples import Samples, places_in
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files import robots
from calib_ros.files.poses import read_labels
from calib_ros.files.sources import read_table
from calib_ros.geometry import checks
from calib_ros.geometry.urdf import read_chain
from calib_ros.solvers.kinematics.api import CONSTRAINTS, calibrate_kinematics
from calib_ros.solvers.kinematics.solve import FREE


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--urdf", dest="urdf_file", type=Path, metavar="FILE", help="the URDF or xacro file")
    add("--tip", metavar="LINK", help="the link that carries the tool")
    add(
        "--dh",
        dest="dh_file",
        type=Path,
        metavar="FILE",
        help="instead: a CSV file of joint, theta, d, a, alpha",
    )
    add("--constraint", choices=CONSTRAINTS, help="what is known about the tip (required)")
    add("--free", choices=FREE, help="what to calibrate (default: geometry, which is everything)")
    add(
        "--plane",
        action="append",
        metavar="LABEL:NX,NY,NZ:D",
        help="a known plane, as in table:0,0,1:740mm",
    )
    add(
        "--distance",
        action="append",
        metavar="LABEL:LABEL:D",
        help="between two sockets, as in a:b:50mm",
    )
    length_flag(parser, "--probe-radius", "of a ball probe")
    switch(parser, "--fixed-base", "known planes or positions are in the base frame")
    tool_flags(parser, "if it is known")
    frame_flags(parser, "base", "tool", "world")
    add("--urdf-out", type=Path, metavar="FILE", help="where to write the corrected URDF")
    add("--dh-out", type=Path, metavar="FILE", help="where to write the corrected DH table")


def _extras(parsed: argparse.Namespace) -> dict[str, Any]:
    parsed.urdf = parsed.urdf_file and robots.read_urdf(parsed.urdf_file)
    planes = parsed.plane and robots.parse_planes(parsed.plane)
    distances = parsed.distance and robots.parse_distances(parsed.distance)
    return {"planes": planes, "distances": distances, "urdf": parsed.urdf}


def _read_bag(parsed: argparse.Namespace) -> dict[str, Any]:
    parsed.flange_frame = parsed.tip
    return read_bag(
        parsed, checks.one_of(parsed.constraint, "--constraint", CONSTRAINTS), needs_joints=True
    )


def _read(parsed: argparse.Namespace) -> Samples:
    if bool(parsed.dh_file) == bool(parsed.urdf_file) or (parsed.urdf_file and not parsed.tip):
        raise CalibrationError("give either --urdf and --tip, or --dh")
    table, given = read_table(parsed.input), dict[str, Any]()
    if parsed.dh_file:
        names, given["dh"] = robots.read_dh(parsed.dh_file)
        slides = dict(zip(names, given["dh"][:, 5], strict=True))
    else:
        chain = read_chain(parsed.urdf, parsed.base_frame or "", parsed.tip, str(parsed.urdf_file))
        slides = {
            joint.source: joint.kind == "prismatic"
            for joint in chain.joints
            if joint.kind != "fixed"
        }
    columns = [
        table.numbers([name], "m" if slide else "rad")[:, 0] for name, slide in slides.items()
    ]
    given |= {
        "joint_names": list(slides),
        "joint_values": np.transpose(columns),
        "labels": read_labels(table),
    }
    if parsed.constraint == "positions":
        given["positions"] = table.numbers(["x", "y", "z"], "m")
    elif parsed.constraint == "planes" and table.has("range"):
        given["ranges"] = table.numbers(["range"], "m")[:, 0]
    return Samples(given, places_in(table))


def _write(parsed: argparse.Namespace, result: Result) -> Result:
    for form, path in (("urdf", parsed.urdf_out), ("dh", parsed.dh_out)):
        if path and form not in result.samples:
            raise CalibrationError(f"--{form}-out needs a model that was given with --{form}")
        if path and not result.usable:
            print(
                f"calib-ros: {path} is not written, since the result is not usable", file=sys.stderr
            )
        elif path and form == "urdf":
            robots.write_urdf(path, result.details[form])
        elif path:
            robots.write_dh(path, result.samples["joint_names"], result.details[form])
    return result


COMMAND = Command(
    "kinematics",
    "calibrate the arm's own geometry, and write the corrected model",
    "a CSV file of joint values under their names, with a feature column or x, y and z",
    "feature, and then each joint's name",
    calibrate_kinematics,
    _flags,
    _read,
    _read_bag,
    _extras,
    finish=_write,
)
