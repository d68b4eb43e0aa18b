"""The report's pictures, as coordinates for its SVG."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.report.scales import round_step

WIDTH, HEIGHT, LEFT, BOTTOM = 880, 190, 64, 166
SCENE = (430, 300)
_MOST_MARKS = 400


@dataclass(frozen=True)
class Bar:
    x: float
    width: float
    top: float
    kind: str  # kept, aside or before
    title: str


@dataclass(frozen=True)
class Chart:
    unit: str
    bars: list[Bar]
    levels: list[tuple[float, str]]
    rows: list[tuple[float, int]]


def bar_chart(values: Array, unit: str, aside: Array, before: Array | None = None) -> Chart:
    """One bar for each sample, or for the worst of each few. Outliers may run off the top."""
    values = np.nan_to_num(values)
    usual = np.r_[
        values[~aside], [] if before is None else np.nan_to_num(before)[~aside], 1e-6
    ].max()
    step = round_step(max(usual, min(values.max(), 2 * usual)), 4)
    top, stride = 4 * step, 1 + (len(values) - 1) // _MOST_MARKS
    pitch = (WIDTH - LEFT) / len(values)

    def height(value: float) -> float:
        return round(BOTTOM - (BOTTOM - 10) * min(value / top, 1.05), 1)

    bars = []
    for start in range(0, len(values), stride):
        row = start + int(values[start : start + stride].argmax())
        x, width = LEFT + pitch * (start + 0.1 * stride), 0.8 * pitch * stride
        if before is not None:
            bars.append(
                Bar(
                    x,
                    width,
                    height(np.nan_to_num(before[row])),
                    "before",
                    f"sample {row} before: {before[row]:.3g} {unit}",
                )
            )
        title = f"sample {row}: {values[row]:.3g} {unit}{', set aside' * bool(aside[row])}"
        bars.append(Bar(x, width, height(values[row]), "aside" if aside[row] else "kept", title))
    rows = range(0, len(values), max(int(round_step(len(values), 16)), 1))
    return Chart(
        unit,
        bars,
        [(height(k * step), f"{k * step:.4g} {unit}") for k in range(5)],
        [(LEFT + pitch * (row + 0.5), row) for row in rows],
    )


@dataclass(frozen=True)
class View:
    lines: list[tuple[str, list[float]]]  # A class, and x1, y1, x2, y2.
    dots: list[tuple[str, list[float], int]]
    caption: str


def view(poses: Array, oriented: bool, aside: Array, azimuth: float, elevation: float) -> View:
    """The poses as triads over a floor grid, seen from these angles in degrees."""
    rows = np.unique(np.linspace(0, len(poses) - 1, min(len(poses), _MOST_MARKS)).astype(int))
    R, t = se3.split(poses[rows])
    size = max(float(np.ptp(t, axis=0).max()), 0.02)
    step = round_step(size, 5)
    low = np.floor(t.min(axis=0) / step - 0.2) * step
    high = np.ceil(t.max(axis=0) / step + 0.2) * step
    segments = [
        ("grid", (x, low[1], low[2]), (x, high[1], low[2]))
        for x in np.arange(low[0], high[0] + step / 2, step)
    ]
    segments += [
        ("grid", (low[0], y, low[2]), (high[0], y, low[2]))
        for y in np.arange(low[1], high[1] + step / 2, step)
    ]
    segments += [("stem", place, (*place[:2], low[2])) for place in t[: 80 * (len(t) <= 80)]]
    segments += [(f"{axis} main", low, low + step * np.eye(3)[k]) for k, axis in enumerate("xyz")]
    if oriented:
        segments += [
            (axis, place, place + 0.09 * size * turn[:, k])
            for turn, place in zip(R, t, strict=True)
            for k, axis in enumerate("xyz")
        ]

    camera = (
        se3.exp([np.radians(elevation - 90), 0, 0]) @ se3.exp([0, 0, np.radians(-90 - azimuth)])
    )[:2] * [[1], [-1]]
    ends = np.array([[start, end] for _, start, end in segments], dtype=float) @ camera.T
    everything = np.r_[ends.reshape(-1, 2), t @ camera.T]
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    scale = 0.92 * (SCENE / np.maximum(np.ptp(everything, axis=0), 1e-9)).min()

    def pixels(points: Array) -> list[float]:
        return ((points - middle) * scale + np.divide(SCENE, 2)).round(1).ravel().tolist()

    lines = [(kind, pixels(pair)) for (kind, _, _), pair in zip(segments, ends, strict=True)]
    dots = [
        ("aside" if aside[row] else "kept", pixels(camera @ place), int(row))
        for row, place in zip(rows, t, strict=True)
    ]
    return View(lines, dots, f"{1000 * step:g} mm grid")
