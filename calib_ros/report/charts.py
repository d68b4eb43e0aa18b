"""The report's charts of residuals, as coordinates for its SVG."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.result import Result
from calib_ros.geometry.se3 import Array
from calib_ros.report.evidence import Evidence
from calib_ros.report.glance import own_error
from calib_ros.report.scales import round_step, spread_rows, ticks

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 12, 8, 22  # The margins, in pixels.
_WIDE, _HALF, _THIRD = (1000, 170), (490, 170), (320, 150)
_MOST_BARS, _MOST_DOTS, _MOST_JOINTS = 400, 200, 18
_BY_CHANCE = 0.001  # A page has some forty tests, and so a false trend one time in thirty.
_FEWEST_FOR_TREND, _SMALLEST_TREND, _LEAST_EXPLAINED = 8, 1e-4, 0.05  # Samples, mm, and a share.


@dataclass(frozen=True)
class Bar:
    x: float
    width: float
    top: float
    kind: str  # kept, aside or before
    title: str


@dataclass(frozen=True)
class Series:
    """``kind`` is an axis, ``kept`` or ``aside``. The points are in pixels."""

    kind: str
    points: list[list[float]]
    trend: list[list[float]]


@dataclass(frozen=True)
class Axes:
    """The ranges of a chart of ``size`` pixels."""

    size: tuple[int, int]
    across: tuple[float, float]
    up: tuple[float, float]

    @staticmethod
    def around(
        width: int, height: int, across: tuple[float, float], up: tuple[float, float]
    ) -> "Axes":
        """With room for a plot of this size inside the margins."""
        return Axes((width + _LEFT + _RIGHT, height + _TOP + _BOTTOM), across, up)

    def pixels(self, x: Array | float, y: Array | float) -> Array:
        """What is out of range stays on the edge."""
        (left, top, right, bottom), ranges = self.box, np.array([self.across, self.up])
        shares = (np.stack(np.broadcast_arrays(x, y), -1) - ranges[:, 0]) / np.diff(ranges)[:, 0]
        return ((left, bottom) + shares.clip(0, 1) * (right - left, top - bottom)).round(1)

    @property
    def box(self) -> list[float]:
        """Left, top, right and bottom."""
        return [_LEFT, _TOP, self.size[0] - _RIGHT, self.size[1] - _BOTTOM]

    @property
    def levels(self) -> list[tuple[float, str]]:
        return [
            (float(self.pixels(0, y)[1]), f"{y:.4g}")
            for y in ticks(min(self.up), max(self.up), max(self.size[1] // 40, 4))
        ]

    def marks(self, whole: bool) -> list[tuple[float, str]]:
        values = ticks(*self.across, self.size[0] // 50)
        return [
            (float(self.pixels(x, 0)[0]), f"{x:.6g}") for x in values if not whole or x % 1 == 0
        ]


@dataclass(frozen=True)
class Chart:
    """``reference`` is the height, in pixels, of a level to compare the bars with."""

    title: str
    axes: Axes
    bars: list[Bar]
    series: list[Series]
    counts_samples: bool = False
    reference: float | None = None


def _ceiling(sizes: Array, aside: Array) -> float:
    """A round top for the sizes. Outliers may run off it."""
    usual = np.nan_to_num(sizes[~aside]).max(initial=1e-3)
    highest = max(usual, min(np.nan_to_num(sizes).max(), 2 * usual))
    step = round_step(highest, 4)
    return float(step * np.ceil(highest / step))


def _set_aside(result: Result) -> Array:
    return np.isin(np.arange(len(result.residuals.m)), result.residuals.set_aside)


def by_sample(result: Result) -> list[Chart]:
    """The size of each residual, and of each error without the result where that has a meaning."""
    errors, aside = result.residuals, _set_aside(result)
    if not np.isfinite(errors.m).any():
        return []
    before = 1000 * errors.before_m if len(errors.before_m) == len(aside) else None
    has_angles, level = len(errors.rad) == len(aside), 1000 * own_error(result)
    size = _HALF if has_angles else _WIDE
    charts = [_bars("Position, mm", size, 1000 * errors.m, "mm", aside, before, level)]
    if has_angles:
        charts.append(_bars("Rotation, °", size, np.degrees(errors.rad), "°", aside, None))
    return charts


def _bars(
    title: str,
    size: tuple[int, int],
    values: Array,
    unit: str,
    aside: Array,
    before: Array | None,
    level: float = 0.0,
) -> Chart:
    """One bar for each sample, or for the worst of each few, and a line at any ``level``."""
    values, count = np.nan_to_num(values), len(values)
    top = _ceiling(np.fmax(values, level if before is None else before), aside)
    axes, stride = Axes(size, (-0.5, count - 0.5), (0, top)), 1 + (count - 1) // _MOST_BARS

    def bar(start: int, value: float, kind: str, text: str) -> Bar:
        (left, height), (right, _) = axes.pixels(start - 0.5 + stride * np.array([0.1, 0.9]), value)
        return Bar(float(left), round(float(right - left), 1), float(height), kind, text)

    bars = []
    for start in range(0, count, stride):
        row = start + int(values[start : start + stride].argmax())
        if before is not None:
            was = float(np.nan_to_num(before[row]))
            bars.append(bar(start, was, "before", f"sample {row} before: {was:.3g} {unit}"))
        kind, remark = ("aside", ", set aside") if aside[row] else ("kept", "")
        bars.append(
            bar(start, values[row], kind, f"sample {row}: {values[row]:.3g} {unit}{remark}")
        )
    reference = float(axes.pixels(0, level)[1]) if level else None
    return Chart(title, axes, bars, [], counts_samples=True, reference=reference)


def trends(result: Result, evidence: Evidence) -> tuple[Chart | None, list[Chart]]:
    """The residuals against time, and against each joint: along x, y and z if that is known."""
    sizes, aside = result.residuals.m, _set_aside(result)
    if not np.isfinite(sizes).any():
        return None, []
    signed = len(evidence.errors) == len(sizes)
    columns = dict(zip("xyz", evidence.errors.T, strict=True)) if signed else {"kept": sizes}
    columns = {
        kind: np.where(np.isfinite(sizes), 1000 * each, np.nan) for kind, each in columns.items()
    }
    top = _ceiling(abs(np.array(list(columns.values()))).max(axis=0) * ~aside, aside)

    def chart(title: str, size: tuple[int, int], along: Array, counts: bool = False) -> Chart:
        margin = 0.03 * np.ptp(along) or 1.0
        axes = Axes(
            size, (along.min() - margin, along.max() + margin), (-top if signed else 0.0, top)
        )
        series = [_series(kind, axes, along, each, ~aside) for kind, each in columns.items()]
        return Chart(title, axes, [], series, counts)

    times = np.asarray(result.details.get("times", ()), dtype=float)
    if times.shape == sizes.shape:
        over_time = chart("Against time, s", _WIDE, times)
    else:
        over_time = chart("Against time: the samples in order", _WIDE, np.arange(len(sizes)), True)
    joints = evidence.chain.joints if evidence.chain else ()
    slides = {joint.source for joint in joints if joint.kind == "prismatic"}
    by_joint = [
        chart(f"{name}, mm", _THIRD, 1000 * values)
        if name in slides
        else chart(f"{name}, °", _THIRD, np.degrees(values))
        for name, values in evidence.joints.items()
        if len(values) == len(sizes) and np.ptp(values) > 1e-6
    ]
    return over_time if signed or times.shape == sizes.shape else None, by_joint[:_MOST_JOINTS]


def _series(kind: str, axes: Axes, along: Array, values: Array, kept: Array) -> Series:
    rows = np.flatnonzero(kept & np.isfinite(values))
    shown = rows[spread_rows(len(rows), _MOST_DOTS)]
    points, curve = axes.pixels(along[shown], values[shown]), _trend(along[rows], values[rows])
    return Series(kind, points.tolist(), axes.pixels(*curve.T).tolist())


def _trend(along: Array, values: Array) -> Array:
    """Points (m, 2) on a line or a parabola, if by the F-test one is beyond chance."""
    from scipy.special import fdtrc  # Slow to load.

    scatter, best, least = values.var() * len(values) if len(values) else 0.0, None, _BY_CHANCE
    if len(np.unique(along)) < _FEWEST_FOR_TREND or scatter < len(values) * _SMALLEST_TREND**2:
        return np.empty((0, 2))
    for degree in (1, 2):
        curve = np.polynomial.Polynomial.fit(along, values, degree)
        freedom = len(along) - degree - 1
        rest = max(float(((values - curve(along)) ** 2).sum()), 1e-12 * scatter)
        chance = fdtrc(degree, freedom, (scatter - rest) / degree / (rest / freedom))
        if chance < least and rest < (1 - _LEAST_EXPLAINED) * scatter:
            best, least = curve, chance
    return np.empty((0, 2)) if best is None else np.transpose(best.linspace(12))
