"""Rough mountings from no guess, many at once.

The sensor is on its carrier, and the surface on its holder: one is the flange, and the other the base.
``motions`` are the poses of the carrier in the holder. From rotations that cover all that there are, a
few plain steps lead to each mounting that puts the views' shapes on one surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor
from calib_ros.solvers.clouds.detection import Candidate
from calib_ros.solvers.clouds.shapes import Flat

_SIGNED_AXES = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)
_CUBE_TURNS = _SIGNED_AXES[np.linalg.det(_SIGNED_AXES) > 0]  # No rotation is 63° from them all.
_PARAMETERS = 9  # The sensor's pose, and three of the surface.
_STEPS, _FIRST_STEPS = 12, 7
_LONGEST_TURN = 0.6  # Radians in one step.
_UNSEEN = 0.001  # A direction that changes the misses by less than this share is left alone.
_LONGEST_LEVER = 10.0  # In widths of a flat: how far its tilt can be trusted.
_ACROSS_THE_SHEET = 0.3  # A circle tells its sphere's distance from the sheet less well.


@dataclass(frozen=True, eq=False)
class Mountings:
    """The sensor on its carrier (..., 4, 4), and the surface on its holder.

    A plane is a normal and a distance (..., 4), and a sphere a centre (..., 3).
    """

    sensor: Array
    surface: Array

    def __getitem__(self, which: Array | int | tuple[slice | None, ...]) -> "Mountings":
        return Mountings(self.sensor[which], self.surface[which])

    @staticmethod
    def joined(parts: Sequence["Mountings"]) -> "Mountings":
        return Mountings(
            np.concatenate([part.sensor for part in parts]),
            np.concatenate([part.surface for part in parts]),
        )


class PlaneAlignment:
    """A flat's mark (d, 4) holds its centre and levers along it, as homogeneous vectors."""

    def __init__(self, sensor: RangeSensor) -> None:
        self.sensor, self.sides = sensor, np.zeros(1)

    def mark(self, candidate: Candidate) -> Array:
        flat = candidate.shape
        assert isinstance(flat, Flat)
        lever = min(self.sensor.distance, _LONGEST_LEVER * candidate.width)
        vectors = np.r_[[self.sensor.lift(flat.centre)], lever * flat.axes[1:] @ self.sensor.axes]
        return np.c_[vectors, np.eye(len(vectors))[0]]

    def surface(self, poses: Array, marks: Array) -> Array:
        """The plane through marks (..., s, d, 4) that were seen from these poses (..., s, 4, 4)."""
        placed = (marks @ se3.transpose(poses))[..., :3]
        middle = placed[..., 0, :].mean(axis=-2)
        placed[..., 0, :] -= middle[..., None, :]
        vectors = placed.reshape(*placed.shape[:-3], -1, 3)
        normals = np.linalg.eigh(se3.transpose(vectors) @ vectors)[1][..., 0]
        return np.concatenate([normals, (normals * middle).sum(axis=-1, keepdims=True)], axis=-1)

    def misses(self, at: Mountings, motions: Array, marks: Array, sides: Array | None) -> Array:
        plane = at.surface[..., None, None, :] * (1, 1, 1, -1)
        return (marks * (plane @ motions @ at.sensor[..., None, :, :])).sum(axis=-1)

    def jacobian(self, at: Mountings, motions: Array, marks: Array) -> Array:
        normals, is_point = at.surface[..., None, None, :3] @ motions[..., :3, :3], marks[..., 3:]
        levers = marks[..., :3] @ se3.transpose(at.sensor[..., None, :3, :3])
        placed = (marks @ se3.transpose(motions @ at.sensor[..., None, :, :]))[..., :3]
        by_tilt = placed @ se3.transpose(_tangents(at.surface[..., None, :3]))
        length = self.sensor.distance
        columns = [length * normals * is_point, np.cross(levers, normals), by_tilt]
        return np.concatenate([*columns, -length * is_point], axis=-1)

    def moved(self, surface: Array, steps: Array) -> Array:
        normals = surface[..., :3] + (steps[..., None, :2] @ _tangents(surface[..., :3]))[..., 0, :]
        distances = surface[..., 3:] + self.sensor.distance * steps[..., 2:]
        return np.concatenate([normals, distances], axis=-1) / se3.norm(normals)[..., None]


def _tangents(normals: Array) -> Array:
    """Two directions across each normal: (..., 2, 3)."""
    first = se3.unit(np.cross(normals, np.eye(3)[abs(normals).argmin(axis=-1)]))
    return np.stack([first, np.cross(normals, first)], axis=-2)


