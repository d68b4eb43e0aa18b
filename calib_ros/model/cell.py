"""A tree of frames, and readings that each say something about two of them.

A reading gives its residual and its Jacobian by the pose of its target in its sensor. The tree chains
that to the parameters of the edges between the two.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Protocol

import numpy as np

from calib_ros.estimation.blocks import blocks
from calib_ros.estimation.jacobian import Jacobian, Patch, patches_of
from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import route
from calib_ros.geometry.se3 import Array
from calib_ros.model.edges import Edge
from calib_ros.model.parts import Part, Source


@dataclass(frozen=True)
class Rows:
    """Measured minus predicted (n, d), and the prediction's Jacobians.

    ``by_pose`` (n, d, 6) is by a ROS step of ``T_sensor_target``, and each of ``by_parts`` (n, d, k)
    by one of the readings' own parts.
    """

    residuals: Array
    by_pose: Array
    by_parts: Sequence[Array] = field(default_factory=list)


class Readings(Protocol):
    """What one sensor says of one target, at some of the stations.

    ``values`` holds those of each of ``parts``, and ``rows`` picks the readings that ``poses`` are for.
    """

    sensor: str
    target: str
    stations: Array  # (n,)
    present: Array  # (n, d): which entries were measured
    parts: Sequence[Part]

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows: ...

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]: ...


class Cell:
    """The parameters are those of the edges and then of the readings, each part's once.

    The last ``facts`` rows are no samples, but things that are known, such as a distance.
    """

    def __init__(self, edges: Sequence[Edge], readings: Sequence[Readings], facts: int = 0) -> None:
        self.edges, self.facts = edges, facts
        self.readings, self._edges = readings, {edge.child: edge for edge in edges}
        self._parents = {edge.child: edge.parent for edge in edges}
        parts = [edge.part for edge in edges] + [part for each in readings for part in each.parts]
        self.parameters = [item for part in dict.fromkeys(parts) for item in part.parameters]
        self._columns: dict[Part, slice] = {}
        first = 0
        for part in dict.fromkeys(parts):
            self._columns[part] = slice(first, first + len(part))
            first += len(part)
        ends = np.cumsum([len(each.stations) for each in readings]).tolist()
        self._rows = [
            slice(end - len(each.stations), end) for each, end in zip(readings, ends, strict=True)
        ]
        size = max((each.present.shape[1] for each in readings), default=0)
        self.present = np.zeros((max(ends, default=0), size), bool)
        for each, rows in zip(readings, self._rows, strict=True):
            self.present[rows, : each.present.shape[1]] = each.present

    def __len__(self) -> int:
        return len(self.parameters)

    def columns(self, *parts: Part) -> list[int]:
        """Where these parts' parameters are among all."""
        every = range(len(self))
        return [index for part in parts for index in every[self._columns[part]]]

    def values(self, x: Array, part: Part) -> Array:
        return x[self._columns[part]]

    def route(self, start: str, end: str) -> list[tuple[Edge, bool]]:
        """The edges from one frame to another, and whether each is passed upwards."""
        up, down = route(self._parents, start, end)
        return [(self._edges[child], child in up) for child in (*up, *down)]

    def poses(self, x: Array, start: str, end: str, stations: Array) -> Array:
        """``T_start_end`` at these stations: (n, 4, 4)."""
        links = []
        for edge, upwards in self.route(start, end):
            poses = edge.poses(self.values(x, edge.part), stations)
            links.append(se3.inverse(poses) if upwards else poses)
        return np.broadcast_to(reduce(np.matmul, links, np.eye(4)), (len(stations), 4, 4))

    def seen_by(self, readings: Readings, x: Array) -> tuple[Array, list[Array]]:
        """The poses and the values that those readings' methods take."""
        poses = self.poses(x, readings.sensor, readings.target, readings.stations)
        return poses, [self.values(x, part) for part in readings.parts]

    def _walk(
        self, x: Array, start: str, end: str, stations: Array
    ) -> tuple[Array, list[tuple[Edge, Array, Array]]]:
        """``T_start_end``, and each edge with its own steps and what a step does to that pose."""
        here, passed = np.eye(4)[None], []
        for edge, upwards in self.route(start, end):
            poses, steps = edge.linearize(self.values(x, edge.part), stations)
            there = here @ (se3.inverse(poses) if upwards else poses)
            parent, child = (there, here) if upwards else (here, there)
            # Moving a child that is on the start's side moves the end the other way.
            axes = -parent[:, :3, :3] if upwards else parent[:, :3, :3]
            passed.append((edge, steps, axes, child[:, :3, 3]))
            here = there
        effects = []
        for edge, steps, axes, origin in passed:
            effect = np.zeros((len(stations), 6, 6))
            effect[:, :3, :3] = effect[:, 3:, 3:] = axes
            effect[:, :3, 3:] = se3.skew(origin - here[:, :3, 3]) @ axes
            effects.append((edge, steps, effect))
        return np.broadcast_to(here, (len(stations), 4, 4)), effects

    def motion(self, x: Array, start: str, end: str, stations: Array) -> tuple[Array, Array]:
        """``T_start_end``, and its ROS step for a unit step of each parameter: (n, 6, p)."""
        poses, effects = self._walk(x, start, end, stations)
        jacobian = np.zeros((len(stations), 6, len(self)))
        for edge, steps, effect in effects:
            jacobian[:, :, self._columns[edge.part]] += effect @ steps
        return poses, jacobian

    def residuals(self, x: Array) -> Array:
        """Of all the readings, in their order: (n, d)."""
        residuals = np.zeros(self.present.shape)
        for each, place in zip(self.readings, self._rows, strict=True):
            rows = each.linearize(*self.seen_by(each, x), slice(None))
            residuals[place, : each.present.shape[1]] = rows.residuals
        return residuals * self.present

    def linearize(self, x: Array) -> tuple[Array, Array]:
        """The residuals (n, d), and their Jacobian (n, d, p)."""
        residuals = np.zeros(self.present.shape)
        jacobian = np.zeros((*self.present.shape, len(self)))
        for rows, own_residuals, own_jacobian in self._linearized(x):
            residuals[rows], jacobian[rows] = own_residuals, own_jacobian
        return residuals, jacobian

    def in_patches(self, x: Array, columns: Array | None = None) -> tuple[Array, Jacobian]:
        """The same without most of the zeros, and by these ``columns`` alone if they are given."""
        residuals, patches = np.zeros(self.present.shape), list[Patch]()
        for rows, own_residuals, own_jacobian in self._linearized(x):
            residuals[rows] = own_residuals
            chosen = own_jacobian if columns is None else own_jacobian.take(columns, 2)
            if len(self.readings) > 1:
                patches += patches_of(chosen, rows.start)
            else:
                patches.append(Patch(rows, chosen))
        return residuals, Jacobian(patches, len(self) if columns is None else len(columns))

    def _linearized(self, x: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Each block of rows, with its residuals and its Jacobian."""
        for each, place in zip(self.readings, self._rows, strict=True):
            size, values = each.present.shape[1], [self.values(x, part) for part in each.parts]
            for rows in blocks(len(each.stations)):
                poses, effects = self._walk(x, each.sensor, each.target, each.stations[rows])
                found, first = each.linearize(poses, values, rows), place.start + rows.start
                residuals = np.zeros((len(poses), self.present.shape[1]))
                jacobian = np.zeros((*residuals.shape, len(self)))
                residuals[:, :size], own = found.residuals, jacobian[:, :size]
                for edge, steps, effect in effects:
                    if len(edge.part):
                        own[:, :, self._columns[edge.part]] += found.by_pose @ effect @ steps
                for part, by_part in zip(each.parts, found.by_parts, strict=True):
                    own[:, :, self._columns[part]] += by_part
                yield slice(first, first + len(poses)), residuals, jacobian

    def noise(self, x: Array, stated: tuple[float, float] | None = None) -> NoiseModel:
        """One component for each named source of the readings and of the edges that they span."""
        factors: dict[str, Array] = {}
        for each, place in zip(self.readings, self._rows, strict=True):
            for source in self._sources(x, each):
                _, size, draws = source.factor.shape
                if source.name not in factors:
                    factors[source.name] = np.zeros((*self.present.shape, draws))
                factors[source.name][place, :size] = source.factor
        return NoiseModel([Component(factor) for factor in factors.values()], self.present, stated)

    def _sources(self, x: Array, each: Readings) -> Iterator[Source]:
        poses, effects = self._walk(x, each.sensor, each.target, each.stations)
        values = [self.values(x, part) for part in each.parts]
        yield from each.noise(poses, values)
        by_pose = each.linearize(poses, values, slice(None)).by_pose
        for edge, _, effect in effects:
            for source in edge.noise(self.values(x, edge.part), each.stations):
                yield Source(source.name, by_pose @ (effect @ source.factor))


class FirstOrder(Cell):
    """A cell whose residuals are taken to be linear in the parameters, about ``anchor``.

    Many of an arm's flaws do just what a move of the frames does, so only their priors hold them.
    In the full model such a valley is curved, and where the priors are wide Gauss-Newton leaves it
    and diverges. To first order it is straight.
    """

    def __init__(self, cell: Cell, anchor: Array) -> None:
        super().__init__(cell.edges, cell.readings, cell.facts)
        self.anchor = anchor
        self._residuals, self._jacobian = cell.in_patches(anchor)

    def residuals(self, x: Array) -> Array:
        return (self._residuals - self._jacobian @ (x - self.anchor)) * self.present

    def linearize(self, x: Array) -> tuple[Array, Array]:
        return self.residuals(x), self._jacobian.dense()

    def in_patches(self, x: Array, columns: Array | None = None) -> tuple[Array, Jacobian]:
        return self.residuals(x), self._jacobian if columns is None else self._jacobian.only(
            columns
        )
