"""calib-ros part"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.cli.common import Command
from calib_ros.cli.flags import (
    form_of,
    frame_flags,
    length_flag,
    measured_in,
    notation_flags,
    read_pose_file,
    read_targets,
    switch,
    targets_flag,
    unit_flag,
    with_target_labels,
)
from calib_ros.cli.samples import Samples, places_in
from calib_ros.errors import CalibrationError
from calib_ros.files.poses import find_poses, read_labels
from calib_ros.files.sources import read_tables
from calib_ros.geometry import checks
from calib_ros.geometry.units import UNITS
from calib_ros.solvers.part.api import METHODS, correct_part


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    targets_flag(parser)
    add(
        "--part-pose",
        dest="pose_file",
        type=Path,
        metavar="FILE",
        help="a CSV file of the part's nominal frame",
    )
    add("--axes", metavar="LETTERS", help="for a bag: which of x, y and z the sensor measures")
    switch(parser, "--planar", "the part only slides in its own xy plane")
    switch(parser, "--surfaces", "one-axis readings are a probe's, of flat faces")
    add("--method", choices=METHODS, help="exact, or the linear solution for small angles")
    length_flag(parser, "--sigma", "a reading's noise, with the part's own tolerance")
    length_flag(parser, "--max-shift", "refuse a part that is shifted further")
    add(
        "--max-turn",
        type=measured_in("rad"),
        metavar="ANGLE",
        help="refuse one that is turned further, as in 2deg",
    )
    notation_flags(parser, "robot")
    unit_flag(parser, "sensor", "of the deviations")
    frame_flags(parser, "base", "part")


def _extras(parsed: argparse.Namespace) -> dict[str, Any]:
    poses = read_pose_file(parsed.pose_file, parsed).poses if parsed.pose_file else None
    if poses is not None and len(poses) != 1:
        raise CalibrationError(f"{parsed.pose_file} must hold one pose, not {len(poses)}")
    nominal = None if poses is None else checks.as_frames(poses, "the part's pose")[0]
    return {**read_targets(parsed), "part_pose": nominal}


def _read(parsed: argparse.Namespace) -> Samples:
    """An empty cell, or a missing column, is an axis that was not measured."""
    form = form_of(parsed)
    raw = find_poses(read_tables(parsed.input), {"": form})[""]
    table = raw.table
    columns = [name for name in ("dx", "dy", "dz") if table.has(name)] or ["dx"]
    # Nothing in the fit would show deviations of a shifted part that are in the wrong unit.
    lengths = {size for unit, (kind, size) in UNITS.items() if kind == "m" and unit in table.units}
    stated = parsed.sensor_unit or all(map(table.unit, columns))
    if {form.length, *lengths} != {1.0} and not stated:
        raise CalibrationError(
            f"{parsed.input} is not all in metres, so say what the deviations are in: with "
            "--sensor-unit, or in the header, as in dx [mm]"
        )
    measured = table.numbers(columns, "m", UNITS[parsed.sensor_unit or "m"][1], blanks=True)
    deviations = np.full((len(table), 3), np.nan)
    deviations[:, ["xyz".index(name[1]) for name in columns]] = measured
    axes = ["".join(np.array(list("xyz"))[read]) for read in ~np.isnan(deviations)]
    if "" in axes:
        raise table.error(axes.index(""), columns[0], "this feature has no reading")
    arguments = {
        "features": form.read(raw),
        "deviations": deviations,
        "axes": axes,
        "labels": read_labels(table),
    }
    return Samples(arguments, places_in(table))


COMMAND = Command(
    "part",
    "find where a part really is, and move its targets with it",
    "a CSV file of nominal features (x y z, optionally qx ... qw) and their deviations dx dy dz",
    "feature,x,y,z,dx,dy,dz",
    correct_part,
    _flags,
    _read,
    extras=_extras,
    finish=with_target_labels,
)
