"""Whether a camera's images are raw or rectified, which CameraInfo does not say.

It describes both: K and D hold for a raw image, and P with no distortion for a rectified one.
The topic's name is only a hint. A RealSense D405's ``image_rect_raw`` has its distortion.
"""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate

_POSE_FREEDOM = 6
_MOST_VIEWS = 60
_NEW_VIEW = 10.0  # Pixels that the corners must move, since one view's errors repeat.
_DECISIVE = 10.0  # The logarithm of a likelihood ratio.
# How many times larger the RMS error under the name's hint must be for the corners to overrule it.
# A warped board or a poor lens model moves both errors, so significance alone is not enough.
_MARGIN_IN_DOUBT, _MARGIN = 1.1, 1.5
_ROUNDING = 1e-6  # Pixels.


def _words(topic: str) -> set[str]:
    return set(re.split(r"[/_\d]+", topic.lower()))


def _says_rectified(topic: str) -> bool:
    return bool(_words(topic) & {"rect", "rectified", "undistorted"})


def stated(rectified: bool, raw: bool) -> bool | None:
    """Whether the user says that the images are rectified; None if they say neither."""
    if rectified and raw:
        raise CalibrationError("the images cannot be both raw and rectified: set only one of them")
    return rectified if rectified or raw else None


def both_cameras(read: Callable[[bool], Camera], rectified: bool | None) -> dict[bool, Camera]:
    """The cameras that can be meant, by whether the images are rectified."""
    cameras, errors = {}, []
    for option in (False, True) if rectified is None else (rectified,):
        try:
            cameras[option] = read(option)
        except CalibrationError as error:  # Many drivers leave P at zero.
            errors.append(error)
    if not cameras:
        raise errors[0]
    if len(cameras) == 2 and _same(cameras[False], cameras[True]):
        del cameras[True]
    return cameras


def _same(raw: Camera, rectified: Camera) -> bool:
    pinhole = raw.distortion_model != "equidistant" and not raw.distortion.any()
    return pinhole and np.array_equal(raw.intrinsics, rectified.intrinsics)


class Rectification:
    """Starts from the topic's name, and lets each distinct view of the target vote."""

    def __init__(self, cameras: dict[bool, Camera], topic: str) -> None:
        self._cameras = cameras
        self._hint = _says_rectified(topic) and "raw" not in _words(topic)
        self._margin = _MARGIN_IN_DOUBT if _says_rectified(topic) else _MARGIN
        self._views: list[Array] = []
        self._squares, self._corners = dict.fromkeys(cameras, 0.0), 0

    @property
    def in_doubt(self) -> bool:
        return len(self._cameras) == 2

    def add(self, corners: Array, points: Array) -> None:
        if not self.in_doubt or len(self._views) >= _MOST_VIEWS:
            return
        extent = np.r_[np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)]
        if any(abs(extent - other).max() < _NEW_VIEW for other in self._views):
            return
        errors = {key: locate(corners, points, camera)[1] for key, camera in self._cameras.items()}
        count = int(np.isfinite(corners[:, 0]).sum())
        self._views.append(extent)
        self._corners += count
        for key, error in errors.items():
            self._squares[key] += count * error**2

    def _error(self, rectified: bool) -> float:
        return max(math.sqrt(self._squares[rectified] / max(self._corners, 1)), _ROUNDING)

    def prefers(self, rectified: bool, margin: float) -> bool:
        """For Gaussian noise of unknown size, log L ratio = freedom × log(ratio of RMS errors)."""
        ratio = self._error(not rectified) / self._error(rectified)
        freedom = 2 * self._corners - _POSE_FREEDOM * len(self._views)
        return ratio > margin and freedom * math.log(ratio) > _DECISIVE

    @property
    def rectified(self) -> bool:
        if not self.in_doubt:
            return next(iter(self._cameras))
        return not self._hint if self.prefers(not self._hint, self._margin) else self._hint

    @property
    def camera(self) -> Camera:
        return self._cameras[self.rectified]

    @property
    def is_shown(self) -> bool:
        """Whether the corners themselves speak for the choice."""
        return self.in_doubt and self.prefers(self.rectified, _MARGIN_IN_DOUBT)

    def verdict(self) -> str:
        choice = "rectified" if self.rectified else "raw, with their distortion"
        taken = f"taking the images as {choice}"
        if self.is_shown:
            return (
                f"{taken}: the corners fit that to {self._error(self.rectified):.2f} px, and the "
                f"opposite to {self._error(not self.rectified):.2f} px"
            )
        if self.in_doubt:
            return (
                f"{taken}, by the topic's name, since the corners do not tell. If you know, say "
                "raw or rectified"
            )
        return taken


def is_overruled(earlier: Camera, later: Camera, views: Iterable[Array], points: Array) -> bool:
    """Whether ``views`` that were taken with one camera may count for the other.

    That is so when a detector's corners have overruled the topic's name in mid-run: one camera is
    the other's rectified form, and those views do not speak for the earlier one.
    """
    was_rectified = not earlier.distortion.any()
    if was_rectified == (not later.distortion.any()):
        return False
    vote = Rectification({was_rectified: earlier, not was_rectified: later}, topic="")
    for corners in views:
        vote.add(corners, points)
    return not vote.prefers(was_rectified, _MARGIN_IN_DOUBT)
