"""The one equation behind every hand-eye problem: ``S = U⁻¹ M V``.

S is the sensor's reading, U the sensor's pose on its carrier, V the target's pose on its own,
and M the robot's pose between the two carriers.

    mount         M               U                V
    eye-in-hand   T_flange_base   TOOL             BASE⁻¹
    eye-to-hand   T_base_flange   BASE⁻¹           TOOL
    motions       A               X                X, with S = B in AX = XB

The parameters are ROS steps of U (0:6) and V (6:12), and the log of the sensor's scale (12).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.estimation.repeats import Repeats, same_within
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.corners import Views
from calib_ros.model.joints import Joints

MOUNTS = ("eye-in-hand", "eye-to-hand")
SENSOR, TARGET, SCALE, PARAMETERS = slice(0, 6), slice(6, 12), 12, 13


@dataclass(frozen=True)
class Mounting:
    """U, V, and the factor by which the sensor overstates distances."""

    sensor: Array
    target: Array
    scale: float = 1.0

    def moved(self, step: Array) -> "Mounting":
        sensor, target = se3.perturb(np.stack([self.sensor, self.target]), step[:12].reshape(2, 6))
        return Mounting(sensor, target, self.scale * float(np.exp(step[SCALE])))

    def minus(self, other: "Mounting") -> Array:
        """The step that leads from ``other`` to this."""
        sensor = se3.difference(self.sensor, other.sensor)
        target = se3.difference(self.target, other.target)
        return np.r_[sensor, target, np.log(self.scale / other.scale)]


@dataclass(frozen=True)
class Loop:
    """The samples. Without ``oriented`` the readings' rotations mean nothing."""

    robot: Array  # M, (n, 4, 4)
    readings: Array  # S, (n, 4, 4)
    mount: str  # one of MOUNTS, or "motions"
    oriented: bool = True
    covariances: Array | None = None  # of the readings, (n, d, d)
    joints: Joints | None = None  # that gave the robot's poses
    views: Views | None = None  # that gave the readings

    @staticmethod
    def of(
        T_base_flange: Array, readings: Array, mount: str, covariances: Array | None = None
    ) -> "Loop":
        """From what the user has; ``readings`` holds poses (n, 4, 4) or positions (n, 3)."""
        robot = se3.inverse(T_base_flange) if mount == "eye-in-hand" else T_base_flange
        oriented = readings.ndim == 3
        poses = readings if oriented else se3.pose(None, readings)
        return Loop(robot, poses, mount, oriented, covariances)

    def __len__(self) -> int:
        return len(self.robot)

    def __getitem__(self, rows: Array | slice) -> "Loop":
        given = None if self.covariances is None else self.covariances[rows]
        return replace(
            self,
            robot=self.robot[rows],
            readings=self.readings[rows],
            covariances=given,
            joints=self.joints and self.joints[rows],
            views=self.views and self.views[rows],
        )

    @property
    def flanges(self) -> Array:
        """``T_base_flange``."""
        return self.robot if self.mount == "eye-to-hand" else se3.inverse(self.robot)

    @property
    def tied(self) -> bool:
        """Whether U and V are the same unknown."""
        return self.mount == "motions"

    @property
    def size(self) -> int:
        """How many numbers each reading holds."""
        return 6 if self.oriented else 3

    @property
    def fewest(self) -> int:
        """The fewest samples that settle the unknowns and leave something to check them by."""
        return (3 if self.oriented else 4) - self.tied

    @property
    def tool_slice(self) -> slice:
        return TARGET if self.mount == "eye-to-hand" else SENSOR

    @property
    def world_slice(self) -> slice:
        return SENSOR if self.mount == "eye-to-hand" else TARGET

    @cached_property
    def length(self) -> float:
        """The lever at which an angle counts like a distance: about the viewing distance."""
        ranges = se3.norm(self.readings[:, :3, 3])
        return max(float(np.median(ranges)), 1e-3) if len(self) else 1.0

    @property
    def weights(self) -> Array:
        """What makes a residual's lengths and angles comparable: (d,)."""
        return np.repeat([1 / self.length, 1.0], 3)[: self.size]

    @cached_property
    def repeats(self) -> Repeats:
        readings = self.readings[:, :3] * (*[0.5**0.5] * 3, 1 / self.length)
        poses = self.joints.values if self.joints else self.robot[:, :3]
        return Repeats.of(poses, readings.reshape(-1, 12), same=same_within(poses))

    def pooled(self) -> "Loop":
        """One sample for each of the robot's poses."""
        if not self.repeats.occur:
            return self
        robot, readings = (
            se3.pose(se3.nearest_rotation(means[:, :3, :3]), means[:, :3, 3])
            for means in map(self.repeats.mean, (self.robot, self.readings))
        )
        mean, joints, views = self.repeats.mean, self.joints, self.views
        return replace(
            self[self.repeats.first],
            robot=robot,
            readings=readings,
            joints=joints and replace(joints, values=mean(joints.values)),
            views=views and replace(views, corners=mean(views.corners)),
        )

    def tool_and_world(self, mounting: Mounting) -> tuple[Array, Array]:
        """``T_flange_tool`` and ``T_base_world``."""
        if self.mount == "eye-to-hand":
            return mounting.target, mounting.sensor
        return mounting.sensor, mounting.target

    def levers(self, mounting: Mounting) -> tuple[Array, Array]:
        """From the flange and from the base to the target, along the sensor's axes: (n, 3) each."""
        target, T_sensor_carrier = self.predict(mounting)[:, :3, 3], se3.inverse(mounting.sensor)
        near = target - mounting.scale * T_sensor_carrier[:3, 3]
        far = target - mounting.scale * se3.move(T_sensor_carrier, self.robot[:, :3, 3])
        return (far, near) if self.mount == "eye-to-hand" else (near, far)

    def predict(self, mounting: Mounting) -> Array:
        predicted = se3.inverse(mounting.sensor) @ self.robot @ mounting.target
        predicted[:, :3, 3] *= mounting.scale
        return predicted

    def residuals(self, mounting: Mounting) -> Array:
        """Measured minus predicted target pose, along the sensor's axes: (n, d)."""
        return se3.difference(self.readings, self.predict(mounting))[:, : self.size]

    def errors(self, mounting: Mounting) -> tuple[Array, Array]:
        """Each sample's position error in the robot's units, and its angle error."""
        residuals = self.residuals(mounting)
        return se3.norm(residuals[:, :3]) / mounting.scale, se3.norm(residuals[:, 3:])
