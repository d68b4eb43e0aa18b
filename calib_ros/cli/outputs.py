"""What a command writes: to its standard output, and to files that it may replace."""

import argparse
import os
import re
import sys
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_bytes, reason

_OPENING = 65536


@dataclass(frozen=True)
class FileType:
    """A file is of this type if its opening matches ``content``, or its name ends in a suffix."""

    name: str
    content: bytes
    suffixes: tuple[str, ...] = ()


# By the destination of the flag that names the output.
_TYPES = {
    "report": FileType("HTML page", rb"\A\W*(!doctype html|html)", (".html", ".htm")),
    "urdf_out": FileType("plain URDF", rb"\A(?!.*<xacro:).*<robot\b", (".urdf",)),
    "dh_out": FileType("DH table", rb"\A(?=.*\btheta)(?=.*\balpha)"),
    "camera_out": FileType("camera YAML", rb"\bcamera_matrix:.*\bprojection_matrix:"),
    "out": FileType("PDF document", rb"\A%PDF", (".pdf",)),
}


def emit(text: str, *, as_utf8: bool = False) -> None:
    """Print the text. Text for a file is written ``as_utf8``, whatever the terminal speaks."""
    try:
        if as_utf8 and hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode(errors="replace"))
        else:
            sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        # What is still buffered would fail once more as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise CalibrationError(f"cannot write the standard output: {reason(error)}") from None


def refuse_overwriting(parsed: argparse.Namespace) -> None:
    """No output may be an input, a file that one includes, another output, or of another type."""
    paths = {name: path for name, path in vars(parsed).items() if isinstance(path, Path)}
    outputs = {name: path for name, path in paths.items() if name in _TYPES}
    inputs = [path for name, path in paths.items() if name not in outputs]
    # xacro lists what it included, once it has run.
    inputs += map(Path, getattr(sys.modules.get("xacro"), "all_includes", ()))
    for first, second in combinations(outputs.values(), 2):
        if _is_same(first, second):
            raise CalibrationError(f"{first} is named for two outputs: give each its own file")
    for name, output in outputs.items():
        if any(_is_same(output, path) for path in inputs):
            raise CalibrationError(
                f"{output} is an input, and is never overwritten: name another file"
            )
        if os.path.exists(output) and not _is_of_type(output, _TYPES[name]):
            raise CalibrationError(
                f"{output} exists and is no {_TYPES[name].name}, so it is never overwritten: name "
                "another file, or remove it"
            )


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return os.path.realpath(str(first).replace("\0", "")) == os.path.realpath(
            str(second).replace("\0", "")
        )


def _is_of_type(path: Path, kind: FileType) -> bool:
    if not path.is_file():
        return False
    opening = read_bytes(path, opening=_OPENING)
    if not opening.strip() or re.search(kind.content, opening, re.IGNORECASE | re.DOTALL):
        return True
    return path.resolve().suffix.lower() in kind.suffixes and b"<xacro:" not in opening
