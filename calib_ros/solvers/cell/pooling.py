"""Many rows as a few hundred normal points, as in satellite ranging.

Rows of one pair that were taken at nearly the same pose share most of their error. They count as one
reading at the middle one's pose: its prediction, plus their mean residual. So a slow stream cannot
vouch for itself, and the fit takes the same time however long the recording is.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import Loops, medians
from calib_ros.solvers.cell.sightings import KINDS

MOST_POOLS = 360
_POOLS_OF_A_PAIR = 3  # On average, where there are many pairs.
_SAME = 0.002  # The RMS spread, in radians and viewing distances, of a pose's repeats.
GROSS = 7.0  # Times the median: five sigma even of an error that has one direction only.
_WORST_PAIR = 3.0  # Times its sensor's median, beyond which a pair's own median excuses nothing.
_MOST_ON_TRIAL = 40
_ROUNDING = 1e-6
# A group's own level of noise counts as much as the common one once it has so many pools.
_POOLS_TO_TELL = 6.0
_LEAST_SIZE = 0.01  # Of the median misfit: a row that fits better has done so by chance.
_MOST_GAIN = 0.3  # The logarithm of the factor by which a pair's noise may be below its sensor's.
_AMONG_THE_WIDEST = 1 / 8  # Of the widest group's sum of squares: those that are halved with it.
_LEAST_SHARED = 0.05  # Of the rows' variance: what no number of them averages away.


@dataclass(frozen=True, eq=False)
class Pools:
    """``which`` (n,) numbers each row's pool, or is −1 for a gross error. The rest is by pool.

    ``middles`` are the rows that stand for them, in their order. ``levels`` are factors on the
    noise of one row, and ``averaging`` on that of the mean. A pool that is not ``trusted`` is a row on trial.
    """

    which: Array
    middles: Array
    poses: Array
    levels: Array
    averaging: Array
    trusted: Array

    def __len__(self) -> int:
        return len(self.middles)


def pool(loops: Loops, poses: Array, gross: Array) -> Pools:
    """About these frames' poses. ``gross`` (n,) marks the rows to keep out."""
    predicted = loops.predict(poses)
    residuals = loops.differences(predicted)
    misfits = residuals * loops.weights
    which, middles = _grouped(loops, gross)
    counts = np.bincount(which + 1)[1:]
    means = _sums(residuals, which) / counts[:, None]
    # Where gross errors are many, they would raise the medians by which the noise is judged.
    sizes = se3.norm(misfits)
    sizes[gross] = np.median(sizes[~gross])
    levels = _levels(loops, sizes, middles)
    # What the rows of a pool share stays, and the rest averages away.
    usual, shared = ~gross & (counts[which] > 1), 1.0
    if usual.any():
        scaled = (loops.weights * loops.ranges[:, None] / levels[which, None])[usual]
        scatter = (((residuals - means[which])[usual] * scaled) ** 2).sum()
        scatter *= usual.sum() / (usual.sum() - (counts > 1).sum())
        whole = max(float(((residuals[usual] * scaled) ** 2).sum()), 1e-300)
        shared = max(1 - scatter / whole, _LEAST_SHARED)
    averaging = np.sqrt(shared + (1 - shared) / counts)
    normal_points, levels = se3.perturb(predicted[middles], means), levels / np.median(levels)
    return Pools(which, middles, normal_points, levels, averaging, ~gross[middles])


def gross_errors(loops: Loops, poses: Array, flipped: Array) -> Array:
    """The rows that are known to be ``flipped``, and those far off in position or in angle."""
    gross, misfits = flipped.copy(), loops.misfits(poses)[~flipped]
    kinds = loops.oriented.astype(int)
    sensors, pairs = ((2 * labels + kinds)[~flipped] for labels in (loops.sensors, loops.pairs))
    for sizes in se3.norm(misfits.reshape(-1, 2, 3)).T:
        of_sensor = medians(sizes, sensors)
        usual = np.clip(medians(sizes, pairs), of_sensor, _WORST_PAIR * of_sensor)
        gross[~flipped] |= sizes > GROSS * np.maximum(usual, _ROUNDING)
    return gross


def _levels(loops: Loops, sizes: Array, middles: Array) -> Array:
    """Each pool's noise: its pair's, which with few pools is its sensor's, or else the cell's."""
    logarithms = np.log(np.maximum(sizes, _LEAST_SIZE * np.median(sizes) + _ROUNDING))
    level = np.full(len(middles), np.median(logarithms))
    # A pair that fits well may only have had its way, so it gains little weight by that.
    for labels, least in ((loops.sensors, -np.inf), (loops.pairs, -_MOST_GAIN)):
        pools = np.bincount(labels[middles])[labels[middles]]
        excess = medians(logarithms, labels)[middles] - level
        # A frame's first two readings fit by force.
        told = np.where(excess < 0, np.maximum(pools - 2, 0), pools)
        level += np.maximum(excess * told / (told + _POOLS_TO_TELL), least)
    return np.exp(level) * medians(loops.ranges, loops.pairs)[middles]


def _grouped(loops: Loops, gross: Array) -> tuple[Array, Array]:
    """Each row's pool, and each pool's middle row."""
    rows, which = np.flatnonzero(~gross), np.full(len(loops), -1)
    motions = loops.motions[rows]
    varying = np.ptp(motions, axis=0) > 0
    motions = motions[:, varying] if varying.any() else motions[:, :1]
    labels = np.unique(len(KINDS) * loops.pairs[rows] + loops.kinds[rows], return_inverse=True)[1]
    which[rows] = labels = split(motions, labels, max(MOST_POOLS, _POOLS_OF_A_PAIR * labels.max()))

    order = np.lexsort((se3.norm(_centred(motions, labels)), labels))
    middles = rows[order[np.unique(labels[order], return_index=True)[1]]]
    if gross.sum() <= _MOST_ON_TRIAL:
        which[gross] = len(middles) + np.arange(gross.sum())
        middles = np.r_[middles, np.flatnonzero(gross)]
    ranks = np.r_[middles.argsort().argsort(), -1]
    return ranks[which], np.sort(middles)


def split(motions: Array, labels: Array, most: int) -> Array:
    """Halve the widest groups along their widest entry, until there are ``most``, or only repeats."""
    labels = labels.copy()
    while (count := int(labels.max()) + 1) < most:
        centred = _centred(motions, labels)
        squares = _sums(centred**2, labels)
        totals = squares.sum(axis=1)
        totals[totals <= _SAME**2 * np.bincount(labels)] = 0.0
        widest = (-totals).argsort(kind="stable")[: most - count]
        widest = widest[totals[widest] > _AMONG_THE_WIDEST * totals.max()]
        if len(widest) == 0:
            break
        new = np.arange(count)
        new[widest] = count + np.arange(len(widest))
        beyond = centred[np.arange(len(labels)), squares.argmax(axis=1)[labels]] > 0
        labels[beyond] = new[labels[beyond]]
    return labels


def _sums(values: Array, labels: Array) -> Array:
    """Over the rows of each label from zero up."""
    return np.transpose([np.bincount(labels + 1, column)[1:] for column in values.T])


def _centred(values: Array, labels: Array) -> Array:
    return values - (_sums(values, labels) / np.bincount(labels)[:, None])[labels]
