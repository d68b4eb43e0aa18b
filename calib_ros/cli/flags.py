"""Flags that several commands have."""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.files.poses import NAMES, Form, read_poses
from calib_ros.files.table import read_table
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import quantity


def checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argument type whose errors keep their message."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except CalibrationError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def measured_in(base: str) -> Callable[[str], float]:
    """An argument type for a number with its unit."""
    return checked(lambda text: quantity(text, base))


def length_flag(parser: Any, flag: str, purpose: str) -> None:
    parser.add_argument(flag, type=measured_in("m"), metavar="LENGTH", help=purpose)


def switch(parser: Any, flag: str, purpose: str) -> None:
    """A flag that, left out, leaves a stored result's setting alone."""
    parser.add_argument(flag, action="store_true", default=None, help=purpose)


def tool_flags(parser: argparse.ArgumentParser, purpose: str) -> None:
    for axis in "xyz":
        length_flag(parser, f"--tool-{axis}", f"TOOL's {axis} {purpose}, as in --tool-{axis}=-85mm")


def frame_flags(parser: argparse.ArgumentParser, *roles: str) -> None:
    for role in roles:
        parser.add_argument(f"--{role}-frame", metavar="NAME", help=f"the {role}'s frame")


def notation_flags(parser: argparse.ArgumentParser, *sides: str) -> None:
    for side in sides:
        parser.add_argument(
            f"--{side}-notation",
            choices=NAMES,
            metavar="NAME",
            help=f"of the {side}'s poses: {', '.join(NAMES)}",
        )
        unit_flag(parser, side, "of their positions, if not the notation's own")


def unit_flag(parser: argparse.ArgumentParser, side: str, purpose: str, *more: str) -> None:
    parser.add_argument(f"--{side}-unit", choices=("m", "cm", "mm", "in", *more), help=purpose)


def refuse_forms(parsed: argparse.Namespace) -> None:
    """For input that has its own form, where a flag about columns would be lost in silence."""
    given = vars(parsed)
    other_files = given.get("targets_file") or given.get("pose_file")
    for side, part in product(["sensor"] + ["robot"] * (not other_files), ("notation", "unit")):
        if given.get(f"{side}_{part}") not in (None, "m", "px"):
            raise CalibrationError(
                f"--{side}-{part} is for a table's columns, and {parsed.input} is no table"
                + ". Correct its samples with --fix" * ("fixes" in given)
            )


def form_of(parsed: argparse.Namespace, side: str = "robot") -> Form:
    return Form(getattr(parsed, f"{side}_notation"), getattr(parsed, f"{side}_unit"), f"--{side}-")


def targets_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--targets",
        dest="targets_file",
        type=Path,
        metavar="FILE",
        help="a CSV file of poses or positions to correct",
    )


def read_pose_file(path: Path | None, parsed: argparse.Namespace) -> Array | None:
    if path is None:
        return None
    return read_poses(read_table(path), form=form_of(parsed), or_positions=True)


def namespace_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="calib", help="of the nodes (default: %(default)s)")
