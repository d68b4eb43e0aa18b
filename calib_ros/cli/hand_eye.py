"""calib-ros hand-eye"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_ros.capture.recording import PoseFiles, capture
from calib_ros.capture.sampler import Rules
from calib_ros.cli import flags
from calib_ros.cli.arm import ArmColumns, arm_flags, write_corrected_urdf
from calib_ros.cli.common import Command
from calib_ros.cli.from_images import image_samples, write_lens
from calib_ros.cli.recordings import from_flags
from calib_ros.cli.samples import Arguments, ImageFiles, Samples, Side, Solve, places_in
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.files import peers
from calib_ros.files.columns import POSE_HEADER
from calib_ros.files.forms import Form
from calib_ros.files.notes import log
from calib_ros.files.pairs import paired, stream_stamps
from calib_ros.files.poses import find_poses, require_rotations
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.sources import read_tables
from calib_ros.files.streams import is_stamped, read_stream
from calib_ros.files.table import Table
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.closure import rank_hand_eye
from calib_ros.solvers.hand_eye.api import calibrate_hand_eye
from calib_ros.solvers.hand_eye.corners import calibrate_from_corners
from calib_ros.solvers.hand_eye.fixes import LONG_TOOL
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.hand_eye.plausibility import is_swapped
from calib_ros.solvers.hand_eye.request import METHODS
from calib_ros.solvers.hand_eye.streams import calibrate_from_streams
from calib_ros.solvers.hand_eye.together import FREE

_ARGUMENTS = {"robot": "T_base_flange", "sensor": "T_sensor_target"}
# Seconds between the rows that are read of a long stream. Capture looks at no more.
_ROBOT_PERIOD, _SENSOR_PERIOD = 0.01, 0.05


def input_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sensor_file",
        nargs="?",
        type=Path,
        metavar="SENSOR_FILE",
        help="the sensor's poses, if INPUT holds only the robot's",
    )
    flags.notation_flags(parser, "robot", "sensor", has_loop=True)
    arm_flags(parser)
    images = parser.add_argument_group("for images")
    images.add_argument(
        "--target",
        metavar="SPEC",
        help="such as chessboard:9x6:23.6mm; see calib-ros target --help",
    )
    images.add_argument(
        "--images",
        type=Path,
        metavar="FOLDER",
        help="one for each pose of INPUT; or a pattern such as 'dir/*_left.png'",
    )
    images.add_argument("--image-topic", metavar="TOPIC", help="in a bag")
    images.add_argument(
        "--camera",
        dest="camera_file",
        type=Path,
        metavar="FILE",
        help="the intrinsics; else the bag's CameraInfo, or they are calibrated from the images",
    )
    images.add_argument(
        "--distortion",
        dest="distortion_file",
        type=Path,
        metavar="FILE",
        help="the coefficients, if they are not in the camera's file",
    )
    flags.switch(
        images,
        "--rectified",
        "the images are rectified; in a bag the corners decide unless you say",
    )


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--mount", choices=MOUNTS, help="the sensor rides on the flange, or is fixed (required)")
    add("--method", choices=METHODS, metavar="NAME", help=f"one of {', '.join(METHODS)}")
    flags.fix_flag(parser)
    flags.switch(parser, "--fit-scale", "also fit the sensor's scale")
    flags.switch(parser, "--fit-intrinsics", "with images: also fit the camera's intrinsics")
    add("--camera-out", type=Path, metavar="FILE", help="where to write the lens, as ROS's YAML")
    flags.tool_flags(parser, "where it is unobservable")
    flags.length_flag(
        parser, "--rotation-weight", "for axxb-iterative (default: the viewing distance)"
    )
    add(
        "--max-delay",
        type=flags.measured_in("s"),
        metavar="TIME",
        help="between the streams of a moving robot (default: 1s)",
    )
    flags.frame_flags(parser, "base", "flange", "sensor", "target")
    flags.task_flags(parser)
    add("--free", choices=FREE, help="with --urdf: also fit the joints' zeros, or the links too")
    add("--urdf-out", type=Path, metavar="FILE", help="where to write the corrected URDF")
    input_flags(parser)


def _read(parsed: argparse.Namespace) -> Samples:
    if not parsed.images and (saved := peers.read_samples(parsed.input, parsed.mount)):
        return _saved(saved, parsed)
    if parsed.images or (
        vars(parsed)["target"] and parsed.input.is_dir() and not parsed.sensor_file
    ):
        arm = ArmColumns(parsed, read_tables(parsed.input))
        robot = require_rotations(_alone(arm.tables, parsed, "robot"))
        return arm.added_to(image_samples(robot, parsed.images or parsed.input, parsed))
    if parsed.sensor_file is None:
        forms = {side: flags.form_of(parsed, side) for side in _ARGUMENTS}
        tables = read_tables(parsed.input)
        if peers.is_camodocal(tables) and not any(form.key for form in forms.values()):
            return _camodocal(tables, forms)
        arm = ArmColumns(parsed, tables, stacks=2)
        robot, sensor = find_poses(arm.tables, forms).values()
    else:
        are_streams = is_stamped(parsed.input) and is_stamped(parsed.sensor_file)

        def read(path: Path, period: float) -> list[Table]:
            return read_stream(path, period) if are_streams else read_tables(path)

        arm = ArmColumns(parsed, read(parsed.input, _ROBOT_PERIOD))
        robot = _alone(arm.tables, parsed, "robot")
        sensor = _alone(read(parsed.sensor_file, _SENSOR_PERIOD), parsed, "sensor")
        if stamps := stream_stamps(robot, sensor):
            return _streams(require_rotations(robot), sensor, *stamps, arm, parsed)
    robot, sensor = paired(require_rotations(robot), sensor)
    rows = range(min(len(robot), len(sensor)))
    sides = _sides(parsed, robot, rows, sensor, rows)
    return arm.added_to(Samples({}, places_in(robot.table, sensor.table), sides, rank_hand_eye))


def _camodocal(tables: list[Table], forms: dict[str, Form]) -> Samples:
    log.info(
        "as handeye_calib_camodocal saves them, T1 is the robot, and T2 the camera in the target"
    )
    keyed = {
        "robot": replace(forms["robot"], key="T1"),
        "sensor": replace(forms["sensor"], key="T2"),
    }
    found = find_poses(tables, keyed)
    robot, camera = (keyed[side].read(raw) for side, raw in found.items())
    arguments = {"T_base_flange": robot, "T_sensor_target": se3.inverse(camera)}
    return Samples(arguments, places_in(found["robot"].table))


def _alone(tables: list[Table], parsed: argparse.Namespace, side: str) -> RawPoses:
    """One side's poses. In a file of their own, their columns need no prefix."""
    return find_poses(tables, {side: flags.form_of(parsed, side)})[side]


