"""The messages in which detectors list several markers. None of their packages is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from calib_ros.errors import CalibrationError

POSE_ARRAY = "geometry_msgs/msg/PoseArray"


@dataclass(frozen=True)
class Marker:
    id: str  # Its number, a board's name, or its place in a PoseArray.
    pose: Any
    covariance: Any = None


def _pose_array(message: Any) -> list[Marker]:
    return [Marker(str(index), pose) for index, pose in enumerate(message.poses)]


def _ros2_aruco(message: Any) -> list[Marker]:
    if len(message.marker_ids) != len(message.poses):
        raise CalibrationError("it needs one pose for each marker id")
    return [Marker(str(n), pose) for n, pose in zip(message.marker_ids, message.poses, strict=True)]


def _aruco_ros(message: Any) -> list[Marker]:
    return [Marker(str(item.id), item.pose.pose, item.pose.covariance) for item in message.markers]


def _aruco_opencv(message: Any) -> list[Marker]:
    boards = [Marker(item.board_name, item.pose) for item in message.boards]
    return [Marker(str(item.marker_id), item.pose) for item in message.markers] + boards


def _isaac_ros_apriltag(message: Any) -> list[Marker]:
    return [
        Marker(str(item.id), item.pose.pose.pose, item.pose.pose.covariance)
        for item in message.detections
    ]


MARKER_TYPES: dict[str, Callable[[Any], list[Marker]]] = {
    "ros2_aruco_interfaces/msg/ArucoMarkers": _ros2_aruco,
    "aruco_msgs/msg/MarkerArray": _aruco_ros,
    "aruco_opencv_msgs/msg/ArucoDetection": _aruco_opencv,
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": _isaac_ros_apriltag,
    POSE_ARRAY: _pose_array,
}
_MOST_LISTED = 20


class MarkerPicker:
    """Picks the marker with the wanted id. With none wanted, only one id may ever appear."""

    def __init__(self, message_type: str, wanted: str) -> None:
        self._markers, self._wanted = MARKER_TYPES[message_type], wanted
        self.ids: list[str] = []  # Those seen so far.

    def pick(self, message: Any) -> Marker | None:
        markers = self._markers(message)
        self.ids = list(dict.fromkeys([*self.ids, *(m.id for m in markers)]))[:_MOST_LISTED]
        if not self._wanted and len(self.ids) > 1:
            raise AmbiguousMarkers(", ".join(self.ids))
        found = [marker for marker in markers if self._wanted in ("", marker.id)]
        if len(found) > 1:
            raise CalibrationError(f"it lists the marker {found[0].id} more than once")
        if not found and markers:
            seen = ", ".join(marker.id for marker in markers[:_MOST_LISTED])
            raise NotInView(f"the marker {self._wanted} is not in view; these are: {seen}")
        return found[0] if found else None


class AmbiguousMarkers(CalibrationError):
    def __init__(self, ids: str) -> None:
        super().__init__(f"it lists the markers {ids}: choose one with the parameter marker_id")
        self.ids = ids


class NotInView(CalibrationError):
    """The message is sound, but is of other markers."""
