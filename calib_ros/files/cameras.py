"""A camera's intrinsics, from ROS's YAML and from whatever else scripts save them in."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files import documents
from calib_ros.files.disk import read_text
from calib_ros.files.nested import record_of, simplified
from calib_ros.files.notes import log
from calib_ros.files.printed import parse_printed
from calib_ros.files.table import is_number, key
from calib_ros.files.yaml_text import looking_into
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import MODELS, Camera, intrinsics_of

Entries = dict[str, list[str]]  # Each value's cells, by its path.
_NAMED = (("fx",), ("fy",), ("cx", "ppx", "u0"), ("cy", "ppy", "v0"))
_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_DISTORTION = re.compile(r"dist(?!ance)|coef|(^|[\W_])(d|kc)$", re.IGNORECASE)
_DERIVED = re.compile(r"new|optim|rect|undist|guess|init|std|dev", re.IGNORECASE)
_COLOUR = re.compile(r"colou?r|rgb", re.IGNORECASE)
_RADIAL_TANGENTIAL = re.compile(r"radtan|brown|plumb|^none$|^$", re.IGNORECASE)


def read_camera_file(path: Path, rectified: bool, distortion_file: Path | None = None) -> Camera:
    """A rectified image has the intrinsics of the projection matrix, and no distortion."""
    with looking_into(path):
        entries = _entries(path)
        owner, intrinsics = _intrinsics(entries, path)
        if rectified:
            projection = _numbers(entries, "projection_matrix") or _numbers(entries, "p")
            if len(projection) == 12:
                return Camera.from_ros([], [], "", projection, rectified)
            return Camera.of({"intrinsics": intrinsics})
        prefix = f"{owner}." if owner else ""  # With its dot, or cam1 would own cam10's too.
        own = {name: cells for name, cells in entries.items() if name.startswith(prefix)}
        if distortion_file:
            distortion = [
                float(cell) for cells in _entries(distortion_file).values() for cell in cells
            ]
        else:
            distortion = _distortion(own)
            if not distortion and _is_lone(entries):  # Then any coefficients are this camera's.
                distortion = _distortion(entries)
        if not distortion:
            log.info(f"{path} gives no distortion, so there is taken to be none")
        model = _model(own, distortion)
        return Camera.of(
            {"intrinsics": intrinsics, "distortion": distortion, "distortion_model": model}
        )


def camera_yaml(camera: Camera, size: tuple[int, int], name: str) -> str:
    """As ROS's camera_calibration writes it, for images of this width and height."""

    def block(values: Array) -> dict[str, Any]:
        return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().tolist()}

    document = {
        "image_width": size[0],
        "image_height": size[1],
        "camera_name": name,
        "camera_matrix": block(camera.matrix),
        "distortion_model": camera.distortion_model,
        "distortion_coefficients": block(camera.distortion[None]),
        "rectification_matrix": block(np.eye(3)),
        "projection_matrix": block(np.c_[camera.matrix, np.zeros(3)]),
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None)


def _entries(path: Path) -> Entries:
    source = str(path)
    if path.suffix.lower() in documents.SUFFIXES:
        return _by_path(documents.load_document(path), source)
    documents.refuse_known_unreadable(path)
    text = read_text(path)
    if re.search(r"[a-zA-Z]{2}|[kKdD]\s*[:=]", text):
        with suppress(CalibrationError):
            if isinstance(document := documents.parse_document(text, source), dict):
                entries = _by_path(document, source)
                if _candidates(entries):
                    return entries
        found = parse_printed(text, source, counts_samples=False)
        return {label: [cell for row in item.rows for cell in row] for label, item in found.items()}
    numbers = re.findall(r"[-+.\d][-+.\deE]*", text)
    is_matrix = len(numbers) >= 9 and _from_matrix(numbers[:9]) is not None
    if is_matrix:
        return {"camera_matrix": numbers[:9], "distortion": numbers[9:]}
    return {"intrinsics": numbers[:4], "distortion": numbers[4:]}


def _by_path(document: Any, source: str) -> Entries:
    entries: Entries = {}
    for name, cell in record_of(simplified(document, source)).items():
        entries.setdefault(re.sub(r"(\.data)?\[\d+\]$", "", name), []).append(cell)
    return entries