def _sides(
    parsed: argparse.Namespace,
    robot: RawPoses,
    robot_rows: Sequence[int],
    sensor: RawPoses,
    sensor_rows: Sequence[int],
) -> dict[str, Side]:
    return {
        "T_base_flange": Side(robot, flags.form_of(parsed), robot_rows),
        "T_sensor_target": Side(sensor, flags.form_of(parsed, "sensor"), sensor_rows),
    }


def _streams(
    robot: RawPoses,
    sensor: RawPoses,
    first: Array,
    second: Array,
    arm: ArmColumns,
    parsed: argparse.Namespace,
) -> Samples:
    """Two stamped files are played like a bag. To rank notations, the nearest stamps pair up."""
    rules, order = from_flags(Rules, parsed), first.argsort()
    within = np.flatnonzero((first.min() <= second) & (second <= first.max()))
    nearest = order[np.searchsorted(first[order], second[within])]
    joints = (arm.chain, arm.values(robot.table)) if arm.chain else None

    def played(poses: Arguments) -> Arguments:
        streams = first, poses["T_base_flange"], second, poses["T_sensor_target"]
        arguments, note = capture(lambda: PoseFiles(*streams, joints), "hand-eye", rules, arm.setup)
        log.info(note)
        return arm.frames() | arguments

    sides = _sides(parsed, robot, nearest.tolist(), sensor, within.tolist())
    return Samples(sides=sides, rank=rank_hand_eye, finish=played)


def _saved(saved: peers.Saved, parsed: argparse.Namespace) -> Samples:
    """Another tool's samples. easy_handeye2's close the loop with either mount."""
    flags.refuse_forms(parsed)

    def review(result: Result, solve: Solve) -> Result:
        if not saved.depends_on_mount or LONG_TOOL in result.settings["fixes"]:
            return result
        if not (result.usable or solve(saved.arguments | {"fixes": [LONG_TOOL]}).usable):
            return result  # Something else is wrong than where TOOL came out.
        other = next(mount for mount in MOUNTS if mount != result.settings["mount"])
        # The other mount has the same loop, with TOOL and BASE changing places.
        here, there = (float(se3.norm(item.matrix[:3, 3])) for item in (result.tool, result.base))
        if not is_swapped(here, there):
            return result
        message = (
            "easy_handeye2 stores the robot's poses inverted for a fixed camera, so its file fits "
            f"either mount. As {result.settings['mount']}, the tool is {words.mm(here)} from the "
            f"flange, and as {other} {words.mm(there)}. Give --mount {other} and solve again."
        )
        rest = tuple(finding for finding in result.findings if finding.code != "direction")
        return replace(result, findings=(Finding("direction", message, blocking=True), *rest))

    images = ImageFiles(saved.images, saved.image_size) if saved.image_size else None
    return Samples(saved.arguments, saved.places, review=review, images=images)


def _write(parsed: argparse.Namespace, samples: Samples, result: Result) -> Result:
    write_corrected_urdf(parsed, result)
    return write_lens(parsed.camera_out, samples.images, result)


COMMAND = Command(
    "hand-eye",
    "find TOOL and BASE from the robot's poses and a sensor's readings",
    "a CSV file with robot_x ... robot_qw and sensor_x ... sensor_qw; another tool's or a script's "
    "file; a folder with a file for each pose",
    ",".join(f"{side}_{name}" for side in _ARGUMENTS for name in POSE_HEADER),
    calibrate_hand_eye,
    _flags,
    _read,
    variants={"corners": calibrate_from_corners, "robot_stamps": calibrate_from_streams},
    finish=_write,
)
