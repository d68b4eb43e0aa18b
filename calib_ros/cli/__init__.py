"""The calib-ros command."""

import argparse
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from functools import cache

from calib_ros.cli import (
    attach,
    cell,
    clouds,
    compensation,
    doctor,
    export,
    hand_eye,
    kinematics,
    part,
    stored,
    target,
    tcf,
    tcp,
)
from calib_ros.errors import CalibrationError
from calib_ros.files.notes import log
from calib_ros.version import __version__

_SOLVING = [hand_eye, cell, clouds, tcp, tcf, part, compensation, kinematics]
_BY_SIGINT, _BY_SIGPIPE = 130, 141  # The statuses that a shell gives.
# New objects between two searches for cycles. At Python's 700, a long table's rows are searched
# again and again, which takes as long as reading them.
_GC_THRESHOLD = 100_000


@cache
def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="calib-ros",
        description="Calibrate a robot cell, with error bars and a diagnosis.",
        epilog="Exit status: 0 usable, 1 not usable, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"calib-ros {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _SOLVING:
        module.COMMAND.register(commands)
    for other in (stored, export, target, attach, doctor):
        other.register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 for a usable result, 1 for one that is not, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # For a terminal that has no σ.
    parsed = _parser().parse_args(arguments)
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.handlers[0].setFormatter(logging.Formatter("calib-ros: %(message)s"))
    log.setLevel(logging.INFO)
    gc.set_threshold(_GC_THRESHOLD)
    try:
        status = parsed.run(parsed)
        sys.stdout.flush()
    except CalibrationError as error:
        print(f"calib-ros: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BY_SIGPIPE
    except KeyboardInterrupt:
        return _BY_SIGINT
    return status
