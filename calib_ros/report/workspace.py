"""The expected miss on two planes through where the target was seen: a level and an upright one."""

from dataclasses import dataclass

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.report import shapes
from calib_ros.report.charts import Axes
from calib_ros.report.scales import colours
from calib_ros.solvers.prediction import predict_miss

_ACROSS, _UP = 13, 9  # Tiles. Both are odd, so that one is in the middle.
_TILE_PIXELS = 32
_WIDTH = 2.4  # Times the target's distance from the base, so that the base is on the map.
_MARGIN, _NARROWEST = 1.5, 0.3  # Times the targets' spread; and in metres.
# The colours span at least a factor of two, so that an even miss looks even, and end at a few times
# the result's own miss, so that the far corners leave some for the middle.
_LEAST_SPAN, _DARKEST = 2.0, 4.0
_EVEN = 1.15  # Misses within this factor are told in a sentence.
_DARK_FROM = 0.4  # Of the colours' scale.
_HALF_VIEW = np.radians(40.0)  # A fixed sensor is taken to see this far aside, or as far as it did.


@dataclass(frozen=True)
class Tile:
    """A rectangle in pixels. ``is_dark`` asks for a light ``figure``."""

    corner: list[float]
    colour: str
    figure: str
    is_dark: bool
    title: str


@dataclass(frozen=True)
class Plane:
    """In millimetres. The box in which the target was ``seen``, and the ``base``, are in pixels."""

    title: str
    axes: Axes
    tiles: list[Tile]
    seen: list[float]
    base: list[float] | None
    tile_size: int = _TILE_PIXELS


@dataclass(frozen=True)
class Workspace:
    """An even miss has no ``planes``, and ``most`` is then its greatest. ``width`` is the map's."""

    planes: list[Plane]
    least: str
    most: str
    has_gaps: bool
    width: str
    dots: list[shapes.Shape]


def workspace(result: Result, places: Array, eyes: Array) -> Workspace | None:
    """None if the result predicts no miss.

    ``places`` (n, 3) are the target's in the base, and ``eyes`` (k, 3) the sensors', if none moves.
    """
    if "reach" not in result.estimates or len(places) == 0:
        return None
    middle = np.median(places, axis=0)
    spread = float(np.ptp(places, axis=0).max())
    step = max(_WIDTH * float(se3.norm(middle)), _MARGIN * spread, _NARROWEST) / _ACROSS
    outward = int(abs(middle[:2]).argmax())
    pairs = [(outward, 1 - outward), (outward, 2)]
    columns, rows = np.meshgrid(np.arange(_ACROSS) - _ACROSS // 2, np.arange(_UP) - _UP // 2)
    offsets = np.c_[columns.ravel(), rows.ravel()]
    grids = [middle + step * offsets @ np.eye(3)[list(pair)] for pair in pairs]
    points = np.concatenate(grids)
    misses, visible = np.full(len(points), np.nan), _in_view(points, places, eyes)
    try:
        misses[visible] = predict_miss(result, points[visible])
    except CalibrationError:
        return None
    known = np.isfinite(misses)
    if not known.any():
        return None
    low = float(misses[known].min())
    high = max(
        _LEAST_SPAN * low,
        min(float(misses[known].max()), _DARKEST * result.estimates["reach"].value),
    )
    texts = [f"misses by {words.mm(miss)}" for miss in misses[known].tolist()]
    dots = shapes.dots(points[known], colours(misses[known], low, high), 4, texts)
    width = words.mm(_ACROSS * step)
    if known.all() and misses.max() < _EVEN * low:
        return Workspace([], words.mm(low), words.mm(misses.max()), False, width, dots)
    planes = [
        _plane(pair, grid, each, step, places, (low, high))
        for pair, grid, each in zip(pairs, grids, np.split(misses, 2), strict=True)
    ]
    return Workspace(planes, words.mm(low), words.mm(high), not known.all(), width, dots)


def _in_view(points: Array, places: Array, eyes: Array) -> Array:
    visible = np.full(len(points), len(eyes) == 0)
    for eye in eyes:
        sights = se3.unit(places - eye)
        ahead = se3.unit(sights.mean(axis=0))
        widest = min(np.cos(_HALF_VIEW), (sights @ ahead).min())
        visible |= se3.unit(points - eye) @ ahead >= widest
    return visible


def _figure(millimetres: float, darkest: float) -> str:
    """With as many digits as fit a tile."""
    if max(darkest, millimetres) < 1:
        return f"{millimetres:.2f}"
    return f"{millimetres:.1f}" if millimetres < 10 else f"{millimetres:.0f}"


def _plane(
    pair: tuple[int, int],
    grid: Array,
    misses: Array,
    step: float,
    places: Array,
    scale: tuple[float, float],
) -> Plane:
    """``pair`` are the base's axes that run across and up."""
    flat, half = 1000 * grid[:, pair], 500 * step
    (left, bottom), (right, top) = flat.min(axis=0) - half, flat.max(axis=0) + half
    # With y across, x must run down for the view to be from above.
    up = (top, bottom) if pair == (1, 0) else (bottom, top)
    axes = Axes.around(_TILE_PIXELS * _ACROSS, _TILE_PIXELS * _UP, (left, right), up)
    corners = axes.pixels(*flat.T) - _TILE_PIXELS / 2
    tiles = [
        Tile(
            corners[row].tolist(),
            colour,
            _figure(1000 * miss, 1000 * scale[1]),
            miss > scale[0] + _DARK_FROM * (scale[1] - scale[0]),
            f"({', '.join(f'{1000 * x:.0f}' for x in grid[row])}) mm: {words.mm(miss)}",
        )
        for row, (miss, colour) in enumerate(
            zip(misses.tolist(), colours(misses, *scale), strict=True)
        )
        if np.isfinite(miss)
    ]
    across, upward, normal = (*pair, 3 - sum(pair))
    title = (
        f"From {'above' if normal == 2 else 'the side'}, at {'xyz'[normal]} = "
        f"{round(1000 * grid[0, normal])} mm: {'xyz'[upward]} against {'xyz'[across]}, in mm"
    )
    has_base = left < 0 < right and bottom < 0 < top
    nearest = se3.norm(1000 * places[:, None, pair] - flat).argmin(axis=1)
    first, last = corners[nearest].min(axis=0), corners[nearest].max(axis=0) + _TILE_PIXELS
    seen = np.r_[first, last - first].round(1).tolist()
    return Plane(title, axes, tiles, seen, axes.pixels(0, 0).tolist() if has_base else None)