class SphereAlignment:
    """A round's mark (1, 4) holds its centre, and how far the sphere's is from a laser's sheet.

    On which side it is, a circle does not tell. The first steps try each of ``sides`` for all views.
    """

    def __init__(self, sensor: RangeSensor, radius: float) -> None:
        self.sensor, self._radius = sensor, radius
        self._normal = np.cross(*sensor.axes) if sensor.is_laser else np.zeros(3)
        self._weights = np.eye(3) - (1 - _ACROSS_THE_SHEET) * np.outer(self._normal, self._normal)
        self.sides = np.array([-1.0, 0.0, 1.0]) if sensor.is_laser else np.zeros(1)

    def mark(self, candidate: Candidate) -> Array:
        shape = candidate.shape
        assert not isinstance(shape, Flat)
        beside = np.sqrt(max(self._radius**2 - shape.radius**2, 0.0))
        return np.r_[self.sensor.lift(shape.centre), beside][None]

    def surface(self, poses: Array, marks: Array) -> Array:
        return se3.move(poses, marks[..., 0, :3]).mean(axis=-2)

    def _levers(self, at: Mountings, motions: Array) -> Array:
        """From the sensor to the centre, along the carrier's axes."""
        R, t = se3.split(motions)
        return (
            se3.apply(se3.transpose(R), at.surface[..., None, :] - t) - at.sensor[..., None, :3, 3]
        )

    def misses(self, at: Mountings, motions: Array, marks: Array, sides: Array | None) -> Array:
        offsets = self._levers(at, motions) @ at.sensor[..., :3, :3] - marks[..., 0, :3]
        sides = np.sign(offsets @ self._normal) if sides is None else sides[..., None]
        return (offsets - (sides * marks[..., 0, 3])[..., None] * self._normal) @ self._weights

    def jacobian(self, at: Mountings, motions: Array, marks: Array) -> Array:
        by_turn, length = se3.skew(self._levers(at, motions)), self.sensor.distance
        by_shift = np.broadcast_to(-length * np.eye(3), by_turn.shape)
        by_centre = length * se3.transpose(motions[..., :3, :3])
        to_sensor = self._weights @ se3.transpose(at.sensor[..., None, :3, :3])
        return to_sensor @ np.concatenate([by_shift, by_turn, by_centre], axis=-1)

    def moved(self, surface: Array, steps: Array) -> Array:
        return surface + self.sensor.distance * steps


Alignment = PlaneAlignment | SphereAlignment


def improved(
    alignment: Alignment,
    at: Mountings,
    motions: Array,
    marks: Array,
    steps: int,
    weights: Array | None = None,
    sides: Array | None = None,
) -> Mountings:
    """Gauss-Newton steps of b mountings, each with s views of its own: ``motions`` is (b, s, 4, 4)."""
    length, (count, views) = alignment.sensor.distance, motions.shape[:2]
    weights = np.ones((count, views)) if weights is None else weights
    damping = views * (_UNSEEN * length) ** 2 * np.eye(_PARAMETERS)
    for _ in range(steps):
        misses = alignment.misses(at, motions, marks, sides) * weights[..., None]
        jacobian = alignment.jacobian(at, motions, marks) * weights[..., None, None]
        design = jacobian.reshape(count, -1, _PARAMETERS)
        normal = se3.transpose(design) @ design + damping
        step = -np.linalg.solve(normal, se3.transpose(design) @ misses.reshape(count, -1, 1))[
            ..., 0
        ]
        step /= np.maximum(se3.norm(step[:, 3:6]) / _LONGEST_TURN, 1.0)[:, None]
        sensor = se3.perturb(at.sensor, step[:, :6] * np.repeat([length, 1.0], 3))
        at = Mountings(sensor, alignment.moved(at.surface, step[:, 6:]))
    return at


def from_all_sides(alignment: Alignment, motions: Array, marks: Array) -> tuple[Mountings, Array]:
    """For each of b sets of views, where each start leads, and its RMS miss: (b, starts)."""
    sets, starts = len(motions), len(_CUBE_TURNS) * len(alignment.sides)
    motions, marks = motions.repeat(starts, axis=0), marks.repeat(starts, axis=0)
    sensor = np.tile(se3.pose(_CUBE_TURNS), (sets * len(alignment.sides), 1, 1))
    sides = np.tile(alignment.sides.repeat(len(_CUBE_TURNS)), sets)
    at = Mountings(sensor, alignment.surface(motions @ sensor[:, None], marks))
    at = improved(alignment, at, motions, marks, _FIRST_STEPS, sides=sides)
    at = improved(alignment, at, motions, marks, _STEPS - _FIRST_STEPS)
    misses = np.sqrt((alignment.misses(at, motions, marks, None) ** 2).sum(axis=2).mean(axis=1))
    return at, misses.reshape(sets, starts)
