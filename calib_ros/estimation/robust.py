"""How much each row is believed: Student-t weights, and a gate for gross errors."""

from math import lgamma

import numpy as np

from calib_ros.estimation.distributions import f_limit
from calib_ros.estimation.step import Step
from calib_ros.geometry.se3 import Array

_TAILS = np.array([4.0, 6.0, 9.0, 14.0, 25.0, 60.0, 300.0])
_SCALES = np.exp(np.linspace(-0.9, 0.3, 7))
# Even with many rows the gate allows for tails this heavy: real noise is never quite Gaussian.
_GATE_FREEDOM = 20.0
_FREEDOM_BY_TAILS = 1.5  # The gate's degrees of freedom, at most, over the tails'.
_FALSE_ROW, _FALSE_RUN = 1e-3, 0.05  # The chances of setting aside a sound row, and any in a run.
_MOST_WITNESSES = 500  # So many rows tell the tails, and more are thinned.
_RESTLESS_SHARE = 1 / 500  # Among many rows, about so many are always at the gate's edge.
_FINE_WEIGHTS = 0.032  # The RMS change of the weights that no longer matters.


def tail_freedom(distances: Array, sizes: Array) -> float:
    """The Student-t degrees of freedom that the squared distances suggest.

    A posterior mean of 1/ν over a grid, with the scale summed out, so it moves smoothly.
    """
    stride = 1 + len(distances) // _MOST_WITNESSES
    distances, size = distances[::stride], float(sizes.mean())
    nu, scale = _TAILS[:, None], _SCALES[None, :]
    gammas = [[lgamma((tails + size) / 2) - lgamma(tails / 2)] for tails in _TAILS.tolist()]
    constant = gammas - size / 2 * np.log(nu * scale)
    fall = np.log1p(distances / (nu * scale)[..., None]).sum(axis=2)
    likelihood = len(distances) * constant - (nu + size) / 2 * fall
    posterior = np.exp(likelihood - likelihood.max()).sum(axis=1)
    return float(posterior.sum() / (posterior / _TAILS).sum())


def student_weights(distances: Array, sizes: Array, freedom: float) -> Array:
    """The expected precision of each row, given its squared distance."""
    return (freedom + sizes) / (freedom + distances)


def gate(sizes: Array, noise_freedom: float, tails: float) -> Array:
    """The squared distance from its prediction beyond which a row is a gross error.

    An F quantile, since the noise itself is known from only ``noise_freedom`` residuals. It
    opens wider where the kept rows have heavy tails themselves.
    """
    chance = min(_FALSE_ROW, _FALSE_RUN / len(sizes))
    possible = np.arange(1, sizes.max() + 1)
    freedom = min(max(noise_freedom, 1.0), _GATE_FREEDOM, _FREEDOM_BY_TAILS * tails)
    return f_limit(possible, freedom, chance)[sizes - 1]


class Trust:
    """Which rows are ``kept``, and their ``weights``. Only the first ``count`` are ever doubted."""

    def __init__(self, sizes: Array, count: int, kept: Array | None) -> None:
        self._sizes, self._count, self.kept = sizes[:count], count, np.ones(len(sizes), bool)
        if kept is not None:
            self.kept[:count] = kept
        self.weights, self._tails = self.kept.astype(float), np.inf

    def set_aside(self, step: Step, noise_freedom: float) -> bool:
        """Keep the rows that the others predict, and tell whether those are the same as before."""
        count = self._count
        passed = step.surprises()[:count] < gate(self._sizes, noise_freedom, self._tails)
        if self._sizes[passed].sum() <= step.used_up:
            return True
        changed = int((passed != self.kept[:count]).sum())
        self.kept[:count] = passed
        return changed <= _RESTLESS_SHARE * count

    def reweigh(self, step: Step) -> bool:
        """Give the kept rows Student-t weights, and tell whether those are the same as before."""
        count, kept = self._count, self.kept[: self._count]
        distances = ((step.errors**2).sum(axis=1) + np.einsum("nii->n", step.hats))[:count]
        self._tails = tail_freedom(distances[kept], self._sizes)
        before, self.weights = self.weights, self.weights.copy()
        self.weights[:count] = student_weights(distances, self._sizes, self._tails) * kept
        return bool(((self.weights - before)[:count] ** 2).mean() < _FINE_WEIGHTS**2)

    @property
    def overstatement(self) -> float:
        """The factor by which Student-t weights overstate the information."""
        return 1 + 2 / (self._tails + float(self._sizes.mean()))
