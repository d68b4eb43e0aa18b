"""A tool centre frame from any number of planar moves, fitted all together.

In the complex plane of the first flange pose, with the flange at turn Rᵢ and shift tᵢ:

    camera on the flange     gain · readingᵢ = (point - tᵢ) / Rᵢ - tcf
    tool over a tablet       gain · readingᵢ = Rᵢ (tcf ± wobble) + tᵢ - point

The gain is the sensor's turn times its unit. The point is the dot, or the tablet's origin. The
wobble is a probe's offset from the tool's axis, which changes sign when the probe is reversed.
The parameters are tcf, point and wobble as x and y, then the gain's log size and its angle.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit, Problem, fit
from calib_ros.estimation.linear import robust_start
from calib_ros.estimation.noise import Component, NoiseModel, isotropic
from calib_ros.geometry.se3 import Array

# Where each parameter is. The linear design has the gain's two parts in the last two places.
TCF_X, TCF_Y, _, _, WOBBLE_X, WOBBLE_Y, SIZE, ANGLE = range(8)
PARAMETERS = 8
_LONGEST_STEPS = np.r_[[0.2] * 6, 0.5, 0.5]  # Metres; then a logarithm, and radians.


def _real(values: Array) -> Array:
    return np.stack([values.real, values.imag], axis=1)


def _places(x: Array) -> Array:
    """tcf, point and wobble as complex numbers."""
    return x[0:SIZE:2] + 1j * x[1:SIZE:2]


@dataclass(frozen=True)
class Moves:
    """Complex arrays (n,). ``signs`` is 1, or -1 with the probe reversed, or all 0 if it never is."""

    turns: Array
    shifts: Array
    readings: Array
    signs: Array
    on_flange: bool

    def _terms(self) -> tuple[Array, Array]:
        """gain · reading as a linear function of tcf, point and wobble: (n, 3) and (n,)."""
        one, zero = np.ones(len(self.turns)), np.zeros(len(self.turns))
        if self.on_flange:
            return np.stack([-one, 1 / self.turns, zero], axis=1), -self.shifts / self.turns
        return np.stack([self.turns, -one, self.signs * self.turns], axis=1), self.shifts

    def design(self) -> tuple[Array, Array]:
        """The readings (n, 2) as real rows (n, 2, 8), linear in those three and 1, over the gain."""
        columns = np.column_stack(self._terms())
        design = np.stack([columns, 1j * columns], axis=2).reshape(-1, PARAMETERS)
        return _real(design), _real(self.readings)

    def linearize(self, x: Array, unit: float) -> tuple[Array, Array]:
        """Residuals and Jacobian of the readings, with ``unit`` turning them into metres."""
        factors, offsets = self._terms()
        to_reading = unit * np.exp(-x[SIZE] - 1j * x[ANGLE])
        predicted = to_reading * (factors @ _places(x) + offsets)
        columns = np.c_[to_reading * factors, -predicted]
        jacobian = np.stack([columns, 1j * columns], axis=2).reshape(-1, PARAMETERS)
        return _real(unit * self.readings - predicted), _real(jacobian)

    def start(self) -> tuple[Array, Array]:
        """The parameters with the size free, and the rows that agree with them."""
        x, kept = robust_start(*self.design(), 4 if self.signs.any() else 3)
        gain = 1 / (complex(*x[SIZE:]) or 1e-12)  # Readings that never change give zero.
        places = gain * _places(x)
        return np.r_[_real(places).ravel(), np.log(abs(gain)), np.angle(gain)], kept

    def fit(
        self, start: Array, kept: Array, fit_size: bool, stated: tuple[float, float] | None
    ) -> Fit[Array]:
        """The joint fit. Without ``fit_size`` the readings are metres."""
        start, held = start.copy(), []
        if not fit_size:
            start[SIZE] = 0.0
            held.append(SIZE)
        if not self.signs.any():
            held += [WOBBLE_X, WOBBLE_Y]
        unit, count = float(np.exp(start[SIZE])), len(self.turns)
        # The last joint's own error swings the tool about the flange's axis.
        arms = complex(*start[:2]) * (1 if self.on_flange else self.turns) * np.ones(count)
        swing = 1j * np.exp(1j * (np.angle(arms) - start[ANGLE]))
        noise = NoiseModel(
            [isotropic(count, 2), Component(_real(swing)[:, :, None] / 2)], stated=stated
        )
        problem: Problem[Array] = Problem(
            lambda x: self.linearize(x, unit),
            np.add,
            noise,
            _LONGEST_STEPS,
            np.eye(PARAMETERS)[held],
        )
        return fit(problem, start, kept=kept)
