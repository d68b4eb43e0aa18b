"""Each view's points on the surface, packed into the few numbers that the model reads."""

from collections.abc import Sequence

import numpy as np

from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor
from calib_ros.model.surfaces import Patches
from calib_ros.solvers.clouds.detection import FINEST
from calib_ros.solvers.clouds.shapes import Round, Shape, shape_of

_POOLED_WORTH = 4  # How many residuals the other views' scatter is worth to a view's own.


def pack(views: Sequence[Array], sensor: RangeSensor, radius: float | None) -> Patches:
    """``views`` hold flattened points (m, d) of equal weight."""
    shapes = [shape_of(points, radius) for points in views]
    packed = [_packed(shape, points, sensor) for shape, points in zip(shapes, views, strict=True)]
    probes, mixing, displacements = map(np.array, zip(*packed, strict=True))
    if radius is not None:
        # Within a laser's sheet, a sphere's flank is further off than across it.
        cuts = np.array([shape.radius for shape in shapes if isinstance(shape, Round)])
        mixing *= (radius / cuts)[:, None, None]

    counts = np.array([len(points) for points in views])
    freedom = counts - probes.shape[1]
    squares = np.array([(s.heights(p) ** 2).sum() for s, p in zip(shapes, views, strict=True)])
    pooled = np.median(squares / freedom)
    variances = (squares + _POOLED_WORTH * pooled) / (freedom + _POOLED_WORTH) / counts
    sigmas = np.maximum(np.sqrt(variances), FINEST * sensor.distance)
    return Patches(probes, mixing, displacements, sigmas)


def _packed(shape: Shape, points: Array, sensor: RangeSensor) -> tuple[Array, Array, Array]:
    """One view's probes, mixing and displacements.

    Another surface's heights over the points are ``modes @ θ`` for some θ, which its heights at the
    probes give. With ``modes = Q U``, their sum of squares is that of ``U θ``.
    """
    from scipy.linalg import qr

    normals = shape.normals(points)
    feet = points - shape.heights(points)[:, None] * normals
    modes = shape.modes(feet)
    basis, upper = np.linalg.qr(modes)
    picked = qr(basis.T, mode="r", pivoting=True)[1][: len(upper)]
    mixing = upper @ np.linalg.pinv(modes[picked]) / np.sqrt(len(points))

    # A flaw bends the surface, and the probes follow the shape that would be fitted to that.
    fields = sensor.displacements(feet)
    rises = np.einsum("md,mdf->mf", normals, fields)
    unfollowed = rises[picked] - basis[picked] @ (basis.T @ rises)
    moves = fields[picked] - normals[picked, :, None] * unfollowed[:, None]
    return sensor.lift(feet[picked]), mixing, sensor.axes.T @ moves
