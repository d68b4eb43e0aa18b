"""What the solving commands share: their flags, and how a result goes out."""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.results import load_result, to_json
from calib_ros.files.units import quantity
from calib_ros.report.summary import summary

Reader = Callable[[argparse.Namespace], dict[str, Any]]


def measured_in(base: str) -> Callable[[str], float]:
    """An argument type for a number with its unit."""

    def parse(text: str) -> float:
        try:
            return quantity(text, base)
        except CalibrationError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def solving_command(
    commands: Any,
    kind: str,
    purpose: str,
    source: str,
    function: Callable[..., Result],
    read: Reader,
) -> argparse.ArgumentParser:
    """Add a command that reads samples, calls ``function`` and prints its result.

    A flag named like one of the function's arguments is passed to it. A stored result serves as
    input too, and is solved again with its own settings under any flags given.
    """

    def run(parsed: argparse.Namespace) -> int:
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
        print(to_json(result).rstrip() if parsed.json else summary(result))
        return 0 if result.usable else 1

    parser = commands.add_parser(
        kind, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help=f"{source}; or a .json result")
    parser.add_argument(
        "--json", action="store_true", help="print the result as JSON, and nothing else"
    )
    parser.set_defaults(run=run)
    return parser


def frame_flags(parser: argparse.ArgumentParser, *roles: str) -> None:
    for role in roles:
        parser.add_argument(f"--{role}-frame", metavar="NAME", help=f"the {role}'s frame")


def _stored(path: Path, kind: str) -> dict[str, Any]:
    result = load_result(path)
    if result.kind != kind or not result.samples:
        raise CalibrationError(f"{path} holds no {kind} samples: it is a {result.kind} result")
    return {**result.samples, **result.settings}
