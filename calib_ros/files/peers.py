"""Other tools' samples and results: MoveIt Calibration, easy_handeye2, industrial_calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Finding, Result, Transform
from calib_ros.files.images import view_files
from calib_ros.files.results import load_result
from calib_ros.files.yaml_text import reading
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import DICTIONARIES

SUFFIXES = (".yaml", ".yml", ".samples")
_MOUNTS = {"eye_in_hand": "eye-in-hand", "eye_on_base": "eye-to-hand"}  # By easy_handeye2's names.


def _transform_vector(transform: Any) -> list[Any]:
    """From a geometry_msgs Transform as YAML."""
    return [
        *(transform["translation"][axis] for axis in "xyz"),
        *(transform["rotation"][axis] for axis in "xyzw"),
    ]


def read_samples(path: Path, mount: str | None) -> dict[str, Any]:
    """The arguments of a hand-eye calibration, from whichever tool's file this is."""
    with reading(path) as document:
        if isinstance(document, list):
            keys = {"T_base_flange": "effector_wrt_world", "T_sensor_target": "object_wrt_sensor"}
            return {
                name: _matrices([sample[key] for sample in document], key)
                for name, key in keys.items()
            }
        if isinstance(document, dict) and "samples" in document:
            return _easy_handeye(document, mount)
        if isinstance(document, dict) and "target_finder" in document:
            return _industrial(document, path.parent)
    raise CalibrationError(
        f"{path} is no sample file of MoveIt Calibration, easy_handeye2 or industrial_calibration"
    )


def _matrices(rows: list[Any], name: str) -> Array:
    return checks.as_poses(checks.as_rows(rows, name, (16,)).reshape(-1, 4, 4), name)


def _easy_handeye(document: dict[str, Any], mount: str | None) -> dict[str, Any]:
    robot, tracking = (
        checks.poses_from_vectors(
            [_transform_vector(sample[side]) for sample in document["samples"]], side
        )
        for side in ("robot", "tracking")
    )
    stated = _MOUNTS.get((document.get("parameters") or {}).get("calibration_type", ""))
    # For a fixed camera it stores the robot's pose inverted.
    robot = se3.inverse(robot) if (mount or stated) == "eye-to-hand" else robot
    return {
        "T_base_flange": robot,
        "T_sensor_target": tracking,
        **({"mount": stated} if stated else {}),
    }


def _industrial(document: dict[str, Any], folder: Path) -> dict[str, Any]:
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
    arguments = view_files(checks.poses_from_vectors(vectors, "the poses"), images, spec, camera)
    if "static_camera" in document:
        arguments["mount"] = "eye-to-hand" if document["static_camera"] else "eye-in-hand"
    return arguments


def load_any_result(path: Path) -> Result:
    """One of ours, or the one transform of an easy_handeye2 .calib."""
    if path.suffix.lower() != ".calib":
        return load_result(path)
    with reading(path) as document:
        names = document["parameters"]
        kind = checks.one_of(names["calibration_type"], "calibration_type", _MOUNTS)
        in_hand = _MOUNTS[kind] == "eye-in-hand"
        frames = [
            names["robot_effector_frame" if in_hand else "robot_base_frame"],
            names["tracking_base_frame"],
        ]
        parent, child = (name.lstrip("/") for name in checks.as_texts(frames, "the frames' names"))
        matrix = checks.pose_from_vector(_transform_vector(document["transform"]), "transform")
    finding = Finding(
        "imported",
        "This comes from easy_handeye2, and has no error bars: its ± of zero means nothing.",
    )
    return Result(
        "imported",
        {"tool" if in_hand else "sensor": Transform(parent, child, matrix, np.zeros((6, 6)))},
        (finding,),
    )
