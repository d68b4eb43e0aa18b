"""Fixes that leave rows out, or put them in another order. Rows count from 0, as they were given."""

import re
from collections.abc import Sequence

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array

ORDERS = ("reversed", "names", "names-from-1")
_NUMBER = r"\d{1,9}"


def is_of_rows(fix: str) -> bool:
    """Such a fix belongs to one recording, and says nothing of the next from the same source."""
    return fix.startswith(("drop-", "order-"))


def order(fix: str, count: int) -> Array:
    """The rows, in the order that ``order-SIDE=...`` gives them."""
    argument = fix.partition("=")[2]
    if argument == "reversed":
        return np.arange(count)[::-1]
    if argument in ORDERS:  # The rows are sorted as text, as 0, 1, 10, 11 and 2 are.
        first = 1 if argument == "names-from-1" else 0
        return np.argsort(sorted(range(first, first + count), key=str))
    if not re.fullmatch(rf"{_NUMBER}([.,]{_NUMBER})*", argument):
        raise CalibrationError(
            f"the fix {fix!r} must end in {', '.join(ORDERS)}, or rows such as 2.0.1"
        )
    rows = np.array(re.split("[.,]", argument), dtype=int)
    if rows.max() >= count or len(np.unique(rows)) < len(rows):
        raise CalibrationError(f"the fix {fix!r} must name rows below {count}, each at most once")
    return rows


def left(fixes: Sequence[str], count: int) -> Array:
    """True for the rows that no ``drop-rows=FIRST-LAST`` names."""
    remaining = np.ones(count, bool)
    for fix in fixes:
        if fix.startswith("drop-rows="):
            match = re.fullmatch(f"drop-rows=({_NUMBER})(?:-({_NUMBER}))?", fix)
            if not match or not int(match[1]) <= int(match[2] or match[1]) < count:
                raise CalibrationError(
                    f"the fix {fix!r} must name a row below {count}, or two as in drop-rows=0-14"
                )
            remaining[int(match[1]) : int(match[2] or match[1]) + 1] = False
    return remaining


def dropping(rows: Array) -> list[str]:
    """The fixes that leave these rows out."""
    runs = np.split(np.sort(rows), np.flatnonzero(np.diff(np.sort(rows)) > 1) + 1)
    return [f"drop-rows={run[0]}" + (f"-{run[-1]}" if len(run) > 1 else "") for run in runs]
