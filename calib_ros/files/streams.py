"""Stamped streams of poses, which may be far longer than any list of samples."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.columns import STAMP_COLUMNS
from calib_ros.files.delimited import parse_table
from calib_ros.files.disk import OPENING, read_bytes, read_text
from calib_ros.files.notes import log
from calib_ros.files.pairs import seconds_in
from calib_ros.files.sources import read_tables
from calib_ros.files.table import MAX_LINES, Table
from calib_ros.files.texts import parse_text, refuse_long
from calib_ros.geometry.checks import MAX_SAMPLES

_FIRST_LINES = 60  # They hold any title and header, and are always read.
_TIMED_EVERY = 100  # Lines, to tell the stream's rate.


def is_stamped(path: Path) -> bool:
    """Whether a text file opens like a stream."""
    if not path.is_file():
        return False
    opening = read_bytes(path, opening=OPENING).decode(errors="replace").replace("\0", "")
    try:
        table = parse_table(opening.rpartition("\n")[0], str(path))
        if table.names:
            return any(map(table.has, STAMP_COLUMNS))
        return bool((np.diff(table.values(0, is_time=True)) >= 0).all())
    except CalibrationError:
        return False


def read_stream(path: Path, period: float) -> list[Table]:
    """Of a long and fast stream, only about one row in each ``period`` of seconds is parsed."""
    text, source = read_text(path), str(path)
    refuse_long(text, source, MAX_LINES)
    lines, stride = text.splitlines(), 1
    if len(lines) > MAX_SAMPLES:
        stride = _stride(parse_table(_every(_TIMED_EVERY, lines), source), period)
    if stride == 1:
        return read_tables(path, MAX_LINES)
    log.info(f"{source}: reading one line in {stride}, which is all that a calibration can use")
    return parse_text(_every(stride, lines), source, MAX_LINES)


def _every(stride: int, lines: list[str]) -> str:
    """With the other lines left blank, so that each keeps its number."""
    kept = [""] * len(lines)
    kept[:_FIRST_LINES], kept[::stride] = lines[:_FIRST_LINES], lines[::stride]
    return "\n".join(kept)


def _stride(table: Table, period: float) -> int:
    """How many lines pass in a period, where the stream is at its usual rate."""
    column = next((table.index(name) for name in STAMP_COLUMNS if table.has(name)), 0)
    with suppress(CalibrationError):  # Reading it whole will name what is wrong.
        stamps, numbers = seconds_in(table, column), [line for line, _ in table.rows]
        if len(stamps) > 1 and (each := np.median(np.diff(stamps) / np.diff(numbers))) > 0:
            return int(np.clip(round(period / each), 1, _TIMED_EVERY))
    return 1
