"""By how much a tool tip misses what each of a cell's sensors located."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.model.poses import axes_biases
from calib_ros.model.reach import USUAL_TIP, Doubt, point_steps
from calib_ros.solvers.cell.answer import Fitted
from calib_ros.solvers.cell.batches import Batch
from calib_ros.solvers.cell.tree import Carrier
from calib_ros.solvers.hand_eye.request import Task

_AT_THE_SAMPLES, _FOR_A_TARGET = 8, 2  # How many of a sensor's views are averaged over.
_REACHED = 0.005  # Metres and radians.
_ASSUMES = (
    "The miss is that of the worst sensor, for objects where it saw its targets, whether or not the "
    "arm can reach there."
)


class Reach:
    """The tip comes to an object with the flange turned as it was while the sensor looked."""

    def __init__(self, plain: Fitted, informed: Fitted) -> None:
        self._assembly = assembly = informed.assembly
        self._tree = tree = assembly.evidence.tree
        self._x = assembly.taken_from(plain.assembly, plain.fit.state)
        self._doubt = Doubt(informed.fit.state - self._x, informed.fit.covariance)
        # The arm runs from the flange up to the first frame that is not its own.
        *self._arm, self._base = lineage(
            {name: item.parent for name, item in tree.carriers.items()}, tree.flange
        )
        self._batches: dict[str, Batch] = {}
        for batch in sorted(assembly.batches, key=lambda batch: len(batch.stations)):
            self._batches[batch.sensor] = batch

    def added_to(self, result: Result, task: Task) -> Result:
        tip = np.array(task.tool_tip or USUAL_TIP)
        views = [(batch, _some(batch, _AT_THE_SAMPLES)) for batch in self._batches.values()]
        parts = np.cumsum([len(stations) for _, stations in views])[:-1]
        steps = np.split(self._steps(views, None, tip)[0], parts)
        misses = dict(zip(self._batches, map(self._doubt.reach, steps), strict=True))
        name = max(misses, key=lambda sensor: misses[sensor].value)
        findings, worst = result.findings, misses[name]
        if task.tolerance is not None and worst.value > task.tolerance:
            message = (
                f"A tool tip sent to what '{name}' saw is expected to miss by {words.mm(worst.value)}, "
                f"and the tolerance is {words.mm(task.tolerance)}. Mend what the other findings name, "
                "and add more varied poses."
            )
            findings = (Finding("out-of-tolerance", message, blocking=True), *findings)
        each = {f"{sensor}.reach": miss for sensor, miss in misses.items() if len(misses) > 1}
        return replace(
            result,
            findings=findings,
            estimates={"reach": worst, **each, **result.estimates},
            details={**result.details, "reach": {"tip": tip.tolist(), "assumes": _ASSUMES}},
        )

    def at(self, targets: Array, tip: Array) -> Array:
        """The worst sensor's miss for tips at these poses or positions, or NaN out of reach."""
        worst = np.full(len(targets), np.nan)
        for batch in self._batches.values():
            stations = _some(batch, _FOR_A_TARGET)
            views = [(batch, np.tile(stations, len(targets)))]
            steps, reached = self._steps(views, targets.repeat(len(stations), axis=0), tip)
            misses = np.where(reached, self._doubt.misses(steps), 0.0).reshape(len(targets), -1)
            counts = reached.reshape(misses.shape).sum(axis=1)
            worst = np.fmax(worst, misses.sum(axis=1) / np.where(counts, counts, np.nan))
        return worst

    def _steps(
        self, views: list[tuple[Batch, Array]], targets: Array | None, tip: Array
    ) -> tuple[Array, Array]:
        """Each view's miss by the parameters (m, 3, p), and whether the arm gets there.

        The object is where the view's target was, or else at one of ``targets``. A sensor that this
        arm carries is then moved along with it, and any other stays.
        """
        assembly, x, base, flange = self._assembly, self._x, self._base, self._tree.flange
        stations = np.concatenate([each for _, each in views])
        flanges = assembly.cell.poses(x, base, flange, stations)
        sensors, seen = (
            np.concatenate(poses)
            for poses in zip(*(self._poses(*view) for view in views), strict=True)
        )
        middles = np.concatenate([[self._middle(batch)] * len(each) for batch, each in views])
        places, turns, looking = se3.move(sensors @ seen, middles), flanges[:, :3, :3], flanges
        if targets is not None:
            wanted = targets if targets.ndim == 2 else targets[:, :3, 3]
            turns = turns if targets.ndim == 2 else targets[:, :3, :3]
            if flange in lineage(self._tree.parents, views[0][0].sensor):
                looking = se3.pose(flanges[:, :3, :3], flanges[:, :3, 3] + wanted - places)
            else:
                seen[:, :3, 3] += se3.apply(se3.transpose(sensors[:, :3, :3]), wanted - places)
            places = wanted
        count, evidence = len(stations), assembly.evidence
        rows = np.tile(evidence.loops.rows[evidence.pools.middles[stations]], 2)
        carriers, reached = self._moved(rows, np.r_[looking, se3.pose(turns, places - turns @ tip)])
        cell = assembly.unread(carriers, np.arange(2 * count))

        values, steps, first = x[: len(cell)], np.zeros((count, 3, len(x))), 0
        steps[..., : len(cell)] = point_steps(
            cell, values, base, flange, count + np.arange(count), tip
        )
        for batch, each in views:
            own, first = np.arange(first, first + len(each)), first + len(each)
            points = se3.move(seen[own], middles[own])
            steps[own, :, : len(cell)] -= point_steps(cell, values, base, batch.sensor, own, points)
            steps[own] += sensors[own, :3, :3] @ self._by_sensor(batch, seen[own], points)
        return steps, reached[count:]

    def _poses(self, batch: Batch, stations: Array) -> tuple[Array, Array]:
        """The sensor in the arm's base, and its target in the sensor."""
        cell, x = self._assembly.cell, self._x
        return (
            cell.poses(x, self._base, batch.sensor, stations),
            cell.poses(x, batch.sensor, batch.target, stations),
        )

    def _middle(self, batch: Batch) -> Array:
        pinhole = self._assembly.pinholes[batch]
        return np.r_[pinhole.middle, 0.0] if pinhole else np.zeros(3)

    def _moved(self, rows: Array, flanges: Array) -> tuple[dict[str, Carrier], Array]:
        """The carriers at these rows, but with the flange at these poses, and which it reaches."""
        tree = self._tree
        carriers = {
            name: replace(item, poses=item.at(rows), joints=item.joints and item.joints[rows])
            for name, item in tree.carriers.items()
        }
        own = carriers[tree.flange]
        if own.moves and own.joints is None:
            above = np.eye(4)
            for name in self._arm[1:]:
                above = carriers[name].poses @ above
            carriers[tree.flange] = replace(own, poses=se3.inverse(above) @ flanges)
            return carriers, np.ones(len(rows), bool)
        joints = tree.motion.joints(self._base, tree.flange)[rows].reaching(flanges)
        for name in self._arm:
            if part := carriers[name].joints:
                columns = [joints.names.index(joint) for joint in part.names]
                part = replace(part, values=joints.values[:, columns])
                carriers[name] = replace(carriers[name], poses=part.poses(), joints=part)
        return carriers, np.max(se3.distance(joints.poses(), flanges), axis=0) < _REACHED

    def _by_sensor(self, batch: Batch, T_sensor_object: Array, points: Array) -> Array:
        """How the sensor's flaws move what it sees. The object's shape is known."""
        cell, pinhole = self._assembly.cell, self._assembly.pinholes[batch]
        names, by_axes = axes_biases(points, 3)
        by_name = dict(zip(names, np.moveaxis(by_axes[:, :3], 2, 0), strict=True))
        by_name["scale"] = points
        steps = np.zeros((len(points), 3, len(cell)))
        for part in batch.parts:
            columns = cell.columns(part)
            if pinhole and part.parameters[0].name == "focal_length":
                steps[:, :, columns] = pinhole.middle_by_lens(T_sensor_object)
            for column, parameter in zip(columns, part.parameters, strict=True):
                if parameter.name in by_name:
                    steps[:, :, column] = by_name[parameter.name]
        return steps


def _some(batch: Batch, most: int) -> Array:
    return batch.stations[np.unique(np.linspace(0, len(batch.stations) - 1, most).astype(int))]
