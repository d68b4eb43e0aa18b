"""The 3-D view as it first shows, for print and for a browser without JavaScript."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry.se3 import Array
from calib_ros.report.shapes import Layers, Shape

SIZE = (560, 440)
_AZIMUTHS, _ELEVATION = np.radians(np.arange(-55, 305, 15)), np.radians(24.0)
_FILL = 0.88
_ORDER = {"floor": 0, "label": 2}  # Everything else lies between, sorted by depth.
_LETTER, _LINE = 6.5, 13  # A label's, in pixels.


@dataclass(frozen=True)
class Drawn:
    """A shape in pixels. ``size`` is in pixels for a rod too."""

    shape: Shape
    pixels: list[list[float]]
    size: float


def _axes(azimuth: float) -> Array:
    """Right, down and away on the screen, as rows."""
    ca, sa, ce, se = np.cos(azimuth), np.sin(azimuth), np.cos(_ELEVATION), np.sin(_ELEVATION)
    return np.array([[-sa, ca, 0], [se * ca, se * sa, -ce], [-ce * ca, -ce * sa, -se]])


def _points(layers: Layers) -> Array:
    return np.concatenate([shape.points for shape in _finite(layers) if shape.kind != "floor"])


def _finite(layers: Layers) -> list[Shape]:
    return [shape for each in layers.values() for shape in each if np.isfinite(shape.points).all()]


def best_camera(layers: Layers) -> dict[str, float]:
    """A little to one side of where the cell looks widest, so that little hides behind the arm."""
    points = _points(layers)
    widths = [np.ptp(points @ _axes(azimuth)[0]) for azimuth in _AZIMUTHS[: len(_AZIMUTHS) // 2]]
    return {"azimuth": float(_AZIMUTHS[np.argmax(widths) + 2]), "elevation": float(_ELEVATION)}


def drawing(layers: Layers, azimuth: float) -> list[Drawn]:
    """From back to front."""
    axes = _axes(azimuth)
    seen = _points(layers) @ axes.T
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    scale = _FILL * float((SIZE / np.maximum(np.ptp(seen, axis=0)[:2], 0.01)).min())
    placed = [(shape, shape.points @ axes.T - middle) for shape in _finite(layers)]
    placed.sort(key=lambda item: (_ORDER.get(item[0].kind, 1), -item[1][:, 2].mean()))
    drawn, taken = [], list[tuple[float, float, float]]()
    for shape, points in placed:
        pixels = (scale * points[:, :2] + np.divide(SIZE, 2)).round(1).tolist()
        if shape.kind == "label":
            pixels = [_free_place(pixels[0][0], pixels[0][1], _LETTER * len(shape.text), taken)]
        size = max(round(scale * shape.size, 1), 2) if shape.kind == "rod" else shape.size
        drawn.append(Drawn(shape, pixels, size))
    return drawn


def _free_place(
    x: float, y: float, length: float, taken: list[tuple[float, float, float]]
) -> list[float]:
    """Beside the point, and below any label that is there already."""
    left, line = x + 10 if x + 10 + length < SIZE[0] else x - 10 - length, y - 8
    while any(a < left + length and left < b and abs(at - line) < _LINE for a, b, at in taken):
        line += _LINE
    taken.append((left, left + length, line))
    return [round(left, 1), round(line, 1)]
