"""calib-ros export"""

import argparse
import re
from pathlib import Path
from typing import Any

from calib_ros.cli.flags import Commands, add_command
from calib_ros.cli.outputs import emit, refuse_overwriting
from calib_ros.cli.recordings import is_bag, need_bag_packages
from calib_ros.errors import CalibrationError
from calib_ros.files.disk import write_whole
from calib_ros.files.exports import FORMATS, export_result
from calib_ros.files.notes import log
from calib_ros.files.peers import load_any_result
from calib_ros.files.robots import read_urdf, write_urdf


def register(commands: Commands) -> None:
    purpose = "write a result into a URDF, or for another tool or a robot's controller"
    add = add_command(commands, "export", purpose, _run).add_argument
    add("result", type=Path, metavar="RESULT", help="a .json result")
    add("--to", choices=FORMATS, help="robot is a whole URDF, and urdf only the new joints")
    add("--into", type=Path, metavar="URDF", help="the robot to print with the result in it")
    add("--urdf-out", type=Path, metavar="FILE", help="write the whole robot here instead")
    add("--camera-out", type=Path, metavar="FILE", help="also write the lens, as ROS's YAML")
    add("--image-size", type=_size, metavar="WxH", help="for the lens, if the result lacks it")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--rename", type=_renaming, metavar="OLD=NEW", help="rename a frame", **repeated)
    add("--only", metavar="FRAME", help="export this frame, and none that is not named", **repeated)
    add(
        "--attach",
        metavar="LINK",
        help="place this, as camera_link, for the frame below it",
        **repeated,
    )
    add("--driver", type=Path, metavar="FILE", help="for --attach: the driver's URDF, or a bag")
    add("--number", type=int, default=1, help="of the controller's tool and base (default: 1)")


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch("([0-9]{1,6})[xX]([0-9]{1,6})", text)):
        raise argparse.ArgumentTypeError(f"must read like 1280x720; got {text!r}")
    return int(match[1]), int(match[2])


def _renaming(text: str) -> tuple[str, str]:
    old, _, new = text.partition("=")
    if not (old and new):
        raise argparse.ArgumentTypeError(f"must read like flange=tool0; got {text!r}")
    return old, new


def _run(parsed: argparse.Namespace) -> int:
    to = parsed.to or ("robot" if parsed.into or parsed.urdf_out else None)
    if to is None:
        raise CalibrationError(f"give --into and a URDF, or --to and one of {', '.join(FORMATS)}")
    is_robot = to == "robot" or (to == "urdf" and parsed.into)
    if parsed.urdf_out and not is_robot:
        raise CalibrationError(f"--urdf-out takes a whole robot, and --to {to} gives none")
    if parsed.driver and not parsed.attach:
        raise CalibrationError("--driver is for --attach: name the driver's link too")
    result = load_any_result(parsed.result)
    into, driver = read_urdf(parsed.into) if parsed.into else "", _driver(parsed.driver)
    if parsed.into and not into.strip():
        raise CalibrationError(f"{parsed.into} is empty")
    refuse_overwriting(parsed)

    chosen = {"rename": dict(parsed.rename), "only": parsed.only, "image_size": parsed.image_size}
    # Parts that hold only together are all made before any is written.
    lens = parsed.camera_out and export_result(result, "camera", **chosen)
    text = export_result(
        result,
        to,
        into=into,
        attach=parsed.attach,
        driver=driver,
        number=parsed.number,
        **chosen,
    )
    if lens:
        write_whole(parsed.camera_out, lens)
        log.info(f"wrote the lens to {parsed.camera_out}")
    if parsed.urdf_out:
        write_urdf(parsed.urdf_out, text)
        emit(f"Wrote the robot to {parsed.urdf_out}.\n")
    else:
        emit(_declared_utf8(text) if is_robot else text, as_utf8=True)
    return 0


def _declared_utf8(urdf: str) -> str:
    return re.sub(r"""(?i)\A(\s*<\?xml[^>]*encoding=["'])(?!utf-8)[\w-]+""", r"\1utf-8", urdf)


def _driver(path: Path | None) -> str:
    if path is None:
        return ""
    if not is_bag(path):
        return read_urdf(path)
    need_bag_packages()
    from calib_ros.files.bags.static_frames import static_urdf  # It loads rosbags.

    return static_urdf(path)
