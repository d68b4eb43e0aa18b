"""Whole-array arithmetic on a few thousand rows at a time, so that its temporaries stay small."""

from collections.abc import Callable

import numpy as np

from calib_ros.geometry.se3 import Array

BLOCK_ROWS = 4000


def blocks(count: int) -> list[slice]:
    return [slice(first, first + BLOCK_ROWS) for first in range(0, max(count, 1), BLOCK_ROWS)]


def in_blocks(compute: Callable[[slice], Array], count: int) -> Array:
    """What ``compute`` gives for each block of ``count`` rows, joined."""
    if count <= BLOCK_ROWS:
        return compute(slice(None))
    return np.concatenate([compute(rows) for rows in blocks(count)])
