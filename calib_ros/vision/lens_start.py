"""First guesses at a lens from a target's corners alone, for a fit with the robot to start from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera, intrinsics_of

_MOST_VIEWS = 40
_RADIAL = cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_K3
_CENTRED = _RADIAL | cv2.CALIB_FIX_PRINCIPAL_POINT | cv2.CALIB_FIX_ASPECT_RATIO | cv2.CALIB_FIX_K2
_WORTH_MORE_TERMS = 0.8  # The share of the error that k3, p1 and p2 may leave.
_WELL_KNOWN = 0.02  # A focal length's sigma, as a share of it.
_OFF_CENTRE = 0.15  # Of the image's size.
# Focal lengths over the image's longer side, from the commonest outwards.
_USUAL_FOCALS = (0.9, 0.7, 1.15, 0.55, 1.5, 0.42, 2.0, 2.7, 3.6)
_SHORTEST_FOCAL, _LONGEST_FOCAL = 0.1, 100.0


@dataclass(frozen=True)
class _Fit:
    camera: Camera
    error: float  # RMS, in pixels.
    doubt: float  # The focal length's sigma, as a share of it.


def lens_starts(corners: Array, points: Array, size: tuple[int, int]) -> Iterator[Camera]:
    """The likeliest first. ``corners`` (n, p, 2) are NaN where hidden; ``size`` is in pixels.

    Zhang's method needs a board in several tilts, and then gives the only start: another could
    hide a board of the wrong size. For a single marker, or a board that is always seen square on,
    only the robot's motion tells the focal length, so usual ones follow.
    """
    centre = (np.array(size) - 1) / 2
    views = corners[:: 1 + len(corners) // _MOST_VIEWS]
    usual = Camera.of({"intrinsics": [max(size), max(size), *centre]})
    radial = _calibrated(views, points, size, usual, _RADIAL) if len(points) > 4 else None
    if radial and (abs(radial.camera.intrinsics[2:] - centre) < _OFF_CENTRE * np.array(size)).all():
        full = _calibrated(views, points, size, radial.camera, 0)
        yield (
            full.camera if full and full.error < _WORTH_MORE_TERMS * radial.error else radial.camera
        )
        if radial.doubt < _WELL_KNOWN:
            return
    if centred := _calibrated(views, points, size, usual, _CENTRED):
        yield centred.camera
    for share in _USUAL_FOCALS:
        yield replace(usual, intrinsics=np.r_[[share * max(size)] * 2, centre])


def _calibrated(
    views: Array, points: Array, size: tuple[int, int], start: Camera, flags: int
) -> _Fit | None:
    """OpenCV's fit, if it gives a lens at all."""
    seen = ~np.isnan(views[..., 0])
    with suppress(cv2.error, CalibrationError):
        error, matrix, distortion, _, _, sigmas, _, _ = cv2.calibrateCameraExtended(
            [points[rows].astype(np.float32) for rows in seen],
            [view[rows].astype(np.float32) for view, rows in zip(views, seen, strict=True)],
            size,
            start.matrix,
            start.distortion.copy(),
            flags=flags | cv2.CALIB_USE_INTRINSIC_GUESS,
        )
        intrinsics = intrinsics_of(matrix)
        if _SHORTEST_FOCAL < intrinsics[0] / max(size) < _LONGEST_FOCAL:
            camera = Camera.of({"intrinsics": intrinsics, "distortion": distortion.ravel()})
            return _Fit(camera, error, float(sigmas.ravel()[1] / intrinsics[1]))
    return None
