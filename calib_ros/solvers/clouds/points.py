"""The clouds as they were given: their checks, their holes, and which kind of sensor made them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor

MAX_VIEWS = 1000
MAX_POINTS = 5_000_000  # In one view.
MAX_TOTAL_POINTS = 100_000_000

_GLANCE = 300  # So many points of each view tell the kind of sensor.
_THIN = 0.005  # Of the viewing distance: the RMS thickness of a laser's sheet of light.
_IN_THE_SHEET = 0.7  # The share of the points that must be; a filter may have left strays.
_TRIMMINGS, _ROUNDING = 5, 1e-7
_NEIGHBOURS = 10
_SLENDER = 0.2  # The width of a stretch of a curve, over its length.


def as_clouds(clouds: object) -> list[Array]:
    """Each cloud as (m, 3) numbers of its own type, so that large ones are not copied."""
    if isinstance(clouds, str | bytes) or not isinstance(clouds, Iterable):
        raise CalibrationError("clouds must be a list with an (m, 3) array of points for each pose")
    if (
        isinstance(clouds, np.ndarray)
        and clouds.ndim < 3
        and clouds.dtype != object
        and clouds.size
    ):
        raise CalibrationError(
            f"clouds must hold an (m, 3) array for each pose; it is one array of shape {clouds.shape}"
        )
    checked, total = [], 0
    for index, cloud in enumerate(clouds):
        if index == MAX_VIEWS:
            raise CalibrationError(f"there are more clouds than the limit of {MAX_VIEWS}")
        checked.append(_as_cloud(cloud, f"clouds[{index}]"))
        total += len(checked[-1])
        if total > MAX_TOTAL_POINTS:
            raise CalibrationError(
                f"the clouds have more points in all than the limit of {MAX_TOTAL_POINTS}: thin them"
            )
    return checked


def _as_cloud(cloud: Any, name: str) -> Array:
    if isinstance(cloud, list | tuple):
        refuse_too_many(len(cloud), name)
    try:
        array = np.asarray(cloud)
        if array.dtype.kind not in "fiu":
            raise TypeError
    except (TypeError, ValueError):
        raise CalibrationError(f"{name} must hold real numbers, in rows of x, y and z") from None
    if array.size and (array.ndim not in (2, 3) or array.shape[-1] != 3):
        raise CalibrationError(
            f"{name} must have the shape (m, 3) or (height, width, 3), not {array.shape}"
        )
    refuse_too_many(array.size // 3, name)
    return array.reshape(-1, 3)


def refuse_too_many(count: int, name: str) -> None:
    if count > MAX_POINTS:
        raise CalibrationError(f"{name} has {count} points; the limit is {MAX_POINTS}")


def measured(cloud: Array) -> Array:
    """The points without the holes, which drivers give as NaN, as infinity or as the origin."""
    with np.errstate(invalid="ignore", over="ignore"):
        points = cloud.astype(float, copy=False)
        ranges = se3.norm(points)
        return points[(ranges > 0) & (ranges < checks.LARGEST_NUMBER)]


def thinned(points: Array, most: int) -> Array:
    """A seeded choice, in the points' order. A stride could fall in step with an image's rows."""
    if len(points) <= most:
        return points
    rows = np.random.default_rng(0).choice(len(points), most, replace=False, shuffle=False)
    return points[np.sort(rows)]


def neighbourhoods(points: Array, seeds: Array, count: int) -> Array:
    """The points nearest to each seed, the nearest first: (seeds, count, d)."""
    from scipy.spatial import cKDTree

    tree = cKDTree(points, balanced_tree=False)
    return points[tree.query(seeds, min(count, len(points)))[1].reshape(len(seeds), -1)]


def spreads(groups: Array) -> Array:
    """The RMS extent of each group (..., m, d) along its principal axes, the least first."""
    centred = groups - groups.mean(axis=-2, keepdims=True)
    return np.linalg.svd(centred, compute_uv=False)[..., ::-1] / np.sqrt(groups.shape[-2])


def recognise(clouds: Sequence[Array]) -> RangeSensor | None:
    """A line laser if the points of all the views lie in one sheet. None if there are none."""
    glances = [thinned(measured(cloud), _GLANCE) for cloud in clouds]
    if sum(map(len, glances)) < _NEIGHBOURS:
        return None
    points = np.concatenate(glances)
    distance = float(np.median(se3.norm(points)))
    sight = se3.unit(points).mean(axis=0)
    # Frames have their forward axis along z, as optical ones do, or along x, as bodies do.
    main = int(abs(sight).argmax())
    axes = np.roll(np.eye(3), 2 - main, axis=0) * (-1.0 if sight[main] < 0 else 1.0)

    # A sheet that misses the origin may be a table that a camera always saw alike.
    for through_origin in (True, False):
        anchor, normal, thickness = _sheet(points, through_origin)
        if thickness < _THIN * distance and (through_origin or _are_curves(glances)):
            forward = next(axis for axis in axes[::-1] if abs(axis @ normal) < np.sqrt(0.5))
            forward = se3.unit(forward - (forward @ normal) * normal)
            sheet = np.array([np.cross(normal, forward), forward])
            return RangeSensor(sheet, (anchor @ normal) * normal, distance)
    return RangeSensor(axes, np.zeros(3), distance)


def _sheet(points: Array, through_origin: bool) -> tuple[Array, Array, float]:
    """A point and the normal of the plane that most of the points are nearest to, and their RMS distance."""
    near = points
    for _ in range(_TRIMMINGS):
        anchor = np.zeros(3) if through_origin else near.mean(axis=0)
        normal = np.linalg.eigh((near - anchor).T @ (near - anchor))[1][:, 0]
        distances = abs((points - anchor) @ normal)
        # Rounding must not choose among the points of an exact sheet.
        near = points[distances <= max(np.quantile(distances, _IN_THE_SHEET), _ROUNDING)]
    return anchor, normal, float(np.sqrt((((near - anchor) @ normal) ** 2).mean()))


def _are_curves(views: Sequence[Array]) -> bool:
    points = max(views, key=len)
    if len(points) < _NEIGHBOURS:
        return False
    extents = spreads(neighbourhoods(points, points, _NEIGHBOURS))
    return bool(np.median(extents[:, 1] - _SLENDER * extents[:, 2]) < 0)
