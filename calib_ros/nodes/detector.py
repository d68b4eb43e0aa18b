"""The detector node: finds a target in a camera's images."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

import calib_ros.msg as msg
from calib_ros.capture.messages import (
    IMAGE_TYPES,
    camera_info_beside,
    nanoseconds,
    read_camera,
    read_image,
)
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.cameras import read_camera_file
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.vision.camera import Camera
from calib_ros.vision.images import annotated, decode_message
from calib_ros.vision.pose import reproject
from calib_ros.vision.rectification import Rectification, both_cameras, stated
from calib_ros.vision.survey import survey
from calib_ros.vision.targets import parse_target

_INFO_TYPES = ["sensor_msgs/msg/CameraInfo"]
# A full search that finds nothing can take seconds. Quick ones follow, for this many times as long.
_QUICK_SHARE = 3


@dataclass(frozen=True)
class Parameters:
    target: str = parameter("", "The target's SPEC, such as chessboard:9x6:23.6mm.")
    image_topic: str = parameter("/camera/image_raw", "An Image or a CompressedImage.")
    camera_info_topic: str = parameter("", "Empty for the camera_info beside image_topic.")
    camera: str = parameter("", "A ROS camera YAML to use instead of camera_info_topic.")
    rectified: bool = parameter(False, "The images are rectified: use P, and no distortion.")
    raw: bool = parameter(
        False, "The images are not: use K and D. With neither, the corners decide."
    )


class Detector(Node):
    def __init__(self) -> None:
        super().__init__("detector", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._target = parse_target(settings.target)
        self._topic = topic = process.resolved(self, "image_topic", settings.image_topic)
        self._stated = stated(settings.rectified, settings.raw)
        info_topic = process.resolved(
            self, "camera_info_topic", settings.camera_info_topic or camera_info_beside(topic)
        )
        self._lens: Rectification | str = (
            f"no CameraInfo has arrived on {info_topic}; or set the parameter camera"
        )
        self._cameras: object = None
        if settings.camera:
            self._use(partial(read_camera_file, Path(settings.camera).expanduser()))
        else:
            MatchedSubscription(self, info_topic, _INFO_TYPES, self._calibrate, depth=1)
        self._trouble: str | None = None  # None until an image has come.
        self._logged = self._instead = ""
        self._was_found, self._next_full_search = False, 0.0
        self._verdict: tuple[bool, bool] | None = None
        # Only the newest image matters.
        self._images = MatchedSubscription(self, topic, IMAGE_TYPES, self._look, depth=1)
        self._detections = self.create_publisher(msg.Detection, "detection", 10)
        self._poses = self.create_publisher(PoseStamped, "target_pose", 10)
        self._debug = self.create_publisher(Image, "debug_image", 1)
        process.every(self, 3.0, self._complain)

    def _complain(self) -> None:
        trouble = self._trouble
        if trouble is None:
            trouble = self._images.trouble or f"no image has arrived on {self._topic}"
            if self._images.is_best_effort():
                trouble += ": large best-effort images get lost, so make its publisher reliable"
        if trouble and trouble != self._logged:
            self.get_logger().warning(trouble)
        self._logged = trouble

    def _use(self, read: Callable[[bool], Camera]) -> None:
        """The corners' votes count for as long as the camera's calibration stays the same."""
        cameras = both_cameras(read, self._stated)
        described = {rectified: camera.fields() for rectified, camera in cameras.items()}
        if described != self._cameras:
            self._cameras, self._lens = described, Rectification(cameras, self._topic)

    def _calibrate(self, info: CameraInfo) -> None:
        try:
            self._use(partial(read_camera, info))
        except CalibrationError as error:
            self._cameras, self._lens = None, str(error)

    def _read(self, grey: Array, header: Header, lens: Rectification) -> Reading | None:
        stamp, camera = nanoseconds(header.stamp), lens.camera
        began = time.monotonic()
        quick = began < self._next_full_search
        reading = read_image(grey, stamp, header.frame_id, self._target, camera, quick)
        if reading is None and not quick:
            if not self._was_found:
                self._instead = survey(grey, self._target)
            ended = time.monotonic()
            self._next_full_search = ended + _QUICK_SHARE * (ended - began)
        if reading is None or reading.view is None:
            return None
        self._was_found, self._instead = True, ""
        lens.add(reading.view.corners, self._target.points)
        if (verdict := (lens.rectified, lens.is_shown)) != self._verdict:
            self._verdict = verdict
            self.get_logger().info(lens.verdict())
        if lens.camera is camera:
            return reading
        return read_image(grey, stamp, header.frame_id, self._target, lens.camera)

    def _look(self, image: Image | CompressedImage) -> None:
        try:
            if isinstance(self._lens, str):
                raise CalibrationError(self._lens)
            grey, header = decode_message(image), image.header
            reading = self._read(grey, header, self._lens)
        except Exception as error:
            self._trouble = process.explain(self, error)
            return
        self._trouble = (
            "" if reading else f"the target {self._target.spec} is not found in the images"
        )
        if self._instead:
            self._trouble += f". They show {self._instead.replace('--target', 'the target')}"
        if reading:
            detection = convert.to_detection(reading)
            self._detections.publish(detection)
            self._poses.publish(PoseStamped(header=detection.header, pose=detection.pose))
        if self._debug.get_subscription_count():
            picture = convert.to_image(self._annotated(grey, reading, self._lens.camera))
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
    return process.run("detector", Detector)


if __name__ == "__main__":
    sys.exit(main())
