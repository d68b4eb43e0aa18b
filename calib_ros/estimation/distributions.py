"""Quantiles and tails. SciPy takes longer to load than all the rest, so it is loaded on first use."""

from numpy.typing import ArrayLike

from calib_ros.geometry.se3 import Array


def chi2_limit(freedom: float, chance: float) -> float:
    """The value that a chi-square exceeds with this chance."""
    from scipy.special import chdtri

    return float(chdtri(freedom, chance))


def chi2_chance(freedom: float, value: float) -> float:
    """The chance that a chi-square exceeds this value."""
    from scipy.special import chdtrc

    return float(chdtrc(freedom, value))


def f_limit(size: ArrayLike, freedom: float, chance: float) -> Array:
    """Like ``chi2_limit``, where the noise is itself known from only ``freedom`` residuals."""
    from scipy.special import fdtri

    return size * fdtri(size, freedom, 1 - chance)