def _split(name: str) -> tuple[str, str]:
    """Whose a value is, and its own name."""
    owner, _, last = name.rpartition(".")
    return owner, key(last)


def _numbers(entries: Entries, name: str) -> list[float]:
    found = (cells for path, cells in entries.items() if _split(path)[1] == key(name))
    return [float(cell) for cell in next(found, [])]


def _from_matrix(cells: list[str]) -> list[float] | None:
    """fx, fy, cx and cy of a camera matrix by rows or, as MATLAB and Open3D have it, by columns."""
    if len(cells) == 9 and all(map(is_number, cells)):
        given = np.array(cells, dtype=float).reshape(3, 3)
        for matrix in (given, given.T):
            if not np.tril(matrix, -1).any() and matrix[2, 2] == 1 and matrix[0, 0] > 1:
                return intrinsics_of(matrix).tolist()
    return None


def _candidates(entries: Entries) -> dict[str, list[float]]:
    """Every fx, fy, cx and cy in the file, by where it is."""
    found = {}
    for path, cells in entries.items():
        owner, name = _split(path)
        if intrinsics := _from_matrix(cells):
            found[path] = intrinsics
        elif len(cells) == 4 and name in ("intrinsics", "intrinsic", ""):
            found[path] = [float(cell) for cell in cells]
        elif name.endswith("fx"):
            prefix = name.removesuffix("fx")
            own = {other: value for other, value in entries.items() if _split(other)[0] == owner}
            values = [
                [x for name in names for x in _numbers(own, prefix + name)] for names in _NAMED
            ]
            if all(values):
                found[path] = [value[0] for value in values]
    return {path: values for path, values in found.items() if not _DERIVED.search(path)} or found


def _is_lone(entries: Entries) -> bool:
    return _count_cameras(_candidates(entries)) == 1


def _count_cameras(found: dict[str, list[float]]) -> int:
    """Intrinsics that agree to a hundredth of a pixel are one camera's, written twice."""
    return len({tuple(np.round(values, 2)) for values in found.values()})


def _intrinsics(entries: Entries, path: Path) -> tuple[str, list[float]]:
    found = _candidates(entries)
    if not _is_lone(entries) and (
        coloured := {k: v for k, v in found.items() if _COLOUR.search(k)}
    ):
        log.info(f"{path} holds several cameras; taking '{next(iter(coloured))}'")
        found = coloured
    if not found:
        raise CalibrationError(
            f"{path} holds no intrinsics, or its focal length is not set. ROS's camera YAML would "
            "do, or a camera matrix, or the keys fx, fy, cx and cy. Without --camera the lens is "
            "calibrated from the images"
        )
    if _count_cameras(found) > 1:
        raise CalibrationError(
            f"{path} holds several cameras, {listing(list(found))}: give a file with one"
        )
    place, intrinsics = next(iter(found.items()))
    return _split(place)[0], intrinsics


def _distortion(entries: Entries) -> list[float]:
    lists = {
        path: cells
        for path, cells in entries.items()
        if _DISTORTION.search(path) and len(cells) > 1 and not _DERIVED.search(path)
    }
    lists = {path: cells for path, cells in lists.items() if _COLOUR.search(path)} or lists
    radial, tangential = (
        _numbers(entries, f"{name}_distortion") for name in ("radial", "tangential")
    )
    if radial:  # MATLAB keeps them apart.
        return [*radial[:2], *(tangential or [0.0, 0.0]), *radial[2:]]
    if lists:
        return [float(cell) for cell in next(iter(lists.values()))]
    named = {name: values[0] for name in _COEFFICIENTS if (values := _numbers(entries, name))}
    if _model(entries, []) == "equidistant":
        return list(named.values())
    return [named.get(name, 0.0) for name in _COEFFICIENTS] if named else []


def _model(entries: Entries, distortion: list[float]) -> str:
    """ROS's name for the model that the file names, or else for so many coefficients."""
    stated = (cells for path, cells in entries.items() if _split(path)[1] == "distortionmodel")
    name = next(stated, [""])[0].lower()
    if re.search("fisheye|equi|kannala", name):
        return "equidistant"
    if name in MODELS or (any(distortion) and not _RADIAL_TANGENTIAL.search(name)):
        return name
    return "rational_polynomial" if any(distortion[5:]) else "plumb_bob"
