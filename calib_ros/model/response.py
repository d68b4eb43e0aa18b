"""How a calibration's miss responds to each flaw and to the noise.

To first order the answer is a linear function of the readings. So a flaw can be followed on its own
through the fit to the tip, and so can the noise, for a calibration that was made or is only planned.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.distributions import chi2_limit
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.reach import Doubt, mean_lengths

_MOST_FREEDOM = 1e6  # Degrees of freedom of a miss that is as good as certain.


@dataclass(frozen=True)
class Misses:
    """The misses of m tips, end to end, as one normal vector: its mean (3m,) and covariance."""

    mean: Array
    covariance: Array

    @staticmethod
    def of(doubt: Doubt, steps: Array) -> "Misses":
        """``steps`` (m, 3, p) are by the parameters in doubt."""
        flat = steps.reshape(-1, steps.shape[2])
        return Misses(flat @ doubt.offset, flat @ doubt.covariance @ flat.T)

    def __add__(self, other: "Misses") -> "Misses":
        """With those of an independent cause."""
        return Misses(self.mean + other.mean, self.covariance + other.covariance)

    def times(self, factor: float) -> "Misses":
        return Misses(factor * self.mean, factor**2 * self.covariance)

    @property
    def expected(self) -> float:
        """The mean length, in metres."""
        variances = np.diag(self.covariance).reshape(-1, 3).sum(axis=1)
        return float(mean_lengths(self.mean.reshape(-1, 3), variances).mean())

    def exceeded(self, chance: float) -> float:
        """The mean length that one calibration exceeds with this chance.

        All the tips share that calibration's few errors, so their mean does not settle. The sum of
        their squares is taken as a χ² of the same mean and variance (Satterthwaite).
        """
        squares = self.mean @ self.mean + np.trace(self.covariance)
        half_variance = (self.covariance**2).sum() + 2 * self.mean @ self.covariance @ self.mean
        freedom = min(squares**2 / half_variance, _MOST_FREEDOM) if half_variance > 0 else 1.0
        # The mean of a χ with ν degrees of freedom is close to √(ν − ½).
        return self.expected * float(np.sqrt(chi2_limit(freedom, chance) / (freedom - 0.5)))


@dataclass(frozen=True)
class Estimator:
    """How an answer is found: the columns that are ``free``, and the rows of steps that are ``held``.

    ``whiteners`` (n, d, d) weigh the cell's rows, and are zero for those that are set aside.
    """

    free: Sequence[int]
    held: Array
    whiteners: Array


class Response:
    """An estimator on a flawed cell's readings, with the flaws' widths that ``informed`` has learned.

    ``noise_roots`` (n, d, k) are roots of the rows' true covariances. ``steps`` (m, 3, p) are the
    misses', by the cell's parameters.
    """

    def __init__(
        self,
        cell: Cell,
        informed: Fit[Array],
        estimator: Estimator,
        noise_roots: Array,
        steps: Array,
    ) -> None:
        free, whiteners = list(estimator.free), estimator.whiteners
        residuals, jacobian = cell.in_patches(informed.state)
        jacobian, alike = jacobian.whitened(whiteners), np.ones(len(residuals))
        # The readings' errors against the cell as it was given.
        as_given = se3.apply(whiteners, residuals) + jacobian @ informed.state
        normal, gradient = jacobian.moments(as_given, alike)
        reach = np.array([cell.parameters[column].reach for column in free])
        basis = allowed_steps(estimator.held[:, free], reach)
        root = covariance_root(normal[free][:, free], basis, informed.precisions[free])
        self.steps = steps
        self._answer = np.zeros(len(cell))
        self._answer[free] = root @ (gradient[free] @ root)

        # The misses for a unit change of each free parameter's gradient.
        by_gradient: Array = np.zeros(steps.shape)
        by_gradient[:, :, free] = steps[:, :, free] @ root @ root.T
        by_gradient = by_gradient.reshape(-1, len(cell))
        self._by_flaws = steps - (by_gradient @ normal).reshape(steps.shape)
        draws = se3.transpose(whiteners @ noise_roots) @ (jacobian @ by_gradient.T)
        draws = draws.reshape(-1, len(by_gradient))
        self.from_noise = Misses(np.zeros(len(by_gradient)), draws.T @ draws)

    def from_flaws(self, flaws: Doubt) -> Misses:
        """``flaws`` says what is known of the true parameters."""
        return Misses.of(flaws, self._by_flaws)

    def with_new_samples(self, flaws: Doubt) -> Misses:
        return self.from_flaws(flaws) + self.from_noise

    def with_these_samples(self, truth: Doubt) -> Misses:
        """Their noise is drawn already, and ``truth`` has all the parameters as they then show."""
        return Misses.of(Doubt(truth.offset - self._answer, truth.covariance), self.steps)
