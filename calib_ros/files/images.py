"""A folder of images: which pose each belongs to, and the target's corners in it."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.disk import files_in, read_bytes
from calib_ros.files.folders import IMAGE_SUFFIXES, families_of
from calib_ros.files.notes import log, progress
from calib_ros.files.per_pose import Place
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.table import Table
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.corners import MAX_VIEWS
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import Target, parse_target

# What scripts call the images that they save beside the camera's own.
_DERIVED = re.compile(r"depth|dispar|mask|debug|annot|corner|detect|drawn|result|vis|axes|overlay")
_SURVEYED = 3  # The images that are searched for another target.


@dataclass(frozen=True)
class Views:
    """The corners (n, p, 2) in those ``rows`` of the images that show the target."""

    rows: list[int]
    corners: Array
    size: tuple[int, int]  # Width and height.

    def check_fits(self, camera: Camera) -> None:
        advice = ". Without --camera the lens is calibrated from the images"
        camera.check_size(self.size, advice=advice)


def image_column(table: Table) -> int | None:
    """The column that names each row's image, if there is one."""
    if table.has("image"):
        return table.index("image")
    columns = [
        column
        for column, cell in enumerate(table.rows[0][1])
        if cell.lower().endswith(IMAGE_SUFFIXES)
    ]
    plain = [column for column in columns if not _DERIVED.search(table.rows[0][1][column].lower())]
    return next(iter(plain or columns), None)


def images_for(robot: RawPoses, where: Path) -> tuple[RawPoses, list[Path]]:
    """The poses that have an image, and those images. ``where`` is a folder, or a pattern in one."""
    place, column = Place.of(where), image_column(robot.table)
    inner = files_in(place.folder, folders=True)
    paths = _images_in(place.folder) or [path for each in inner for path in _images_in(each)]
    if column is not None and not place.pattern:
        return robot, [place.named(name, paths) for name in robot.table.texts(column)]
    paths = _one_series(place.matching(paths), len(robot), place.folder)
    if pairs := place.paired(robot, paths, "image"):
        return pairs
    raise CalibrationError(
        f"there are {len(paths)} images in {where} for {len(robot)} poses; name each pose's in an "
        "image column"
    )


def _images_in(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if path.suffix.lower() in IMAGE_SUFFIXES]


def _one_series(paths: list[Path], count: int, folder: Path) -> list[Path]:
    """Among files whose names differ by more than numbers, those that are the camera's own."""
    series = families_of(paths, folder)
    if len(paths) == count or len(series) <= 1:
        return paths
    long = [pattern for pattern, files in series.items() if 2 * len(files) > count]
    own = [pattern for pattern in long if not _DERIVED.search(pattern.lower())] or long
    if len(own) > 1:
        raise CalibrationError(
            f"{folder} holds several series of images, {listing(own)}. Name one, as in "
            f"--images '{folder / own[0]}'"
        )
    if own:
        log.info(
            f"taking the images {own[0]}, and not the {len(paths) - len(series[own[0]])} others"
        )
    return series[own[0]] if own else paths


def find_views(images: Sequence[Path], spec: str) -> Views:
    """Searches the images on all cores. One without the target is named, and left out."""
    from calib_ros.vision.detect import detect  # It loads OpenCV.

    if len(images) > MAX_VIEWS:
        raise CalibrationError(f"there are {len(images)} images; the limit is {MAX_VIEWS}")
    target = parse_target(spec)

    def search(path: Path) -> tuple[Array | None, tuple[int, int]]:
        grey = _grey(path)
        return detect(grey, target), (grey.shape[1], grey.shape[0])

    pool = ThreadPoolExecutor(_cores())
    try:
        found = list(progress(pool.map(search, images), "images", len(images)))
    finally:
        pool.shutdown(cancel_futures=True)
    rows = [row for row, (corners, _) in enumerate(found) if corners is not None]
    if not rows:
        hint = what_is_there(images, target)
        raise CalibrationError(
            f"the target {spec} is found in none of the {len(images)} images. "
            + (hint or "No other target is recognised in them: check the SPEC")
        )
    lost = [path for path, (corners, _) in zip(images, found, strict=True) if corners is None]
    for path in lost:
        log.warning(f"the target is not found in {path}; it and its pose are left out")
    if len(lost) > len(rows) and (other := what_is_there(lost, target)):
        log.warning(other)
    size = found[rows[0]][1]
    for row in rows:
        width, height = found[row][1]
        if (width, height) != size:
            raise CalibrationError(
                f"{images[row]} is {width} x {height} pixels, and {images[rows[0]]} is {size[0]} x "
                f"{size[1]}: they need the same intrinsics"
            )
    return Views(rows, np.array([found[row][0] for row in rows]), size)


def what_is_there(images: Sequence[Path], target: Target) -> str:
    """A sentence on another target that some of the images show, if they do."""
    from calib_ros.vision.survey import survey  # It loads OpenCV.

    for path in images[:: 1 + len(images) // (_SURVEYED + 1)]:
        if seen := survey(_grey(path), target):
            return f"{path.name} shows {seen}"
    return ""


def _grey(path: Path) -> Array:
    from calib_ros.vision.images import decode_file  # It loads OpenCV.

    return decode_file(read_bytes(path), str(path))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
