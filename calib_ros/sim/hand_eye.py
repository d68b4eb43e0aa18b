"""A PUMA 560 that shows a target to a noisy camera, in either mount."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import puma

SENSOR_LINK, SENSOR_FRAME = "sim_camera_link", "sim_camera_optical"
# A camera driver's own static transform: x forward for the body, z forward for the image.
T_LINK_SENSOR = se3.from_vector([0.0, 0.015, 0.0, -0.5, 0.5, -0.5, 0.5])
_DOWN = se3.exp([np.pi, 0, 0])


@dataclass(frozen=True)
class Noise:
    """One sigma of a reading, about the line of sight, and of the robot's joints; m and rad."""

    across: float = 0.0003
    along: float = 0.001
    tilt: float = 0.003
    roll: float = 0.001
    joints: float = 5e-5

    def disturb(self, T_sensor_target: Array, rng: np.random.Generator) -> Array:
        sight = se3.unit(T_sensor_target[..., None, :3, 3])
        draws = rng.normal(size=(*T_sensor_target.shape[:-2], 2, 3))
        lengthwise = sight * (draws * sight).sum(axis=-1, keepdims=True)
        steps = lengthwise * [[self.along], [self.roll]]
        steps += (draws - lengthwise) * [[self.across], [self.tilt]]
        return se3.perturb(T_sensor_target, steps.reshape(*steps.shape[:-2], 6))


@dataclass(frozen=True, eq=False)
class HandEyeCell:
    """The truth: ``tool`` is ``T_flange_tool`` and ``base`` is ``T_world_base``."""

    mount: str
    tool: Array
    base: Array
    noise: Noise = Noise()

    @staticmethod
    def standard(mount: str, noise: Noise | None = None) -> "HandEyeCell":
        tool = se3.pose(se3.exp([0.05, -0.08, 1.2]), [0.045, -0.03, 0.08])
        # The world lies half a metre below the tool; a camera there looks up, a target faces up.
        facing = _DOWN if mount == "eye-in-hand" else np.eye(3)
        below = (puma.chain().pose(puma.HOME) @ tool)[:3, 3] - (0.01, -0.02, 0.5)
        T_base_world = se3.pose(se3.exp([0.03, 0.02, 0.4]) @ facing, below)
        return HandEyeCell(mount, tool, se3.inverse(T_base_world), noise or Noise())

    def sees(self, T_base_flange: Array) -> Array:
        """The true ``T_sensor_target``."""
        T_world_tool = self.base @ T_base_flange @ self.tool
        return se3.inverse(T_world_tool) if self.mount == "eye-in-hand" else T_world_tool

    def stations(self, count: int, rng: np.random.Generator) -> Array:
        """Joint values from which the target is in view, from many sides and distances."""
        chain, found = puma.chain(), np.empty((0, 6))
        home = chain.pose(puma.HOME) @ self.tool
        centre = se3.inverse(self.base)[:3, 3]
        while len(found) < count:
            draws = rng.uniform(-1, 1, (count + 8, 7))
            turns = se3.exp(draws[:, :3] * (0.5, 0.5, 0)) @ se3.exp(draws[:, :3] * (0, 0, 1.2))
            offsets = (home[:3, 3] - centre) * (1 + 0.25 * draws[:, 3:4]) + 0.07 * draws[:, 4:]
            if self.mount == "eye-in-hand":
                offsets = se3.apply(turns, offsets)
            T_base_tool = se3.pose(turns @ home[:3, :3], centre + offsets)
            values, reached = chain.reach(T_base_tool @ se3.inverse(self.tool), puma.HOME)
            found = np.concatenate([found, values[reached]])
        return found[:count]

    def record(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """``T_base_flange`` as the robot reports it, and ``T_sensor_target`` as measured."""
        actual = puma.chain().pose(values + rng.normal(0, self.noise.joints, values.shape))
        return puma.chain().pose(values), self.noise.disturb(self.sees(actual), rng)
