"""calib-ros kinematics"""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    fix_flag,
    frame_flags,
    length_flag,
    switch,
    tool_flags,
    unit_flag,
)
from calib_ros.cli.recordings import read_bag
from calib_ros.cli.samples import Arguments, Samples, Solve, places_in
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Finding, Result
from calib_ros.files import robots
from calib_ros.files.forms import AUTO
from calib_ros.files.joints import joint_columns, joint_values, position_columns
from calib_ros.files.notes import log
from calib_ros.files.poses import read_labels
from calib_ros.files.raw_poses import LARGEST_ANGLE, LARGEST_IN_METRES
from calib_ros.files.sources import read_table
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS
from calib_ros.geometry.urdf import read_chain
from calib_ros.solvers.kinematics.api import calibrate_kinematics
from calib_ros.solvers.kinematics.request import CONSTRAINTS
from calib_ros.solvers.kinematics.solve import FREE

Units = dict[str, str]  # By the flags that name them.
_DEFAULT_UNITS = {"joint-unit": "rad", "robot-unit": "m", "sensor-unit": "m"}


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
    add("--joint-unit", choices=("rad", "deg"), help="of turning joints, if the header has none")
    unit_flag(parser, "robot", "of sliding joints, likewise")
    unit_flag(parser, "sensor", "of positions and ranges, likewise")
    add("--robot-notation", choices=(AUTO,), help="tell those three units from the numbers' size")
    length_flag(parser, "--probe-radius", "of a ball probe")
    switch(parser, "--fixed-base", "known planes or positions are in the base frame")
    fix_flag(parser)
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
    model: Arguments = {}
    if parsed.dh_file:
        names, model["dh"] = robots.read_dh(parsed.dh_file)
        slides = dict(zip(names, map(bool, model["dh"][:, 5]), strict=True))
    else:
        chain = read_chain(parsed.urdf, parsed.base_frame or "", parsed.tip, str(parsed.urdf_file))
        slides = {
            joint.source: joint.kind == "prismatic"
            for joint in chain.joints
            if joint.kind != "fixed"
        }
    table = read_table(parsed.input, *slides)
    columns = joint_columns(table, list(slides))

    def read(units: Units) -> Arguments:
        angle, length, sensor = (UNITS[units[flag]][1] for flag in _DEFAULT_UNITS)
        given = model | {
            "joint_names": list(slides),
            "joint_values": joint_values(table, columns, slides, angle, length),
            "labels": read_labels(table),
        }
        if parsed.constraint == "positions":
            given["positions"] = table.numbers(position_columns(table), "m", sensor)
        elif parsed.constraint == "planes" and table.has("range"):
            given["ranges"] = table.numbers(["range"], "m", sensor)[:, 0]
        return given

    stated = {flag: getattr(parsed, flag.replace("-", "_")) for flag in _DEFAULT_UNITS}
    units = {flag: stated[flag] or default for flag, default in _DEFAULT_UNITS.items()}
    given = read(units)
    others = _likelier_units(given, np.array(list(slides.values())), stated)
    if parsed.robot_notation == AUTO and others:
        log.info(f"the numbers are too large for radians and metres: taking {_as_flags(others)}")
        given, others = read(units | others), {}

    def review(result: Result, solve: Solve) -> Result:
        if not others or not solve(read(units | others)).usable:
            return result
        message = (
            "The numbers were read as radians and metres, and are too large for that. Give "
            f"{_as_flags(others)} and solve again: the model then fits."
        )
        code = "notation" if "joint-unit" in others else "scale"
        return replace(result, findings=(Finding(code, message, blocking=True),))

    return Samples(given, places_in(table), review=review)


def _likelier_units(given: Arguments, slides: Array, stated: Mapping[str, str | None]) -> Units:
    """By their flags, the units that were not given and that the numbers' size points to."""
    values = abs(given["joint_values"])
    lengths = np.abs(np.r_[np.ravel(given.get("positions", 0)), given.get("ranges", 0)])
    likelier = {
        "joint-unit": ("deg", values[:, ~slides].max(initial=0) > LARGEST_ANGLE),
        "robot-unit": ("mm", values[:, slides].max(initial=0) > LARGEST_IN_METRES),
        "sensor-unit": ("mm", lengths.max() > LARGEST_IN_METRES),
    }
    return {
        flag: unit for flag, (unit, is_large) in likelier.items() if is_large and not stated[flag]
    }


def _as_flags(units: Units) -> str:
    return " ".join(f"--{flag} {unit}" for flag, unit in units.items())


def _write(parsed: argparse.Namespace, samples: Samples, result: Result) -> Result:
    for form, path in (("urdf", parsed.urdf_out), ("dh", parsed.dh_out)):
        if path and form not in result.samples:
            raise CalibrationError(f"--{form}-out needs a model that was given with --{form}")
        if path and not result.usable:
            log.warning(f"{path} is not written, since the result is not usable")
        elif path and form == "urdf":
            robots.write_urdf(path, result.details[form])
        elif path:
            robots.write_dh(path, result.samples["joint_names"], result.details[form])
    return result


COMMAND = Command(
    "kinematics",
    "calibrate the arm's own geometry, and write the corrected model",
    "a CSV file of joint values under their names, with a feature column or x, y and z",
    "feature, then the joints by name or as j1,j2,j3,..., then any x,y,z",
    calibrate_kinematics,
    _flags,
    _read,
    _read_bag,
    _extras,
    finish=_write,
)
