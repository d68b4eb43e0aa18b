"""The planes or the spheres in one view, any of which may be the one that is sought.

Nothing is assumed of the noise: it is read from how rough small neighbourhoods are.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import neighbourhoods, spreads, thinned
from calib_ros.solvers.clouds.shapes import Flat, Round, Shape, rounds_through

FEWEST_POINTS = 10
MOST_CANDIDATES = 6
SIGMAS_IN_MEDIAN = 1.4826  # A normal distribution's sigma, over its median absolute value.
FINEST = 1e-9  # Of the viewing distance: no noise is taken to be less.

# By the number of coordinates: the points that a search for flats looks at.
_SEARCHED = {2: 400, 3: 1500}
_ROUGHNESS_SEEDS, _ROUGHNESS_NEIGHBOURS = 100, 10
_TRIALS, _TRIAL_NEIGHBOURS = 120, 30
_LEAST_SHARE = 0.03  # Of a view's points, for a flat.
_BAND, _WIDE_BAND = 3.0, 4.5  # In sigmas: what is fitted, and what tells the noise.
_SETTLING_STEPS = 4
# A surface may be warped by so many times its roughness, or by this share of its distance.
_MOST_WARP, _MOST_WARP_SHARE = 4.0, 0.001
_LEAST_WIDTH = 4.0  # In sigmas. What is narrower is no surface.

# By the number of coordinates: a cell's size in radii, and the cells that one trial fits.
_CELL, _CELLS_IN_TRIAL, _SEED_STRIDE = {2: 0.08, 3: 0.3}, {2: 8, 3: 16}, {2: 1, 3: 3}
_MOST_SEEDS, _MOST_ROUND_TRIALS = 30_000, 12
_RADII = {2: (0.25, 1.3), 3: (0.65, 1.5)}  # What a trial's radius may be, over the sphere's.
_LARGEST_CIRCLE = 1.1
_ROUGHEST = 0.15  # Of the radius.
_LEAST_COVER = 0.6  # Of the rays that meet a sphere, the share that must end on it, or before it.
_LEAST_ARC = 0.2  # The RMS spread of the normals: that of about 40° of a circle.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A shape with the ``share`` of the view's points that are on it, their noise and their width."""

    shape: Shape
    share: float
    noise: float
    width: float


def searched(points: Array) -> Array:
    """As many of the points as a search for flats needs."""
    return thinned(points, _SEARCHED[points.shape[1]])


def roughness(points: Array) -> float:
    """The noise across the surfaces among the searched points, as one sigma."""
    size = points.shape[1]
    groups = neighbourhoods(points, thinned(points, _ROUGHNESS_SEEDS), _ROUGHNESS_NEIGHBOURS)
    count = groups.shape[1]
    return float(np.median(spreads(groups)[:, 0]) * np.sqrt(count / (count - size)))


def find_flats(points: Array, noise: float) -> list[Candidate]:
    """The largest planes or lines, by consensus. Each takes its points away from the next."""
    rng = np.random.default_rng(0)
    rest = points = searched(points)
    fewest, found = max(FEWEST_POINTS, _LEAST_SHARE * len(points)), []
    for _ in range(MOST_CANDIDATES):
        if len(rest) < fewest:
            break
        on_it = _largest_flat(rest, noise, rng)
        if on_it.sum() < fewest:
            break
        shape, own_noise, on_it = _settle(Flat.through(rest[on_it]), rest, noise)
        if on_it.sum() >= fewest and (width := spreads(rest[on_it])[1]) > _LEAST_WIDTH * own_noise:
            found.append(Candidate(shape, on_it.sum() / len(points), own_noise, float(width)))
        rest = rest[abs(shape.heights(rest)) > _WIDE_BAND * own_noise]
    return found


