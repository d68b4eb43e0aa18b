"""The detector's parameters, subscriptions and publishers."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

import calib_ros.msg as msg
from calib_ros.capture.cell import CellPlan
from calib_ros.capture.messages import IMAGE_TYPES, camera_info_beside
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.cells import given_lens, read_cell_setting
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.nodes.common.topics import DETECTION, TARGET_POSE, THUMBNAIL
from calib_ros.nodes.detector.finder import Finder
from calib_ros.vision.camera import Camera
from calib_ros.vision.images import annotated, decode_message
from calib_ros.vision.pose import reproject
from calib_ros.vision.rectification import stated
from calib_ros.vision.targets import parse_target
from calib_ros.vision.thumbnails import thumbnail

_COMPLAINT_PERIOD = 3.0
_AXIS_SHARE = 1 / 3  # The length of the drawn axes, of the target's size.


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
    cell: str = parameter(
        "", "Without a target: the collector's cell, whose boards are found in all of its cameras."
    )


@dataclass(eq=False)
class _Feed:
    """One topic of images. ``sensor`` is its name in the cell, if there is a cell."""

    finder: Finder
    sensor: str = ""
    trouble: str | None = None  # None until an image has come.
    logged: str = ""


class Detector(Node):
    def __init__(self) -> None:
        super().__init__("detector", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        rectified = stated(settings.rectified, settings.raw)
        if settings.cell and not settings.target:
            feeds = self._cell_feeds(read_cell_setting(settings.cell), rectified)
        else:
            feeds = [self._only_feed(settings, rectified)]
        self._images = {  # Only the newest image matters.
            feed: MatchedSubscription(
                self, feed.finder.topic, IMAGE_TYPES, partial(self._look, feed), depth=1
            )
            for feed in feeds
        }
        self._detections = self.create_publisher(msg.Detection, DETECTION, 10)
        self._poses = self.create_publisher(PoseStamped, TARGET_POSE, 10)
        self._thumbnails = self.create_publisher(CompressedImage, THUMBNAIL, 10)
        self._debug = self.create_publisher(Image, "debug_image", 1)
        process.every(self, _COMPLAINT_PERIOD, self._complain)

    def _only_feed(self, settings: Parameters, rectified: bool | None) -> _Feed:
        targets = [parse_target(settings.target)]
        topic = process.resolved(self, "image_topic", settings.image_topic)
        finder = Finder(self, topic, targets, rectified)
        if settings.camera:
            finder.use(partial(read_camera_file, Path(settings.camera).expanduser()))
        else:
            info_topic = settings.camera_info_topic or camera_info_beside(topic)
            finder.follow(process.resolved(self, "camera_info_topic", info_topic))
        return _Feed(finder)

    def _cell_feeds(self, plan: CellPlan, rectified: bool | None) -> list[_Feed]:
        """Of every sensor that has a board to look for. A topic of readings then gives no image."""
        boards, feeds, trouble = {}, [], "no sensor of the cell has a topic"
        for sensor in plan.topics:
            try:
                boards[sensor] = plan.boards_of(sensor).values()
            except CalibrationError as error:  # The collector tells it, if that is a camera.
                trouble = str(error)
        if not boards:
            raise CalibrationError(f"the parameter target is not set, and {trouble}")
        for sensor, specs in boards.items():
            for name in plan.topics[sensor]:
                topic = process.resolved(self, f"the topic of '{sensor}'", name)
                finder = Finder(self, topic, [parse_target(spec) for spec in specs], rectified)
                if read := given_lens(plan, sensor):
                    finder.use(read)
                else:
                    finder.follow(camera_info_beside(topic))
                feeds.append(_Feed(finder, sensor))
        return feeds

    def _complain(self) -> None:
        for feed, images in self._images.items():
            trouble = feed.trouble
            if trouble is None:
                if feed.sensor and not images.type_name:
                    continue
                trouble = images.trouble or f"no image has arrived on {images.topic}"
                if images.is_best_effort():
                    trouble += ": large best-effort images get lost, so make its publisher reliable"
            if trouble and trouble != feed.logged:
                self.get_logger().warning(trouble)
            feed.logged = trouble

    def _look(self, feed: _Feed, image: Image | CompressedImage) -> None:
        header = image.header
        header.frame_id = header.frame_id or feed.sensor
        try:
            camera, grey = feed.finder.camera, decode_message(image)
            readings = feed.finder.find(grey, header)
        except Exception as error:
            feed.trouble = process.explain(self, error)
            return
        feed.trouble = "" if readings else feed.finder.absence()
        if readings and self._thumbnails.get_subscription_count():
            self._thumbnails.publish(convert.to_jpeg(thumbnail(grey), header))
        for reading in readings:
            detection = convert.to_detection(reading)
            self._detections.publish(detection)
            self._poses.publish(PoseStamped(header=detection.header, pose=detection.pose))
        if self._debug.get_subscription_count():
            picture = convert.to_image(_annotated(grey, next(iter(readings), None), camera))
            picture.header = header
            self._debug.publish(picture)


def _annotated(grey: Array, reading: Reading | None, camera: Camera) -> Array:
    if reading is None or reading.view is None or reading.value is None:
        return annotated(grey, None, None)
    length = _AXIS_SHARE * np.ptp(parse_target(reading.view.target).points)
    origin_and_tips = np.vstack([np.zeros(3), length * np.eye(3)])
    pixels = reproject(reading.value[None], origin_and_tips, camera)[0][0]
    return annotated(grey, reading.view.corners, pixels)


def main() -> int:
    return process.run("detector", Detector)
