"""calib-ros part"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.cli.common import checked, frame_flags, length_flag, measured_in, solving_command, switch, targets_flag
from calib_ros.errors import CalibrationError
from calib_ros.files.poses import read_labels, read_poses
from calib_ros.files.table import read_table
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.part import METHODS, correct_part


def register(commands: Any) -> None:
    purpose = "find where a part really is, and move its targets with it"
    source = "a CSV file of nominal features (x y z, optionally qx ... qw) and their deviations dx dy dz"
    parser = solving_command(commands, "part", purpose, source, correct_part, _read)
    add = parser.add_argument
    targets_flag(parser)
    add("--part-pose", type=checked(_pose), metavar="FILE", help="a CSV file of the part's nominal frame")
    switch(parser, "--planar", "the part only slides in its own xy plane")
    switch(parser, "--surfaces", "one-axis readings are a probe's, of flat faces")
    add("--method", choices=METHODS, help="exact, or the linear solution for small angles")
    length_flag(parser, "--sigma", "a reading's noise, with the part's own tolerance")
    length_flag(parser, "--max-shift", "refuse a part that is shifted further")
    add("--max-turn", type=measured_in("rad"), metavar="ANGLE", help="refuse one that is turned further, as in 2deg")
    frame_flags(parser, "base", "part")


def _pose(name: str) -> Array:
    poses = read_poses(read_table(Path(name)))
    if len(poses) != 1:
        raise CalibrationError(f"{name} must hold one pose, not {len(poses)}")
    return poses[0]


def _read(parsed: argparse.Namespace) -> dict[str, Any]:
    """An empty cell, or a missing column, is an axis that was not measured."""
    table = read_table(parsed.input)
    columns = [name for name in ("dx", "dy", "dz") if table.has(name)] or ["dx"]
    deviations = np.full((len(table), 3), np.nan)
    deviations[:, ["xyz".index(name[1]) for name in columns]] = table.numbers(columns, "m", blanks=True)
    axes = ["".join(np.array(list("xyz"))[measured]) for measured in ~np.isnan(deviations)]
    if "" in axes:
        raise table.error(axes.index(""), columns[0], "this feature has no reading")
    features = read_poses(table, or_positions=True)
    return {"features": features, "deviations": deviations, "axes": axes, "labels": read_labels(table)}
