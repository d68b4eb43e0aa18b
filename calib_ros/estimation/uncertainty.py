"""A covariance that allows for the noise having been estimated from the same few rows."""

import numpy as np

from calib_ros.estimation.distributions import chi2_limit, f_limit
from calib_ros.estimation.noise import Evidence
from calib_ros.estimation.step import Step
from calib_ros.geometry.se3 import Array

_REGION_SIZE = 3
_FEWEST_INDEPENDENT = 8  # However alike its rows are, a run counts as so many.


def widen(step: Step, evidence: Evidence, doubt: Array) -> Array:
    """Widen the step's covariance until its chi-square 95% regions hold the truth 95% of the time.

    Uncertain weights make the estimate noisier and the plug-in formula smaller than it should
    be; Kenward and Roger's term corrects both. An uncertain level makes the regions F rather
    than chi-square, with Satterthwaite's degrees of freedom; the ratio of the quantiles is
    folded in, for regions of three dimensions, such as a position.

    ``doubt`` is the covariance of the noise's log variances.
    """
    root, rank, terms = step.root, step.root.shape[1], evidence.terms
    if rank == 0 or terms is None:
        return step.covariance * quantile_ratio(2 * np.linalg.inv(doubt).sum() / len(doubt))
    shares = terms.shares
    paired = (terms.overlap * (terms.membership @ doubt @ terms.membership.T)) @ terms.leverage
    direct = terms.leverage.reshape(-1, rank).T @ paired.reshape(-1, rank)
    mixed = np.tensordot(doubt, shares, axes=1)
    indirect = shares.reshape(-1, rank).T @ mixed.reshape(-1, rank)
    widened = root @ (np.eye(rank) + 2 * (direct - indirect)) @ root.T
    freedom = 2 * max(float(np.einsum("kii->", shares)), 1.0) / max(float(np.trace(indirect)), 1e-9)
    return (widened + widened.T) / 2 * quantile_ratio(freedom)


def quantile_ratio(freedom: float) -> float:
    """How much larger a 95% region's variance is when the noise has this many degrees of freedom."""
    quantile = f_limit(_REGION_SIZE, min(max(freedom, 1.0), 1e6), 0.05)
    return float(quantile / chi2_limit(_REGION_SIZE, 0.05))


def serial_factor(errors: Array) -> float:
    """How much the variance grows if each row's error resembles the last one's, as in a stream.

    The rows are whitened. Only the correlation beyond what chance gives is counted.
    """
    energy = float((errors**2).sum())
    if energy == 0:
        return 1.0
    correlation = float((errors[1:] * errors[:-1]).sum()) / energy
    excess = max(correlation - 2 * (1 - correlation) / np.sqrt(errors.size), 0.0)
    return min((1 + excess) / (1 - excess), max(len(errors) / _FEWEST_INDEPENDENT, 1.0))
