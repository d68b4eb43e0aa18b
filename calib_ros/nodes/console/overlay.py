"""What is drawn over the live image: the detection, and where a result puts the target and the tip."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from calib_ros.capture.messages import frame_name, nanoseconds, read_camera
from calib_ros.capture.robot import RobotState
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.geometry.urdf import read_chain
from calib_ros.nodes.console.pictures import Shot
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import parse_target

# A detection that lags its image by more is not drawn; by still more, the target counts as lost.
_FRESH, _LOST = 0.6 * SECOND, 1.5 * SECOND
_AXIS_LENGTH = 0.05
# Beyond this tangent from the optical axis, a lens model may fold a point back into the image.
_WIDEST_RAY = 1.5


class Mounting:
    """Where a hand-eye result puts the sensor and the target, in the robot's base."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._in_hand = result.settings["mount"] == "eye-in-hand"
        names = result.tool.child, result.base.parent
        self.sensor_frame, self.target_frame = names if self._in_hand else names[::-1]

    @staticmethod
    def of(result: Result | None) -> "Mounting | None":
        if result is None or not result.usable or not result.settings.get("mount"):
            return None
        return Mounting(result) if {"tool", "base"} <= set(result.transforms) else None

    @cached_property
    def _corrected_chain(self) -> Chain | None:
        with suppress(KeyError, CalibrationError):
            return read_chain(
                self.result.details["urdf"], self.result.base.child, self.result.tool.parent
            )
        return None

    def flange(self, state: RobotState) -> Array:
        """A TOOL that was fitted with the arm holds only with that arm."""
        chain = self._corrected_chain
        if chain and set(chain.names) <= set(state.joints):
            return chain.pose(chain.values(state.joints))
        return state.T_base_flange

    def ends(self, T_base_flange: Array) -> tuple[Array, Array]:
        """``T_base_sensor`` and ``T_base_target``."""
        riding, fixed = (
            T_base_flange @ self.result.tool.matrix,
            se3.inverse(self.result.base.matrix),
        )
        return (riding, fixed) if self._in_hand else (fixed, riding)

    def seen(self, state: RobotState) -> Array:
        """``T_sensor_target``."""
        sensor, target = self.ends(self.flange(state))
        return se3.inverse(sensor) @ target


def marks(
    shot: Shot, mounting: Mounting | None, spec: str, tip: Array | None, corner: int
) -> dict[str, Any]:
    """In pixels of the whole image. Nothing is drawn on another camera's."""
    frame, reading = frame_name(shot.image.header.frame_id), shot.reading
    if reading and (reading.sensor_frame != frame or reading.value is None):
        reading = None
    lag = abs(nanoseconds(shot.image.header.stamp) - reading.stamp) if reading else np.inf
    is_fresh = lag < _FRESH
    drawn: dict[str, Any] = {"is_found": lag < _LOST} if spec or reading else {}
    if (camera := _camera(shot)) is None:
        return drawn
    if reading and is_fresh and reading.value is not None and reading.kind == "pose":
        corners = reading.view.corners if reading.view else np.empty((0, 2))
        drawn["seen"] = {
            "points": corners[~np.isnan(corners[:, 0])].round(1).tolist(),
            "axes": _axes(reading.value, camera),
        }
    if mounting is None or shot.state is None or mounting.sensor_frame != frame:
        return drawn
    details = mounting.result.details
    lens = Camera.of(details["camera"]) if "camera" in details else camera
    pose, flange = mounting.seen(shot.state), mounting.flange(shot.state)
    points = parse_target(spec).points if spec else np.empty((0, 3))
    T_sensor_flange = se3.inverse(mounting.ends(flange)[0]) @ flange
    drawn["predicted"] = {
        "points": _project(se3.move(pose, points), lens),
        "axes": _axes(pose, lens),
        "corner": _project(se3.move(pose, points[corner : corner + 1]), lens),
        "tip": None if tip is None else _project(se3.move(T_sensor_flange, tip[None]), lens),
    }
    if reading and is_fresh and reading.position is not None and shot.state_at_reading:
        expected = mounting.seen(shot.state_at_reading)
        gap = words.mm(float(se3.norm(expected[:3, 3] - reading.position)))
        if reading.view and len(points) == len(reading.view.corners):
            errors = lens.project(se3.move(expected, points))[0] - reading.view.corners
            gap = f"{np.sqrt(np.nanmean(se3.norm(errors) ** 2)):.2f} px"
        drawn["predicted"]["gap"] = gap
    return drawn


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
    pixels = _project(se3.move(pose, _AXIS_LENGTH * np.eye(4, 3, -1)), camera)
    return pixels if len(pixels) == 4 else []
