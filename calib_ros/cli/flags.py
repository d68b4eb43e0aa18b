"""Flags that several commands have."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from calib_ros.cli.samples import Samples
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.columns import POSE_HEADER
from calib_ros.files.disk import suggesting
from calib_ros.files.forms import AUTO, Form
from calib_ros.files.notes import log
from calib_ros.files.poses import find_poses, read_labels
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.sources import read_tables
from calib_ros.files.targets import as_given
from calib_ros.geometry.notations import NOTATIONS, Notation, parse_notation
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import LENGTHS, quantity
from calib_ros.solvers.mistakes.advice import capitalised

# argparse has no public names for these two.
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Flags: TypeAlias = "argparse._ActionsContainer"  # A parser, or a group of its flags.
Run = Callable[[argparse.Namespace], int]
Value = TypeVar("Value")


def add_command(commands: Commands, name: str, purpose: str, run: Run) -> argparse.ArgumentParser:
    """``run`` returns the exit status."""
    parser = commands.add_parser(name, help=purpose, description=f"{capitalised(purpose)}.")
    parser.set_defaults(run=run)
    return parser


def checked(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """An argument type whose errors keep their message."""

    def convert(text: str) -> Value:
        try:
            return parse(text)
        except CalibrationError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def measured_in(base: str) -> Callable[[str], float]:
    """An argument type for a number with its unit."""
    return checked(lambda text: quantity(text, base))


def length_flag(parser: Flags, flag: str, purpose: str) -> None:
    parser.add_argument(flag, type=measured_in("m"), metavar="LENGTH", help=purpose)


def point_flag(parser: Flags, flag: str, purpose: str) -> None:
    def point(text: str) -> list[float]:
        parts = [part.strip() for part in text.split(",")]
        if len(parts) != 3:
            raise CalibrationError(f"a point reads X,Y,Z, such as 0,0,150mm; got {text!r}")
        unit = parts[-1].lstrip("+-.0123456789eE")  # The last one's unit serves for all.
        return [quantity(part if part[-1:].isalpha() else part + unit, "m") for part in parts]

    parser.add_argument(flag, type=checked(point), metavar="X,Y,Z", help=purpose)


def task_flags(parser: Flags) -> None:
    """What the calibration is for: the tip whose miss is predicted, and the miss that it may have."""
    point_flag(parser, "--tool-tip", "in the flange, whose miss is predicted (default: 0,0,150mm)")
    length_flag(parser, "--tolerance", "a result that will miss by more is not usable")


def switch(parser: Flags, flag: str, purpose: str) -> None:
    """A flag that, left out, leaves a stored result's setting alone."""
    parser.add_argument(flag, action="store_true", default=None, help=purpose)


def fix_flag(parser: argparse.ArgumentParser) -> None:
    purpose = "a correction that a finding named"
    parser.add_argument("--fix", action="append", dest="fixes", metavar="NAME", help=purpose)


def tool_flags(parser: argparse.ArgumentParser, purpose: str) -> None:
    length_flag(parser, "--tool-x", f"TOOL's x {purpose}, as in --tool-x=-85mm")
    length_flag(parser, "--tool-y", "likewise its y")
    length_flag(parser, "--tool-z", "likewise its z")


def frame_flags(parser: argparse.ArgumentParser, *roles: str) -> None:
    for role in roles:
        parser.add_argument(f"--{role}-frame", metavar="NAME", help=f"the {role}'s frame")


def notation_flags(parser: argparse.ArgumentParser, *sides: str, has_loop: bool = False) -> None:
    def name(text: str) -> str:
        if text.lower() == AUTO and not has_loop:
            raise CalibrationError("auto needs a loop to close, which this command does not have")
        if text.lower() != AUTO:
            parse_notation(text)
        return text.lower()

    known = (
        f"{'auto, ' if has_loop else ''}{', '.join(NOTATIONS)}, or an Euler order such as "
        "fixed-xyz or moving-zyz; any may end in -deg, -rad, -mm or -rotation-first"
    )
    for side in sides:
        parser.add_argument(
            f"--{side}-notation",
            type=checked(name),
            metavar="NAME",
            help=f"of the {side}'s poses: {known if side == sides[0] else 'the same names'}",
        )
        unit_flag(parser, side, "of their positions, if not the notation's own")
        key_flag(parser, side)
    parser.set_defaults(has_loop=has_loop)


