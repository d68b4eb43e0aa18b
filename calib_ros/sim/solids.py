"""Things that a ray can hit. Each gives the distance along rays (m, 3) from one origin, or infinity."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Box:
    """About its ``pose``, with these half ``sizes``."""

    pose: Array
    sizes: Array

    def hits(self, origin: Array, rays: Array) -> Array:
        R, t = se3.split(self.pose)
        start, directions = (origin - t) @ R, R.T @ rays.T
        directions = np.where(abs(directions) < 1e-12, 1e-12, directions)
        ahead = np.sign(directions) * self.sizes[:, None]
        enters = ((-ahead - start[:, None]) / directions).max(axis=0)
        leaves = ((ahead - start[:, None]) / directions).min(axis=0)
        return np.where((enters < leaves) & (enters > 0), enters, np.inf)

    def moved(self, pose: Array) -> "Box":
        return Box(pose @ self.pose, self.sizes)


@dataclass(frozen=True, eq=False)
class Ball:
    centre: Array
    radius: float

    def hits(self, origin: Array, rays: Array) -> Array:
        offset, squares = self.centre - origin, (rays**2).sum(axis=1)
        along = rays @ offset / squares
        depths = along**2 - (offset @ offset - self.radius**2) / squares
        return np.where((depths > 0) & (along > 0), along - np.sqrt(abs(depths)), np.inf)

    def moved(self, pose: Array) -> "Ball":
        return Ball(se3.move(pose, self.centre), self.radius)


Solid = Box | Ball


def box(centre: tuple[float, ...], sizes: tuple[float, ...], turn: float = 0.0) -> Box:
    """An upright one, by its whole sizes."""
    return Box(se3.pose(se3.exp([0.0, 0.0, turn]), centre), np.array(sizes) / 2)
