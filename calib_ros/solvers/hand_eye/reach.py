"""How a hand-eye cell's parameters make a tool tip miss what the sensor located."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.model.poses import axes_biases
from calib_ros.model.reach import point_steps
from calib_ros.solvers.hand_eye.assembly import BASE, FLANGE, Assembly

_AT_THE_SAMPLES, _FOR_A_TARGET = 24, 10  # How many views are averaged over.
_REACHED = 0.005  # Metres and radians.


@dataclass(frozen=True)
class _Views:
    """The robot while the sensor looks, and the object as it is then seen."""

    flanges: Array
    joints: Joints | None
    T_sensor_object: Array


def middle(assembly: Assembly) -> Array:
    """The point of the target that stands for a located object."""
    return np.r_[assembly.pinhole.middle, 0.0] if assembly.pinhole else np.zeros(3)


def _sample_views(assembly: Assembly, x: Array, most: int) -> tuple[_Views, Array]:
    """Some of the samples' views, and where the object then is in the base."""
    rows = np.unique(np.linspace(0, len(assembly.loop) - 1, most).astype(int))
    loop, mounting = assembly.loop[rows], replace(assembly.mounting(x), scale=1.0)
    views = _Views(loop.flanges, loop.joints, loop.predict(mounting))
    target = loop.flanges @ mounting.target if loop.mount == "eye-to-hand" else mounting.target
    return views, se3.move(target, middle(assembly)) + np.zeros((len(rows), 3))


def steps_at_the_samples(assembly: Assembly, x: Array, tip: Array) -> Array:
    """Each miss by the parameters (m, 3, p), for objects where the target was.

    The tip comes to the object with the flange turned as it was while the sensor looked.
    """
    views, places = _sample_views(assembly, x, _AT_THE_SAMPLES)
    turns = views.flanges[:, :3, :3]
    return _steps(assembly, x, views, se3.pose(turns, places - turns @ tip), tip)[0]


def steps_at(assembly: Assembly, x: Array, targets: Array, tip: Array) -> tuple[Array, Array]:
    """The same (t, m, 3, p) for tips at these poses (t, 4, 4), and which are in reach and in view.

    A sensor on the flange looks at each as it looked at the target.
    """
    views, places = _sample_views(assembly, x, _FOR_A_TARGET)
    each, wanted = (
        np.tile(np.arange(len(places)), len(targets)),
        targets.repeat(len(places), axis=0),
    )
    shifts, flanges = wanted[:, :3, 3] - places[each], views.flanges[each]
    joints, seen = views.joints and views.joints[each], views.T_sensor_object[each]
    if assembly.loop.mount == "eye-to-hand":
        seen[:, :3, 3] += shifts @ assembly.mounting(x).sensor[:3, :3]
    else:
        flanges[:, :3, 3] += shifts
        joints = joints and joints.reaching(flanges)
    touches = wanted @ se3.pose(None, -tip)
    steps, reached = _steps(assembly, x, _Views(flanges, joints, seen), touches, tip)
    if assembly.pinhole:
        reached &= assembly.pinhole.sees(seen)
    shape = len(targets), len(places)
    return steps.reshape(*shape, *steps.shape[1:]), reached.reshape(shape)


def _steps(
    assembly: Assembly, x: Array, views: _Views, touches: Array, tip: Array
) -> tuple[Array, Array]:
    count, flanges, joints = len(touches), np.r_[views.flanges, touches], views.joints
    reached = np.ones(count, bool)
    if joints:
        joints = replace(joints, values=np.r_[joints.values, joints.reaching(touches).values])
        reached = (np.max(se3.distance(joints.poses(), flanges), axis=0) < _REACHED)[count:]
        flanges = joints.poses()
    cell, looking = assembly.unread(flanges, joints), np.arange(count)
    values, seen = x[: len(cell)], se3.move(views.T_sensor_object, middle(assembly))
    steps = np.zeros((count, 3, len(x)))
    steps[:, :, : len(cell)] = point_steps(cell, values, BASE, FLANGE, count + looking, tip)
    if assembly.arms and (arm := assembly.arms[-1]).child != BASE:
        # The tip was measured on this same arm, so it holds the last link's errors already.
        steps[:, :, np.array(assembly.cell.columns(arm.part))[arm.along_the_last_axis()]] = 0.0
    steps[:, :, : len(cell)] -= point_steps(cell, values, BASE, "sensor", looking, seen)
    to_base = cell.poses(values, BASE, "sensor", looking)[:, :3, :3]
    return steps + to_base @ _sensor_steps(assembly, views.T_sensor_object, seen), reached


def _sensor_steps(assembly: Assembly, T_sensor_object: Array, seen: Array) -> Array:
    """How the sensor's flaws move what it sees. The object's shape is known, whatever the target's."""
    names, by_axes = axes_biases(seen, 3)
    by_name = dict(zip(names, np.moveaxis(by_axes[:, :3], 2, 0), strict=True)) | {"scale": seen}
    steps = np.zeros((len(seen), 3, len(assembly.cell)))
    for part in assembly.readings.parts:
        columns = assembly.cell.columns(part)
        if assembly.pinhole and part.parameters[0].name == "focal_length":
            steps[:, :, columns] = assembly.pinhole.middle_by_lens(T_sensor_object)
        for column, parameter in zip(columns, part.parameters, strict=True):
            if parameter.name in by_name:
                steps[:, :, column] = by_name[parameter.name]
    return steps


def assumptions(assembly: Assembly) -> str:
    """What the predicted miss rests on, beyond the samples."""
    assumed = []
    if not assembly.loop.joints:
        assumed.append(
            "Without joints, this assumes that the arm is as accurate where the tip goes as "
            "it was at the samples."
        )
    if assembly.pinhole and not assembly.loop.views:
        assumed.append(
            "Without images, it assumes that the sensor is a camera and the target a flat board."
        )
    return " ".join(assumed)
