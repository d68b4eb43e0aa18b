"""The things in a cell as flat shapes in space, which ``view.js`` and the printed view both draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.report.scales import round_step

VIEW_SCRIPT = Path(__file__).with_name("view.js")
BLUE, ORANGE, GREEN, GREY, DARK = "#0b62a4", "#e8731a", "#1d7f4e", "#9aa8b5", "#3d4b59"
_AXIS_COLOURS = ("#d43c33", "#2e9e4b", "#2b6fd4")
_LINK_THICKNESS = 0.038  # Of the arm's length, at the base. The wrist is half as thick.
_FRUSTUM = np.array([(-0.6, -0.4, 1), (0.6, -0.4, 1), (0.6, 0.4, 1), (-0.6, 0.4, 1)])


@dataclass(frozen=True, eq=False)
class Shape:
    """A ``line``, ``floor`` line, ``rod``, ``face``, ``dot`` or ``label`` on points (m, 3).

    ``size`` is a rod's thickness in metres, or else a width or a radius in pixels. ``text`` is a
    label's, or what a dot says when it is pointed at.
    """

    kind: str
    points: Array
    colour: str = ""
    size: float = 1.0
    opacity: float = 1.0
    text: str = ""


Layers = Mapping[str, Sequence[Shape]]


def as_json(layers: Layers) -> dict[str, Any]:
    """The scene as ``view.js`` takes it. A shape that is not finite is left out."""
    return {
        "layers": {
            name: [
                {**vars(shape), "points": (shape.points.round(5) + 0.0).tolist()}
                for shape in shapes
                if np.isfinite(shape.points).all()
            ]
            for name, shapes in layers.items()
        }
    }


def label(place: Array, text: str) -> list[Shape]:
    return [Shape("label", place[None], text=text)] if text else []


def frame(pose: Array, name: str = "", length: float = 0.08, width: float = 2.5) -> list[Shape]:
    """A frame's axes: x red, y green, z blue."""
    R, t = se3.split(pose)
    axes = [
        Shape("line", np.array([t, t + length * axis]), colour, width)
        for axis, colour in zip(R.T, _AXIS_COLOURS, strict=True)
    ]
    return axes + label(t, name)


def sensor(pose: Array, name: str = "", depth: float = 0.08, colour: str = BLUE) -> list[Shape]:
    """A pyramid that opens along the sensor's z."""
    apex, rim = pose[:3, 3], se3.move(pose, depth * _FRUSTUM)
    return [
        Shape("face", rim, colour, opacity=0.2),
        Shape("line", rim[[0, 1, 2, 3, 0]], colour, 1.5),
        *(Shape("line", np.array([apex, corner]), colour, 1.5) for corner in rim),
        *label(apex, name),
    ]


def target(pose: Array, name: str = "", points: Array | None = None) -> list[Shape]:
    """A plate under the target's points (p, 3), or a small one about its origin."""
    points = 0.03 * np.array([(-1, -1, 0), (1, 1, 0)]) if points is None else points
    margin = 0.08 * np.ptp(points, axis=0).max()
    (left, top), (right, bottom) = points[:, :2].min(0) - margin, points[:, :2].max(0) + margin
    rim = se3.move(
        pose, np.array([(left, top, 0), (right, top, 0), (right, bottom, 0), (left, bottom, 0)])
    )
    return [
        Shape("face", rim, DARK, opacity=0.18),
        Shape("line", rim[[0, 1, 2, 3, 0]], DARK, 1.2),
        *(dots(se3.move(pose, points), DARK, 1.2) if 4 <= len(points) <= 200 else []),
        *label(pose[:3, 3], name),
    ]


def arm(chain: Chain, values: Array) -> list[Shape]:
    """The links from joint to joint, and each joint along its axis, in the chain's base."""
    frames, tip = chain.frames(values)
    places = np.r_[np.zeros((1, 3)), frames[:, :3, 3], tip[None, :3, 3]]
    lengths = se3.norm(np.diff(places, axis=0))
    thickness = _LINK_THICKNESS * lengths.sum() * np.linspace(1, 0.5, len(lengths))
    shapes = []
    for index in np.flatnonzero(lengths > 1e-6):
        # A link stops short of its ends, so that it does not cover the joints there.
        gap = min(0.45 * thickness[index] / lengths[index], 0.5)
        ends = np.array([[1 - gap, gap], [gap, 1 - gap]]) @ places[index : index + 2]
        shapes.append(Shape("rod", ends, GREY, round(float(thickness[index]), 4)))
    for joint, pose, size in zip(chain.joints, frames, thickness, strict=False):
        if joint.kind != "fixed":
            ends = se3.move(pose, 0.4 * size * np.array([-joint.axis, joint.axis]))
            shapes.append(Shape("rod", ends, DARK, round(1.15 * float(size), 4)))
    return shapes


def dots(
    places: Array,
    colours: str | Sequence[str] = BLUE,
    radius: float = 3.0,
    texts: Sequence[str] = (),
) -> list[Shape]:
    """Points (n, 3), in one colour or each in its own."""
    colours = [colours] * len(places) if isinstance(colours, str) else colours
    return [
        Shape("dot", place[None], colour, radius, text=text)
        for place, colour, text in zip(places, colours, texts or [""] * len(places), strict=True)
    ]


def ghost(shapes: Sequence[Shape], colour: str = GREEN) -> list[Shape]:
    """The same, pale and in one colour: a pose to go to."""
    return [
        shape
        if shape.kind == "label"
        else replace(shape, colour=colour, opacity=0.35 * shape.opacity)
        for shape in shapes
    ]


def moved(pose: Array, shapes: Sequence[Shape]) -> list[Shape]:
    return [replace(shape, points=se3.move(pose, shape.points)) for shape in shapes]


def floor(layers: Layers) -> list[Shape]:
    """A grid under everything in the layers. Each line's text is the spacing."""
    points = [shape.points for shapes in layers.values() for shape in shapes]
    places = np.concatenate([np.empty((0, 3)), *points])
    places = places[np.isfinite(places).all(axis=1)]
    if len(places) == 0:
        return []
    step = round_step(max(float(np.ptp(places, axis=0).max()), 0.02), 10)
    low = np.floor(places.min(axis=0) / step - 0.3).astype(int)
    high = np.ceil(places.max(axis=0) / step + 0.3).astype(int)
    ends = [[(x, low[1]), (x, high[1])] for x in range(low[0], high[0] + 1)]
    ends += [[(low[0], y), (high[0], y)] for y in range(low[1], high[1] + 1)]
    heights, spacing = np.full(2, places[:, 2].min()), f"{1000 * step:g} mm"
    return [
        Shape("floor", np.c_[step * np.array(pair), heights], GREY, opacity=0.4, text=spacing)
        for pair in ends
    ]
