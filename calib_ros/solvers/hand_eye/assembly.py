"""A hand-eye loop as a cell: a robot, two mounts, and one sensor's readings of one target."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import NoiseModel
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.arm import Arm
from calib_ros.model.cell import Cell, Readings
from calib_ros.model.corners import CornerReadings
from calib_ros.model.edges import Edge, Mount
from calib_ros.model.fitting import honest_covariance
from calib_ros.model.flange import exact_robot, flawed_robot
from calib_ros.model.joints import Joints
from calib_ros.model.pinhole import Pinhole
from calib_ros.model.poses import PoseReadings
from calib_ros.solvers.hand_eye.loop import PARAMETERS, SCALE, SENSOR, TARGET, Loop, Mounting

BASE, FLANGE = "base", "flange"


def mounts(loop: Loop, mounting: Mounting) -> tuple[Mount, Mount]:
    """The sensor and the target, each on its carrier."""
    carriers = (BASE, FLANGE) if loop.mount == "eye-to-hand" else (FLANGE, BASE)
    length = loop.length / mounting.scale
    return (
        Mount(carriers[0], "sensor", mounting.sensor, length),
        Mount(carriers[1], "target", mounting.target, length),
    )


def _pinhole(loop: Loop, mounting: Mounting) -> Pinhole | None:
    if loop.views:
        return Pinhole.seeing(loop.views.points, loop.length)
    return Pinhole.behind(loop.predict(mounting)) if loop.oriented and not loop.tied else None


class Assembly:
    """The cell about a mounting. ``robot`` stands in for the loop's own poses, if it is given.

    A plain cell has the loop's 13 parameters, and the delay if its robot has one. A ``flawed`` one
    also has those of the arm, the lens and the target, and reads the corners where there are any.
    Its parameters mean the same as those of the assembly that it is ``like``.
    """

    def __init__(
        self,
        loop: Loop,
        mounting: Mounting,
        *,
        flawed: bool = False,
        trust_bearings: bool = True,
        trust_the_lens: bool = True,
        robot: Sequence[Edge] = (),
        like: "Assembly | None" = None,
    ) -> None:
        self.loop, self._mounts, self._scale = loop, mounts(loop, mounting), mounting.scale
        self._length: float = like._length if like else loop.length
        self._flanges: Array = like._flanges if like else loop.flanges
        self.pinhole: Pinhole | None = (
            like.pinhole if like else _pinhole(loop, mounting) if flawed else None
        )
        if flawed:
            robot = self._flawed_robot(loop.flanges, loop.joints)
        robot = robot or exact_robot(BASE, FLANGE, loop.flanges, self._length)
        self.arms = [edge for edge in robot if isinstance(edge, Arm)]

        self.stations = np.arange(len(loop))
        self.readings: Readings
        if flawed and loop.views:
            parts = optics.scale_part(), optics.lens_part(trust_the_lens), optics.shape_part()
            self.readings = CornerReadings(
                "sensor", "target", self.stations, loop.views, parts, mounting.scale
            )
        else:
            self.readings = poses = PoseReadings(
                "sensor",
                "target",
                self.stations,
                loop.readings,
                oriented=loop.oriented,
                length=self._length,
                scale=mounting.scale,
                covariances=loop.covariances,
                trust_bearings=trust_bearings,
            )
            if flawed:
                poses.doubt_the_sensor(loop.predict(replace(mounting, scale=1.0)), self.pinhole)
        self.cell = Cell([*self._mounts, *robot], [self.readings])
        self.start = np.zeros(len(self.cell))
        # Where the loop's 13 parameters are among the cell's.
        self.own = self.cell.columns(*(each.part for each in self._mounts), self.readings.parts[0])

    def _flawed_robot(self, T_base_flange: Array, joints: Joints | None) -> list[Edge]:
        return flawed_robot(BASE, FLANGE, T_base_flange, joints, self._length, self._flanges)

    def unread(self, T_base_flange: Array, joints: Joints | None) -> Cell:
        """The flawed cell at other poses, with no readings. Its parameters are this one's first."""
        return Cell([*self._mounts, *self._flawed_robot(T_base_flange, joints)], [])

    def widened(self, rows: Array) -> Array:
        """Rows over the loop's parameters, as rows over the cell's."""
        return rows @ np.eye(len(self.cell))[self.own]

    @cached_property
    def noise(self) -> NoiseModel:
        return self.cell.noise(self.start)

    def at(self, mounting: Mounting) -> Array:
        """The parameters of this mounting, with everything else as given."""
        return self.widened(mounting.minus(self.mounting(self.start)))

    def mounting(self, x: Array) -> Mounting:
        own, (sensor, target) = x[self.own], self._mounts
        scale = self._scale * float(np.exp(own[SCALE]))
        return Mounting(sensor.pose(own[SENSOR]), target.pose(own[TARGET]), scale)

    def steps(self, x: Array) -> Array:
        """The mounting's step for a unit step of each of the cell's parameters: (13, p)."""
        steps = np.eye(PARAMETERS)
        for mount, part in zip(self._mounts, (SENSOR, TARGET), strict=True):
            steps[part, part] = mount.steps(x[self.own][part])
        return self.widened(steps)

    def tool_error(self, x: Array, informed: Fit[Array]) -> float:
        """The RMS error that the informed fit expects of this TOOL's position."""
        columns = self.own[self.loop.tool_slice][:3]
        covariance = honest_covariance(x - informed.state, informed.covariance)
        return float(np.sqrt(np.diag(covariance)[columns].sum()))

    def of_the_loop(self, fitted: Fit[Array]) -> Fit[Mounting]:
        """A fit of the cell, told in the loop's parameters."""
        steps = self.steps(fitted.state)
        return replace(
            fitted.with_state(self.mounting(fitted.state)),
            covariance=steps @ fitted.covariance @ steps.T,
            normal=fitted.normal[np.ix_(self.own, self.own)],
            gradient=fitted.gradient[self.own],
        )


def linearize(loop: Loop, mounting: Mounting) -> tuple[Array, Array]:
    """The residuals (n, d), and the prediction's Jacobian (n, d, 13)."""
    assembly = Assembly(loop, mounting)
    return assembly.cell.linearize(assembly.start)
