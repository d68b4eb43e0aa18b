"""Which of the robot's poses goes with which of the sensor's readings."""

from collections.abc import Sequence

import numpy as np

from calib_ros.estimation.words import listing
from calib_ros.files.columns import COUNT_COLUMNS, STAMP_COLUMNS
from calib_ros.files.notes import log
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.table import Table
from calib_ros.geometry.se3 import Array

_LATEST = 9e9  # Seconds since 1970, beyond which nanoseconds overflow.
_LATEST_IN_SECONDS = 1e11  # A larger stamp is in a finer unit: as milliseconds it is from 1973.
_LARGEST_COUNT = 10**6  # Larger numbers are stamps.
_SLOWEST_STREAM = 0.5  # Seconds between rows. Slower ones were taken one at a time.


def row_numbers(raw: RawPoses) -> list[int] | None:
    """The numbers that the rows go by: in their files' names, or in a column that counts them."""
    table = raw.table
    if table.ids:
        return table.ids
    named = [k for k, name in enumerate(table.names) if name.casefold() in COUNT_COLUMNS]
    for column in [*raw.lead, *named]:
        texts = [text.removesuffix(".0") for text in table.texts(column)]
        is_count = all(text.isdecimal() and len(text) < len(str(_LARGEST_COUNT)) for text in texts)
        if is_count and len(set(texts)) == len(texts):
            return [int(text) for text in texts]
    return None


def read_stamps(raw: RawPoses) -> Array | None:
    """Each row's time in seconds, if there is one."""
    table = raw.table
    names = [name for name in STAMP_COLUMNS if table.has(name)]
    columns = [table.index(name) for name in names[:1]] or list(raw.lead[-1:])
    columns = [column for column in columns if column not in raw.columns]
    if not columns or not table.is_numeric(columns[0]):
        return None
    return seconds_in(table, columns[0])


def seconds_in(table: Table, column: int) -> Array:
    """Where the column names no unit, its size tells ms, µs and ns since 1970."""
    stamps = table.numbers([column], "s")[:, 0]
    if not any(table.units[column : column + 1]):
        while abs(stamps).max() > _LATEST_IN_SECONDS:
            stamps = stamps / 1000
    for row in np.flatnonzero((stamps < 0) | (stamps > _LATEST)):
        raise table.error(int(row), column, "this is no time in seconds")
    return stamps


def stream_stamps(robot: RawPoses, sensor: RawPoses) -> tuple[Array, Array] | None:
    """Both sides' stamps, if their rows belong together by time rather than by number."""
    if robot.table is sensor.table or all(raw.lead and row_numbers(raw) for raw in (robot, sensor)):
        return None
    first, second = read_stamps(robot), read_stamps(sensor)
    if first is None or second is None:
        return None
    if len(first) == len(second) > 1:
        steps = np.diff(first)
        is_in_step = np.ptp(second - first) < np.median(steps)
        if np.median(steps) > _SLOWEST_STREAM and is_in_step:
            return None
    return first, second


def paired(robot: RawPoses, sensor: RawPoses) -> tuple[RawPoses, RawPoses]:
    """Joined by the rows' numbers where one side lacks some, and without failed detections."""
    is_one_table = robot.table is sensor.table
    if not is_one_table and (matching := matching_rows(row_numbers(robot), row_numbers(sensor))):
        for raw, rows in zip((robot, sensor), matching, strict=True):
            if lone := [raw.table.place(row) for row in rows_besides(rows, len(raw))]:
                log.warning(
                    f"{raw.table.source}: left out, as the other side has no such number: "
                    f"{listing(lone)}"
                )
        robot, sensor = robot.take(matching[0]), sensor.take(matching[1])
    blank = sensor.blank
    if len(robot) != len(sensor) or not any(blank) or all(blank):
        return robot, sensor
    places = [sensor.table.place(row) for row in np.flatnonzero(blank).tolist()]
    log.warning(f"{sensor.table.source}: left out, as there is no reading: {listing(places)}")
    rows = np.flatnonzero(~np.array(blank)).tolist()
    return robot.take(rows), sensor.take(rows)


def rows_besides(rows: Sequence[int], count: int) -> list[int]:
    return sorted(set(range(count)) - set(rows))


def matching_rows(
    first: Sequence[int] | None, second: Sequence[int] | None
) -> tuple[list[int], list[int]] | None:
    """The rows of each side that share a number, or None where the order alone must pair them.

    Equally many rows whose numbers differ by a constant count from another start, and match as
    they are. Fewer rows that are counted without a gap do not show which one is missing. Where
    each side lacks numbers that the other has, both must have gaps and start from the same one.
    """
    if not (first and second) or max(*first, *second) > _LARGEST_COUNT:
        return None
    if len(first) == len(second) and len({a - b for a, b in zip(first, second, strict=True)}) == 1:
        return None
    rows = {number: row for row, number in enumerate(second)}
    left = [row for row, number in enumerate(first) if number in rows]
    shorter = min(first, second, key=len)
    if len(left) == len(shorter):
        is_mere_count = list(shorter) == list(range(min(*first, *second), max(shorter) + 1))
        is_telling = len(first) == len(second) or not is_mere_count
    else:
        have_gaps = _has_gaps(first) and _has_gaps(second)
        is_telling = have_gaps and min(first) == min(second) and 2 * len(left) > len(shorter)
    return (left, [rows[first[row]] for row in left]) if is_telling else None


def _has_gaps(numbers: Sequence[int]) -> bool:
    return max(numbers) - min(numbers) >= len(numbers)
