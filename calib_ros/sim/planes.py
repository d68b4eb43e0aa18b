"""A PUMA 560 that is a little off its drawing, touching flat plates with a probe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import puma

TIP = np.array([0.02, 0.01, 0.12])
_FLOOR = -0.74


def plate(about_x: float, about_y: float, height: float) -> Array:
    """A plate's frame in the base: the floor's, turned by these degrees and raised."""
    return se3.pose(
        se3.exp(np.radians([about_x, 0, 0])) @ se3.exp(np.radians([0, about_y, 0])),
        (0, 0, _FLOOR + height),
    )


# Set-up I of the plane-constraint paper, and the plane that verifies it.
PLATES = {"floor": plate(0, 0, 0), "middle": plate(10, 0, 0.3), "top": plate(-10, 5, 0.5)}
FOURTH = plate(5, 10, 0.5)


def equation(frame: Array) -> list[float]:
    """A plate as nx, ny, nz and d."""
    return [*frame[:3, 2].tolist(), float(frame[:3, 2] @ frame[:3, 3])]


@dataclass(frozen=True, eq=False)
class ProbingCell:
    """``dh`` is the arm's true table."""

    dh: Array

    @staticmethod
    def off_nominal(
        rng: np.random.Generator, distance: float = 5e-4, angle: float = np.radians(0.05)
    ) -> "ProbingCell":
        return ProbingCell(
            puma.DH + rng.uniform(-1, 1, (6, 4)) * (angle, distance, angle, distance)
        )

    @cached_property
    def chain(self) -> Chain:
        return read_chain(puma.urdf(self.dh), puma.BASE_FRAME, puma.FLANGE_FRAME)

    def tips(self, values: Array) -> Array:
        return se3.move(self.chain.pose(values), TIP)

    def touch(
        self,
        frame: Array,
        count: int,
        rng: np.random.Generator,
        roughness: float = 1e-5,
        size: tuple[float, float] = (0.8, 1.0),
    ) -> Array:
        """True joint values of contacts spread over a plate, with the probe tilted to all sides."""
        found = np.empty((0, 6))
        while len(found) < count:
            draws = rng.uniform(-1, 1, (3 * count, 6))
            spots = se3.move(frame, draws[:, :3] * (size[0] / 2, size[1] / 2, roughness))
            start = (
                puma.HOME
                + np.outer(np.arctan2(-spots[:, 0], spots[:, 1]), np.eye(6)[0])
                + np.radians([0, 60, 0, 0, -60, 0]) * 0.5
            )
            facing = se3.exp(start[:, :1] * (0, 0, 1)) @ puma.chain().pose(puma.HOME)[:3, :3]
            R = (
                frame[:3, :3]
                @ facing
                @ se3.exp(draws[:, 3:] * (0.7, 0.7, 0))
                @ se3.exp(draws[:, 3:] * (0, 0, 2.5))
            )
            values, reached = self.chain.reach(se3.pose(R, spots - R @ TIP), start)
            found = np.concatenate([found, values[reached]])
        return found[:count]

    def record(
        self, plates: Mapping[str, Array], count: int, joint_noise: float, rng: np.random.Generator
    ) -> tuple[Array, list[str]]:
        """Joint values as the encoders read them, with uniform noise, and each one's plate."""
        values = np.concatenate([self.touch(frame, count, rng) for frame in plates.values()])
        labels = [name for name in plates for _ in range(count)]
        return values + rng.uniform(-joint_noise, joint_noise, values.shape), labels
