"""The pooled samples of a tree as a cell of the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import route
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws, optics
from calib_ros.model.arm import Arm
from calib_ros.model.cell import Cell
from calib_ros.model.corners import CornerReadings, Views
from calib_ros.model.edges import TURN_REACH, Edge, Mount, Reported, robot_noise
from calib_ros.model.links import urdf_links
from calib_ros.model.parts import Parameter, Part, Source
from calib_ros.model.pinhole import OTHER_BOARDS, Pinhole
from calib_ros.model.pose_error import PoseError
from calib_ros.model.poses import PoseReadings
from calib_ros.solvers.cell.batches import Batch, OneOf, Siblings
from calib_ros.solvers.cell.loops import Loops, members
from calib_ros.solvers.cell.pooling import Pools
from calib_ros.solvers.cell.sightings import CORNERS, POINT, TILTS, Sightings
from calib_ros.solvers.cell.tree import Carrier, Tree
from calib_ros.vision.pose import reproject

# Up to so many sensors each learn the shape of their own noise. More share one, at their own levels.
_MOST_OWN_NOISES = 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """The samples in use, pooled about the frames' ``poses``."""

    tree: Tree
    sightings: Sightings
    loops: Loops
    poses: Array
    pools: Pools


class Assembly:
    """A station is a pool. A ``flawed`` cell also doubts its arms, lenses and targets.

    ``order`` has the pool of each of the cell's rows, and ``frames`` (f, 6) the mounts' columns.
    One that is ``like`` another has the same batches at other poses, and the other's parameters.
    """

    def __init__(
        self,
        evidence: Evidence,
        *,
        flawed: bool = False,
        trust_bearings: bool = True,
        trust_the_lens: bool = True,
        like: "Assembly | None" = None,
    ) -> None:
        self.evidence, self._flawed, self._like = evidence, flawed, like or self
        self._trust_bearings, self._trust_the_lens = trust_bearings, trust_the_lens
        tree, self._length = evidence.tree, evidence.loops.length
        self._middles = evidence.loops[evidence.pools.middles]
        self._expected = self._middles.predict(evidence.poses)
        self._shared: dict[tuple[str, object], Part] = {}
        self._levels = evidence.pools.levels * evidence.pools.averaging
        self.scales: dict[str, Part] = {}
        self.lenses: dict[str, Part] = {}

        mounts: dict[str, list[Mount]] = {}
        for (name, parent), pose in zip(tree.mounts.items(), evidence.poses, strict=False):
            mounts.setdefault(parent, []).append(Mount(parent, name, pose, self._length))
        self._siblings = {parent: Siblings(own) for parent, own in mounts.items()}
        self.edges: list[Edge] = [
            OneOf(name, siblings, np.array([number]))
            for siblings in self._siblings.values()
            for number, name in enumerate(siblings.names)
        ]
        self._mounts = list(self.edges)
        self.edges += self._carriers(tree.carriers, self._middles.rows)
        self.batches: list[Batch] = []
        self._add_batches()
        self.cell = Cell(self.edges, self.batches)
        self.start = np.zeros(len(self.cell))
        self.order = np.concatenate([batch.stations for batch in self.batches])
        columns: dict[str, Array] = {}
        for siblings in self._siblings.values():
            own = np.reshape(self.cell.columns(siblings.part), (-1, 6))
            columns |= dict(zip(siblings.names, own, strict=True))
        self.frames = np.array([columns[name] for name in tree.mounts])

    def poses(self, x: Array) -> Array:
        """The frames' poses, and the identity."""
        return se3.perturb(self.evidence.poses, np.r_[x[self.frames], np.zeros((1, 6))])

    def taken_from(self, other: "Assembly", x: Array) -> Array:
        """This cell's parameters, with the frames, the scales and the lenses of another's."""
        mine = self.start.copy()
        mine[self.frames] = se3.difference(other.poses(x), self.evidence.poses)[:-1]
        for parts, theirs in ((self.scales, other.scales), (self.lenses, other.lenses)):
            for name, part in parts.items():
                mine[self.cell.columns(part)] = other.cell.values(x, theirs[name])
        return mine

    def widened(self, rows: Array) -> Array:
        """Rows over the frames' steps, as rows over the cell's parameters."""
        wide = np.zeros((len(rows), len(self.cell)))
        wide[:, self.frames.ravel()] = rows
        return wide

    def to_poses(self, x: Array, residuals: Array) -> Array:
        """The cell's residuals as steps of the targets' poses, by pool: (m, 6)."""
        steps, first = np.zeros((len(self.order), 6)), 0
        for batch in self.batches:
            count, size = batch.present.shape
            own, first = residuals[first : first + count, :size], first + count
            if isinstance(batch.readings, CornerReadings):
                own = se3.apply(batch.readings.to_pose(*self.cell.seen_by(batch.readings, x)), own)
            steps[batch.stations, : own.shape[1]] = own
        return steps

    def unread(self, carriers: Mapping[str, Carrier], rows: Array) -> Cell:
        """The frames alone, on robots that stand elsewhere. Its parameters are this cell's first."""
        return Cell([*self._mounts, *self._carriers(carriers, rows)], [])

    def reported(self, carrier: str) -> Array:
        """That carrier's pose at each pool."""
        return self.evidence.tree.carriers[carrier].at(self._middles.rows)

    def _carriers(self, carriers: Mapping[str, Carrier], rows: Array) -> list[Edge]:
        tree, sightings = self.evidence.tree, self.evidence.sightings
        passed, parents, edges = {tree.flange}, tree.parents, list[Edge]()
        for pair in np.unique(self._middles.pairs):
            passed.update(*route(parents, *sightings.names[pair]))
        for name, carrier in carriers.items():
            is_doubted = self._flawed and name in passed
            like = self._like.reported(name) if is_doubted else None
            edges += _carrier_edges(name, carrier, rows, self._length, like)
        return edges

    def _add_batches(self) -> None:
        """By sensor and kind, and by the target's parent where poses or points are read."""
        sightings, mounts, keys = self.evidence.sightings, self.evidence.tree.mounts, []
        for pair, kind in zip(self._middles.pairs, self._middles.kinds.tolist(), strict=True):
            sensor, target = sightings.names[pair]
            is_alone = kind == CORNERS or target not in mounts
            keys.append((sensor, kind, is_alone, target if is_alone else mounts[target]))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        has_own_noise = len({sensor for sensor, *_ in numbers}) <= _MOST_OWN_NOISES
        for stations in members(np.array([numbers[key] for key in keys])):
            # One pair after the other, so that rows which err alike are neighbours.
            stations = stations[self._middles.pairs[stations].argsort(kind="stable")]
            sensor, kind, _, _ = keys[stations[0]]
            self.scales.setdefault(sensor, optics.scale_part())
            make = self._views if kind == CORNERS else self._poses
            self.batches.append(make(sensor, stations, f"{kind} {sensor if has_own_noise else ''}"))

    def _poses(self, sensor: str, stations: Array, noise_name: str) -> Batch:
        evidence, expected = self.evidence, self._expected[stations]
        targets = evidence.sightings.targets[self._middles.rows[stations]].tolist()
        target, which = targets[0], None
        if len(set(targets)) > 1:
            parent = evidence.tree.mounts[target]
            names = self._siblings[parent].names
            which = np.zeros(len(evidence.pools), int)
            which[stations] = [names.index(name) for name in targets]
            target = f"target\n{len(self.edges)}"  # No frame can have this name.
            self.edges.append(OneOf(target, self._siblings[parent], which))
        is_oriented = self._middles.kinds[stations[0]] != POINT
        readings = PoseReadings(
            sensor,
            target,
            stations,
            evidence.pools.poses[stations],
            oriented=is_oriented,
            length=self._length,
            scale_part=self.scales[sensor],
            trust_bearings=self._trust_bearings,
        )
        pinhole = None
        if self._flawed:
            if self._like is not self:
                pinhole = self._like.batches[len(self.batches)].pinhole
            elif is_oriented:
                pinhole = Pinhole.behind(expected)
            readings.doubt_the_sensor(expected, pinhole)
            shape_owner = targets[0] if which is None else ""
            readings.parts = [
                readings.parts[0],
                *(self._once(part, sensor, shape_owner) for part in readings.parts[1:]),
            ]
        left_out = () if self._trust_bearings else ("depth",)
        batch = Batch(readings, self._levels[stations], noise_name, pinhole, left_out)
        if self._flawed and which is not None:
            sizes = [
                Parameter(f"the size of '{name}'", "", TURN_REACH, flaws.TARGET_SIZE)
                for name in names
            ]
            part = self._shared.setdefault(("sizes", parent), Part(tuple(sizes)))
            batch.doubt_the_sizes(part, which[stations], expected)
        return batch

    def _once(self, part: Part, sensor: str, target: str) -> Part:
        """The one part of this kind that the sensor, or the target, has in all its batches."""
        flaw = part.parameters[0].flaw
        owner = target if flaw and flaw.family == "target" else sensor
        if part is OTHER_BOARDS:
            return part
        owned = Part(tuple(replace(item, owner=owner) for item in part.parameters))
        return self._shared.setdefault((owner, part.parameters), owned)

    def _views(self, sensor: str, stations: Array, noise_name: str) -> Batch:
        sightings = self.evidence.sightings
        target = sightings.names[self._middles.pairs[stations[0]]][1]
        lens = self._once(optics.lens_part(self._trust_the_lens), sensor, target)
        parts = self.scales[sensor], lens, self._once(optics.shape_part(), sensor, target)
        self.lenses[sensor] = lens
        views = _pooled_views(self.evidence, stations, sensor, target)
        readings = CornerReadings(sensor, target, stations, views, parts)
        pinhole = Pinhole.seeing(views.points, self._length)
        return Batch(readings, self._levels[stations], noise_name, pinhole)


