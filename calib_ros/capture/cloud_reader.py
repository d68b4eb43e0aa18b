"""A depth camera's or a line laser's messages as readings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib_ros.capture.clouds import cloud_points, depth_points, image_depths, scan_points
from calib_ros.capture.messages import IMAGE_TYPES, camera_info_beside, frame_name, nanoseconds
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.geometry.timeline import SECOND
from calib_ros.solvers.clouds.detection import FEWEST_POINTS
from calib_ros.solvers.clouds.points import measured, thinned
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import Rectification, both_cameras

POINT_TYPES = ("sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan")
CLOUD_TYPES = (*POINT_TYPES, *IMAGE_TYPES)
# The points that a reading keeps. More would average the noise far below any sensor's own errors.
KEPT_POINTS = 50_000
_SLOT = SECOND // 10


def depth_info_beside(topic: str) -> str:
    return camera_info_beside(topic.removesuffix("/compressedDepth"))


def depth_lens(read: Callable[[bool], Camera], topic: str, rectified: bool | None) -> Camera:
    """No corners can tell whether depths are rectified, so the user or else the topic's name does."""
    return Rectification(both_cameras(read, rectified), topic).camera


class CloudReader:
    """``lens`` gives the intrinsics of depth images, or raises with why there are none."""

    def __init__(self, lens: Callable[[], Camera]) -> None:
        self._lens = lens
        self._slot: int | None = None

    def read(self, message: Any, arrival: int = 0) -> Reading | None:
        """None for all but the first message in each tenth of a second, which saves decoding them."""
        stamp = nanoseconds(message.header.stamp)
        if stamp // _SLOT == self._slot and stamp:
            return None
        self._slot = stamp // _SLOT
        if hasattr(message, "fields"):
            points = cloud_points(message)
        elif hasattr(message, "ranges"):
            points = scan_points(message)
        else:
            points = depth_points(image_depths(message), self._lens())
        if len(points := measured(points)) < FEWEST_POINTS:
            raise CalibrationError(
                "it has next to no points: is anything within the sensor's range?"
            )
        cloud = thinned(points, KEPT_POINTS).astype(np.float32)
        return Reading(stamp, sensor_frame=frame_name(message.header.frame_id), cloud=cloud)
