"""Other tools' samples and results: MoveIt Calibration, easy_handeye2, industrial_calibration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Finding, Result, Transform
from calib_ros.files.columns import POSE_HEADER
from calib_ros.files.disk import read_text
from calib_ros.files.images import find_views
from calib_ros.files.results import load_result
from calib_ros.files.table import Table
from calib_ros.files.yaml_text import reading
from calib_ros.geometry import checks, se3
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import DICTIONARIES

_SUFFIXES = (".yaml", ".yml", ".samples")
_SHORTEST_SAMPLES = 200  # Characters of JSON.
_MOUNTS = {"eye_in_hand": "eye-in-hand", "eye_on_base": "eye-to-hand"}  # By easy_handeye2's names.


@dataclass(frozen=True)
class Saved:
    """The ``arguments`` of a hand-eye calibration, and where each sample is."""

    arguments: dict[str, Any]
    places: Sequence[str] = ()
    image_size: tuple[int, int] | None = None
    depends_on_mount: bool = False  # Whether the mount decided how the poses were read.
    images: Sequence[Path] = ()


def _transform_vector(transform: Any) -> list[Any]:
    """From a geometry_msgs Transform as YAML."""
    return [
        *(transform["translation"][axis] for axis in "xyz"),
        *(transform["rotation"][axis] for axis in "xyzw"),
    ]


def read_samples(path: Path, mount: str | None) -> Saved | None:
    """The samples, if this is a tool's file that says more than its poses do."""
    path = path / "cal_data.yaml" if (path / "cal_data.yaml").is_file() else path
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        return None
    text = read_text(path)
    if re.search(r"(?m)^target_finder:", text):
        with reading(path) as document:
            return _industrial(document, path.parent)
    is_easy = re.search(r"(?m)^parameters:", text) or path.suffix.lower() == ".samples"
    if is_easy and re.search(r"\btracking:\s*\{?\s*(translation|rotation):", text):
        with reading(path) as document:
            return _easy_handeye(document, mount)
    return None


def is_camodocal(tables: Sequence[Table]) -> bool:
    """handeye_calib_camodocal saves the robot as T1_k, and the camera in the target as T2_k."""
    return any(table.has("T1[15]", "T2[15]") and table.ids for table in tables)


def _easy_handeye(document: dict[str, Any], mount: str | None) -> Saved:
    robot, tracking = (
        checks.poses_from_vectors(
            [_transform_vector(sample[side]) for sample in document["samples"]], side
        )
        for side in ("robot", "tracking")
    )
    stated = _MOUNTS.get((document.get("parameters") or {}).get("calibration_type", ""))
    # For a fixed camera it stores the robot's pose inverted.
    robot = se3.inverse(robot) if (mount or stated) == "eye-to-hand" else robot
    if stated and mount not in (None, stated):
        raise CalibrationError(f"the calibration_type is {stated}: give --mount {stated}, or none")
    arguments: dict[str, Any] = {"T_base_flange": robot, "T_sensor_target": tracking}
    return Saved(arguments | ({"mount": stated} if stated else {}), depends_on_mount=not stated)


def _industrial(document: dict[str, Any], folder: Path) -> Saved:
    finder = document["target_finder"]
    grid = f"{finder['cols']}x{finder['rows']}"
    if finder["type"] == "CharucoGridTargetFinder":
        dictionary = list(DICTIONARIES)[int(finder["dictionary"])]
        spec = (
            f"charuco:{grid}:{finder['chessboard_dim']}m:{finder['aruco_marker_dim']}m:{dictionary}"
        )
    elif finder["type"] == "ModifiedCircleGridTargetFinder":
        spec = f"circles-dot:{grid}:{finder['spacing']}m"
    else:
        raise CalibrationError(
            f"the target finder {finder['type']!r} is not known; ChArUco and modified circle "
            "grids are"
        )
    vectors = []
    for entry in document["data"]:
        with reading(folder / entry["pose"]) as pose:
            vectors.append([pose[name] for name in ("x", "y", "z", "qx", "qy", "qz", "qw")])
    camera = Camera.of(
        {"intrinsics": [document["intrinsics"][name] for name in ("fx", "fy", "cx", "cy")]}
    )
    images = [folder / entry["image"] for entry in document["data"]]
    poses, views = checks.poses_from_vectors(vectors, "the poses"), find_views(images, spec)
    views.check_fits(camera)
    arguments = {
        "T_base_flange": poses[views.rows],
        "corners": views.corners,
        "target": spec,
        "camera": camera.fields(),
    }
    if "static_camera" in document:
        arguments["mount"] = "eye-to-hand" if document["static_camera"] else "eye-in-hand"
    entries = [document["data"][row] for row in views.rows]
    return Saved(
        arguments,
        [f"{entry['image']} ({entry['pose']})" for entry in entries],
        views.size,
        images=[images[row] for row in views.rows],
    )


def is_result(path: Path) -> bool:
    """Whether a .json file is one of our results, rather than a script's samples."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    text = read_text(path)
    return bool(re.search(r'"format"\s*:\s*\d', text)) and (
        '"findings"' in text or '"usable"' in text or len(text) < _SHORTEST_SAMPLES
    )


def load_any_result(path: Path) -> Result:
    """One of ours, or the one transform of easy_handeye, for ROS 2 or for ROS 1."""
    if (
        path.suffix.lower() not in (".calib", ".yaml", ".yml")
        or read_text(path).lstrip()[:1] == "{"
    ):
        return load_result(path)
    with reading(path) as document:
        names = document.get("parameters", document)  # Its first versions had no such level.
        if "eye_on_hand" in names:
            in_hand = bool(names["eye_on_hand"])
            vector = [document["transformation"][name] for name in POSE_HEADER]
        else:
            kind = checks.one_of(names["calibration_type"], "calibration_type", _MOUNTS)
            in_hand = _MOUNTS[kind] == "eye-in-hand"
            vector = _transform_vector(document["transform"])
        frames = [
            names["robot_effector_frame" if in_hand else "robot_base_frame"],
            names["tracking_base_frame"],
        ]
        parent, child = (name.lstrip("/") for name in checks.as_texts(frames, "the frames' names"))
        matrix = checks.pose_from_vector(vector, "transform")
    finding = Finding(
        "imported",
        "This comes from easy_handeye, and has no error bars: its ± of zero means nothing.",
    )
    return Result(
        "imported",
        {"tool" if in_hand else "sensor": Transform(parent, child, matrix, np.zeros((6, 6)))},
        (finding,),
    )
