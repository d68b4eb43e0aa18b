"""How much each row is believed: Student-t weights, and a gate for gross errors."""

from math import lgamma

import numpy as np

from calib_ros.estimation.distributions import f_limit
from calib_ros.geometry.se3 import Array

_TAILS = np.array([4.0, 6.0, 9.0, 14.0, 25.0, 60.0, 300.0])
_SCALES = np.exp(np.linspace(-0.9, 0.3, 7))
# Even with many rows the gate allows for tails this heavy: real noise is never quite Gaussian.
_GATE_FREEDOM = 20.0


def tail_freedom(distances: Array, sizes: Array) -> float:
    """The Student-t degrees of freedom that the squared distances suggest.

    A posterior mean of 1/ν over a grid, with the scale summed out, so it moves smoothly.
    """
    stride = 1 + len(distances) // 500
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
    chance = min(1e-3, 0.05 / len(sizes))
    possible = np.arange(1, sizes.max() + 1)
    freedom = min(max(noise_freedom, 1.0), _GATE_FREEDOM, 1.5 * tails)
    return f_limit(possible, freedom, chance)[sizes - 1]
