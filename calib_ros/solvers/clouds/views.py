"""The views that agree, as tiles on the surface, with the repeats of a pose pooled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.consensus import Agreement
from calib_ros.solvers.clouds.search import Search


@dataclass(frozen=True, eq=False)
class Views:
    """``tiles`` has every view's. ``rows`` are the views that count, and ``repeats`` their poses."""

    tiles: Sequence[Array]
    rows: Array
    repeats: Repeats

    @staticmethod
    def of(search: Search, agreement: Agreement, T_base_flange: Array) -> "Views":
        tiles = search.tiles(agreement.choices)
        rows = np.array([row for row in agreement.rows if len(tiles[row])], dtype=int)
        return Views(tiles, rows, Repeats.of(T_base_flange[rows]))

    @property
    def first(self) -> Array:
        """The first view of each pose."""
        return self.rows[self.repeats.first]

    @property
    def pooled(self) -> list[Array]:
        """All the tiles of each pose."""
        return [
            np.concatenate([self.tiles[row] for row in self.rows[self.repeats.which == pose]])
            for pose in range(len(self.repeats))
        ]
