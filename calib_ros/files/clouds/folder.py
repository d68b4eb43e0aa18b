"""A folder of clouds: which pose each belongs to, and its points."""

import io
import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath

import numpy as np

from calib_ros.capture.clouds import decode_depths, depth_points, in_metres
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.clouds import records
from calib_ros.files.clouds.pcd import read_pcd
from calib_ros.files.clouds.ply import read_ply
from calib_ros.files.disk import files_in, read_bytes, read_text
from calib_ros.files.folders import file_numbers
from calib_ros.files.notes import log, progress
from calib_ros.files.pairs import matching_rows, row_numbers
from calib_ros.files.raw_poses import RawPoses
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import MAX_VIEWS, as_clouds, refuse_too_many
from calib_ros.vision.camera import Camera

_IMAGES, _LISTS = (".png", ".tif", ".tiff", ".pgm"), (".xyz", ".csv", ".txt")
# Of a folder that holds several kinds, the first is taken.
SUFFIXES = (".ply", ".pcd", ".npy", *_IMAGES, *_LISTS)


def clouds_for(robot: RawPoses, where: Path) -> tuple[RawPoses, list[Path]]:
    """The poses that have a cloud, and those files. ``where`` is a folder, or a pattern in one."""
    is_pattern = not where.is_dir() and bool(re.search(r"[*?\[]", where.name))
    folder, table = where.parent if is_pattern else where, robot.table
    if table.has("cloud") and not is_pattern:
        names = table.texts(table.index("cloud"))
        # A name may be a path on the computer that recorded it.
        return robot, [folder / PureWindowsPath(name).name for name in names]
    paths = [path for path in files_in(folder) if not is_pattern or fnmatch(path.name, where.name)]
    paths = [path for path in paths if path.resolve() != Path(table.source).resolve()]
    kinds = ([path for path in paths if path.suffix.lower() == suffix] for suffix in SUFFIXES)
    paths = next(filter(None, kinds), [])
    if not paths:
        raise CalibrationError(
            f"there are no clouds in {where}: files that end in {listing(SUFFIXES)}"
        )
    left, right = matching_rows(row_numbers(robot), file_numbers(paths, folder))
    if left is not None and right is not None:
        lone = [table.place(row) for row in sorted(set(range(len(robot))) - set(left))]
        lone += [paths[row].name for row in sorted(set(range(len(paths))) - set(right))]
        if lone:
            log.warning(f"left out, as no cloud or no pose has the same number: {listing(lone)}")
        return robot.take(left), [paths[row] for row in right]
    if len(paths) != len(robot):
        raise CalibrationError(
            f"there are {len(paths)} {paths[0].suffix} files in {where} for {len(robot)} poses; name "
            f"each pose's in a cloud column, or give a pattern such as --clouds '{folder}/*depth.png'"
        )
    return robot, paths


def read_clouds(paths: Sequence[Path], unit: float | None, camera: Camera | None) -> list[Array]:
    if len(paths) > MAX_VIEWS:
        raise CalibrationError(f"there are {len(paths)} clouds; the limit is {MAX_VIEWS}")
    return as_clouds(read_cloud(path, unit, camera) for path in progress(paths, "clouds"))


def read_cloud(path: Path, unit: float | None = None, camera: Camera | None = None) -> Array:
    """Points (m, 3) in metres. ``unit`` is the file's: by default metres, or for whole depths mm."""
    suffix, source = path.suffix.lower(), str(path)
    if suffix in _IMAGES:
        numbers = decode_depths(np.frombuffer(read_bytes(path), np.uint8), source)
    elif suffix == ".npy":
        numbers = _array(path)
    elif suffix in _LISTS:
        numbers = _listed(path)
    elif suffix in (".ply", ".pcd"):
        numbers = (read_ply if suffix == ".ply" else read_pcd)(read_bytes(path), source)
    else:
        raise CalibrationError(f"{path} is no cloud: those end in {listing(SUFFIXES)}")
    if numbers.shape[-1] == 3:
        with np.errstate(invalid="ignore", over="ignore"):
            return numbers.reshape(-1, 3) * (unit or 1.0)
    if camera is None:
        raise CalibrationError(
            f"{path} is a depth image, which needs the intrinsics: give --camera"
        )
    return depth_points(in_metres(numbers, unit), camera)


def _array(path: Path) -> Array:
    """Points, or an image of depths."""
    data = read_bytes(path)
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, OverflowError) as error:
        raise CalibrationError(f"{path} is no NumPy array of numbers: {error}") from None
    is_shaped = array.ndim == 2 or (array.ndim == 3 and array.shape[2] == 3)
    if array.dtype.kind not in "fiu" or not is_shaped or array.size == 0:
        raise CalibrationError(
            f"{path} holds {array.dtype} of shape {array.shape}, and must hold points (m, 3) or "
            "(height, width, 3), or depths (height, width)"
        )
    refuse_too_many(array.size // 3 if array.shape[-1] == 3 else array.size, str(path))
    return array


def _listed(path: Path) -> Array:
    """Lines of x, y and z, below any headings. A profile may have only x and z."""
    text = read_text(path)
    text = text.replace(",", ".").replace(";", " ") if ";" in text else text.replace(",", " ")
    lines = records.filled_lines(text.encode())
    is_point = re.compile(rb"\s*[-+]?(\.?[0-9]|nan|inf)\S*\s+\S", re.IGNORECASE).match
    lines = lines[next((k for k, line in enumerate(lines) if is_point(line)), len(lines)) :]
    refuse_too_many(len(lines), str(path))
    if not lines:
        raise CalibrationError(f"{path} has no lines of x, y and z")
    if len(lines[0].split()) > 2:
        return records.numbers_in(lines, (0, 1, 2), str(path))
    return np.insert(records.numbers_in(lines, (0, 1), str(path)), 1, 0.0, axis=1)
