"""A view's points on one surface, condensed to the means of a hundred tiles or fewer.

The means are worth as much as the points, and their scatter also shows noise that neighbours share. A
tile shows a sheet of card that is thinner than the noise of one point. They are what a result keeps.
"""

from math import isqrt

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.detection import FEWEST_POINTS, FINEST, SIGMAS_IN_MEDIAN, Candidate
from calib_ros.solvers.clouds.shapes import Shape

MOST_TILES = {2: 32, 3: 100}  # By the number of coordinates.

# In sigmas: the points that count, those that tell of clutter nearby, and the tiles that count.
_BAND, _FRINGE, _TILE_BAND = 3.5, 12.0, 3.5
_STEPS = 3
_STEEPEST_GROWTH = 2.0  # A triangulating sensor's noise grows with the square of the range.
_POINTS_IN_CELL = 16
_SURELY_CLEAN = 0.7  # The share of the tiles that the first fits rest on.


def condense(points: Array, candidate: Candidate) -> Array:
    """The tiles' means (k, d), all of equal weight. There are none if too little is left."""
    shape, nothing = candidate.shape, points[:0]
    points = points[abs(shape.heights(points)) < 2 * _FRINGE * candidate.noise]
    points = points[shape.is_visible(points)]
    sigmas = np.full(len(points), candidate.noise)
    for _ in range(_STEPS):
        misses = abs(shape.heights(points))
        if (on_it := misses < _BAND * sigmas).sum() < FEWEST_POINTS:
            return nothing
        sigmas = _noise_by_range(se3.norm(points), misses, on_it)
        shape = shape.refit(points[on_it], sigmas[on_it] ** -2)

    scores = abs(shape.heights(points)) / sigmas
    points, sigmas, scores = (each[scores < _FRINGE] for each in (points, sigmas, scores))
    places = shape.places(points)
    on_it = (scores < _BAND) & ~_at_the_foot_of_clutter(places, scores >= _BAND)
    if on_it.sum() < FEWEST_POINTS:
        return nothing
    points, places, weights = points[on_it], places[on_it], sigmas[on_it] ** -2
    means = _tile_means(shape, points, places, weights)
    return means[_agreeing(shape, means, np.sqrt(len(means) / weights.sum()))]


def _noise_by_range(ranges: Array, misses: Array, on_it: Array) -> Array:
    """Each point's sigma, as a power of its range."""
    logs = np.log(ranges) - np.log(ranges[on_it]).mean()
    floor = FINEST * float(ranges[on_it].mean())
    sizes = np.log(misses[on_it] + misses[on_it].mean() / 10 + floor)
    power = logs[on_it] @ sizes / max(logs[on_it] @ logs[on_it], FINEST)
    growth = np.exp(np.clip(power, 0.0, _STEEPEST_GROWTH) * logs)
    # The mean, unlike the median, is not fooled by depths that are rounded to millimetres.
    level = np.sqrt(np.pi / 2) * (misses[on_it] / growth[on_it]).mean()
    return max(level, floor) * growth


def _tiling(places: Array, weights: Array, most: int) -> Array:
    """Each point's tile. The tiles are compact and of equal weight: strips, which are cut across."""

    def cut(keys: Array, count: int) -> Array:
        order, pieces = keys.argsort(), np.empty(len(keys), int)
        before = weights[order].cumsum() - weights[order] / 2
        pieces[order] = before / weights.sum() * count
        return pieces

    if places.shape[1] == 1:
        return cut(places[:, 0], most)
    side, across = isqrt(most), places[:, 1]
    return cut(cut(places[:, 0], side) + across / (3 * abs(across).max() + FINEST), side**2)


def _at_the_foot_of_clutter(places: Array, is_fringe: Array) -> Array:
    """The points among which unusually many lie just off the surface.

    There a wall or a box's side rises from it, whose lowest points would pass for the surface's.
    """
    cells = _tiling(places, np.ones(len(places)), max(len(places) // _POINTS_IN_CELL, 1))
    counts = np.bincount(cells, is_fringe)
    usual = counts.mean()
    return (counts > usual + 3 * np.sqrt(usual) + 0.5)[cells]


def _tile_means(shape: Shape, points: Array, places: Array, weights: Array) -> Array:
    if len(points) <= (most := MOST_TILES[points.shape[1]]):
        return points
    tiles = _tiling(places, weights, most)
    totals = np.bincount(tiles, weights)
    sums = [np.bincount(tiles, weights * each) for each in (*points.T, shape.heights(points))]
    found = np.transpose(sums)[totals > 0] / totals[totals > 0, None]
    means, heights = found[:, :-1], found[:, -1]
    # The mean of points on a sphere lies inside it.
    return means + (heights - shape.heights(means))[:, None] * shape.normals(means)


def _agreeing(shape: Shape, means: Array, least_sigma: float) -> Array:
    """Which tiles lie on the surface that most of them show."""
    if len(means) < 2 * FEWEST_POINTS:
        return np.ones(len(means), bool)
    for _ in range(2 * _STEPS):
        misses = abs(shape.heights(means))
        shape = shape.refit(means[misses <= np.quantile(misses, _SURELY_CLEAN)])
    for _ in range(_STEPS):
        misses = abs(shape.heights(means))
        kept = misses < _TILE_BAND * max(SIGMAS_IN_MEDIAN * np.median(misses), least_sigma)
        shape = shape.refit(means[kept])
    return kept
