"""Joint values out of a table."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_ros.estimation.words import listing
from calib_ros.files.columns import pose_columns, words_of
from calib_ros.files.disk import UnreadableError
from calib_ros.files.notes import log
from calib_ros.files.table import Table
from calib_ros.geometry.se3 import Array

_JOINT_WORDS = {"joint", "j", "q", "a", "axis", "theta", "angle"}
_NO_POSITION = {"velocity", "vel", "speed", "effort", "torque", "current", "name"}


def joint_columns(table: Table, names: list[str]) -> list[int]:
    """By the joints' names, or else as numbered from the base, as in j1 to j6 or A1 to A6."""
    if table.has(*names):
        return [table.index(name) for name in names]
    series: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for column, words in enumerate(map(words_of, table.names)):
        if (
            words
            and words[-1].isdecimal()
            and {*words} & _JOINT_WORDS
            and not {*words} & _NO_POSITION
        ):
            series.setdefault(words[:-1], []).append((int(words[-1][:9]), column))
    fitting = [sorted(entries) for entries in series.values() if len(entries) == len(names)]
    if len(fitting) != 1:
        lacking = next(name for name in names if not table.has(name))
        raise UnreadableError(f"{table.source} has no column '{lacking}'; {table.heading}")
    columns = [column for _, column in fitting[0]]
    log.info(
        f"{table.source}: taking {listing([table.names[k] for k in columns])} as {listing(names)}"
    )
    return columns


def position_columns(table: Table) -> Sequence[str | int]:
    """Those of a tracker's positions: x, y and z, or else the only position under other names."""
    found = [item.main for item in pose_columns(table) if item.main.kind == "position"]
    return found[0].columns if len(found) == 1 else ("x", "y", "z")


def joint_values(
    table: Table, columns: list[int], slides: Mapping[str, bool], angle: float, length: float
) -> Array:
    """In radians and metres, (n, k). ``angle`` and ``length`` are for columns that name no unit."""
    units = [("m", length) if slide else ("rad", angle) for slide in slides.values()]
    return np.transpose(
        [table.numbers([column], *unit)[:, 0] for column, unit in zip(columns, units, strict=True)]
    )
