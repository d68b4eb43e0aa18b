"""A camera's files: its intrinsics, and its images beside a list of poses."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calib_ros.capture.kinds import view_arguments
from calib_ros.capture.messages import read_image
from calib_ros.errors import CalibrationError
from calib_ros.files.disk import natural_order, read_bytes
from calib_ros.files.notes import log, progress
from calib_ros.files.yaml_text import reading
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import parse_target

_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")


def read_camera_file(path: Path, rectified: bool) -> Camera:
    """From the YAML that ROS's camera_calibration writes."""
    with reading(path) as document:
        k, d, p = (
            document.get(name, {}).get("data", [])
            for name in ("camera_matrix", "distortion_coefficients", "projection_matrix")
        )
        return Camera.from_ros(k, d, document.get("distortion_model", ""), p, rectified)


def list_images(folder: Path) -> list[Path]:
    paths = [path for path in folder.glob("[!.]*") if path.suffix.lower() in _SUFFIXES]
    return sorted(paths, key=natural_order)


def view_files(
    T_base_flange: Array, images: Sequence[Path], spec: str, camera: Camera
) -> dict[str, Any]:
    """The arguments of ``calibrate_from_corners``. An image without the target loses its pose too."""
    from calib_ros.vision.images import decode_file  # It loads OpenCV.

    if len(images) != len(T_base_flange):
        raise CalibrationError(
            f"there are {len(images)} images for {len(T_base_flange)} poses; name each pose's in "
            "an image column"
        )
    target, readings = parse_target(spec), {}
    for row, path in enumerate(progress(images, "images")):
        if found := read_image(decode_file(read_bytes(path), str(path)), 0, "", target, camera):
            readings[row] = found
        else:
            log.warning(f"the target is not found in {path}; it and its pose are left out")
    if not readings:
        raise CalibrationError(
            f"the target {spec} is found in none of the {len(images)} images: check the SPEC"
        )
    return {
        "T_base_flange": T_base_flange[list(readings)],
        **view_arguments(list(readings.values())),
    }
