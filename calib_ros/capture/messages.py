"""Reads ROS messages by their fields alone, so that rclpy's and a bag reader's both serve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.capture.markers import MARKER_TYPES, Marker, MarkerPicker
from calib_ros.capture.sample import Reading, View
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.frame_tree import is_pose_vector
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate
from calib_ros.vision.targets import Target, parse_target

DETECTION_TYPE = "calib_ros/msg/Detection"
# A contact ends only this far beyond its threshold, so that a bounce does not count twice.
_RELEASE_FORCE, _RELEASE_RANGE = 0.5, 1.1


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def frame_name(name: str) -> str:
    """tf ignores the leading slash of ROS 1."""
    return name.lstrip("/")


def xyz(point: Any) -> tuple[float, ...]:
    return point.x, point.y, point.z


def pose_vector(pose: Any) -> tuple[float, ...]:
    p, q = pose.position, pose.orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def transform_vector(transform: Any) -> tuple[float, ...]:
    p, q = transform.translation, transform.rotation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def _pose(vector: tuple[float, ...]) -> Array:
    if is_pose_vector(vector):  # The usual case, at a tenth of the cost.
        return se3.from_vector(vector)
    return checks.pose_from_vector(vector, "pose")


def _reading(
    message: Any, value: Array, covariance: Array | None = None, child: str = ""
) -> Reading:
    stamp, parent = nanoseconds(message.header.stamp), message.header.frame_id
    return Reading(stamp, value, covariance, frame_name(parent), frame_name(child))


def _with_covariance(message: Any, pose: Any, numbers: Any) -> Reading:
    checked = None
    # Zeros mean unknown, and so does -1 in some drivers.
    if numbers is not None and numbers[0] > 0:
        checked = checks.as_covariances([np.reshape(numbers, (6, 6))], "covariance", 6)[0]
    return _reading(message, _pose(pose_vector(pose)), checked)


def read_marker(message: Any, marker: Marker) -> Reading:
    return _with_covariance(message, marker.pose, marker.covariance)


def read_detection(message: Any) -> Reading:
    corners = np.full((len(parse_target(message.target).points), 2), np.nan)
    ids = np.array(message.ids, dtype=int)
    if len(message.pixels) != 2 * len(ids) or (ids >= len(corners)).any():
        raise CalibrationError(
            f"a detection needs two pixels for each id, and ids below {len(corners)}"
        )
    corners[ids] = checks.as_rows(np.reshape(message.pixels, (-1, 2)), "pixels", (2,))
    camera = Camera.of(
        {name: getattr(message, name) for name in ("intrinsics", "distortion", "distortion_model")}
    )
    return replace(
        _reading(message, _pose(pose_vector(message.pose))),
        view=View(corners, message.target, camera.fields()),
    )


def camera_info_beside(image_topic: str) -> str:
    return image_topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"


def read_camera(info: Any, rectified: bool) -> Camera:
    """From a CameraInfo, whose matrices ROS 1 spells in capitals. Binning and a region count."""
    k, d, p = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "kdp")
    camera = Camera.from_ros(k, d, info.distortion_model, p, rectified)
    binning = np.tile(np.maximum([info.binning_x, info.binning_y], 1), 2)
    return replace(
        camera,
        intrinsics=(camera.intrinsics - (0, 0, info.roi.x_offset, info.roi.y_offset)) / binning,
    )


def read_image(
    grey: Array, stamp: int, frame: str, target: Target, camera: Camera, quick: bool = False
) -> Reading | None:
    """The target's pose and corners, if it is in the image."""
    from calib_ros.vision.detect import detect  # It loads OpenCV.

    height, width = grey.shape
    camera.check_size((width, height))
    corners = detect(grey, target, quick=quick)
    if corners is None:
        return None
    pose = locate(corners, target.points, camera)[0][0]
    return Reading(
        stamp,
        pose,
        sensor_frame=frame_name(frame),
        view=View(corners, target.spec, camera.fields()),
    )


_MEASUREMENTS: dict[str, Callable[[Any], Reading]] = {
    DETECTION_TYPE: read_detection,
    "geometry_msgs/msg/PoseStamped": lambda m: _reading(m, _pose(pose_vector(m.pose))),
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda m: _with_covariance(
        m, m.pose.pose, m.pose.covariance
    ),
    "geometry_msgs/msg/TransformStamped": lambda m: _reading(
        m, _pose(transform_vector(m.transform)), child=m.child_frame_id
    ),
    "geometry_msgs/msg/PointStamped": lambda m: _reading(
        m, checks.as_rows([xyz(m.point)], "point", (3,))[0]
    ),
}
POSITION_TYPES = tuple(_MEASUREMENTS)
IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
SIGNAL_TYPES = ("std_msgs/msg/Bool", "geometry_msgs/msg/WrenchStamped", "sensor_msgs/msg/Range")
SENSOR_TYPES = (*_MEASUREMENTS, *MARKER_TYPES, *SIGNAL_TYPES)


@dataclass(frozen=True)
class Thresholds:
    """A contact is a force this far from the free tool's, or a range this short, if one is set."""

    contact_force: float = 5.0
    contact_range: float = 0.0


class Reader:
    """Turns one topic's messages into readings. A signal gives one when it comes on."""

    def __init__(self, message_type: str, thresholds: Thresholds, marker_id: str = "") -> None:
        self.type_name, self._thresholds = message_type, thresholds
        self._picker = (
            MarkerPicker(message_type, marker_id) if message_type in MARKER_TYPES else None
        )
        self.is_signal, self._touching = message_type in SIGNAL_TYPES, False
        self._free_force: tuple[int, Array] | None = None

    def read(self, message: Any, arrival: int) -> Reading | None:
        """``arrival`` stands in for a stamp. Raises ``CalibrationError`` for NaN and the like."""
        if self.type_name in _MEASUREMENTS:
            return _MEASUREMENTS[self.type_name](message)
        if self._picker:
            marker = self._picker.pick(message)
            return read_marker(message, marker) if marker else None
        stamp = nanoseconds(message.header.stamp) if hasattr(message, "header") else arrival
        if hasattr(message, "data"):
            touching = bool(message.data)
        elif hasattr(message, "wrench"):
            touching = self._pressed(
                stamp, checks.as_rows([xyz(message.wrench.force)], "force", (3,))[0]
            )
        elif self._thresholds.contact_range:
            margin = _RELEASE_RANGE if self._touching else 1.0
            touching = message.range < margin * self._thresholds.contact_range
        elif message.min_range <= message.range <= message.max_range:
            return _reading(message, checks.as_rows([message.range], "range", ()))
        else:
            return None
        began, self._touching = touching and not self._touching, touching
        return Reading(stamp, contact=True) if began else None

    def _pressed(self, stamp: int, force: Array) -> bool:
        """The tool's weight turns with it, so the free force is followed, over about a second."""
        then, free = self._free_force or (stamp, force)
        excess = float(np.linalg.norm(force - free)) / self._thresholds.contact_force
        pressed = excess > (_RELEASE_FORCE if self._touching else 1.0)
        share = 0.0 if pressed else min(abs(stamp - then) / SECOND, 1.0)
        self._free_force = stamp, free + share * (force - free)
        return pressed
