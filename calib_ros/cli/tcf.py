"""calib-ros tcf"""

import argparse

from calib_ros.cli.common import Command
from calib_ros.cli.flags import form_of, frame_flags, length_flag, notation_flags, unit_flag
from calib_ros.cli.samples import Samples, places_in
from calib_ros.errors import CalibrationError
from calib_ros.files.columns import POSE_HEADER
from calib_ros.files.poses import find_poses, read_labels, require_rotations
from calib_ros.files.sources import read_table
from calib_ros.geometry.units import UNITS
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.tcf.api import METHODS, calibrate_tcf
from calib_ros.solvers.tcf.job import HANDS


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--mount",
        choices=MOUNTS,
        help="a camera on the flange, or a tool that a fixed sensor sees (required)",
    )
    add("--method", choices=METHODS, help="the default fits all rows together")
    unit_flag(parser, "sensor", "of the readings; px also fits the pixel size", "px")
    add("--handedness", choices=HANDS, help="right if the readings' x cross y is the flange's +z")
    length_flag(parser, "--sigma", "a reading's noise, as in 0.02mm")
    length_flag(
        parser, "--reference-z", "with a row labelled touch: the touching tip's z on the flange"
    )
    length_flag(parser, "--tool-z", "TOOL's z, if it was measured directly")
    notation_flags(parser, "robot")
    frame_flags(parser, "flange", "tool")


def _read(parsed: argparse.Namespace) -> Samples:
    table = read_table(parsed.input, "sensor_x")
    unit, size = UNITS[parsed.sensor_unit or "m"]
    if unit == "px" and table.unit("sensor_x") == "m":
        raise CalibrationError(
            f"the header of {parsed.input} gives the readings as lengths. To fit their scale with "
            "--sensor-unit px, take that unit out"
        )
    unit, labels = table.unit("sensor_x") or unit, read_labels(table)
    touches = [label.lower() == "touch" for label in labels or [""] * len(table)]
    form = form_of(parsed)
    arguments = {
        "T_base_flange": form.read(
            require_rotations(find_poses([table], {"robot": form})["robot"])
        ),
        "readings": table.numbers(["sensor_x", "sensor_y"], unit, size, blanks=touches),
        "labels": labels,
        "sensor_unit": unit,
    }
    return Samples(arguments, places_in(table))


COMMAND = Command(
    "tcf",
    "find a camera's or an axisymmetric tool's frame from moves in a plane",
    "a CSV file with robot_x ... robot_qw, sensor_x and sensor_y, and optionally feature",
    ",".join([*(f"robot_{name}" for name in POSE_HEADER), "sensor_x", "sensor_y"]),
    calibrate_tcf,
    _flags,
    _read,
    extras=lambda parsed: {"sensor_unit": parsed.sensor_unit and UNITS[parsed.sensor_unit][0]},
)
