"""The URDFs and the lenses that the cell runs with, as its topics tell."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import String

import calib_ros.msg as msg
from calib_ros.capture.messages import DETECTION_TYPE, frame_name, read_camera, read_detection
from calib_ros.errors import CalibrationError
from calib_ros.nodes.common.batches import batched, drain
from calib_ros.nodes.common.subscriptions import matching_qos
from calib_ros.solvers.prerequisites import is_same_lens
from calib_ros.vision.camera import Camera

_DESCRIPTION, _INFO = "std_msgs/msg/String", "sensor_msgs/msg/CameraInfo"


@dataclass(frozen=True)
class RunningCamera:
    """A CameraInfo's lens for raw images and for rectified ones, or the one of a Detection.

    ``size`` is the whole sensor's. The images are cut from it at ``offset``, and then binned.
    """

    frame: str
    raw: Camera
    rectified: Camera | None = None
    size: tuple[int, int] = (0, 0)
    offset: tuple[int, int] = (0, 0)
    binning: tuple[int, int] = (1, 1)

    @staticmethod
    def of(info: CameraInfo) -> "RunningCamera":
        rectified = None
        with suppress(CalibrationError):
            rectified = read_camera(info, rectified=True)
        return RunningCamera(
            frame_name(info.header.frame_id),
            read_camera(info, rectified=False),
            rectified,
            (info.width, info.height),
            (info.roi.x_offset, info.roi.y_offset),
            (max(info.binning_x, 1), max(info.binning_y, 1)),
        )

    def has(self, camera: Camera) -> bool:
        return any(is_same_lens(camera, own) for own in (self.raw, self.rectified) if own)

    def is_in(self, frame: str) -> bool:
        return self.frame in ("", frame) or frame == "*"

    def on_the_sensor(self, camera: Camera) -> Camera:
        """A lens of the images, as a driver's YAML holds it."""
        intrinsics = camera.intrinsics * np.tile(self.binning, 2) + (0, 0, *self.offset)
        return replace(camera, intrinsics=intrinsics)


class Running:
    """The last word of each topic. A driver that falls silent is taken to be as it was."""

    def __init__(self, node: Node, description_topic: str) -> None:
        """Without a ``description_topic``, any that ends in robot_description counts."""
        self.urdfs: dict[str, str] = {}
        self.infos: dict[str, RunningCamera] = {}
        self.detections: dict[str, RunningCamera] = {}
        self.revision = 0  # Rises whenever one of those changes.
        self._node, self._description_topic = node, description_topic
        self._subscriptions: dict[str, tuple[Subscription, QoSProfile]] = {}
        self._last: dict[str, object] = {}
        self._unheard: set[str] = set()

    def listen(self, to_urdfs: bool, to_lenses: bool) -> None:
        """Read what has come. A subscription can wake a lazy camera, so only those needed are kept."""
        wanted: dict[str, tuple[Any, Callable[[str, Any], None]]] = {}
        for topic, types in self._node.get_topic_names_and_types() if to_urdfs or to_lenses else ():
            if to_urdfs and types[0] == _DESCRIPTION and self._is_description(topic):
                wanted[topic] = String, self._describe
            elif to_lenses and types[0] == _INFO:
                wanted[topic] = CameraInfo, self._inform
            elif to_lenses and types[0] == DETECTION_TYPE:
                wanted[topic] = msg.Detection, self._detect
        for topic in set(self._subscriptions) - set(wanted):
            self._node.destroy_subscription(self._subscriptions.pop(topic)[0])
            for heard in (self.urdfs, self.infos, self.detections, self._last):
                heard.pop(topic, None)
            self.revision += 1
        self._unheard = set()
        for topic, (kind, hear) in wanted.items():
            self._follow(topic, kind, partial(hear, topic))

    def is_heard_out(self) -> bool:
        """Whether every URDF and CameraInfo that is on offer has come."""
        return not self._unheard

    def has_lens(self, frame: str, camera: Camera) -> bool:
        """The detector's lens counts only for a camera that has no CameraInfo."""
        sources = list(self.infos.values())
        if not any(info.is_in(frame) for info in sources):
            sources += self.detections.values()
        return any(source.has(camera) for source in sources)

    def _is_description(self, topic: str) -> bool:
        if self._description_topic:
            return topic == self._description_topic
        return topic.endswith("robot_description")

    def _follow(self, topic: str, kind: Any, hear: Callable[[Any], None]) -> None:
        if publishers := self._node.get_publishers_info_by_topic(topic):
            qos, old = matching_qos(publishers, depth=1), self._subscriptions.get(topic)
            if old is None or old[1] != qos:
                if old:
                    self._node.destroy_subscription(old[0])
                subscription = self._node.create_subscription(kind, topic, hear, qos)
                self._subscriptions[topic] = batched(subscription), qos
        if topic in self._subscriptions:
            drain(self._subscriptions[topic][0])
        if publishers and topic not in self._last and kind is not msg.Detection:
            self._unheard.add(topic)

    def _is_news(self, topic: str, content: object) -> bool:
        if self._last.get(topic) == content:
            return False
        self._last[topic], self.revision = content, self.revision + 1
        return True

    def _describe(self, topic: str, message: String) -> None:
        if self._is_news(topic, message.data):
            self.urdfs[topic] = message.data

    def _inform(self, topic: str, info: CameraInfo) -> None:
        cut = info.binning_x, info.binning_y, info.roi.x_offset, info.roi.y_offset
        numbers = np.r_[info.k, info.d, info.p, info.width, info.height, cut].tobytes()
        if self._is_news(topic, (info.header.frame_id, info.distortion_model, numbers)):
            with suppress(CalibrationError):  # A driver that has no calibration sends zeros.
                self.infos[topic] = RunningCamera.of(info)

    def _detect(self, topic: str, detection: msg.Detection) -> None:
        with suppress(CalibrationError):
            reading = read_detection(detection)
            if reading.view and self._is_news(topic, reading.view.camera):
                camera = Camera.of(reading.view.camera)
                self.detections[topic] = RunningCamera(reading.sensor_frame, camera)
