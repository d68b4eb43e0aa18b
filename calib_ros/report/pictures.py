"""From images: where the corners were detected and predicted, and how they cover the image."""

import base64
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.files.disk import read_bytes
from calib_ros.files.notes import log
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.report.evidence import Evidence
from calib_ros.report.scales import round_step, spread_rows
from calib_ros.vision import thumbnails
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import Target, parse_target

Image = str | os.PathLike[str] | bytes | Array | None

WIDTH = 480  # Of every picture's own coordinates.
_MOST_THUMBNAILS, _MOST_CORNERS, _MOST_COVERING = 200, 64, 3000
_MOST_CAMERAS = 16
_JPEG_BYTES = 2_200_000  # For all thumbnails. As text they take a third more.
_JPEG_STEPS = ((400, 70), (320, 55), (240, 45), (160, 35), (96, 25))  # Width and quality.
_TILES_ACROSS = 16
_WHISKER = 8.0  # The length that a usual error is drawn at, at the most.


@dataclass(frozen=True)
class Thumbnail:
    """``detected``, ``predicted`` and the ``errors`` between them are the data of SVG paths."""

    row: int
    name: str
    rms: float
    aside: bool
    jpeg: str
    detected: str
    predicted: str
    errors: str


@dataclass(frozen=True)
class Coverage:
    """The ``tiles`` with a corner, as x, y, width and height, and their ``share`` of the image.

    ``corners``, the tiles' ``middles`` and the ``pattern`` are the data of SVG paths. The pattern is
    each tile's mean error, ``magnified`` so many times.
    """

    share: float
    tiles: list[list[float]]
    corners: str
    middles: str
    pattern: str
    magnified: float


@dataclass(frozen=True)
class Pictures:
    """``thumbnails`` are the worst first, with their errors ``magnified`` so many times."""

    sensor: str
    size: tuple[int, int]
    size_is_known: bool
    height: float
    count: int
    thumbnails: list[Thumbnail]
    magnified: float
    coverage: Coverage


@dataclass(frozen=True, eq=False)
class _Views:
    """One camera's. ``detected`` and ``errors`` are (m, p, 2), filled up with NaN."""

    sensor: str
    camera: Camera
    rows: list[int]
    detected: Array
    errors: Array


def pictures(result: Result, evidence: Evidence, images: Sequence[Image]) -> list[Pictures]:
    """For each camera that gave corners. ``images`` has one for each sample, or is empty."""
    cameras = [views for views in _views(result, evidence) if np.isfinite(views.detected).any()]
    cameras = cameras[:_MOST_CAMERAS]
    return [_pictures(result, views, images, len(cameras)) for views in cameras]


def _views(result: Result, evidence: Evidence) -> list[_Views]:
    samples, settings = result.samples, result.settings
    if "corners" in samples and "target" in settings:
        readings, specs = samples["corners"], [settings["target"]] * len(samples["corners"])
        sensors = [settings.get("sensor_frame", "*")] * len(readings)
    elif boards := settings.get("boards"):
        readings, sensors = samples.get("readings", ()), samples.get("sensors", ())
        specs = [boards.get(name, boards.get("*")) for name in samples.get("targets", ())]
    else:
        return []
    lenses = robot_side.lenses_in_force(result)
    targets = {spec: parse_target(spec) for spec in set(specs) if spec}
    by_sensor: dict[str, list[int]] = {}
    for row, reading in enumerate(readings):
        if np.shape(reading)[1:] == (2,):
            by_sensor.setdefault(sensors[row], []).append(row)
    found = []
    for sensor, rows in sorted(by_sensor.items()):
        camera = Camera.of(lenses.get(sensor) or lenses.get("*") or {})
        most = max(len(readings[row]) for row in rows)
        detected, errors = np.full((2, len(rows), most, 2), np.nan)
        for spec in {specs[row] for row in rows}:
            own, target = np.array([specs[row] == spec for row in rows]), targets[spec]
            corners = np.array([readings[row] for row in np.array(rows)[own]], dtype=float)
            checks.same_length(corners=corners[0], points=target.points)
            detected[own, : len(target.points)] = corners
            if len(evidence.expected) == len(readings):
                points = checks.as_rows(
                    result.details.get("target_points", target.points), "points", (3,)
                )
                places = se3.move(evidence.expected[rows][own, None], points)
                errors[own, : len(points)] = _errors(places, corners, camera, target)
        found.append(_Views(sensor, camera, rows, detected, errors))
    return found


