"""Reads ROS messages by their fields alone, so that rclpy's and a bag reader's both serve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib_ros.capture.sample import Reading
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND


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
    return checks.poses_from_vectors([vector], "pose")[0]


def _reading(
    message: Any, value: Array, covariance: Array | None = None, child: str = ""
) -> Reading:
    stamp, parent = nanoseconds(message.header.stamp), message.header.frame_id
    return Reading(stamp, value, covariance, frame_name(parent), frame_name(child))


def _with_covariance(message: Any) -> Reading:
    covariance = np.reshape(message.pose.covariance, (6, 6))
    given = covariance[0, 0] > 0  # Zeros mean unknown, and so does -1 in some drivers.
    checked = checks.as_covariances([covariance], "covariance", 6)[0] if given else None
    return _reading(message, _pose(pose_vector(message.pose.pose)), checked)


# Each raises CalibrationError for a message that holds no reading, such as NaN.
READERS: dict[str, Callable[[Any], Reading]] = {
    "geometry_msgs/msg/PoseStamped": lambda m: _reading(m, _pose(pose_vector(m.pose))),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _with_covariance,
    "geometry_msgs/msg/TransformStamped": lambda m: _reading(
        m, _pose(transform_vector(m.transform)), child=m.child_frame_id
    ),
    "geometry_msgs/msg/PointStamped": lambda m: _reading(
        m, checks.as_rows([xyz(m.point)], "point", (3,))[0]
    ),
}
