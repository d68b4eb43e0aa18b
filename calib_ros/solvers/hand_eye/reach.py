"""How a hand-eye cell's parameters make a tool tip miss what the sensor located."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.model.reach import point_steps, sensor_steps, tip_steps
from calib_ros.solvers.hand_eye.assembly import BASE, FLANGE, Assembly

_AT_THE_SAMPLES, _FOR_A_TARGET = 24, 10  # How many views are averaged over.
_REACHED = 0.005  # Metres and radians.


@dataclass(frozen=True)
class _Stations:
    """Poses of the flange in the base, with the joints that give them if those are known."""

    flanges: Array
    joints: Joints | None

    def __getitem__(self, rows: Array) -> "_Stations":
        return _Stations(self.flanges[rows], self.joints and self.joints[rows])

    def moved_to(self, flanges: Array) -> tuple["_Stations", Array]:
        """As near to those poses as the arm gets from these, and which it reaches."""
        if self.joints is None:
            return _Stations(flanges, None), np.ones(len(flanges), bool)
        joints = self.joints.reaching(flanges)
        poses = joints.poses()
        return _Stations(poses, joints), np.max(se3.distance(poses, flanges), axis=0) < _REACHED


def middle(assembly: Assembly) -> Array:
    """The point of the target that stands for a located object."""
    return np.r_[assembly.pinhole.middle, 0.0] if assembly.pinhole else np.zeros(3)


def _sample_views(assembly: Assembly, x: Array, most: int) -> tuple[_Stations, Array, Array]:
    """Some of the samples: the robot, the target in the sensor, and its middle in the base."""
    rows = np.unique(np.linspace(0, len(assembly.loop) - 1, most).astype(int))
    loop, mounting = assembly.loop[rows], replace(assembly.mounting(x), scale=1.0)
    target = loop.flanges @ mounting.target if loop.mount == "eye-to-hand" else mounting.target
    places = np.broadcast_to(se3.move(target, middle(assembly)), (len(rows), 3))
    return _Stations(loop.flanges, loop.joints), loop.predict(mounting), places


def steps_at_the_samples(assembly: Assembly, x: Array, tip: Array) -> Array:
    """Each miss by the parameters (m, 3, p), for objects where the target was.

    The tip comes to the object with the flange turned as it was while the sensor looked.
    """
    looks, seen, places = _sample_views(assembly, x, _AT_THE_SAMPLES)
    turns = looks.flanges[:, :3, :3]
    touches = looks.moved_to(se3.pose(turns, places - turns @ tip))[0]
    return _steps(assembly, x, looks, seen, touches, np.arange(len(seen)), tip)


def steps_at(assembly: Assembly, x: Array, targets: Array, tip: Array) -> tuple[Array, Array]:
    """Each miss by the parameters (m, 3, p) for tips at these poses (t, 4, 4), and its target (m,).

    A target has a miss for each of several views, or none if it is out of reach or out of view. A
    sensor on the flange looks at it as it looked at the calibration's target.
    """
    looks, seen, places = _sample_views(assembly, x, _FOR_A_TARGET)
    wanted = targets @ se3.pose(None, -tip)
    # The arm starts from the sample that is turned most alike, and keeps that configuration.
    nearest = se3.distance(wanted[:, None], looks.flanges)[1].argmin(axis=1)
    touches, reached = looks[nearest].moved_to(wanted)

    owners, views = np.nonzero(np.tile(reached[:, None], len(places)))
    shifts, looks, seen = targets[owners, :3, 3] - places[views], looks[views], seen[views]
    if assembly.loop.mount == "eye-to-hand":
        seen[:, :3, 3] += shifts @ assembly.mounting(x).sensor[:3, :3]
    else:
        looks = looks.moved_to(se3.pose(None, shifts) @ looks.flanges)[0]
    if assembly.pinhole:
        visible = assembly.pinhole.sees(seen)
        owners, looks, seen = owners[visible], looks[visible], seen[visible]
    if len(owners) == 0:
        return np.empty((0, 3, len(x))), owners
    return _steps(assembly, x, looks, seen, touches, owners, tip), owners


def _steps(
    assembly: Assembly,
    x: Array,
    looks: _Stations,
    T_sensor_object: Array,
    touches: _Stations,
    owners: Array,
    tip: Array,
) -> Array:
    """For each look, whose object is then touched at the row of ``touches`` that ``owners`` names."""
    count, joints = len(owners), looks.joints
    if joints and touches.joints:
        joints = replace(joints, values=np.r_[joints.values, touches.joints.values])
    cell = assembly.unread(np.r_[looks.flanges, touches.flanges], joints)
    looking, touching = np.arange(count), count + np.arange(len(touches.flanges))
    values, seen = x[: len(cell)], se3.move(T_sensor_object, middle(assembly))
    steps = np.zeros((count, 3, len(x)))
    steps[:, :, : len(cell)] = tip_steps(cell, values, BASE, FLANGE, touching, tip)[owners]
    steps[:, :, : len(cell)] -= point_steps(cell, values, BASE, "sensor", looking, seen)
    to_base = cell.poses(values, BASE, "sensor", looking)[:, :3, :3]
    parts, pinhole = assembly.readings.parts, assembly.pinhole
    return steps + to_base @ sensor_steps(assembly.cell, parts, pinhole, T_sensor_object, seen)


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