def _largest_flat(points: Array, noise: float, rng: np.random.Generator) -> Array:
    """Which points are on it. Half of the trials are local, so that a small flat is hit too."""
    size, half = points.shape[1], _TRIALS // 2
    corners = points[rng.integers(len(points), size=(_TRIALS, size))]
    near = neighbourhoods(points, corners[:half, 0], _TRIAL_NEIGHBOURS)
    picks = rng.integers(near.shape[1] // 3, near.shape[1], size=(half, size - 1))
    corners[:half, 1:] = near[np.arange(half)[:, None], picks]
    sides = corners[:, 1:] - corners[:, :1]
    normals = np.cross(sides[:, 0], sides[:, 1]) if size == 3 else sides[:, 0, ::-1] * (1, -1)
    is_proper, normals = se3.norm(normals) > 0, se3.unit(normals)
    heights = normals @ points.T - (normals * corners[:, 0]).sum(axis=1, keepdims=True)
    support = np.maximum(1 - (heights / (_BAND * noise)) ** 2, 0.0)
    best = (support.sum(axis=1) * is_proper).argmax()
    return (support[best] > 0) & is_proper[best]


def _settle(shape: Shape, points: Array, noise: float) -> tuple[Shape, float, Array]:
    """The shape fitted to the points near it, their noise, and which they are."""
    distance = float(se3.norm(shape.centre))
    most = max(_MOST_WARP * noise, _MOST_WARP_SHARE * distance)
    for _ in range(_SETTLING_STEPS):
        misses = np.where(shape.is_visible(points), abs(shape.heights(points)), np.inf)
        if len(near := misses[misses < _WIDE_BAND * noise]) >= FEWEST_POINTS:
            noise = float(np.clip(SIGMAS_IN_MEDIAN * np.median(near), FINEST * distance, most))
        if (on_it := misses < _BAND * noise).sum() < FEWEST_POINTS:
            break
        shape = shape.refit(points[on_it])
    return shape, noise, on_it


def find_rounds(points: Array, radius: float) -> list[Candidate]:
    """Spheres of this radius, or the circles that a laser cuts from them, however few their points.

    Every neighbourhood of about that size is fitted, and the best fits are tried on the points.
    """
    size, cells = points.shape[1], _cell_means(points, _CELL[points.shape[1]] * radius)
    if len(cells) < _CELLS_IN_TRIAL[size]:
        return []
    stride = min(_SEED_STRIDE[size], 1 + len(cells) // 1000)
    groups = neighbourhoods(cells, thinned(cells[::stride], _MOST_SEEDS), _CELLS_IN_TRIAL[size])
    centres, radii = rounds_through(groups)
    misses = (se3.norm(groups - centres[:, None]) - radii[:, None]).std(axis=1)
    least, most = radius * np.array(_RADII[size])
    is_open = (radii > least) & (radii < most) & (se3.norm(centres) > se3.norm(groups[:, 0]))

    found: list[Candidate] = []
    for _ in range(_MOST_ROUND_TRIALS):
        if not is_open.any():
            break
        best = int(np.where(is_open, misses, np.inf).argmin())
        is_open &= se3.norm(centres - centres[best]) > radii[best] / 2
        shape = Round(centres[best], radius if size == 3 else float(radii[best]))
        candidate = _tried(shape.refit(groups[best]), points, radius)
        if candidate and all(
            se3.norm(candidate.shape.centre - other.shape.centre) > least for other in found
        ):
            found.append(candidate)
    return sorted(found, key=lambda each: -each.share)[:MOST_CANDIDATES]


def _cell_means(points: Array, size: float) -> Array:
    """The mean of the points in each cell of a grid."""
    span = 2**20
    indices = np.clip(points / size + span / 2, 0, span - 1).astype(np.int64)
    which = np.unique(indices @ span ** np.arange(points.shape[1]), return_inverse=True)[1]
    return (
        np.transpose([np.bincount(which, axis) for axis in points.T]) / np.bincount(which)[:, None]
    )


def _tried(start: Round, cloud: Array, radius: float) -> Candidate | None:
    """The round settled on the points, if they cover it as they would a solid ball."""
    points = cloud[abs(cloud[:, 0] - start.centre[0]) < 2 * radius]
    points = points[se3.norm(points - start.centre) < 2 * radius]
    misses = abs(start.heights(points[start.is_visible(points)]))
    if len(misses := misses[misses < _ROUGHEST * radius]) < FEWEST_POINTS:
        return None
    noise = max(SIGMAS_IN_MEDIAN * float(np.median(misses)), FINEST * radius)
    shape, noise, _ = _settle(start, points, noise)
    shape, noise, on_it = _settle(shape, points, noise)
    assert isinstance(shape, Round)
    if on_it.sum() < FEWEST_POINTS or shape.radius > _LARGEST_CIRCLE * radius:
        return None
    unhidden = shape.is_visible(points) & (shape.heights(points) < _BAND * noise)
    arc = spreads(shape.normals(points[on_it]))[1]
    is_smooth = noise < _ROUGHEST * shape.radius
    if not is_smooth or arc < _LEAST_ARC or on_it.sum() < _LEAST_COVER * unhidden.sum():
        return None
    return Candidate(shape, on_it.sum() / len(cloud), noise, float(arc * shape.radius))
