"""What the solving commands share: samples in, a function, and the result out."""

import argparse
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calib_ros.cli.flags import refuse_forms
from calib_ros.cli.recordings import bag_flags, is_bag, read_bag
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.peers import load_any_result
from calib_ros.files.results import load_result, to_json
from calib_ros.geometry import checks
from calib_ros.report.page import write_report
from calib_ros.report.summary import summary

Arguments = dict[str, Any]
Solver = Callable[..., Result]


@dataclass(frozen=True)
class Command:
    """Reads samples, calls ``function``, and prints its result.

    A flag named like one of the function's arguments is passed to it. A stored result serves as
    input too, and is solved again with its own settings under any flags given.
    """

    kind: str
    purpose: str
    source: str
    function: Solver
    flags: Callable[[argparse.ArgumentParser], None]
    read: Callable[[argparse.Namespace], Arguments]
    read_bag: Callable[[argparse.Namespace], Arguments] | None = None
    # Arguments that flags give only after some reading, such as of a file of targets.
    extras: Callable[[argparse.Namespace], Arguments] = lambda parsed: {}
    # Functions that take more than ``function`` does, by the argument that calls for them.
    variants: Mapping[str, Solver] | None = None
    write: Callable[[argparse.Namespace, Result], None] = lambda parsed, result: None

    def register(self, commands: Any) -> None:
        description = f"{self.purpose[0].upper()}{self.purpose[1:]}."
        parser = commands.add_parser(self.kind, help=self.purpose, description=description)
        parser.add_argument(
            "input", type=Path, metavar="INPUT", help=f"{self.source}; a bag; or a .json result"
        )
        output_flags(parser)
        parser.add_argument(
            "--before",
            type=Path,
            metavar="RESULT",
            help="an earlier result, for the report to compare with",
        )
        self.flags(parser)
        bag_flags(parser)
        parser.set_defaults(run=self._run)

    def samples(self, parsed: argparse.Namespace) -> Arguments:
        if parsed.input.suffix.lower() == ".json":
            refuse_forms(parsed)
            result = load_result(parsed.input)
            if result.kind != self.kind or not result.samples:
                raise CalibrationError(
                    f"{parsed.input} holds no {self.kind} samples: it is a {result.kind} result"
                )
            return {**result.samples, **result.settings}
        if is_bag(parsed.input) and not (parsed.input / "cal_data.yaml").exists():
            refuse_forms(parsed)
            return self.read_bag(parsed) if self.read_bag else read_bag(parsed, self.kind)
        return self.read(parsed)

    def _run(self, parsed: argparse.Namespace) -> int:
        refuse_overwriting(parsed)
        flags, samples = {**vars(parsed), **self.extras(parsed)}, self.samples(parsed)
        given = samples | {name: value for name, value in flags.items() if value is not None}
        if stored := checks.as_texts(samples.get("fixes", ()), "fixes"):
            # A finding's fix is for the samples as the stored fixes leave them.
            given["fixes"] = stored + [fix for fix in given["fixes"] if fix not in stored]
        function = next(
            (solver for name, solver in (self.variants or {}).items() if name in given),
            self.function,
        )
        own = inspect.signature(function).parameters
        shared = {
            name: item
            for name, item in inspect.signature(self.function).parameters.items()
            if item.kind == item.KEYWORD_ONLY
        }
        for name, item in own.items():
            if item.default is item.empty and item.kind != item.VAR_KEYWORD and name not in given:
                raise CalibrationError(
                    f"--{name.replace('_', '-')} is needed; see calib-ros {self.kind} --help"
                )
        if given.get("fit_intrinsics") and "fit_intrinsics" not in own:
            raise CalibrationError(
                "--fit-intrinsics needs images, taken while the robot stands still"
            )
        result = function(
            **{name: value for name, value in given.items() if name in own or name in shared}
        )
        self.write(parsed, result)
        return show(parsed, result, parsed.before and load_any_result(parsed.before))


def output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print the result as JSON, and nothing else"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="also write a page with the evidence"
    )


def show(parsed: argparse.Namespace, result: Result, before: Result | None = None) -> int:
    """Print the result, write its report, and return the exit status."""
    try:
        print(to_json(result).rstrip() if parsed.json else summary(result))
    finally:  # A closed pipe must not cost the report, nor a full disk the printed result.
        if parsed.report:
            write_report(result, parsed.report, before)
    return 0 if result.usable else 1


def refuse_overwriting(parsed: argparse.Namespace) -> None:
    """No output may be one of the inputs, under any name."""
    paths = {
        name: path
        for name, path in vars(parsed).items()
        if isinstance(path, Path) and os.path.exists(path)
    }
    outputs = [name for name in paths if name.endswith("out") or name == "report"]
    for output in outputs:
        if any(
            name not in outputs and path.samefile(paths[output]) for name, path in paths.items()
        ):
            raise CalibrationError(
                f"{paths[output]} is an input, and is never overwritten: name another file"
            )
