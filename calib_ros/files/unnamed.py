"""Poses in a table without a header, where each side's numbers stand one after the other."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from calib_ros.estimation.words import listing
from calib_ros.files.forms import Form
from calib_ros.files.notes import log
from calib_ros.files.raw_poses import NotationError, RawPoses
from calib_ros.files.table import LOOK_AHEAD, Table, is_blank
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array

_WIDTHS = {None: (16, 12, 7, 6, 3), 3: (6, 3), 4: (7, 3), 9: (16, 12, 3)}
_MOST_LEADING = 3
_MOST_BESIDE_A_POSITION = 2  # With more, three numbers are likelier part of something else.
_MOSTLY = 0.8  # The share of the rows that must hold a rotation. Reading names the others.


def split_by_place(table: Table, forms: Sequence[Form]) -> list[RawPoses]:
    """One stack for each form. Counts and stamps may come before them, and flags after."""
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    filled = [
        row
        for row, (_, cells) in enumerate(table.rows[:LOOK_AHEAD])
        if len(cells) == table.width and not any(is_blank(cells[k]) for k in numeric)
    ]
    sample = table.take(filled or [0])
    numbers = np.transpose([sample.values(column, is_time=True) for column in numeric])
    splits = sorted(_splits(len(numeric), forms), key=lambda split: (-sum(split[1]), -split[0]))
    fitting = [split for split in splits if _is_plausible(numbers, *split)]
    if not fitting and all(form.given for form in forms):  # Reading them will name the bad line.
        fitting = [
            (lead, widths)
            for lead, widths in splits
            if lead + sum(widths) == len(numeric) and lead < 2 and min(widths) > 3
        ]
    if not fitting:
        flags = " and ".join(f"{form.flag}notation" for form in forms)
        wanted = "one pose" if len(forms) == 1 else f"{len(forms)} poses"
        given = " in that notation" if any(form.given for form in forms) else ""
        raise NotationError(
            f"{table.source} has no header, and {len(numeric)} numbers in a row, which are not "
            f"{wanted}{given}. A pose is 6, 7, 12 or 16 numbers, and {flags} can say what they are"
        )
    lead, widths = fitting[0]
    if rest := [column + 1 for column in numeric[lead + sum(widths) :]]:
        log.warning(f"{table.source}: not read, as no part of a pose: column {listing(rest)}")
    starts = lead + np.cumsum([0, *widths])
    return [
        RawPoses(
            table.title or str(side),
            table,
            tuple(numeric[start : start + width]),
            lead=tuple(numeric[:lead]) if len(forms) == 1 else (),
        )
        for side, (start, width) in enumerate(zip(starts, widths, strict=False))
    ]


def _splits(count: int, forms: Sequence[Form]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """How many columns could lead, and how many each side could have."""
    options = [_WIDTHS[form.given.size if form.given else None] for form in forms]
    for lead, widths in product(range(_MOST_LEADING + 1), product(*options)):
        is_short = min(widths) == 3 and count - sum(widths) > _MOST_BESIDE_A_POSITION
        if lead + sum(widths) <= count and not is_short and (len(widths) == 1 or widths[0] > 3):
            yield lead, widths


def _is_plausible(numbers: Array, lead: int, widths: Sequence[int]) -> bool:
    ends = lead + np.cumsum(widths)
    rising = (np.diff(numbers, axis=0) >= 0).all(axis=0)
    whole = (numbers == numbers.round()).all(axis=0)
    constant = (numbers == numbers[0]).all(axis=0)
    return bool(
        (rising | whole)[:lead].all()
        and (rising | whole | constant)[ends[-1] :].all()
        and all(
            _could_be_poses(numbers[:, end - width : end])
            for width, end in zip(widths, ends, strict=True)
        )
    )


def _could_be_poses(numbers: Array) -> bool:
    width = numbers.shape[1]
    if width == 7:
        shares = [
            checks.is_unit_quaternion(part).mean() for part in (numbers[:, 3:], numbers[:, :4])
        ]
    elif width > 7:
        parts = [numbers[:, :12].reshape(-1, 3, 4)[:, :, :3]]
        parts += [numbers[:, k : k + 9].reshape(-1, 3, 3) for k in (0, 3) if width == 12]
        shares = [checks.is_orthonormal(part).mean() for part in parts]
    else:
        return True
    return bool(max(shares) > _MOSTLY)
