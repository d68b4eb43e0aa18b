"""The commands that work on stored results: check, compare and history."""

import argparse
from pathlib import Path

from calib_ros.cli import cell, clouds, flags, hand_eye
from calib_ros.cli.common import output_flags, show
from calib_ros.cli.outputs import emit, refuse_overwriting
from calib_ros.cli.recordings import bag_flags
from calib_ros.errors import CalibrationError
from calib_ros.files.forms import AUTO
from calib_ros.files.peers import load_any_result
from calib_ros.files.store import Store, store_folder
from calib_ros.report.comparison import compare, history
from calib_ros.solvers.checking import FALSE_ALARM
from calib_ros.solvers.hand_eye.drift import check_hand_eye
from calib_ros.solvers.hand_eye.restate import restate


def register(commands: flags.Commands) -> None:
    def command(name: str, purpose: str, run: flags.Run, *results: str) -> argparse.ArgumentParser:
        parser = flags.add_command(commands, name, purpose, run)
        for result in results:
            parser.add_argument(result, type=Path, metavar=result.upper(), help="a .json result")
        return parser

    check = command(
        "check",
        "test whether a result of hand-eye, cell or clouds still fits fresh samples; exit 1 if it drifted",
        _check,
        "result",
    )
    check.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="the fresh samples, in any form that the result's own command reads",
    )
    check.add_argument(
        "--false-alarm",
        type=float,
        default=FALSE_ALARM,
        metavar="SHARE",
        help="how often a sound cell may fail (default: %(default)s)",
    )
    check.add_argument(
        "--cell", dest="cell_file", type=Path, metavar="FILE", help="for a cell's bag: its topics"
    )
    output_flags(check)
    hand_eye.input_flags(check)
    clouds.input_flags(check)
    bag_flags(check)
    command(
        "compare",
        "say how far two results lie apart; exit 1 if beyond their error bars",
        _compare,
        "first",
        "second",
    )
    listing = command("history", "list the results that the frames node has stored", _history)
    listing.add_argument("--store", default="", metavar="FOLDER", help="if not the default")
    flags.namespace_flag(listing)


def _check(given: argparse.Namespace) -> int:
    parsed = flags.WatchedFlags(given)
    if AUTO in (given.robot_notation, given.sensor_notation):
        raise CalibrationError("a check must not choose what fits: name the notation, not auto")
    refuse_overwriting(parsed)
    result = load_any_result(parsed.result)
    if result.kind == "cell":
        return show(parsed, cell.check(parsed, result))
    if result.kind == "clouds":
        return show(parsed, clouds.check(parsed, result))
    restate(result)  # Refuses another kind before its samples are looked for.
    parsed.mount = result.settings["mount"]
    parsed.target = parsed.target or (
        result.settings.get("target") if parsed.images or parsed.image_topic else None
    )
    parsed.checked_camera = result.details.get("camera") or result.settings.get("camera")
    samples = hand_eye.COMMAND.samples(parsed)
    fresh = samples.read()
    if "robot_stamps" in fresh:
        raise CalibrationError("a check needs samples at which the robot stood still")
    readings = fresh["corners" if "corners" in fresh else "T_sensor_target"]
    verdict = check_hand_eye(
        result, fresh["T_base_flange"], readings, false_alarm=parsed.false_alarm
    )
    return show(parsed, verdict, files=samples.images)


def _compare(parsed: argparse.Namespace) -> int:
    text, agree = compare(load_any_result(parsed.first), load_any_result(parsed.second))
    emit(text + "\n")
    return 0 if agree else 1


def _history(parsed: argparse.Namespace) -> int:
    emit(history(Store(store_folder(parsed.store, parsed.namespace))) + "\n")
    return 0
