"""An arm under a constraint, as a cell: a world, the arm, a tool, and the constraint's readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.arm import Arm
from calib_ros.model.cell import Cell
from calib_ros.model.edges import Edge, Mount, Reported
from calib_ros.model.fitting import fit_cell
from calib_ros.model.links import Link
from calib_ros.model.parts import Source
from calib_ros.solvers.kinematics.constraints import Constraint

WORLD, BASE, FLANGE, TOOL, TIP = "world", "base", "flange", "tool", "tip"
_SHORTEST_REACH = 0.05
_CLEAR = 0.02  # A joint this far from the tip shows which way the tool points.


@dataclass(frozen=True, eq=False)
class Contacts:
    """The samples. ``ranges`` are a laser pen's, along the tool's z axis."""

    links: Sequence[Link]
    values: Mapping[str, Array]
    up: Array
    tip: Array
    ranges: Array | None

    def arm(self) -> Arm:
        return Arm(BASE, FLANGE, self.links, self.values, self.up)

    def beam(self, count: int) -> Reported:
        if self.ranges is None:
            return Reported(TOOL, TIP, np.broadcast_to(np.eye(4), (count, 4, 4)))
        along = np.broadcast_to(np.eye(6)[:, 2:3], (count, 6, 1))
        return Reported(
            TOOL, TIP, se3.pose(None, self.ranges[:, None] * (0, 0, 1)), [Source("range", along)]
        )

    def pooled(self, repeats: Repeats) -> "Contacts":
        values = {name: repeats.mean(column) for name, column in self.values.items()}
        ranges = None if self.ranges is None else repeats.mean(self.ranges)
        return Contacts(self.links, values, self.up, self.tip, ranges)


@dataclass(frozen=True)
class Linear:
    """The system at one point. A row is one pose's mean, and the facts' rows follow those."""

    tips: Array
    residuals: Array  # (n + m, d)
    jacobian: Array  # (n + m, d, p)
    by_tip: Array  # (n, d, 3)
    tip_jacobian: Array  # (n, 3, p)
    travel: Array  # (n, 3): what slides and beams add to the tip's position


class System:
    """The cell of the distinct poses. Each parameter is in one of these groups:

    world; mount, offset and geometry as the links have them; deflection; tool; feature; and none
    for a turn of the tool that its tip does not show.
    """

    def __init__(self, contacts: Contacts, constraint: Constraint, fixed_base: bool) -> None:
        self.constraint, arm = constraint, contacts.arm()
        samples, nominal = np.arange(len(arm.values)), np.zeros(len(arm.part))
        tool, beam = se3.pose(None, contacts.tip), contacts.beam(len(samples))
        tips = (arm.poses(nominal, samples) @ tool @ beam.given)[:, :3, 3]
        self.length = max(float(se3.norm(tips).mean()), _SHORTEST_REACH)
        base = constraint.start(tips, _approach(arm, tips), fixed_base, self.length)
        self.world = Mount(WORLD, BASE, base, self.length, "world")
        self.tool = Mount(FLANGE, TOOL, tool, self.length)

        self.arm, self.repeats = arm, Repeats.each(len(samples))
        self.cell = self.of_each_sample = self._cell(arm, beam)
        self.repeats = Repeats.of(poses := np.c_[arm.values, constraint.which])
        if self.repeats.occur:
            self.repeats = Repeats.of(poses, self.residuals(np.zeros(len(self.cell))))
            pooled = contacts.pooled(self.repeats)
            self.arm = pooled.arm()
            self.cell = self._cell(self.arm, pooled.beam(len(self.repeats)))
        self.count, self.start = len(self.repeats), np.zeros(len(self.cell))
        self.stations = np.arange(self.count)
        self.names = [item.name for item in self.cell.parameters]
        self.turns = np.array([item.unit == "rad" for item in self.cell.parameters])
        self.metres = np.where(self.turns, 1 / self.length, 1.0)  # Steps that move the tip alike.
        self.groups = self._groups(has_beam=contacts.ranges is not None)
        self.noise = self.cell.noise(self.start)

    def _cell(self, arm: Arm, beam: Edge) -> Cell:
        contacts, *facts = self.constraint.readings(WORLD, TIP, self.repeats)
        count = sum(len(each.stations) for each in facts)
        return Cell([self.world, arm, self.tool, beam], [contacts, *facts], count)

    def _groups(self, has_beam: bool) -> list[str]:
        groups = ["world"] * 6 + [element.group for element in self.arm.elements]
        groups += ["deflection"] * (len(self.arm.part) - len(self.arm.elements))
        groups += ["tool"] * 5 + ["none"] if has_beam else ["tool"] * 3 + ["none"] * 3
        return groups + ["feature"] * (len(self.cell) - len(groups))

    def of(self, *groups: str) -> list[int]:
        return [index for index, group in enumerate(self.groups) if group in groups]

    def tips(self, x: Array, frame: str = WORLD) -> Array:
        """At each sample."""
        cell = self.of_each_sample
        return cell.poses(x, frame, TIP, cell.readings[0].stations)[:, :3, 3]

    def residuals(self, x: Array) -> Array:
        """Each sample's own: (samples, d)."""
        cell = self.of_each_sample
        return cell.residuals(x)[: len(cell.readings[0].stations)]

    def linear(self, x: Array) -> Linear:
        cell, contacts = self.cell, self.cell.readings[0]
        poses, by_parameters = cell.motion(x, WORLD, TIP, self.stations)
        values = [cell.values(x, part) for part in contacts.parts]
        by_pose = contacts.linearize(poses, values, slice(None)).by_pose
        by_tip = np.broadcast_to(by_pose[..., :3], (self.count, by_pose.shape[1], 3))
        slides = np.where(self.arm.turning, 0.0, self.arm.amounts)
        slid = se3.apply(
            self.arm.by_joints(cell.values(x, self.arm.part), self.stations)[:, :3], slides
        )
        beams = poses[:, :3, 3] - cell.poses(x, WORLD, TOOL, self.stations)[:, :3, 3]
        travel = slid @ self.world.pose(cell.values(x, self.world.part))[:3, :3].T + beams
        return Linear(poses[:, :3, 3], *cell.linearize(x), by_tip, by_parameters[:, :3], travel)

    def for_each_sample(self, fitted: Fit[Array]) -> Fit[Array]:
        """The fit with a row for each sample rather than for each pose."""
        if not self.repeats.occur:
            return fitted
        return self.repeats.spread(fitted, self.residuals(fitted.state))

    def fit(
        self,
        x: Array,
        free: Sequence[int],
        kept: Array | None = None,
        held: Array | None = None,
        severity: float = 1.0,
        resist_outliers: bool = True,
    ) -> Fit[Array]:
        """Fit the ``free`` parameters from ``x``."""
        return fit_cell(
            self.cell,
            x,
            free,
            noise=self.noise,
            held=held,
            kept=kept,
            severity=severity,
            resist_outliers=resist_outliers,
        )


def _approach(arm: Arm, tips: Array) -> Array:
    """From the tip back along the arm, to the nearest joint that is clear of it: (n, 3)."""
    offsets = arm.joint_origins(np.zeros(len(arm.part)), np.arange(len(tips))) - tips[:, None]
    return offsets[:, max(np.flatnonzero(se3.norm(offsets).mean(axis=0) > _CLEAR), default=0)]
