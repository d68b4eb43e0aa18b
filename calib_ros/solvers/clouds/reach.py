"""How the cell's parameters make a tool tip miss a point of a cloud."""

from dataclasses import replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import point_steps
from calib_ros.solvers.clouds.assembly import BASE, FLANGE, SENSOR, Assembly, Sightings

_VIEWS = 12  # How many are averaged over.


def steps_at_the_samples(flawed: Assembly, sightings: Sightings, x: Array, tip: Array) -> Array:
    """Each miss by the parameters (m, 3, p), for points where the surface was seen.

    The tip comes to the point with the flange turned as it was while the sensor looked.
    """
    rows = np.unique(np.linspace(0, len(sightings.T_base_flange) - 1, _VIEWS).astype(int))
    seen, looking = sightings.patches.probes[rows].mean(axis=1), np.arange(len(rows))
    T_base_sensor, flanges = flawed.cell.poses(x, BASE, SENSOR, rows), sightings.T_base_flange[rows]
    turns = flanges[:, :3, :3]
    touches = se3.pose(turns, se3.move(T_base_sensor, seen) - turns @ tip)
    flanges, joints = np.r_[flanges, touches], sightings.joints and sightings.joints[rows]
    if joints:
        joints = replace(joints, values=np.r_[joints.values, joints.reaching(touches).values])
        flanges = joints.poses()

    cell, steps = flawed.unread(flanges, joints), np.zeros((len(rows), 3, len(x)))
    values = x[: len(cell)]
    steps[:, :, : len(cell)] = point_steps(cell, values, BASE, FLANGE, len(rows) + looking, tip)
    if flawed.arms and (arm := flawed.arms[-1]).child != BASE:
        # The tip was measured on this same arm, so it holds the last link's errors already.
        steps[:, :, np.array(flawed.cell.columns(arm.part))[arm.along_the_last_axis()]] = 0.0
    steps[:, :, : len(cell)] -= point_steps(cell, values, BASE, SENSOR, looking, seen)
    sensor = sightings.sensor
    displacements = sensor.axes.T @ sensor.displacements(sensor.flatten(seen))
    steps[:, :, flawed.of_depth] = T_base_sensor[:, :3, :3] @ displacements
    return steps