def _filled(poses: Array) -> Array:
    """With any of the others where an arm did not report."""
    silent = np.isnan(poses[:, 0, 0])
    stand_in = np.eye(4) if silent.all() else poses[silent.argmin()]
    return np.where(silent[:, None, None], stand_in, poses)


def _carrier_edges(
    name: str, carrier: Carrier, rows: Array, length: float, like: Array | None
) -> list[Edge]:
    """From the carrier's parent to its frame, with a station for each of these rows.

    It has the flaws of a robot that reported the poses ``like``, if those are given.
    """
    poses = _filled(carrier.at(rows))
    if not carrier.moves:
        return [Reported(carrier.parent, name, poses)]
    own = [Source(f"{item.name} of {name}", item.factor) for item in robot_noise(poses, length)]
    if like is None:
        return [Reported(carrier.parent, name, poses, own)]
    drawn = f"{name}\nas drawn"
    if carrier.joints is None:
        error = PoseError(drawn, name, poses, _filled(like))
        return [Reported(carrier.parent, drawn, poses, own), error]
    joints = carrier.joints[rows]
    values: Mapping[str, Array] = dict(zip(joints.names, joints.values.T, strict=True))
    arm = Arm(carrier.parent, drawn, urdf_links(joints.branches[1]), values, joints.up)
    return [arm, Reported(drawn, name, se3.inverse(joints.poses()) @ poses, own[:1])]


def _pooled_views(evidence: Evidence, stations: Array, sensor: str, target: str) -> Views:
    """The corners at each pool's pose, plus the mean of what its views' own poses leave over."""
    sightings, pools = evidence.sightings, evidence.pools
    camera, board = sightings.optics.camera(sensor), sightings.optics.board(target)
    inside = np.isin(pools.which, stations)
    loops, orders = evidence.loops[inside], [order for _, order in board.symmetries]
    choices = loops.choices(loops.predict(evidence.poses))
    corners = np.array(
        [
            sightings.corners[row][orders[choice // TILTS % len(orders)]]
            for row, choice in zip(loops.rows.tolist(), choices, strict=True)
        ]
    )
    own_poses = sightings.candidates[loops.rows, choices]
    left_over = corners - reproject(own_poses, board.points, camera)[0]
    sums, counts = np.zeros((2, len(pools), *corners.shape[1:]))
    np.add.at(sums, pools.which[inside], np.nan_to_num(left_over))
    np.add.at(counts, pools.which[inside], ~np.isnan(left_over))
    means = sums[stations] / np.where(counts[stations] > 0, counts[stations], np.nan)
    pixels = reproject(pools.poses[stations], board.points, camera)[0] + means
    return Views(pixels, board.points, camera)
