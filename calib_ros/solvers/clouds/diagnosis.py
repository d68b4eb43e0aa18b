"""Why clouds give no answer, and which views were of no use."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor
from calib_ros.solvers.clouds.alignment import Mountings
from calib_ros.solvers.clouds.consensus import Agreement
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.clouds.search import Search

# By the number of coordinates: the views that leave a check on every kind of error, those that show
# the noise, and those to ask for.
_FEWEST, _FEW, _ADVISED = {2: 7, 3: 5}, {2: 15, 3: 8}, {2: 40, 3: 15}
_FURTHEST = 30.0  # Metres. A sensor whose points are mostly further away gave millimetres.
_CLOSED = 0.5  # Of the worst cell's miss: the most that the median view may have.
_ROUNDS_FOR_A_MISTAKE = 2


def no_points(count: int) -> Finding:
    message = (
        f"The {count} clouds hold next to no points but holes. Check that the surface is within the "
        "sensor's range, and neither black nor shiny."
    )
    return Finding("no-surface", message, blocking=True)


def in_millimetres(sensor: RangeSensor) -> list[Finding]:
    if sensor.distance < _FURTHEST:
        return []
    message = (
        f"The points lie about {sensor.distance:.0f} m from the sensor: they look like millimetres, "
        "a factor of 1000. Give metres, or for files name their unit with --cloud-unit."
    )
    return [Finding("scale", message, blocking=True)]


def too_few_poses(flanges: Array, sensor: RangeSensor) -> list[Finding]:
    size = len(sensor.axes)
    advice = f"For a {sensor.name}, take {_ADVISED[size]} or so, tilted to all sides."
    return Repeats.of(flanges).too_few(_FEWEST[size], advice)


def few_views(count: int, sensor: RangeSensor) -> list[Finding]:
    size = len(sensor.axes)
    message = (
        f"{count} views say little about the noise, and may hide a bad one. Take {_ADVISED[size]} "
        "or so."
    )
    return [Finding("few-samples", message)] if count < _FEW[size] else []


def too_few_surfaces(request: Request, search: Search, flanges: Array) -> list[Finding]:
    found = search.has_any
    if not too_few_poses(flanges[found], search.sensor):
        return []
    sought, advice = "a plane", "Aim the sensor at a bare, flat and matt surface."
    if request.radius is not None:
        sought = f"a sphere of radius {words.mm(request.radius)}"
        advice = (
            "Check that this is its radius and not its diameter, and that it is matt and in view."
        )
    message = f"Only {found.sum()} of {len(found)} views show {sought}. {advice}"
    return [Finding("no-surface", message, blocking=True)]


def closes(agreement: Agreement, search: Search) -> bool:
    """Whether most of the views that show anything agree, and closely enough for a real cell."""
    enough = len(agreement.rows) >= _FEWEST[len(search.sensor.axes)]
    return enough and bool(np.median(agreement.misses[search.has_any]) < _CLOSED * agreement.worst)


def why_not_closed(
    request: Request, search: Search, flanges: Array, agreement: Agreement
) -> Finding:
    other = replace(request, mount="eye-to-hand" if request.is_in_hand else "eye-in-hand")
    if closes(search.election(other, flanges).hold(_ROUNDS_FOR_A_MISTAKE), search):
        message = (
            f"The views fit {other.mount}, and not {request.mount}. Either that is the mount, or the "
            "robot's poses are inverted: they must be the flange's in the base."
        )
        return Finding("direction", message, blocking=True)
    advice = ""
    if request.radius is not None:
        advice = f" Check too that the sphere's radius is {words.mm(request.radius)}."
    elif not request.is_in_hand:
        advice = (
            " A fixed sensor must see a plate on the flange, or a sphere whose radius is given."
        )
    message = (
        f"No mounting puts one {request.surface} in most of the views: at best {len(agreement.rows)} "
        f"of {len(flanges)} come within {words.mm(agreement.limit)} of it. Check that each cloud is "
        "paired with its pose and is in the sensor's own frame, the poses' units and notation, and "
        f"that the {request.surface} stayed where it was.{advice}"
    )
    return Finding("no-closure", message, blocking=True)


def ambiguous(request: Request, first: Mountings, second: Mountings) -> Finding:
    distance, angle = se3.distance(first.sensor, second.sensor)
    advice = "Add views from nearer and further away, tilted about other axes."
    if request.radius is not None:
        advice = "Add views that show the sphere elsewhere. A laser must cut it on both sides of its middle."
    message = (
        f"Two different answers fit equally well, with the sensor {words.mm(float(distance))} and "
        f"{words.degrees(float(angle))} apart. {advice}"
    )
    return Finding("unobservable", message, blocking=True)


def left_out(request: Request, search: Search, agreement: Agreement, used: Array) -> list[Finding]:
    """The views that never came to the fit."""
    unused = np.setdiff1d(np.arange(len(agreement.choices)), used)
    if len(unused) == 0:
        return []
    message = (
        f"{len(unused)} of {len(search.clouds)} views do not show the {request.surface} where the "
        f"others put it, and were left out: {words.listing(unused.tolist())} (counted from 0). It was "
        "hidden or out of view, or the cloud does not belong to that pose, or something moved."
    )
    return [Finding("no-surface", message)]