def _pictures(result: Result, views: _Views, images: Sequence[Image], cameras: int) -> Pictures:
    """The page's room is shared among the ``cameras``."""
    camera, detected, errors = views.camera, views.detected, views.errors
    images = [images[row] if len(images) else None for row in views.rows]
    seen = np.isfinite(errors[..., 0])
    with np.errstate(invalid="ignore"):
        rms = np.sqrt(np.nansum(errors**2, axis=(1, 2)) / seen.sum(axis=1))
    aside = np.isin(views.rows, result.residuals.set_aside)
    rows = np.argsort(-np.nan_to_num(rms), kind="stable")[: _MOST_THUMBNAILS // cameras].tolist()

    jpegs, sizes = zip(*(_jpeg(images[row], cameras * len(rows)) for row in rows), strict=True)
    known = next(filter(None, [*sizes, result.details.get("image_size")]), None)
    guess = np.maximum(2 * camera.intrinsics[2:], np.nanmax(detected, axis=(0, 1)))
    size = np.ceil(known or guess).astype(int)
    scale = WIDTH / size[0]
    magnified = _magnification(scale * rms[~aside], _WHISKER)

    def thumbnail(row: int, jpeg: str) -> Thumbnail:
        shown = np.flatnonzero(np.isfinite(detected[row, :, 0]))
        shown = shown[spread_rows(len(shown), _MOST_CORNERS)]
        factor = 1.0 if aside[row] else magnified
        at, steps = scale * detected[row, shown], scale * factor * errors[row, shown]
        image = images[row]
        name = Path(image).name if isinstance(image, str | os.PathLike) else ""
        paths = _dots(at), _dots(at + steps), _lines(at, steps)
        return Thumbnail(views.rows[row], name, float(rms[row]), bool(aside[row]), jpeg, *paths)

    found = np.isfinite(detected[..., 0]) & ~aside[:, None]
    coverage = _coverage(scale * detected[found], scale * errors[found], scale * size, cameras)
    return Pictures(
        sensor=views.sensor,
        size=(int(size[0]), int(size[1])),
        size_is_known=known is not None,
        height=round(float(scale * size[1]), 1),
        count=len(detected),
        thumbnails=[thumbnail(row, jpeg) for row, jpeg in zip(rows, jpegs, strict=True)],
        magnified=magnified,
        coverage=coverage,
    )


def _coverage(places: Array, errors: Array, size: Array, cameras: int) -> Coverage:
    """Of corners (n, 2) with these errors in an image of that size, all in the picture's coordinates."""
    counts = np.array([_TILES_ACROSS, max(round(_TILES_ACROSS * size[1] / size[0]), 1)])
    tile = size / counts
    cells, which = np.unique((places // tile).clip(0, counts - 1), axis=0, return_inverse=True)
    means = np.reshape(
        [errors[which.ravel() == k].mean(axis=0) for k in range(len(cells))], (-1, 2)
    )
    magnified, middles = _magnification(se3.norm(means), tile[0] / 2), (cells + 0.5) * tile
    return Coverage(
        share=len(cells) / counts.prod(),
        tiles=np.c_[cells * tile, np.tile(tile, (len(cells), 1))].round(1).tolist(),
        corners=_dots(places[spread_rows(len(places), _MOST_COVERING // cameras)]),
        middles=_dots(middles),
        pattern=_lines(middles, magnified * means),
        magnified=magnified,
    )


def _errors(places: Array, detected: Array, camera: Camera, target: Target) -> Array:
    """Predicted minus detected, (n, p, 2), with a symmetric target the way round that fits."""
    places = np.nan_to_num(places, nan=-1.0)  # What has no place is not in front of the camera.
    predicted = camera.project(places.reshape(-1, 3))[0].reshape(detected.shape)
    predicted[places[..., 2] <= 0] = np.nan
    ways = np.array([predicted[:, np.argsort(order)] - detected for _, order in target.symmetries])
    return ways[np.nansum(ways**2, axis=(2, 3)).argmin(axis=0), np.arange(len(detected))]


def _magnification(lengths: Array, longest: float) -> float:
    """A round factor that draws the middle one of the lengths at up to ``longest``."""
    lengths = lengths[np.isfinite(lengths)]
    usual = max(float(np.median(lengths)), 1e-3) if len(lengths) else longest
    return max(round_step(longest / usual / 2, 1), 1.0)


def _dots(places: Array) -> str:
    """Lines of no length, which round caps make dots of."""
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in places if abs(x) + abs(y) < 10 * WIDTH)


def _lines(starts: Array, steps: Array) -> str:
    return "".join(
        f"M{x:.0f} {y:.0f}l{right:.0f} {down:.0f}"
        for (x, y), (right, down) in zip(starts, steps, strict=True)
        if np.isfinite(right)
    )


def _jpeg(image: Image, count: int) -> tuple[str, tuple[int, int] | None]:
    """The image in base64, small enough to be one of ``count``, and the size that it was taken at."""
    if image is None:
        return "", None
    try:
        grey = _grey(image)
    except CalibrationError as error:  # The rest of the page is worth having.
        log.warning(f"{error}; the report shows its corners alone")
        return "", None
    size = thumbnails.whole_size(image) if isinstance(image, bytes) else None
    size = size or (grey.shape[1], grey.shape[0])
    for width, quality in _JPEG_STEPS:
        data = thumbnails.shrunk(grey, width, quality)
        if len(data) * count <= _JPEG_BYTES:
            return base64.b64encode(data).decode(), size
    return "", size


def _grey(image: Image) -> Array:
    from calib_ros.vision.images import decode_file  # It loads OpenCV.

    if isinstance(image, str | os.PathLike):
        return decode_file(read_bytes(Path(image)), str(image))
    if isinstance(image, bytes):
        return decode_file(image, "a view's image")
    pixels = np.asarray(image)
    if pixels.dtype != np.uint8 or pixels.ndim not in (2, 3) or pixels.size == 0:
        raise CalibrationError(f"an image of {pixels.dtype} and shape {pixels.shape} is not 8-bit")
    return pixels if pixels.ndim == 2 else pixels[..., :3].mean(axis=2).astype(np.uint8)
