"""Other tools' YAML files: MoveIt Calibration, easy_handeye2, industrial_calibration, camera files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Finding, Result, Transform
from calib_ros.files.disk import make_folder, read_text, write_whole
from calib_ros.files.images import view_files
from calib_ros.files.results import load_result
from calib_ros.files.yaml_text import parse_yaml
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import DICTIONARIES

SUFFIXES = (".yaml", ".yml", ".samples")


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    """The file's YAML. Whatever is wrong with its shape becomes an error that names the file."""
    document = parse_yaml(read_text(path), str(path))
    try:
        yield document
    except KeyError as error:
        raise CalibrationError(f"{path} lacks the key {error}") from None
    except CalibrationError as error:
        raise CalibrationError(
            str(error) if str(path) in str(error) else f"in {path}, {error}"
        ) from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise CalibrationError(f"{path} is not laid out as expected: {error}") from None


def transform_vector(transform: Any) -> list[Any]:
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
            [transform_vector(sample[side]) for sample in document["samples"]], side
        )
        for side in ("robot", "tracking")
    )
    stated = {"eye_in_hand": "eye-in-hand", "eye_on_base": "eye-to-hand"}.get(
        (document.get("parameters") or {}).get("calibration_type", "")
    )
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


def read_camera_file(path: Path, rectified: bool) -> Camera:
    """From the YAML that ROS's camera_calibration writes."""
    with reading(path) as document:
        k, d, p = (
            document.get(name, {}).get("data", [])
            for name in ("camera_matrix", "distortion_coefficients", "projection_matrix")
        )
        return Camera.from_ros(k, d, document.get("distortion_model", ""), p, rectified)


def read_joint_poses(path: Path) -> list[dict[str, float]]:
    """Taught poses, as MoveIt Calibration saves them."""
    with reading(path) as document:
        names = checks.as_texts(document["joint_names"], "joint_names")
        rows = checks.as_rows(document["joint_values"], "joint_values", (len(names),))
    return [dict(zip(names, row, strict=True)) for row in np.asarray(rows).tolist()]


def write_joint_poses(path: Path, rows: Sequence[Mapping[str, float]]) -> None:
    values = [[float(row[name]) for name in rows[0]] for row in rows]
    make_folder(path.parent)
    write_whole(
        path,
        yaml.safe_dump(
            {"joint_names": list(rows[0]), "joint_values": values}, default_flow_style=None
        ),
    )


def load_any_result(path: Path) -> Result:
    """One of ours, or the one transform of an easy_handeye2 .calib."""
    if path.suffix.lower() != ".calib":
        return load_result(path)
    with reading(path) as document:
        names = document["parameters"]
        in_hand = (
            checks.one_of(
                names["calibration_type"], "calibration_type", ("eye_in_hand", "eye_on_base")
            )
            == "eye_in_hand"
        )
        frames = [
            names["robot_effector_frame" if in_hand else "robot_base_frame"],
            names["tracking_base_frame"],
        ]
        parent, child = (name.lstrip("/") for name in checks.as_texts(frames, "the frames' names"))
        matrix = checks.pose_from_vector(transform_vector(document["transform"]), "transform")
    finding = Finding(
        "imported",
        "This comes from easy_handeye2, and has no error bars: its ± of zero means nothing.",
    )
    return Result(
        "imported",
        {"tool" if in_hand else "sensor": Transform(parent, child, matrix, np.zeros((6, 6)))},
        (finding,),
    )
