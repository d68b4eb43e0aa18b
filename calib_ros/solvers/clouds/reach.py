"""How the cell's parameters make a tool tip miss a point of a cloud."""

from dataclasses import replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import point_steps, tip_steps
from calib_ros.solvers.clouds.assembly import BASE, FLANGE, SENSOR
from calib_ros.solvers.clouds.informed import Informed

_AT_THE_SAMPLES, _FOR_A_TARGET = 12, 4  # How many views are averaged over.
_REACHED = 0.005  # Metres and radians.


def steps_at_the_samples(informed: Informed, tip: Array) -> Array:
    """Each miss by the parameters (m, 3, p), for points where the surface was seen.

    The flange is turned as it then was.
    """
    rows, places = _views(informed, _AT_THE_SAMPLES)
    targets = se3.pose(informed.sightings.T_base_flange[rows, :3, :3], places)
    return _steps(informed, rows, places, targets, tip)[0]


def misses_at(informed: Informed, targets: Array, tip: Array) -> Array:
    """For tips at poses (t, 4, 4) or positions (t, 3); NaN where the arm cannot reach."""
    if targets.ndim == 2:
        targets = se3.pose(se3.mean(informed.sightings.T_base_flange)[:3, :3], targets)
    rows, places = _views(informed, _FOR_A_TARGET)
    each = np.tile(np.arange(len(rows)), len(targets))
    steps, reached = _steps(
        informed, rows[each], places[each], targets.repeat(len(rows), axis=0), tip
    )
    misses = (informed.doubt.misses(steps) * reached).reshape(len(targets), -1).sum(axis=1)
    counts = reached.reshape(len(targets), -1).sum(axis=1)
    return np.hypot(misses / np.where(counts, counts, np.nan), informed.by_the_radius)


def _views(informed: Informed, most: int) -> tuple[Array, Array]:
    """Some of the views, and where in the base each saw the surface."""
    rows = np.unique(np.linspace(0, len(informed.sightings.T_base_flange) - 1, most).astype(int))
    seen = informed.sightings.patches.probes[rows].mean(axis=1)
    return rows, se3.move(
        informed.assembly.cell.poses(informed.cell.anchor, BASE, SENSOR, rows), seen
    )


def _steps(
    informed: Informed, rows: Array, places: Array, targets: Array, tip: Array
) -> tuple[Array, Array]:
    """Each miss by the parameters (m, 3, p), and whether the arm reaches that target.

    A sensor on the flange looks at each target as it looked at its place on the surface.
    """
    flawed, sightings, count = informed.assembly, informed.sightings, len(rows)
    looks = sightings.T_base_flange[rows]
    if flawed.mount.parent == FLANGE:
        looks[:, :3, 3] += targets[:, :3, 3] - places
    flanges = np.r_[looks, targets @ se3.pose(None, -tip)]
    joints, reached = sightings.joints, np.ones(count, bool)
    if joints:
        joints = replace(joints, values=joints.values[np.r_[rows, rows]]).reaching(flanges)
        gaps = np.max(se3.distance(joints.poses(), flanges), axis=0)
        flanges, reached = joints.poses(), (gaps < _REACHED).reshape(2, count).all(axis=0)

    cell, looking = flawed.unread(flanges, joints), np.arange(count)
    values, steps = (
        informed.cell.anchor[: len(cell)],
        np.zeros((count, 3, len(informed.cell.anchor))),
    )
    T_base_sensor = cell.poses(values, BASE, SENSOR, looking)
    seen = se3.move(se3.inverse(T_base_sensor), targets[:, :3, 3])
    steps[:, :, : len(cell)] = tip_steps(cell, values, BASE, FLANGE, count + looking, tip)
    steps[:, :, : len(cell)] -= point_steps(cell, values, BASE, SENSOR, looking, seen)
    sensor = sightings.sensor
    displacements = sensor.axes.T @ sensor.displacements(sensor.flatten(seen))
    steps[:, :, flawed.of_depth] = T_base_sensor[:, :3, :3] @ displacements
    return steps, reached
