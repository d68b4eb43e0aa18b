"""Cells in which a depth camera or a line laser sees a cluttered table, or a sphere, by ray casting."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.estimation.result import Result, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import USUAL_TIP
from calib_ros.sim import arms
from calib_ros.sim.arms import ArmFlaws, FlawedArm, Robot
from calib_ros.sim.solids import Ball, Solid, box
from calib_ros.vision.camera import Camera

HALF_VIEW = np.array([0.55, 0.41])  # The tangents of a camera's half angles: 58° by 45°.
HALF_FAN = 0.3  # The tangent of a laser's.
_ROLL = np.radians(90.0)
_HOLES = 0.03


@dataclass(frozen=True)
class CloudScenario:
    """``noise`` is along the ray at ``distance``, and grows with the depth to the power ``growth``.

    Depths are measured as ``scale`` times the true ones plus ``offset``, and rounded to ``step``.
    """

    is_laser: bool = False
    count: int = 15
    points: int = 4800
    distance: float = 0.5
    noise: float = 0.001
    growth: float = 0.0
    scale: float = 1.0
    offset: float = 0.0
    step: float = 0.0
    boxes: int = 9  # These hide about a sixth of the table.
    has_room: bool = False  # A small table, with a wall behind it and the floor below.
    tilt: float = np.radians(35.0)
    nearer: float = 0.25  # The share by which the distance varies either way.
    radius: float | None = None
    mount: str = "eye-in-hand"
    arm: ArmFlaws = arms.PERFECT
    robot: Robot = arms.UR5E


DEPTH_CAMERA = CloudScenario()
LINE_LASER = CloudScenario(is_laser=True, count=40, points=640, distance=0.15, noise=3e-5)
FIXED_CAMERA = replace(DEPTH_CAMERA, mount="eye-to-hand", radius=0.04, distance=0.7, points=30_000)


class CloudCell:
    """One draw of a scenario. ``sensor`` is the true pose of the sensor on its carrier.

    The scene's frame has its origin on the table or in the sphere, and z towards the sensor.
    """

    sensor: Array
    scene: Array

    def __init__(self, scenario: CloudScenario, seed: int) -> None:
        self.scenario, self.robot, self._rng = scenario, scenario.robot, np.random.default_rng(seed)
        rng, self.is_in_hand = self._rng, scenario.mount == "eye-in-hand"
        self.arm = FlawedArm(self.robot.chain, scenario.arm, rng)
        turn = se3.exp([0, 0, rng.uniform(-np.pi, np.pi)]) @ se3.exp(rng.normal(0, 0.1, 3))
        holder = se3.pose(turn, rng.normal((0.04, -0.03, 0.08), 0.01))
        home = self.robot.chain.pose(self.robot.home) @ holder
        facing = se3.pose(se3.exp([np.pi, 0, 0]), (0, 0, scenario.distance))
        self.sensor, self.scene = (
            (holder, home @ facing) if self.is_in_hand else (home @ facing, holder)
        )
        self._with_the_surface, self._with_the_base = self._furnish(home)

    def _furnish(self, home: Array) -> tuple[list[Solid], list[Solid]]:
        """The solids in the scene's frame, and those in the base's."""
        scenario, rng, size = self.scenario, self._rng, self.scenario.distance
        solids: list[Solid] = []
        below = 0.0
        if scenario.radius is not None:
            below = 3 * scenario.radius
            stem = box((0, 0, -below / 2), (below / 8, below / 8, below))
            solids += [Ball(np.zeros(3), scenario.radius), stem]
        if not self.is_in_hand:
            backdrop = box((0, 0, -1.5 * size), (6 * size, 6 * size, size)).moved(home)
            side = box((size, 0, 0), (size / 2, size, 3 * size)).moved(home)
            plate = size / (8 if scenario.radius else 2.5)
            return [*solids, box((0, 0, -below - 0.005), (plate, plate, 0.01))], [backdrop, side]
        width = size * (0.9 if scenario.has_room else 5.0)
        solids.append(box((0, 0, -below - 0.02), (width, width, 0.04)))
        if scenario.has_room:
            solids.append(box((0, 0, -below - size), (8 * size, 8 * size, 0.04)))
            solids.append(box((0.85 * size, 0, 0), (0.1 * size, 8 * size, 0.9 * size)))
        for _ in range(scenario.boxes):
            sizes = size * rng.uniform((0.08, 0.08, 0.01), (0.25, 0.25, 0.16))
            x, y = size * rng.uniform(-0.7, 0.7, 2)
            if np.hypot(x, y) > below:
                solids.append(
                    box((x, y, sizes[2] / 2 - below), tuple(sizes), rng.uniform(0, np.pi))
                )
        return solids, []

    def views(self, count: int) -> Array:
        """Poses of the scene in the sensor, tilted to all sides, from near and far."""
        scenario, rng = self.scenario, self._rng
        leans = scenario.tilt * np.sqrt(rng.random((count, 1)))
        tilts = se3.exp(leans * se3.unit(rng.normal(size=(count, 3)) * (1, 1, 0)))
        rolls = se3.exp(rng.uniform(-_ROLL, _ROLL, (count, 1)) * (0, 0, 1))
        places = scenario.distance * rng.uniform(-1, 1, (count, 3)) * (0.25, 0.2, scenario.nearer)
        if scenario.is_laser and scenario.radius:
            sides = rng.choice([-1.0, 1.0], count) * rng.uniform(0.3, 0.8, count)
            places[:, 0], places[:, 1] = places[:, 0] / 2, scenario.radius * sides
        turns = tilts @ rolls @ se3.exp([np.pi, 0, 0])
        return se3.pose(turns, places + np.array([0, 0, scenario.distance]))

    def reach(self, views: Array) -> tuple[Array, Array]:
        """The joint values for these views, and which of them the arm reaches."""
        motions = self.scene @ se3.inverse(views) @ se3.inverse(self.sensor)
        goals = motions if self.is_in_hand else se3.inverse(motions)
        return self.robot.chain.reach(goals, self.robot.home)

    def stations(self, count: int) -> Array:
        found = np.empty((0, len(self.robot.home)))
        while len(found) < count:
            values, reached = self.reach(self.views(count + 5))
            found = np.concatenate([found, values[reached]])
        return found[:count]

    def rays(self) -> Array:
        """Each pixel's, with a depth of one: (height, width, 3). A laser has one row, with y = 0."""
        if self.scenario.is_laser:
            x, y = np.linspace(-HALF_FAN, HALF_FAN, self.scenario.points)[None], np.zeros((1, 1))
        else:
            height = round(np.sqrt(self.scenario.points * 3 / 4))
            x = np.linspace(-1, 1, self.scenario.points // height)[None] * HALF_VIEW[0]
            y = np.linspace(-1, 1, height)[:, None] * HALF_VIEW[1]
        return np.stack(np.broadcast_arrays(x, y, 1.0), axis=2)

    def camera(self) -> Camera:
        """The pinhole that has those rays."""
        middle = (np.array(self.rays().shape[1::-1]) - 1) / 2
        return Camera.of({"intrinsics": np.r_[middle / HALF_VIEW, middle]})

    def depths(self, T_base_flange: Array, rays: Array) -> Array:
        """What the sensor measures along rays (m, 3) with the flange truly there; NaN in holes."""
        scenario, rng = self.scenario, self._rng
        scene = self.scene if self.is_in_hand else T_base_flange @ self.scene
        R, origin = se3.split(T_base_flange @ self.sensor if self.is_in_hand else self.sensor)
        solids = [*(each.moved(scene) for each in self._with_the_surface), *self._with_the_base]
        turned = rays @ R.T
        depths = np.min([solid.hits(origin, turned) for solid in solids], axis=0)
        depths[np.isinf(depths) | (rng.random(len(depths)) < _HOLES)] = np.nan
        sigmas = scenario.noise * (depths / scenario.distance) ** scenario.growth
        depths = scenario.scale * depths + scenario.offset + sigmas * rng.normal(size=len(depths))
        return np.round(depths / scenario.step) * scenario.step if scenario.step else depths

    def record(self, values: Array | None = None) -> tuple[Array, list[Array]]:
        """The reported ``T_base_flange``, and the clouds."""
        values = self.stations(self.scenario.count) if values is None else values
        self.values, rays = values, self.rays().reshape(-1, 3)
        clouds = [
            rays * self.depths(at, rays)[:, None] for at in self.arm.flange(values, self._rng)
        ]
        return self.robot.chain.pose(values), clouds

    def joints(self) -> dict[str, Any]:
        """The arguments that give a solving function the joints of the last recording."""
        return {
            "urdf": self.robot.urdf,
            "joint_names": list(self.robot.chain.names),
            "joint_values": self.values,
            "base_frame": self.robot.base,
            "flange_frame": self.robot.flange,
        }

    def found(self, result: Result) -> Transform:
        """The result's own ``sensor``."""
        return result.tool if self.is_in_hand else result.base.inverse()

    def reach_miss(self, result: Result, values: Array) -> float:
        """How far a tip misses the point straight ahead of the sensor at these stations, on average."""
        scenario, flanges = self.scenario, self.robot.chain.pose(values)
        ahead = np.array([0.0, 0.0, scenario.distance])
        seen = ahead * (scenario.scale + scenario.offset / scenario.distance)
        truth, believed = se3.move(self.sensor, ahead), se3.move(self.found(result).matrix, seen)
        if self.is_in_hand:
            truth, believed = se3.move(self.arm.flange(values), truth), se3.move(flanges, believed)
        turns = flanges[:, :3, :3]
        sent, reached = self.robot.chain.reach(
            se3.pose(turns, believed - turns @ USUAL_TIP), values
        )
        tips = se3.move(self.arm.flange(sent), np.array(USUAL_TIP))
        return float(se3.norm(tips - truth)[reached].mean())

    def error(self, result: Result) -> Array:
        """The ROS step from the true pose of the sensor to the result's."""
        return se3.difference(self.found(result).matrix, self.sensor)
