"""The detector node: finds a target in a camera's images."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

import calib_ros.msg as msg
from calib_ros.capture.messages import nanoseconds, read_camera, read_image
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.images import read_camera_file
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.vision.camera import Camera
from calib_ros.vision.images import annotated, decode_message
from calib_ros.vision.pose import reproject
from calib_ros.vision.targets import parse_target

# Only the newest image matters, and cameras often publish best-effort.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


@dataclass(frozen=True)
class Parameters:
    target: str = parameter("", "The target's SPEC, such as chessboard:9x6:23.6mm.")
    image_topic: str = parameter(
        "/camera/image_raw", "An Image, or a CompressedImage if it ends in /compressed."
    )
    camera_info_topic: str = parameter("", "Empty for the camera_info beside image_topic.")
    camera: str = parameter("", "A ROS camera YAML to use instead of camera_info_topic.")
    rectified: bool = parameter(
        False, "The images are rectified, as is taken anyway for a topic with 'rect' in its name."
    )


class Detector(Node):
    def __init__(self) -> None:
        super().__init__("detector", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._target = parse_target(settings.target)
        topic = process.resolved(self, "image_topic", settings.image_topic)
        self._rectified = settings.rectified or "rect" in topic
        beside = topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
        info_topic = process.resolved(
            self, "camera_info_topic", settings.camera_info_topic or beside
        )
        self._camera: Camera | str = (
            f"no CameraInfo has arrived on {info_topic}; or set the parameter camera"
        )
        if settings.camera:
            self._camera = read_camera_file(Path(settings.camera).expanduser(), self._rectified)
        else:
            self.create_subscription(CameraInfo, info_topic, self._calibrate, _NEWEST)
        self._trouble, self._logged = f"no image has arrived on {topic}", ""
        self.create_subscription(
            CompressedImage if topic.endswith("/compressed") else Image, topic, self._look, _NEWEST
        )
        self._detections = self.create_publisher(msg.Detection, "detection", 10)
        self._poses = self.create_publisher(PoseStamped, "target_pose", 10)
        self._debug = self.create_publisher(Image, "debug_image", 1)
        process.every(self, 3.0, self._complain)

    def _complain(self) -> None:
        if self._trouble and self._trouble != self._logged:
            self.get_logger().warning(self._trouble)
        self._logged = self._trouble

    def _calibrate(self, info: CameraInfo) -> None:
        try:
            self._camera = read_camera(info, self._rectified)
        except CalibrationError as error:
            self._camera = str(error)

    def _look(self, image: Any) -> None:
        try:
            if isinstance(self._camera, str):
                raise CalibrationError(self._camera)
            grey, header = decode_message(image), image.header
            reading = read_image(
                grey, nanoseconds(header.stamp), header.frame_id, self._target, self._camera
            )
        except Exception as error:
            self._trouble = process.explain(self, error)
            return
        self._trouble = (
            "" if reading else f"the target {self._target.spec} is not found in the images"
        )
        if reading:
            detection = convert.to_detection(reading)
            self._detections.publish(detection)
            self._poses.publish(PoseStamped(header=detection.header, pose=detection.pose))
        if self._debug.get_subscription_count():
            picture = convert.to_image(self._annotated(grey, reading, self._camera))
            picture.header = header
            self._debug.publish(picture)

    def _annotated(self, grey: Array, reading: Reading | None, camera: Camera) -> Array:
        if reading is None or reading.view is None or reading.value is None:
            return annotated(grey, None, None)
        axes = np.eye(4, 3, -1) * np.ptp(self._target.points) / 3
        return annotated(
            grey, reading.view.corners, reproject(reading.value[None], axes, camera)[0][0]
        )


def main() -> int:
    return process.run(Detector)


if __name__ == "__main__":
    sys.exit(main())
