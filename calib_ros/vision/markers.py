"""The one seam to cv2.aruco, whose interface changed in OpenCV 4.7."""

from functools import cache
from typing import Any

import cv2

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.vision.targets import DICTIONARIES

_NEW = hasattr(getattr(cv2, "aruco", None), "ArucoDetector")
_SMALL_PERIMETER = 0.015  # Of the image's longer side. OpenCV's own least is 0.03.


@cache
def _dictionary(name: str) -> Any:
    if not hasattr(cv2, "aruco"):
        raise CalibrationError(
            f"this OpenCV {cv2.__version__} has no ArUco: install 4.7 or newer, or its contrib "
            "build"
        )
    return cv2.aruco.getPredefinedDictionary(list(DICTIONARIES).index(name))


def find_markers(grey: Array, dictionary: str, *, small: bool = True) -> dict[int, Array]:
    """Each marker's four corners, clockwise from its top left. An id seen twice is left out.

    With ``small``, markers of half OpenCV's least size count too.
    """
    markers = _dictionary(dictionary)
    parameters = cv2.aruco.DetectorParameters() if _NEW else cv2.aruco.DetectorParameters_create()
    if small:
        parameters.minMarkerPerimeterRate = _SMALL_PERIMETER
    if _NEW:
        corners, ids, _ = cv2.aruco.ArucoDetector(markers, parameters).detectMarkers(grey)
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(grey, markers, parameters=parameters)
    numbers = [] if ids is None else ids.ravel().tolist()
    return {
        k: quad.reshape(4, 2).astype(float)
        for k, quad in zip(numbers, corners, strict=True)
        if numbers.count(k) == 1
    }


def marker_cells(dictionary: str, marker_id: int) -> Array:
    """The marker's cells with its border, true where black."""
    found = _dictionary(dictionary)
    draw = cv2.aruco.generateImageMarker if _NEW else cv2.aruco.drawMarker
    return draw(found, marker_id, found.markerSize + 2) < 128
