"""Cells with many cameras and tags, on flawed arms. OpenCV finds each pose from noisy corners."""

from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import arms
from calib_ros.sim.arms import ArmFlaws, FlawedArm
from calib_ros.vision.targets import parse_target

TAG = parse_target("apriltag:36h11:0:160mm")
INTRINSICS = np.array([900.0, 900.0, 640.0, 360.0])
_IMAGE = np.array([1280, 720])
_MOST_OBLIQUE = np.radians(65.0)
_RING, _WALL = 0.12, 1.3  # The radii on which the cameras and the tags stand.
_OUTWARDS = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


@dataclass(frozen=True)
class RigScenario:
    """A ring of cameras on the flange looks out at tags around the robot.

    The robot stops at ``visits`` places, and sways slowly at each. It tilts between the visits,
    and hardly within one. A pair is seen in few visits, so alone it turns about one axis at most.
    """

    arm: ArmFlaws = arms.GOOD
    cameras: int = 8
    tags: int = 16
    rows: int = 3000
    visits: int = 8
    tilt: float = np.radians(12.0)
    sway: float = np.radians(1.0)
    pixel_noise: float = 0.2
    focal: float = 0.0  # One sigma, as a share.
    centre: float = 0.0  # One sigma, in pixels.
    size: float = 0.0  # One sigma of each tag's, as a share.
    flipped: float = 0.03  # The share of the poses whose tilt is mirrored.


@dataclass(frozen=True, eq=False)
class RigSamples:
    """One row for each tag in each image, in the order of time."""

    joint_values: Array
    T_base_flange: Array
    readings: Array
    corners: Array
    sensors: Array
    targets: Array
    exact: Array = field(repr=False)  # What a perfect camera would have read.

    def __len__(self) -> int:
        return len(self.readings)

    def __getitem__(self, rows: Array | slice) -> "RigSamples":
        return RigSamples(*(values[rows] for values in vars(self).values()))

    def arguments(self) -> dict[str, Any]:
        names = {"sensors": self.sensors.tolist(), "targets": self.targets.tolist()}
        return {"T_base_flange": self.T_base_flange, "readings": self.readings, **names}


class Rig:
    """One draw of a scenario. ``truth`` has each frame's pose in the parent that ``on`` names."""

    def __init__(self, scenario: RigScenario, seed: int) -> None:
        self.scenario, self.robot, self._rng = scenario, arms.UR5E, np.random.default_rng(seed)
        rng = self._rng
        self.arm = FlawedArm(self.robot.chain, scenario.arm, rng)
        self._home = self.robot.chain.pose(self.robot.home)
        self.on, self.truth = {}, {}
        for number in range(scenario.cameras):
            pose = _on_a_ring(number / scenario.cameras, _RING, 0.08)
            self.on[f"camera{number}"] = "flange"
            self.truth[f"camera{number}"] = se3.perturb(
                pose, rng.normal(0, [0.01] * 3 + [0.03] * 3)
            )
        facing = se3.pose(se3.exp([np.pi, 0.0, 0.0]))
        for number in range(scenario.tags):
            pose = _on_a_ring(number / scenario.tags, _WALL, 0.08) @ facing
            askew = rng.normal(0, [0.1, 0.1, 0.12, 0.3, 0.3, 0.3])
            self.on[f"tag{number}"] = "base"
            self.truth[f"tag{number}"] = se3.perturb(self._home @ pose, askew)
        self._lenses = np.tile(INTRINSICS, (scenario.cameras, 1))
        self._lenses[:, :2] *= 1 + rng.normal(0, scenario.focal, (scenario.cameras, 1))
        self._lenses[:, 2:] += rng.normal(0, scenario.centre, (scenario.cameras, 2))
        self._sizes = 1 + rng.normal(0, scenario.size, scenario.tags)

    def stations(self, count: int) -> Array:
        """Joint values along the way."""
        scenario, rng = self.scenario, self._rng
        spread = np.r_[0.12, 0.12, 0.08, scenario.tilt, scenario.tilt, 0.0]
        stops = rng.uniform(-1, 1, (scenario.visits, 6)) * spread
        headings = np.linspace(-np.pi, np.pi, scenario.visits, endpoint=False) * 0.9
        values, _ = self.robot.chain.reach(se3.perturb(self._home, stops), self.robot.home)
        values[:, -1] += headings + rng.normal(0, 0.1, scenario.visits)
        time = np.linspace(0, scenario.visits, count, endpoint=False)
        rates, phases = rng.uniform(2, 6, 6), rng.uniform(0, 2 * np.pi, 6)
        return values[time.astype(int)] + scenario.sway * np.sin(time[:, None] * rates + phases)

    def record(self) -> RigSamples:
        scenario, rng = self.scenario, self._rng
        in_view = max(scenario.cameras * scenario.tags // 12, 1)  # Fewer than most images show.
        values = self.stations(max(scenario.rows // in_view + 1, scenario.visits))
        poses = np.array(list(self.truth.values()))
        cameras = self.arm.flange(values, rng)[:, None] @ poses[: scenario.cameras]
        views = se3.inverse(cameras)[:, :, None] @ poses[scenario.cameras :]
        points = se3.move(views[..., None, :, :], self._sizes[:, None, None] * TAG.points)
        lenses = self._lenses[:, None, None]
        pixels = (
            points[..., :2] / np.maximum(points[..., 2:], 1e-3) * lenses[..., :2] + lenses[..., 2:]
        )
        facing = -(views[..., :3, 2] * se3.unit(views[..., :3, 3])).sum(axis=-1)
        seen = ((pixels > 0) & (pixels < _IMAGE)).all(axis=(-1, -2)) & (points[..., 0, 2] > 0)
        found = np.argwhere(seen & (facing > np.cos(_MOST_OBLIQUE)))
        picks = np.sort(rng.permutation(len(found))[: scenario.rows])
        station, camera, tag = found[picks].T
        corners = pixels[station, camera, tag] + rng.normal(
            0, scenario.pixel_noise, (len(tag), 4, 2)
        )
        flips = rng.random(len(tag)) < scenario.flipped
        names = np.array(list(self.truth))
        return RigSamples(
            values[station],
            self.robot.chain.pose(values)[station],
            np.array([tag_pose(view, flip) for view, flip in zip(corners, flips, strict=True)]),
            corners,
            names[camera],
            names[scenario.cameras + tag],
            views[station, camera, tag],
        )


def _on_a_ring(share: float, radius: float, height: float) -> Array:
    """A frame whose z looks away from the parent's z axis."""
    turn = se3.pose(se3.exp([0.0, 0.0, 2 * np.pi * share]))
    return turn @ se3.pose(_OUTWARDS, (radius, 0.0, height))


def tag_pose(corners: Array, is_flipped: bool) -> Array:
    """OpenCV's better pose for these corners (4, 2), or its other one."""
    fx, fy, cx, cy = INTRINSICS
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    _, turns, shifts, _ = cv2.solvePnPGeneric(
        TAG.points, corners[:, None], matrix, None, flags=cv2.SOLVEPNP_IPPE
    )
    turn, shift = turns[int(is_flipped)], shifts[int(is_flipped)]
    if not is_flipped:
        turn, shift = cv2.solvePnPRefineLM(TAG.points, corners, matrix, None, turn, shift)
    return se3.pose(se3.exp(turn.ravel()), shift.ravel())
