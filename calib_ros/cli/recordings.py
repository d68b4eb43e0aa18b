"""The flags for reading a bag, and a bag's samples as a solving function's arguments."""

import argparse
from dataclasses import fields, is_dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

from calib_ros.capture.kinds import KINDS
from calib_ros.capture.messages import Thresholds
from calib_ros.capture.recording import capture
from calib_ros.capture.sampler import Rules
from calib_ros.capture.setup import Setup
from calib_ros.cli.flags import checked, length_flag, measured_in, switch
from calib_ros.errors import CalibrationError
from calib_ros.files.bags import BAG_FILE
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.notes import log
from calib_ros.files.robots import read_urdf
from calib_ros.geometry import checks
from calib_ros.vision.rectification import Rectification, both_cameras, stated
from calib_ros.vision.targets import parse_target
from calib_ros.vision.thumbnails import Album

Options = TypeVar("Options")


def is_bag(path: Path) -> bool:
    return path.is_dir() or bool(BAG_FILE.search(path.name))


def bag_flags(parser: argparse.ArgumentParser) -> None:
    """Those that the command does not have already."""
    group, taken = parser.add_argument_group("for a bag"), parser.format_usage()

    def add(flag: str, metavar: str, purpose: str, **more: Any) -> None:
        if f"[{flag} " not in taken:
            group.add_argument(flag, metavar=metavar, help=purpose, **more)

    add("--base-frame", "NAME", "the robot's base")
    if "--tip " not in taken:
        add("--flange-frame", "NAME", "the robot's flange")
    add(
        "--urdf",
        "FILE",
        "take the robot's pose from joint states and this URDF, or 'FILE.xacro name:=value'",
        type=Path,
        dest="urdf_file",
    )
    add("--joint-states-topic", "TOPIC", "the joint states")
    add("--sensor-topic", "TOPIC", "the sensor's readings, or a contact signal")
    add("--marker-id", "ID", "which of a list of markers, or its place in a PoseArray")
    if "[--rectified]" in taken:
        switch(group, "--raw", "the images have their distortion, whatever the topic's name")
    add("--sensor-frame", "NAME", "with --target-frame: read the sensor from tf")
    add("--target-frame", "NAME", "the target's frame")
    add("--label-topic", "TOPIC", "a String that names what is being touched")
    add(
        "--settle-time",
        "TIME",
        f"how long the robot must have been still (default: {Rules.settle_time}s)",
        type=measured_in("s"),
    )
    add(
        "--contact-force",
        "NEWTONS",
        "beyond the free tool's force",
        type=checked(lambda text: checks.as_number(text, "it", positive=True)),
    )
    length_flag(group, "--contact-range", "a Range below this is a contact")
    angle = measured_in("rad")
    length_flag(group, "--still-distance", "how far a flange may shift and still count as at rest")
    add("--still-angle", "ANGLE", "how far it may turn", type=angle)
    length_flag(group, "--new-distance", "a pose is new if it is this far from all others")
    add("--new-angle", "ANGLE", "or if it is turned by this much", type=angle)


def from_flags(kind: type[Options], parsed: argparse.Namespace) -> Options:
    """The dataclass with each field from the flag of its name, where that was given."""
    assert is_dataclass(kind)
    given = {item.name: getattr(parsed, item.name, None) for item in fields(kind)}
    return cast(
        Options, kind(**{name: value for name, value in given.items() if value is not None})
    )


def need_bag_packages() -> None:
    """apt has no rosbags, so a colcon install lacks it."""
    try:
        import_module("calib_ros.files.bags.bag")
    except ImportError as error:
        raise CalibrationError(
            f"reading a bag needs Python packages that are not installed ({error}). Get them with\n"
            "  python3 -m venv --system-site-packages ~/calib-venv\n"
            "  ~/calib-venv/bin/pip install rosbags lz4 'backports.zstd; python_version<\"3.14\"'\n"
            "and run ~/calib-venv/bin/python -m calib_ros.cli in place of calib-ros"
        ) from None


def new_album(parsed: argparse.Namespace) -> Album | None:
    """Where a bag's thumbnails are kept as ``parsed.album``, if there is to be a report."""
    parsed.album = Album() if vars(parsed).get("report") else None
    return parsed.album


def read_bag(parsed: argparse.Namespace, kind: str, needs_joints: bool = False) -> dict[str, Any]:
    need_bag_packages()
    from calib_ros.files.bags.bag import Bag  # rosbags is slow to load.
    from calib_ros.files.bags.replay import Replay, bag_camera
    from calib_ros.files.bags.sources import Sources, resolve, with_arm

    parsed.urdf = parsed.urdf_file and read_urdf(parsed.urdf_file)
    with Bag(parsed.input) as bag:
        sources = resolve(bag, from_flags(Sources, parsed), KINDS[kind].needs_sensor, needs_joints)
        if KINDS[kind].takes_arm:
            sources = with_arm(bag, sources)
        lens = None
        if topic := sources.image_topic:
            parse_target(sources.target or "")  # A bad SPEC is an error, and no bad message.
            read = partial(bag_camera, bag, topic)
            if parsed.camera_file:
                read = partial(
                    read_camera_file, parsed.camera_file, distortion_file=parsed.distortion_file
                )
            cameras = both_cameras(read, stated(bool(parsed.rectified), bool(parsed.raw)))
            lens = Rectification(cameras, topic)
        frames = {"base_frame": sources.base_frame, "flange_frame": sources.flange_frame}
        setup = Setup.of(vars(parsed) | frames | {"urdf": sources.urdf or sources.described})
        play = partial(
            Replay, bag, sources, from_flags(Thresholds, parsed), lens, album=new_album(parsed)
        )
        take_samples = partial(capture, play, kind, from_flags(Rules, parsed), setup)
        first_guess = lens and lens.camera
        arguments, note = take_samples()
        if lens and lens.camera is not first_guess:  # The corners have overruled the topic's name.
            arguments, note = take_samples()
    if lens:
        log.info(lens.verdict())
    log.info(note)
    return {
        **frames,
        "tip": sources.flange_frame,
        **({"urdf": sources.urdf} if "joint_values" in arguments else {}),
        **arguments,
    }
