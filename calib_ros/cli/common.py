"""What the solving commands share: their flags, and how a result goes out."""

import argparse
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.poses import read_poses
from calib_ros.files.table import read_table
from calib_ros.geometry.se3 import Array
from calib_ros.files.results import load_result, to_json
from calib_ros.files.units import quantity
from calib_ros.report.summary import summary

Reader = Callable[[argparse.Namespace], dict[str, Any]]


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


def solving_command(
    commands: Any,
    kind: str,
    purpose: str,
    source: str,
    function: Callable[..., Result], read: Reader, finish: Callable[[argparse.Namespace, Result], None] | None = None,
) -> argparse.ArgumentParser:
    """Add a command that reads samples, calls ``function`` and prints its result.

    A flag named like one of the function's arguments is passed to it. A stored result serves as
    input too, and is solved again with its own settings under any flags given.
    """

    def run(parsed: argparse.Namespace) -> int:
        refuse_overwriting(parsed)
        parsed.prepare(parsed)
        accepted = inspect.signature(function).parameters
        given = (
            _stored(parsed.input, kind) if parsed.input.suffix.lower() == ".json" else read(parsed)
        )
        given |= {name: value for name, value in vars(parsed).items() if value is not None}
        for name, parameter in accepted.items():
            if parameter.default is parameter.empty and name not in given:
                raise CalibrationError(
                    f"--{name.replace('_', '-')} is needed; see calib-ros {kind} --help"
                )
        result = function(**{name: value for name, value in given.items() if name in accepted})
        if finish:
            finish(parsed, result)
        print(to_json(result).rstrip() if parsed.json else summary(result))
        return 0 if result.usable else 1

    parser = commands.add_parser(
        kind, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help=f"{source}; or a .json result")
    parser.add_argument(
        "--json", action="store_true", help="print the result as JSON, and nothing else"
    )
    parser.set_defaults(run=run, prepare=lambda _: None)
    return parser


def refuse_overwriting(parsed: argparse.Namespace) -> None:
    """No output may be one of the inputs, under any name."""
    paths = {name: path for name, path in vars(parsed).items() if isinstance(path, Path) and os.path.exists(path)}
    outputs = [name for name in paths if name.endswith("out") or name == "report"]
    for output in outputs:
        if any(name not in outputs and path.samefile(paths[output]) for name, path in paths.items()):
            raise CalibrationError(f"{paths[output]} is an input, and is never overwritten: name another file")


def length_flag(parser: argparse.ArgumentParser, flag: str, purpose: str) -> None:
    parser.add_argument(flag, type=measured_in("m"), metavar="LENGTH", help=purpose)


def switch(parser: argparse.ArgumentParser, flag: str, purpose: str) -> None:
    """A flag that, left out, leaves a stored result's setting alone."""
    parser.add_argument(flag, action="store_true", default=None, help=purpose)


def tool_flags(parser: argparse.ArgumentParser, purpose: str) -> None:
    for axis in "xyz":
        length_flag(parser, f"--tool-{axis}", f"TOOL's {axis} {purpose}, as in --tool-{axis}=-85mm")


def targets_flag(parser: argparse.ArgumentParser) -> None:
    purpose = "a CSV file of poses (x ... qw) or positions to correct"
    parser.add_argument("--targets", type=checked(_targets), metavar="FILE", help=purpose)


def _targets(name: str) -> Array:
    return read_poses(read_table(Path(name)), or_positions=True)


def frame_flags(parser: argparse.ArgumentParser, *roles: str) -> None:
    for role in roles:
        parser.add_argument(f"--{role}-frame", metavar="NAME", help=f"the {role}'s frame")


def _stored(path: Path, kind: str) -> dict[str, Any]:
    result = load_result(path)
    if result.kind != kind or not result.samples:
        raise CalibrationError(f"{path} holds no {kind} samples: it is a {result.kind} result")
    return {**result.samples, **result.settings}
