"""What is drawn over the live image: the detection, and where a result puts the target and the tip."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from calib_ros.capture.messages import frame_name, nanoseconds, read_camera
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.nodes.console.mounting import Mounting
from calib_ros.nodes.console.pictures import Shot
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import parse_target

# A detection that lags its image by more is not drawn; by still more, the target counts as lost.
_FRESH, _LOST = 0.6 * SECOND, 1.5 * SECOND
_AXIS_LENGTH = 0.05
_ORIGIN_AND_TIPS = np.vstack([np.zeros(3), _AXIS_LENGTH * np.eye(3)])
# Beyond this tangent from the optical axis, a lens model may fold a point back into the image.
_WIDEST_RAY = 1.5


def marks(
    shot: Shot, mounting: Mounting | None, boards: Mapping[str, str], tip: Array | None, corner: int
) -> dict[str, Any]:
    """In pixels of the whole image. ``boards`` has each target's SPEC, or one for all under ``*``."""
    reading = shot.reading if shot.reading and shot.reading.value is not None else None
    lag = abs(nanoseconds(shot.image.header.stamp) - reading.stamp) if reading else np.inf
    fresh = reading if lag < _FRESH else None
    drawn: dict[str, Any] = {"is_found": lag < _LOST} if boards or reading else {}
    if (camera := _camera(shot)) is None:
        return drawn
    if fresh and fresh.value is not None and fresh.kind == "pose":
        corners = fresh.view.corners if fresh.view else np.empty((0, 2))
        drawn["seen"] = {
            "points": corners[~np.isnan(corners[:, 0])].round(1).tolist(),
            "axes": _axes(fresh.value, camera),
        }
    sensor = frame_name(shot.image.header.frame_id)
    if mounting is None or shot.state is None or sensor not in mounting.sensors:
        return drawn
    target = _target(mounting, reading)
    if (pose := mounting.seen(shot.state, sensor, target)) is None:
        return drawn
    lens, points = _fitted_lens(mounting, sensor) or camera, board_points(boards, target)
    touched = points[corner : corner + 1] if mounting.result.kind == "hand-eye" else points[:0]
    T_sensor_flange = se3.inverse(mounting.poses(shot.state)[sensor]) @ mounting.flange(shot.state)
    drawn["predicted"] = {
        "points": _project(se3.move(pose, points), lens),
        "axes": [] if mounting.is_point(target) else _axes(pose, lens),
        "corner": _project(se3.move(pose, touched), lens),
        "tip": None if tip is None else _project(se3.move(T_sensor_flange, tip[None]), lens),
    }
    if fresh and shot.state_at_reading:
        expected = mounting.seen(shot.state_at_reading, sensor, target)
        drawn["predicted"]["gap"] = "" if expected is None else _gap(fresh, expected, points, lens)
    return drawn


def board_points(boards: Mapping[str, str], target: str) -> Array:
    """The target's corners (p, 3); none if it is no board."""
    spec = boards.get(target, boards.get("*"))
    return parse_target(spec).points if spec else np.empty((0, 3))


def _target(mounting: Mounting, reading: Reading | None) -> str:
    """The only one, or else the one that the sensor read last."""
    if len(mounting.targets) == 1:
        return mounting.targets[0]
    return reading.target_frame if reading else ""


def _fitted_lens(mounting: Mounting, sensor: str) -> Camera | None:
    details = mounting.result.details
    fields = details.get("camera") or details.get("cameras", {}).get(sensor)
    return Camera.of(fields) if fields else None


def _gap(reading: Reading, T_sensor_target: Array, points: Array, lens: Camera) -> str:
    """By how much the prediction misses the reading: the RMS of its corners, or its position."""
    if reading.view and len(points) == len(reading.view.corners):
        errors = lens.project(se3.move(T_sensor_target, points))[0] - reading.view.corners
        return f"{np.sqrt(np.nanmean(se3.norm(errors) ** 2)):.2f} px"
    if reading.position is None:
        return ""
    return words.mm(float(se3.norm(T_sensor_target[:3, 3] - reading.position)))


def _camera(shot: Shot) -> Camera | None:
    """The detector knows whether the images are rectified. Without it they are taken as raw."""
    if shot.reading and shot.reading.view:
        return Camera.of(shot.reading.view.camera)
    with suppress(CalibrationError):
        return read_camera(shot.info, rectified=False) if shot.info else None
    return None


def _project(points: Array, camera: Camera) -> list[list[float]]:
    """Those that are in front of the camera."""
    ahead = points[se3.norm(points[:, :2]) < _WIDEST_RAY * points[:, 2]]
    return camera.project(ahead)[0].round(1).tolist() if len(ahead) else []


def _axes(pose: Array, camera: Camera) -> list[list[float]]:
    """The origin and the three tips, or nothing."""
    pixels = _project(se3.move(pose, _ORIGIN_AND_TIPS), camera)
    return pixels if len(pixels) == len(_ORIGIN_AND_TIPS) else []
