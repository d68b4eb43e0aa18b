"""A folder of clouds: which pose each belongs to, and its points."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calib_ros.capture.clouds import decode_depths, depth_points, in_metres
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.clouds import records
from calib_ros.files.clouds.pcd import read_pcd
from calib_ros.files.clouds.ply import read_ply
from calib_ros.files.disk import files_in, read_bytes, read_text
from calib_ros.files.notes import progress
from calib_ros.files.per_pose import Place
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.table import key, name_and_unit
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import MAX_VIEWS, as_clouds, refuse_too_many
from calib_ros.vision.camera import Camera

_IMAGES, _LISTS = (".png", ".tif", ".tiff", ".pgm"), (".xyz", ".csv", ".txt")
# Of a folder that holds several kinds, the first is taken.
SUFFIXES = (".ply", ".pcd", ".npy", *_IMAGES, *_LISTS)
_POINT = re.compile(r"\s*[-+]?(\.?[0-9]|nan|inf)[^\s,;]*[\s,;]+[^\s,;]", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"\d,\d+[ \t]+-?\d")


def clouds_for(robot: RawPoses, where: Path) -> tuple[RawPoses, list[Path]]:
    """The poses that have a cloud, and those files. ``where`` is a folder, or a pattern in one."""
    place, table = Place.of(where), robot.table
    paths = place.matching(files_in(place.folder))
    if table.has("cloud") and not place.pattern:
        return robot, [place.named(name, paths) for name in table.texts("cloud")]
    paths = [path for path in paths if path.resolve() != Path(table.source).resolve()]
    kinds = ([path for path in paths if path.suffix.lower() == suffix] for suffix in SUFFIXES)
    paths = next(filter(None, kinds), [])
    if not paths:
        raise CalibrationError(
            f"there are no clouds in {where}: files that end in {listing(SUFFIXES)}"
        )
    if pairs := place.paired(robot, paths, "cloud"):
        return pairs
    raise CalibrationError(
        f"there are {len(paths)} {paths[0].suffix} files in {where} for {len(robot)} poses; name each "
        f"pose's in a cloud column, or give a pattern such as --clouds '{place.folder}/*depth.png'"
    )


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
    """Lines of x, y and z, which come first unless a heading says where. A profile may lack y."""
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    start = next((k for k, line in enumerate(lines) if _POINT.match(line)), len(lines))
    refuse_too_many(len(lines) - start, str(path))
    if start == len(lines):
        raise CalibrationError(f"{path} has no lines of x, y and z")
    text = "\n".join(lines[start:])
    if ";" in text or ("." not in text and _DECIMAL_COMMAS.search(text)):
        text = text.replace(",", ".")
    points = text.replace(",", " ").replace(";", " ").encode().splitlines()
    width = len(points[0].split())
    if width == 2:
        return np.insert(records.numbers_in(points, (0, 1), str(path)), 1, 0.0, axis=1)
    names = _column_names(lines[start - 1]) if start else []
    is_headed = len(names) == width and set("xyz") <= set(names)
    columns = [names.index(axis) for axis in "xyz"] if is_headed else [0, 1, 2]
    return records.numbers_in(points, columns, str(path))


def _column_names(heading: str) -> list[str]:
    """pandas leaves its index without a name."""
    cells = re.split("[,;\t]", heading) if re.search("[,;\t]", heading) else heading.split()
    return [key(name_and_unit(cell)[0]) for cell in cells]
