"""A hand-eye loop as a cell: a robot, two mounts, and one sensor's readings of one target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.arm import Arm
from calib_ros.model.cell import Cell, Readings
from calib_ros.model.corners import CornerReadings
from calib_ros.model.edges import Edge, Mount
from calib_ros.model.fitting import honest_covariance
from calib_ros.model.flange import exact_robot, flawed_robot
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


class Assembly:
    """The cell about a mounting. ``robot`` stands in for the loop's own poses, if it is given.

    A plain cell has the loop's 13 parameters, and the delay if its robot has one. A ``flawed`` one
    also has those of the arm, the lens and the target, and reads the corners where there are any.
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
    ) -> None:
        self._mounts, self._scale = mounts(loop, mounting), mounting.scale
        self._tool = loop.tool_slice
        if flawed:
            robot = flawed_robot(BASE, FLANGE, loop.flanges, loop.joints, loop.length)
        robot = robot or exact_robot(BASE, FLANGE, loop.flanges, loop.length)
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
                length=loop.length,
                scale=mounting.scale,
                covariances=loop.covariances,
                trust_bearings=trust_bearings,
            )
            if flawed:
                poses.doubt_the_sensor(loop.predict(replace(mounting, scale=1.0)))
        self.cell = Cell([*self._mounts, *robot], [self.readings])
        self.start = np.zeros(len(self.cell))
        # Where the loop's 13 parameters are among the cell's.
        self.own = self.cell.columns(*(each.part for each in self._mounts), self.readings.parts[0])

    def widened(self, rows: Array) -> Array:
        """Rows over the loop's parameters, as rows over the cell's."""
        return rows @ np.eye(len(self.cell))[self.own]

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
        columns = self.own[self._tool][:3]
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
