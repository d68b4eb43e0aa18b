"""The checked samples and options of one TCF calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcf.plane import Moves

HANDS = ("right", "left")
USUAL_SIGMA = 5e-5
LEAST_TURN, LEAST_SHIFT = np.radians(1.0), 0.0002


@dataclass(frozen=True)
class Job:
    """The flange's ``poses`` (n, 4, 4) and the ``readings`` (n, 2), which may be ``pixels``.

    The sensor is a camera ``on_flange``, or else fixed. ``hands`` are those that it may have.
    """

    poses: Array
    readings: Array
    labels: Array
    on_flange: bool
    method: str
    pixels: bool
    hands: Sequence[str]
    sigma: float | None

    @property
    def rows(self) -> Array:
        """Those that have a reading."""
        return np.flatnonzero(self.labels != "touch")

    @property
    def is_reversed(self) -> bool:
        """Whether the probe was ever turned in the tool."""
        return "reversed" in self.labels

    @property
    def fewest(self) -> int:
        """Readings. Each fixes two numbers: of the tcf, the point, the gain and any wobble."""
        return 4 if self.is_reversed else 3

    @property
    def local(self) -> Array:
        """All poses in the flange frame of the first reading."""
        return se3.inverse(self.poses[self.rows[0]]) @ self.poses

    def copies(self) -> Repeats:
        """Among ``rows``. The method is to repeat its moves, so only a row's very copy is pooled."""
        entries = np.c_[self.poses.reshape(-1, 16), self.readings, self.labels == "reversed"]
        return Repeats.of(entries[self.rows], same=1e-12)

    def only(self, rows: Array) -> "Job":
        return replace(
            self, poses=self.poses[rows], readings=self.readings[rows], labels=self.labels[rows]
        )

    def moves(self, hand: str) -> Moves:
        local = self.local[self.rows]
        u, v = self.readings[self.rows].T
        flipped = self.labels[self.rows] == "reversed"
        turns = np.exp(1j * np.arctan2(local[:, 1, 0], local[:, 0, 0]))
        signs = np.where(flipped, -1.0, 1.0) if self.is_reversed else np.zeros(len(flipped))
        return Moves(
            turns,
            local[:, 0, 3] + 1j * local[:, 1, 3],
            u + 1j * v * (1 if hand == "right" else -1),
            signs,
            self.on_flange,
        )
