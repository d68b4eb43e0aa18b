"""calib-ros hand-eye"""

import argparse
from pathlib import Path

from calib_ros.capture.recording import PoseFiles, capture
from calib_ros.capture.sampler import Rules
from calib_ros.cli import flags
from calib_ros.cli.common import Arguments, Command
from calib_ros.cli.recordings import from_flags
from calib_ros.errors import CalibrationError
from calib_ros.files import peers
from calib_ros.files.images import list_images, read_camera_file, view_files
from calib_ros.files.notes import log
from calib_ros.files.poses import read_by_place, read_poses, read_stamps
from calib_ros.files.table import Table, key, read_table
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.api import METHODS, calibrate_hand_eye
from calib_ros.solvers.hand_eye.corners import calibrate_from_corners
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.hand_eye.streams import calibrate_from_streams


def input_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sensor_file",
        nargs="?",
        type=Path,
        metavar="SENSOR_FILE",
        help="the sensor's poses, if INPUT holds only the robot's",
    )
    flags.notation_flags(parser, "robot", "sensor")
    images = parser.add_argument_group("for images")
    images.add_argument(
        "--target",
        metavar="SPEC",
        help="such as chessboard:9x6:23.6mm; see calib-ros target --help",
    )
    images.add_argument("--images", type=Path, metavar="FOLDER", help="one for each pose of INPUT")
    images.add_argument("--image-topic", metavar="TOPIC", help="in a bag")
    images.add_argument(
        "--camera",
        dest="camera_file",
        type=Path,
        metavar="FILE",
        help="a ROS camera YAML; else the bag's CameraInfo",
    )
    flags.switch(
        images,
        "--rectified",
        "the images are rectified, as is taken for a topic with 'rect' in its name",
    )


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--mount", choices=MOUNTS, help="the sensor rides on the flange, or is fixed (required)")
    add("--method", choices=METHODS, metavar="NAME", help=f"one of {', '.join(METHODS)}")
    add(
        "--fix",
        action="append",
        dest="fixes",
        metavar="NAME",
        help="a correction that a finding named",
    )
    flags.switch(parser, "--fit-scale", "also fit the sensor's scale")
    flags.switch(parser, "--fit-intrinsics", "with images: also fit the camera's intrinsics")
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
    input_flags(parser)


def _side(table: Table, parsed: argparse.Namespace, side: str, alone: bool = True) -> Array:
    """One side's poses. In a file of its own, its columns need no prefix."""
    bare = alone and not any(key(name).startswith(side) for name in table.names)
    return read_poses(
        table,
        "" if bare else f"{side}_",
        flags.form_of(parsed, side),
        or_positions=side == "sensor",
    )


def _read(parsed: argparse.Namespace) -> Arguments:
    path = parsed.input / "cal_data.yaml" if parsed.input.is_dir() else parsed.input
    if path.suffix.lower() in peers.SUFFIXES:
        flags.refuse_forms(parsed)
        return peers.read_samples(path, parsed.mount)
    table = read_table(path)
    if parsed.images:
        return _with_images(table, parsed)
    if parsed.sensor_file is None:
        forms = [flags.form_of(parsed, side) for side in ("robot", "sensor")]
        sides = (
            [_side(table, parsed, side, alone=False) for side in ("robot", "sensor")]
            if table.names
            else read_by_place(table, forms)
        )
        return {"T_base_flange": sides[0], "T_sensor_target": sides[1]}

    other = read_table(parsed.sensor_file)
    robot, sensor = _side(table, parsed, "robot"), _side(other, parsed, "sensor")
    first = read_stamps(table, flags.form_of(parsed))
    second = read_stamps(other, flags.form_of(parsed, "sensor"))
    if first is None or second is None:
        return {"T_base_flange": robot, "T_sensor_target": sensor}
    arguments, note = capture(
        lambda: PoseFiles(first, robot, second, sensor), "hand-eye", from_flags(Rules, parsed), {}
    )
    log.info(note)
    return arguments


def _with_images(table: Table, parsed: argparse.Namespace) -> Arguments:
    if not (parsed.target and parsed.camera_file):
        raise CalibrationError("--images needs --target and --camera")
    named = [parsed.images / name for name in table.texts("image")] if table.has("image") else None
    camera = read_camera_file(parsed.camera_file, bool(parsed.rectified))
    return view_files(
        _side(table, parsed, "robot"), named or list_images(parsed.images), parsed.target, camera
    )


COMMAND = Command(
    "hand-eye",
    "find TOOL and BASE from the robot's poses and a sensor's readings",
    "a CSV file with robot_x ... robot_qw and sensor_x ... sensor_qw; another tool's YAML",
    calibrate_hand_eye,
    _flags,
    _read,
    variants={"corners": calibrate_from_corners, "robot_stamps": calibrate_from_streams},
)
