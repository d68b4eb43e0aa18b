"""By how much a tool tip misses what each of a cell's sensors located."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.result import Estimate
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import Doubt, point_steps, sensor_steps, tip_steps
from calib_ros.solvers.cell.answer import Answer
from calib_ros.solvers.cell.batches import Batch
from calib_ros.solvers.cell.tree import Carrier

_AT_THE_SAMPLES, _FOR_A_TARGET = 8, 2  # How many of a sensor's views are averaged over.
_REACHED = 0.005  # Metres and radians.


class Reach:
    """The tip comes to an object with the flange turned as it was while the sensor looked."""

    def __init__(self, answer: Answer) -> None:
        plain, informed = answer.plain, answer.informed
        self._assembly = assembly = informed.assembly
        self._tree = tree = assembly.evidence.tree
        self._x = assembly.taken_from(plain.assembly, plain.fit.state)
        self._doubt = Doubt(informed.fit.state - self._x, informed.fit.covariance)
        # The arm runs from the flange up to its ``base``: the first frame that is not its own.
        *self._arm, self.base = lineage(
            {name: item.parent for name, item in tree.carriers.items()}, tree.flange
        )
        self._batches: dict[str, Batch] = {}
        for batch in sorted(assembly.batches, key=lambda batch: len(batch.stations)):
            self._batches[batch.sensor] = batch

    def at_the_samples(self, tip: Array) -> dict[str, tuple[Estimate, Array]]:
        """Each sensor's miss for objects where its targets were, and its steps (m, 3, p)."""
        views = [(batch, _some(batch, _AT_THE_SAMPLES)) for batch in self._batches.values()]
        ends = np.cumsum([len(stations) for _, stations in views])[:-1]
        steps = np.split(self._steps(views, None, tip)[0], ends)
        return {
            sensor: (self._doubt.reach(own), own)
            for sensor, own in zip(self._batches, steps, strict=True)
        }

    @property
    def sensors(self) -> list[str]:
        return list(self._batches)

    def at(self, sensor: str, targets: Array, tip: Array) -> Array:
        """The miss for tips at these places in ``base``, or NaN where the sensor cannot guide them."""
        batch = self._batches[sensor]
        stations = _some(batch, _FOR_A_TARGET)
        views = [(batch, np.tile(stations, len(targets)))]
        steps, reached = self._steps(views, targets.repeat(len(stations), axis=0), tip)
        misses = np.where(reached, self._doubt.misses(steps), 0.0).reshape(len(targets), -1)
        counts = reached.reshape(misses.shape).sum(axis=1)
        return misses.sum(axis=1) / np.where(counts, counts, np.nan)

    def _steps(
        self, views: list[tuple[Batch, Array]], targets: Array | None, tip: Array
    ) -> tuple[Array, Array]:
        """Each view's miss by the parameters (m, 3, p), and whether it is in reach and in view.

        The object is where the view's target was, or else at one of ``targets``. A sensor that this
        arm carries is then moved along with it, and any other stays.
        """
        assembly, x, base, flange = self._assembly, self._x, self.base, self._tree.flange
        stations = np.concatenate([each for _, each in views])
        flanges = self.flanges(stations)
        sensors, seen = (
            np.concatenate(poses)
            for poses in zip(*(self.views(*view) for view in views), strict=True)
        )
        middles = np.concatenate([[_middle(batch)] * len(each) for batch, each in views])
        places, turns, looking = se3.move(sensors @ seen, middles), flanges[:, :3, :3], flanges
        if targets is not None:
            wanted = targets if targets.ndim == 2 else targets[:, :3, 3]
            turns = turns if targets.ndim == 2 else targets[:, :3, :3]
            if self._link_of(views[0][0].sensor) == self._link_of(flange):
                looking = se3.pose(flanges[:, :3, :3], flanges[:, :3, 3] + wanted - places)
            else:
                seen[:, :3, 3] += se3.apply(se3.transpose(sensors[:, :3, :3]), wanted - places)
            places = wanted
        count, evidence = len(stations), assembly.evidence
        rows = np.tile(evidence.loops.rows[evidence.pools.middles[stations]], 2)
        carriers, reached = self.carriers_at(
            rows, np.r_[looking, se3.pose(turns, places - turns @ tip)]
        )
        cell = assembly.unread(carriers, np.arange(2 * count))

        values, steps, first = x[: len(cell)], np.zeros((count, 3, len(x))), 0
        steps[..., : len(cell)] = tip_steps(
            cell, values, base, flange, count + np.arange(count), tip
        )
        for batch, each in views:
            own, first = np.arange(first, first + len(each)), first + len(each)
            points = se3.move(seen[own], middles[own])
            steps[own, :, : len(cell)] -= point_steps(cell, values, base, batch.sensor, own, points)
            by_sensor = sensor_steps(assembly.cell, batch.parts, batch.pinhole, seen[own], points)
            steps[own] += sensors[own, :3, :3] @ by_sensor
            if batch.pinhole and targets is not None:
                reached[count + own] &= batch.pinhole.sees(seen[own])
        return steps, reached[count:]

    def _link_of(self, frame: str) -> str:
        """The nearest frame that a robot moves, to which this one is fixed; or nothing."""
        moving = {name for name, item in self._tree.carriers.items() if item.moves}
        return next((name for name in lineage(self._tree.parents, frame) if name in moving), "")

    def flanges(self, stations: Array) -> Array:
        """``T_base_flange`` of the arm that would carry the tool."""
        return self._assembly.cell.poses(self._x, self.base, self._tree.flange, stations)

    def views(self, batch: Batch, stations: Array) -> tuple[Array, Array]:
        """The sensor in the arm's base, and its target in the sensor."""
        cell, x = self._assembly.cell, self._x
        return (
            cell.poses(x, self.base, batch.sensor, stations),
            cell.poses(x, batch.sensor, batch.target, stations),
        )

    def carriers_at(self, rows: Array, flanges: Array) -> tuple[dict[str, Carrier], Array]:
        """The carriers at these rows, but with the flange at these poses, and which it reaches."""
        tree = self._tree
        carriers = dict(tree.carriers)
        for name, item in tree.carriers.items():
            if item.moves:
                joints = item.joints and item.joints[rows]
                carriers[name] = replace(item, poses=item.poses[rows], joints=joints)
        own = carriers[tree.flange]
        if own.moves and own.joints is None:
            above = np.eye(4)
            for name in self._arm[1:]:
                above = carriers[name].poses @ above
            carriers[tree.flange] = replace(own, poses=se3.inverse(above) @ flanges)
            return carriers, np.ones(len(rows), bool)
        joints = tree.motion.joints(self.base, tree.flange)[rows].reaching(flanges)
        for name in self._arm:
            if part := carriers[name].joints:
                columns = [joints.names.index(joint) for joint in part.names]
                part = replace(part, values=joints.values[:, columns])
                carriers[name] = replace(carriers[name], poses=part.poses(), joints=part)
        return carriers, np.max(se3.distance(joints.poses(), flanges), axis=0) < _REACHED


def _middle(batch: Batch) -> Array:
    """The point of the target that stands for a located object."""
    return np.r_[batch.pinhole.middle, 0.0] if batch.pinhole else np.zeros(3)


def _some(batch: Batch, most: int) -> Array:
    return batch.stations[np.unique(np.linspace(0, len(batch.stations) - 1, most).astype(int))]
