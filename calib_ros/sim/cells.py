"""Whole cells with a flawed arm, lens and board. OpenCV projects the corners and finds the poses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import arms
from calib_ros.sim.arms import ArmFlaws, FlawedArm, Robot
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import parse_target

BOARD = parse_target("chessboard:8x6:30mm")
LENS = Camera.of({"intrinsics": [900.0, 900.0, 640.0, 360.0], "distortion": [-0.05, 0.02]})
IMAGE = np.array([1280, 720])
TIP = np.array([0.0, 0.0, 0.15])
_OFF_CENTRE = np.radians([14.0, 7.0])


@dataclass(frozen=True)
class Scenario:
    """What is wrong with a cell, each with a random sign, and how it is sampled."""

    arm: ArmFlaws = arms.PERFECT
    focal: float = 0.0  # A share.
    centre: float = 0.0  # Pixels.
    k1: float = 0.0
    size: float = 0.0  # A share, of the whole board.
    aspect: float = 0.0  # A share, of its x alone.
    warp: float = 0.0  # Metres.
    noise: float = 0.2  # Pixels.
    count: int = 20
    roll: float = np.radians(60.0)
    tilt: float = np.radians(30.0)
    distances: tuple[float, float] = (0.35, 0.55)
    robot: Robot = arms.UR5E
    mount: str = "eye-in-hand"


SCENARIOS = {
    "ideal": Scenario(),
    "focal": Scenario(focal=0.01),
    "centre": Scenario(centre=5.0),
    "distortion": Scenario(k1=0.05),
    "aspect": Scenario(aspect=0.005),
    "good arm": Scenario(arms.GOOD),
    "60 poses": Scenario(arms.GOOD, count=60),
    "small tilts": Scenario(arms.GOOD, tilt=np.radians(10.0)),
    "nominal URDF": Scenario(arms.NOMINAL),
    "poor arm": Scenario(arms.POOR),
    "typical": Scenario(arms.GOOD, focal=0.005, centre=3.0, k1=0.01, size=0.002, warp=0.0003),
    "hobby arm": Scenario(arms.HOBBY),
}


@dataclass(frozen=True, eq=False)
class Recording:
    """What the robot and the camera report."""

    joint_values: Array
    T_base_flange: Array
    corners: Array
    T_sensor_target: Array


class FlawedCell:
    """One draw of a scenario. ``tool`` is the true ``T_flange_tool``, and ``base`` ``T_world_base``."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.robot, self._rng = scenario, scenario.robot, np.random.default_rng(seed)
        rng, self._in_hand = self._rng, scenario.mount == "eye-in-hand"
        self.arm = FlawedArm(self.robot.chain, scenario.arm, rng)
        signs = rng.choice([-1.0, 1.0], 7)
        focal, centre = (
            signs[0] * scenario.focal * LENS.intrinsics[:2],
            signs[1:3] * scenario.centre,
        )
        self.lens = LENS.moved(np.r_[focal, centre, signs[3] * scenario.k1, 0.0])
        stretch = (1 + signs[4] * scenario.size) * np.array([1 + signs[5] * scenario.aspect, 1, 1])
        self.points = BOARD.points * stretch
        # Paper on a panel does not bend in a parabola.
        across = BOARD.points[:, :2] / BOARD.points[:, :2].max(axis=0)
        heights = np.sin(np.pi * across[:, 0]) * (0.6 + 0.4 * np.sin(np.pi * across[:, 1]))
        self.points[:, 2] = signs[6] * scenario.warp * (heights - heights.mean())

        self._middle = BOARD.points.mean(axis=0)
        squarely = se3.pose(None, (0, 0, np.mean(scenario.distances)) - self._middle)
        holder = se3.pose(se3.exp(rng.normal(0, 0.1, 3)), rng.normal((0.04, -0.03, 0.08), 0.01))
        flipped = se3.pose(se3.exp([np.pi, 0, 0])) @ se3.pose(None, -self._middle)
        self.tool = holder if self._in_hand else holder @ flipped
        T_base_tool = self.robot.chain.pose(self.robot.home) @ self.tool
        self.base = se3.inverse(
            T_base_tool @ (squarely if self._in_hand else se3.inverse(squarely))
        )

    def stations(self, count: int) -> Array:
        """Joint values at which the whole board is in view."""
        found, rng = np.empty((0, len(self.robot.home))), self._rng
        while len(found) < count:
            draws = rng.uniform(-1, 1, (2 * count, 3))
            leans = self.scenario.tilt * np.sqrt(rng.random((2 * count, 1)))
            tilts = se3.exp(leans * se3.unit(rng.normal(size=(2 * count, 3)) * (1, 1, 0)))
            aims = se3.exp(
                np.c_[draws[:, 1::-1] * _OFF_CENTRE[::-1], self.scenario.roll * draws[:, 2]]
            )
            ahead = rng.uniform(*self.scenario.distances, (2 * count, 1)) * (0, 0, 1)
            views = se3.pose(aims) @ se3.pose(tilts, ahead) @ se3.pose(None, -self._middle)
            pixels = self._project(views)
            views = views[((pixels > 0) & (pixels < IMAGE)).all(axis=(1, 2))]
            T_world_tool = se3.inverse(views) if self._in_hand else views
            goals = se3.inverse(self.base) @ T_world_tool @ se3.inverse(self.tool)
            values, reached = self.robot.chain.reach(goals, self.robot.home)
            found = np.concatenate([found, values[reached]])
        return found[:count]

    def sees(self, T_base_flange: Array) -> Array:
        """The true ``T_sensor_target``, for the true flange."""
        T_world_tool = self.base @ T_base_flange @ self.tool
        return se3.inverse(T_world_tool) if self._in_hand else T_world_tool

    def _project(self, views: Array) -> Array:
        places = se3.move(views[:, None], self.points).reshape(-1, 1, 3)
        pixels = cv2.projectPoints(places, np.zeros(3), np.zeros(3), *_opencv(self.lens))[0]
        return pixels.reshape(len(views), -1, 2)

    def record(self, values: Array | None = None) -> Recording:
        """The poses come from PnP with the lens and the board as given."""
        values = self.stations(self.scenario.count) if values is None else values
        corners = self._project(self.sees(self.arm.flange(values, self._rng)))
        corners += self._rng.normal(0, self.scenario.noise, corners.shape)
        poses = _pnp(BOARD.points, corners, LENS)
        return Recording(values, self.robot.chain.pose(values), corners, poses)

    def frames(self) -> dict[str, str]:
        return {"base_frame": self.robot.base, "flange_frame": self.robot.flange}

    def joints(self, recording: Recording) -> dict[str, Any]:
        """The arguments that give a solving function the joints."""
        names, values = list(self.robot.chain.names), recording.joint_values
        return {
            "urdf": self.robot.urdf,
            "joint_names": names,
            "joint_values": values,
            **self.frames(),
        }

    def reach_miss(self, result: Result, values: Array) -> float:
        """How far a tip misses a point that the camera located from these stations, on average.

        The camera sees an object whose shape is known exactly, without noise. The result's URDF and
        lens are in force, if it has them.
        """
        robot = replace(self.robot, urdf=result.details.get("urdf", self.robot.urdf))
        lens: Mapping[str, Any] = result.details.get("camera", LENS.fields())
        true_views, middle = self.sees(self.arm.flange(values)), self.points.mean(axis=0)
        seen = se3.move(_pnp(self.points, self._project(true_views), Camera.of(lens)), middle)
        flanges = robot.chain.pose(values)
        if self._in_hand:
            believed = se3.move(flanges @ result.tool.matrix, seen)
            truth = se3.move(se3.inverse(self.base), middle)
        else:
            believed = se3.move(se3.inverse(result.base.matrix), seen)
            truth = se3.move(se3.inverse(self.base) @ true_views, middle)
        turns = flanges[:, :3, :3]
        sent, reached = robot.chain.reach(se3.pose(turns, believed - turns @ TIP), values)
        misses = se3.norm(se3.move(self.arm.flange(sent), TIP) - truth)
        return float(misses[reached].mean())


def _opencv(lens: Camera) -> tuple[Array, Array]:
    fx, fy, cx, cy = lens.intrinsics
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), lens.distortion


def _pnp(points: Array, corners: Array, lens: Camera) -> Array:
    flat, poses = points * (1, 1, 0), []
    for pixels in corners:
        _, turn, shift = cv2.solvePnP(flat, pixels, *_opencv(lens))
        turn, shift = cv2.solvePnPRefineLM(points, pixels, *_opencv(lens), turn, shift)
        poses.append(se3.pose(se3.exp(turn.ravel()), shift.ravel()))
    return np.array(poses)