def key_flag(parser: argparse.ArgumentParser, side: str) -> None:
    parser.add_argument(
        f"--{side}-key", metavar="NAME", help=f"the {side} poses, among several stacks in a file"
    )


def unit_flag(parser: argparse.ArgumentParser, side: str, purpose: str, *more: str) -> None:
    parser.add_argument(f"--{side}-unit", choices=(*LENGTHS, *more), help=purpose)


def refuse_forms(parsed: argparse.Namespace) -> None:
    """For input that has its own form, where a flag about columns would be lost in silence."""
    given = vars(parsed)
    has_other_poses = given.get("targets_file") or given.get("pose_file")
    sides = ["sensor"] if has_other_poses else ["sensor", "robot"]
    advice = ". Correct its samples with --fix" if "fixes" in given else ""
    for side, part in product(sides, ("notation", "unit")):
        if given.get(f"{side}_{part}") not in (None, "m", "px", AUTO):
            raise CalibrationError(
                f"--{side}-{part} is for a table's columns, and {parsed.input} is no table{advice}"
            )


def form_of(parsed: argparse.Namespace, side: str = "robot") -> Form:
    notation, unit, key = (
        getattr(parsed, f"{side}_{part}") for part in ("notation", "unit", "key")
    )
    has_sensor = hasattr(parsed, "sensor_notation")
    return Form(notation, unit, f"--{side}-", key, parsed.has_loop, has_sensor)


def targets_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--targets",
        dest="targets_file",
        type=Path,
        metavar="FILE",
        help="a file or a folder of poses or positions to correct",
    )


class PoseFile(NamedTuple):
    """The poses or positions in a file beside the samples, and how they were written."""

    poses: Array
    raw: RawPoses
    notation: Notation


def read_pose_file(path: Path, parsed: argparse.Namespace) -> PoseFile:
    form = replace(form_of(parsed), key=None)
    with suggesting(",".join(["label", *POSE_HEADER])):
        raw = find_poses(read_tables(path), {"": form})[""]
    notation = form.notation_of(raw)
    return PoseFile(raw.read(notation), raw, notation)


def read_targets(parsed: argparse.Namespace) -> dict[str, Any]:
    """The argument ``targets``, if there is a file of them. Its form is kept for later."""
    if parsed.targets_file is None:
        return {}
    parsed.targets_read = read_pose_file(parsed.targets_file, parsed)
    return {"targets": parsed.targets_read.poses}


def with_target_labels(parsed: argparse.Namespace, samples: Samples, result: Result) -> Result:
    """The result, with its targets' labels, and the targets in their file's notation."""
    if result.targets is None or parsed.targets_file is None:
        return result
    raw, notation = parsed.targets_read.raw, parsed.targets_read.notation
    details: dict[str, Any] = {
        "target_notation": notation.name,
        "target_table": as_given(result.targets.poses, raw, notation),
    }
    if labels := read_labels(raw.table, "name"):
        details["target_labels"] = labels
    return replace(result, details={**result.details, **details})


class WatchedFlags(argparse.Namespace):
    """Parsed flags that remember which were looked at, so that none is ignored in silence."""

    __slots__ = ("_unused",)

    def __init__(self, parsed: argparse.Namespace) -> None:
        super().__init__(**vars(parsed))
        given = {name for name, value in vars(parsed).items() if value is not None}
        self._unused = given - {"run", "has_loop"}

    def __getattribute__(self, name: str) -> Any:
        if not name.startswith("_"):
            self._unused.discard(name)
        return super().__getattribute__(name)

    def count_as_used(self, names: Iterable[str]) -> None:
        self._unused -= set(names)

    def name_the_unused(self) -> None:
        for name in sorted(self._unused):
            flag = f"--{name.removesuffix('_file').replace('_', '-')}"
            shown = vars(self)[name] if name == "sensor_file" else flag
            log.warning(f"{shown} is ignored: it has no effect with this input and these flags")


def namespace_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="calib", help="of the nodes (default: %(default)s)")
