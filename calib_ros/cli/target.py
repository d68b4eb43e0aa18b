"""calib-ros target"""

import argparse
from pathlib import Path

from calib_ros.cli.flags import Commands, add_command
from calib_ros.cli.outputs import emit, refuse_overwriting
from calib_ros.files.disk import write_whole
from calib_ros.vision.targets import FORMS, parse_target


def register(commands: Commands) -> None:
    forms = "\n".join(f"  {kind}:{form}" for kind, form in FORMS.items())
    parser = add_command(commands, "target", "write a target as a PDF at true size", _run)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        "A SPEC is one of these. A chessboard counts its inner corners, a ChArUco board its "
        f"squares.\n{forms}"
    )
    parser.add_argument("target", metavar="SPEC", help="such as charuco:5x7:30mm:22mm:6X6_250")
    parser.add_argument("out", type=Path, metavar="FILE.pdf")


def _run(parsed: argparse.Namespace) -> int:
    from calib_ros.vision.printable import pdf  # It loads OpenCV.

    refuse_overwriting(parsed)
    content, (width, height) = pdf(parse_target(parsed.target))
    write_whole(parsed.out, content)
    emit(
        f"Wrote {parsed.out}, {1000 * width:.0f} x {1000 * height:.0f} mm. Print it at 100%, and "
        "measure its 100 mm line.\n"
    )
    return 0
