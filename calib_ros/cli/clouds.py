"""calib-ros clouds"""

import argparse
from functools import cache, partial
from pathlib import Path

from calib_ros.capture.cloud_reader import CLOUD_TYPES, CloudReader, depth_lens
from calib_ros.capture.messages import IMAGE_TYPES, Thresholds
from calib_ros.capture.recording import capture
from calib_ros.capture.sampler import Rules
from calib_ros.capture.setup import Setup
from calib_ros.cli import flags
from calib_ros.cli.common import Command
from calib_ros.cli.recordings import from_flags, need_bag_packages
from calib_ros.cli.samples import Arguments, Samples, Side, places_in
from calib_ros.estimation.result import Result
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.clouds.folder import SUFFIXES, clouds_for, read_clouds
from calib_ros.files.notes import log
from calib_ros.files.poses import POSE_HEADER, find_poses, require_rotations
from calib_ros.files.robots import read_urdf
from calib_ros.files.sources import read_tables
from calib_ros.geometry.units import quantity
from calib_ros.solvers.clouds.api import calibrate_from_clouds
from calib_ros.solvers.clouds.drift import check_clouds
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.vision.rectification import stated


def input_flags(parser: argparse.ArgumentParser) -> None:
    """Those that a check takes too."""
    parser.add_argument(
        "--clouds",
        dest="cloud_folder",
        type=Path,
        metavar="FOLDER",
        help=f"one file for each pose, if not beside INPUT, or a pattern: {' '.join(SUFFIXES)}",
    )
    flags.unit_flag(parser, "cloud", "of the files (default: m, and mm for images of 16 bits)")
    flags.switch(parser, "--segmented", "the clouds hold nothing but the plane or the sphere")


def _flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--mount", choices=MOUNTS, help="the sensor rides on the flange, or is fixed (required)")
    input_flags(parser)
    flags.length_flag(
        parser, "--radius", "of the sphere, as in 25mm; without it, a plane is sought"
    )
    flags.switch(parser, "--fit-scale", "also fit the scale of the sensor's depths")
    flags.switch(parser, "--fit-offset", "also fit their offset")
    flags.task_flags(parser)
    add(
        "--camera",
        dest="camera_file",
        type=Path,
        metavar="FILE",
        help="the intrinsics of depth images; else the bag's CameraInfo",
    )
    flags.switch(parser, "--rectified", "the depth images are rectified")
    flags.notation_flags(parser, "robot")
    flags.frame_flags(parser, "base", "flange", "sensor", "target")


def check(parsed: argparse.Namespace, result: Result) -> Result:
    """For calib-ros check: the fresh views are read as the clouds command reads them."""
    fresh = COMMAND.samples(parsed).read()
    return check_clouds(
        result,
        fresh["T_base_flange"],
        fresh["clouds"],
        segmented=bool(parsed.segmented or fresh.get("segmented")),
        false_alarm=parsed.false_alarm,
    )


def _read_bag(parsed: argparse.Namespace) -> Arguments:
    need_bag_packages()
    from calib_ros.files.bags.bag import Bag  # rosbags is slow to load.
    from calib_ros.files.bags.clouds import cloud_topic
    from calib_ros.files.bags.replay import Replay, bag_camera
    from calib_ros.files.bags.sources import Sources, resolve, with_arm

    parsed.urdf = parsed.urdf_file and read_urdf(parsed.urdf_file)
    with Bag(parsed.input) as bag:
        topic = parsed.sensor_topic = cloud_topic(bag, parsed.sensor_topic)
        sources = resolve(bag, from_flags(Sources, parsed), True, False, CLOUD_TYPES)
        sources = with_arm(bag, sources)
        frames = {"base_frame": sources.base_frame, "flange_frame": sources.flange_frame}
        read = partial(bag_camera, bag, topic)
        if bag.types[topic] in IMAGE_TYPES and parsed.camera_file:
            read = partial(read_camera_file, parsed.camera_file)
        lens = cache(
            lambda: depth_lens(read, topic, stated(bool(parsed.rectified), bool(parsed.raw)))
        )
        if bag.types[topic] in IMAGE_TYPES:
            lens()  # Missing intrinsics are an error, and no mere warning about one message.
        arguments, note = capture(
            lambda: Replay(bag, sources, Thresholds(), None, CloudReader(lens)),
            "clouds",
            from_flags(Rules, parsed),
            Setup.of({**frames, "urdf": sources.urdf or sources.described}),
        )
    log.info(note)
    return frames | arguments


def _read(parsed: argparse.Namespace) -> Samples:
    form = flags.form_of(parsed)
    robot = require_rotations(find_poses(read_tables(parsed.input), {"robot": form})["robot"])
    beside = parsed.input if parsed.input.is_dir() else parsed.input.parent
    robot, paths = clouds_for(robot, parsed.cloud_folder or beside)
    camera = parsed.camera_file and read_camera_file(parsed.camera_file, bool(parsed.rectified))
    unit = parsed.cloud_unit and quantity(f"1{parsed.cloud_unit}", "m")
    clouds = read_clouds(paths, unit, camera)
    places = [
        f"{path.name} ({place})" for path, place in zip(paths, places_in(robot.table), strict=True)
    ]
    return Samples(
        {"clouds": clouds}, places, {"T_base_flange": Side(robot, form, range(len(robot)))}
    )


COMMAND = Command(
    "clouds",
    "find a depth camera or a line laser from its views of a table or a sphere",
    "a file or a folder of flange poses (x ... qw), optionally with each one's file in a cloud column",
    ",".join([*POSE_HEADER, "cloud"]),
    calibrate_from_clouds,
    _flags,
    _read,
    _read_bag,
)
