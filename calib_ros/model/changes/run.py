"""A run of samples, and the changes that it may hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import NoiseModel
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.fitting import fit_cell

MOVERS = SENSOR, TARGET = "sensor", "target"
FEWEST_ON_A_SIDE = 2  # One sample alone is an outlier.
FEWEST_SAMPLES = 7
SHIFT, POSE = 3, 6
USUAL_SIZE = 3.0  # Of a change on each axis, in the sigmas of one sample.
NEARLY_AS_LIKELY = 3.0
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Run:
    """A cell whose first readings are in the order in which they were taken, and how to fit it.

    ``numbers`` are the user's for those rows. ``movers`` holds the columns of the sensor's and of the
    target's place: three shifts, and any three turns. If those two are ``tied``, they move as one. Where
    only some of the sensor's moves show, ``sensor_steps`` (6, k) has the ROS step of each of its k
    columns' moves. The rest are ``fit_cell``'s arguments.
    """

    cell: Cell
    start: Array
    noise: NoiseModel
    numbers: Array
    kept: Array
    movers: tuple[Sequence[int], Sequence[int]]
    length: float
    severity: float
    free: Sequence[int] | None = None
    held: Array | None = None
    tied: bool = False
    in_the_answer: Sequence[int] = ()  # The flaws among the free columns that the answer corrects.
    sensor_steps: Array | None = None

    @property
    def columns(self) -> list[int]:
        return list(range(len(self.cell)) if self.free is None else self.free)

    def fit(self, resist_outliers: bool = False) -> Fit[Array]:
        return fit_cell(
            self.cell,
            self.start,
            self.free,
            noise=self.noise,
            held=self.held,
            kept=self.kept,
            severity=self.severity,
            resist_outliers=resist_outliers,
        )


@dataclass(frozen=True)
class Guess:
    """A step just before the sample ``first``, or a trend if that is None, in ``size`` numbers."""

    mover: str
    size: int
    first: int | None
    log_prior: float

    def shares(self, numbers: Array) -> Array:
        if self.first is None:
            return (numbers - numbers[0]) / (numbers[-1] - numbers[0])
        return (numbers >= self.first).astype(float)


@dataclass(frozen=True, eq=False)
class Change:
    """``step`` is the mover's, along its own axes. ``state`` holds the run's parameters beside it.

    Those are of the cell before the change, unless ``state_is_later``. ``scatter`` is the median error,
    in length and in angle, that is left with the change and with no flaw fitted. A change that is not
    ``certain`` is only likelier than none.
    """

    guess: Guess
    step: Array
    state: Array
    state_is_later: bool
    scatter: tuple[float, float]
    certain: bool
    either_mover: bool  # The other mover explains the samples nearly as well.

    @property
    def to_the_end(self) -> Array:
        """The mover's step from ``state`` to where it was at the end of the run."""
        return np.zeros(POSE) if self.state_is_later else self.step


def sample_root(by_mover: Array) -> Array:
    """L, such that ``L Lᵀ`` is what an average sample tells of the mover."""
    flat = by_mover.reshape(-1, by_mover.shape[2])
    information = flat.T @ flat / len(by_mover)
    ridge = _RIDGE * np.trace(information) + np.finfo(float).tiny
    return np.linalg.cholesky(information + ridge * np.eye(len(information)))
