"""What the solving commands share: samples in, a function, and the result out."""

import argparse
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from calib_ros.capture.arm import ARM_ARGUMENTS, checked_arm
from calib_ros.capture.setup import Setup
from calib_ros.cli.conventions import solve_in_notation
from calib_ros.cli.flags import Commands, WatchedFlags, add_command, refuse_forms
from calib_ros.cli.outputs import emit, refuse_overwriting
from calib_ros.cli.recordings import bag_flags, is_bag, read_bag
from calib_ros.cli.samples import Arguments, ImageFiles, Samples, located
from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.files.bags import BAG_FILE
from calib_ros.files.disk import files_in, suggesting
from calib_ros.files.notes import log
from calib_ros.files.peers import is_result, load_any_result
from calib_ros.files.results import load_result, to_json
from calib_ros.geometry import checks
from calib_ros.report.page import write_report
from calib_ros.report.pictures import Image
from calib_ros.report.summary import summary

Solver = Callable[..., Result]
# What to give for an argument that has no default, where --help is not needed to say it.
_CHOICES = {
    "mount": "eye-in-hand if the sensor rides on the flange, or eye-to-hand if it stands still",
    "constraint": "planes for a probe on plates, points for a ball in sockets, or positions for a tracker",
}


@dataclass(frozen=True)
class Command:
    """Reads samples, calls ``function``, and prints its result.

    A flag named like one of the function's arguments is passed to it. A stored result serves as
    input too, and is solved again with its own settings under any flags given. ``header`` is that
    of a CSV file that the command reads.
    """

    kind: str
    purpose: str
    source: str
    header: str
    function: Solver
    flags: Callable[[argparse.ArgumentParser], None]
    read: Callable[[argparse.Namespace], Samples]
    read_bag: Callable[[argparse.Namespace], Arguments] | None = None
    # Arguments that flags give only after some reading, such as of a file of targets.
    extras: Callable[[argparse.Namespace], Arguments] = lambda parsed: {}
    # Functions that take more than ``function`` does, by the argument that calls for them.
    variants: Mapping[str, Solver] | None = None
    # Writes the command's own outputs, and returns the result to show.
    finish: Callable[[argparse.Namespace, Samples, Result], Result] | None = None

    def register(self, commands: Commands) -> None:
        parser = add_command(commands, self.kind, self.purpose, self._run)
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

    def samples(self, parsed: argparse.Namespace) -> Samples:
        if is_result(parsed.input):
            refuse_forms(parsed)
            result = load_result(parsed.input)
            if result.kind != self.kind or not result.samples:
                raise CalibrationError(
                    f"{parsed.input} holds no {self.kind} samples: it is a {result.kind} result"
                )
            return Samples(_stored_arguments(result, parsed))
        if _is_recording(parsed.input):
            refuse_forms(parsed)
            return Samples(self.read_bag(parsed) if self.read_bag else read_bag(parsed, self.kind))
        with suggesting(self.header):
            return self.read(parsed)

    def _run(self, given: argparse.Namespace) -> int:
        parsed = WatchedFlags(given)
        refuse_overwriting(parsed)
        before = load_any_result(parsed.before) if parsed.report and parsed.before else None
        flags, samples = {**vars(parsed), **self.extras(parsed)}, self.samples(parsed)
        refuse_overwriting(parsed)  # By now the included files are known.
        flags = {name: value for name, value in flags.items() if value is not None}

        def solve(arguments: Arguments) -> Result:
            function, passed = self._call(arguments, flags)
            parsed.count_as_used(passed)
            return function(**passed)

        result = samples.review(solve_in_notation(samples, solve), solve)
        result = located(result, samples.places)
        if self.finish:
            result = self.finish(parsed, samples, result)
        return show(parsed, result, before, samples.images)

    def _call(self, samples: Arguments, flags: Arguments) -> tuple[Solver, Arguments]:
        """The function for these samples, and those of the arguments that it takes."""
        given = samples | flags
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
                hint = _CHOICES.get(name, f"see calib-ros {self.kind} --help")
                raise CalibrationError(f"--{name.replace('_', '-')} is needed: {hint}")
        if given.get("fit_intrinsics") and "fit_intrinsics" not in own:
            raise CalibrationError(
                "--fit-intrinsics needs images, taken while the robot stands still"
            )
        return function, {
            name: value for name, value in given.items() if name in own or name in shared
        }


def _stored_arguments(result: Result, parsed: argparse.Namespace) -> Arguments:
    """Its joints are left out if the flags rename its links, or change its poses."""
    arguments = {**result.samples, **result.settings}
    changes = {
        name: value
        for name in ("base_frame", "flange_frame", "fixes")
        if (value := vars(parsed).get(name))
    }
    if not (changes and result.kind in ("hand-eye", "tcp") and "urdf" in arguments):
        return arguments
    poses = checks.as_poses(arguments.get("T_base_flange", []), "T_base_flange")
    names, values = arguments.get("joint_names", []), arguments.get("joint_values", [])
    arm = checked_arm(poses, names, values, Setup.of(arguments | changes))
    if arm.require(vars(parsed).get("free") or arguments.get("free")).arguments:
        return arguments
    log.warning(arm.note)
    return {name: value for name, value in arguments.items() if name not in ARM_ARGUMENTS}


def _is_recording(path: Path) -> bool:
    """A folder is a bag if it has any part of one."""
    if not path.is_dir():
        return is_bag(path)
    names = [item.name for item in files_in(path)]
    return "cal_data.yaml" not in names and (
        any(BAG_FILE.search(name) for name in names) or names == ["metadata.yaml"]
    )


def output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print the result as JSON, and nothing else"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="also write a page with the evidence"
    )


def show(
    parsed: argparse.Namespace,
    result: Result,
    before: Result | None = None,
    files: ImageFiles | None = None,
) -> int:
    """Print the result, write its report, and return the exit status."""
    text = to_json(result).rstrip() if parsed.json else summary(result)
    if isinstance(parsed, WatchedFlags):
        parsed.count_as_used(["report"])
        parsed.name_the_unused()
    try:
        emit(text + "\n")
    finally:  # A closed pipe must not cost the report, nor a full disk the printed result.
        if parsed.report:
            write_report(result, parsed.report, before, images=_images(parsed, files, result))
    return 0 if result.usable else 1


def _images(
    parsed: argparse.Namespace, files: ImageFiles | None, result: Result
) -> Sequence[Image]:
    """One for each of the result's views, from the bag or the files that were read; or none."""
    if album := vars(parsed).get("album"):
        return album.of(robot_side.views(result))
    return files.paths if files and "corners" in result.samples else ()
