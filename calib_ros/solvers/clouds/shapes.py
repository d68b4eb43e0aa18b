"""A surface as one view shows it, in the sensor's d flattened coordinates.

To a depth camera it is a plane or a sphere, and to a line laser a line or a circle. The sensor is at the
origin, and normals point to its side.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

# The cosine of the incidence beyond which a sensor's points are not to be trusted.
_GRAZING = 0.3
_ROUND_STEPS = 3


@dataclass(frozen=True, eq=False)
class Flat:
    """Through ``centre``. ``axes`` (d, d) are by rows: the normal, then the widest way along it."""

    centre: Array
    axes: Array

    @staticmethod
    def through(points: Array, weights: Array | None = None) -> "Flat":
        weights = np.ones(len(points)) if weights is None else weights
        centre = weights @ points / weights.sum()
        offsets = points - centre
        axes = np.roll(np.linalg.eigh((offsets.T * weights) @ offsets)[1].T[::-1], 1, axis=0)
        return Flat(centre, -axes if axes[0] @ centre > 0 else axes)

    def refit(self, points: Array, weights: Array | None = None) -> "Flat":
        return Flat.through(points, weights)

    def heights(self, points: Array) -> Array:
        return points @ self.axes[0] - self.centre @ self.axes[0]

    def normals(self, points: Array) -> Array:
        return np.broadcast_to(self.axes[0], points.shape)

    def is_visible(self, points: Array) -> Array:
        return np.ones(len(points), bool)

    def places(self, points: Array) -> Array:
        """Where each point's ray meets it (m, d − 1), which the noise along that ray leaves alone."""
        rays = se3.unit(points)
        cosines = rays @ self.axes[0]
        slides = self.heights(points) / np.where(abs(cosines) > _GRAZING, cosines, np.inf)
        return (points - self.centre - slides[:, None] * rays) @ self.axes[1:].T

    def modes(self, points: Array) -> Array:
        """How the heights change with each way in which it can move: (m, d)."""
        return np.c_[np.ones(len(points)), (points - self.centre) @ self.axes[1:].T]


@dataclass(frozen=True, eq=False)
class Round:
    """A sphere keeps its ``radius`` when it is fitted, and a circle does not."""

    centre: Array
    radius: float

    def refit(self, points: Array, weights: Array | None = None) -> "Round":
        roots = np.ones(len(points)) if weights is None else np.sqrt(weights)
        shape, size = self, len(self.centre)
        for _ in range(_ROUND_STEPS):
            modes, heights = shape.modes(points) * roots[:, None], shape.heights(points) * roots
            step = np.linalg.lstsq(modes, heights, rcond=None)[0]
            radius = abs(shape.radius + float(step[size:].sum()))
            shape = replace(shape, centre=shape.centre + step[:size], radius=radius)
        return shape

    def heights(self, points: Array) -> Array:
        return se3.norm(points - self.centre) - self.radius

    def normals(self, points: Array) -> Array:
        return se3.unit(points - self.centre)

    def is_visible(self, points: Array) -> Array:
        """Whether each point's ray meets it squarely enough, and the point is on the near side."""
        rays = se3.unit(points)
        along = rays @ self.centre
        misses = self.centre @ self.centre - along**2
        return (misses < (1 - _GRAZING**2) * self.radius**2) & (se3.norm(points) < along)

    def places(self, points: Array) -> Array:
        """Each point's bearing (m, d − 1), which the noise along its ray leaves alone."""
        return se3.unit(points) @ np.linalg.svd(self.centre[None])[2][1:].T

    def modes(self, points: Array) -> Array:
        """How the heights change with each way in which it can move: (m, 3)."""
        normals = self.normals(points)
        return normals if len(self.centre) == 3 else np.c_[normals, np.ones(len(points))]


Shape = Flat | Round


def rounds_through(groups: Array) -> tuple[Array, Array]:
    """The centre and the radius of each group (..., m, d), from ``|p|² = 2 c·p + k``."""
    middles = groups.mean(axis=-2)
    offsets = groups - middles[..., None, :]
    squares = (offsets**2).sum(axis=-1)
    scatter = se3.transpose(offsets) @ offsets
    # A flat group then gives a sphere that is huge or fits badly, and no error.
    ridge = 1e-12 * squares.sum(axis=-1)[..., None, None] + 1e-30
    pull = se3.transpose(offsets) @ squares[..., None] / 2
    centres = np.linalg.solve(scatter + ridge * np.eye(groups.shape[-1]), pull)[..., 0]
    return middles + centres, np.sqrt(squares.mean(axis=-1) + (centres**2).sum(axis=-1))


def shape_of(points: Array, radius: float | None) -> Shape:
    """The shape of points that are all on the surface."""
    if radius is None:
        return Flat.through(points)
    centre, found = rounds_through(points)
    if points.shape[1] == 2:
        return Round(centre, float(found)).refit(points).refit(points)
    middle = points.mean(axis=0)
    behind = middle + radius * se3.unit(centre - middle)
    return Round(behind, radius).refit(points).refit(points).refit(points)
