"""Signs that a driver is running, for drivers that publish no tf."""

from typing import Any

from rclpy.node import Node
from rclpy.subscription import Subscription

from calib_ros.capture.cloud_reader import POINT_TYPES
from calib_ros.capture.messages import SENSOR_TYPES, frame_name
from calib_ros.errors import CalibrationError
from calib_ros.nodes.common.subscriptions import matching_qos, message_class

_STAMPED_TYPES = {"sensor_msgs/msg/CameraInfo", *SENSOR_TYPES, *POINT_TYPES} - {"std_msgs/msg/Bool"}


def has_joint_states(node: Node) -> bool:
    return any(
        "sensor_msgs/msg/JointState" in types and node.count_publishers(topic)
        for topic, types in node.get_topic_names_and_types()
    )


class FramesInUse:
    """``frames`` are those that the headers of camera infos and of readings have named."""

    def __init__(self, node: Node) -> None:
        self.frames: set[str] = set()
        self._node = node
        self._subscriptions: dict[str, Subscription] = {}

    def listen(self) -> None:
        for topic, types in self._node.get_topic_names_and_types():
            if topic in self._subscriptions or types[0] not in _STAMPED_TYPES:
                continue
            if publishers := self._node.get_publishers_info_by_topic(topic):
                try:
                    kind = message_class(types[0])
                except CalibrationError:
                    continue
                self._subscriptions[topic] = self._node.create_subscription(
                    kind, topic, self._hear, matching_qos(publishers, depth=1)
                )

    def stop(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _hear(self, message: Any) -> None:
        self.frames.add(frame_name(message.header.frame_id))
