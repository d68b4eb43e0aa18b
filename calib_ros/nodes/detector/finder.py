"""Finds targets in one camera's images, and learns from their corners whether they are rectified."""

import time
from collections.abc import Callable, Sequence
from functools import partial

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from calib_ros.capture.messages import nanoseconds, read_camera, read_image
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import Rectification, both_cameras
from calib_ros.vision.survey import survey
from calib_ros.vision.targets import Target

_INFO_TYPES = ["sensor_msgs/msg/CameraInfo"]
# A full search that finds nothing can take seconds. Quick ones follow, for this many times as long.
_QUICK_SHARE = 3


class Finder:
    """Give it a lens with ``use`` or ``follow``. ``rectified`` is None for the corners to decide."""

    def __init__(
        self, node: Node, topic: str, targets: Sequence[Target], rectified: bool | None
    ) -> None:
        self.topic, self.targets = topic, targets
        self._node, self._stated = node, rectified
        self._lens: Rectification | str = ""  # Or why there is none.
        self._described: object = None  # The cameras that the lens was made of.
        self._verdict: tuple[bool, bool] | None = None
        self._next_full_search = dict.fromkeys((target.spec for target in targets), 0.0)
        self._was_found = False
        self._instead = ""  # What the images show, while no target was ever found in them.

    @property
    def camera(self) -> Camera:
        return self._known_lens().camera

    def use(self, read: Callable[[bool], Camera]) -> None:
        """``read`` gives the camera for rectified images, or for raw ones.

        The corners' votes count for as long as the camera's calibration stays the same.
        """
        cameras = both_cameras(read, self._stated)
        described = {rectified: camera.fields() for rectified, camera in cameras.items()}
        if described != self._described:
            self._described, self._lens = described, Rectification(cameras, self.topic)

    def follow(self, info_topic: str) -> None:
        """Take the lens from the newest CameraInfo."""
        self._lens = f"no CameraInfo has arrived on {info_topic}; or set the parameter camera"
        MatchedSubscription(self._node, info_topic, _INFO_TYPES, self._hear, depth=1)

    def find(self, grey: Array, header: Header) -> list[Reading]:
        """One reading for each target in view."""
        return [r for target in self.targets if (r := self._find(grey, header, target))]

    def absence(self) -> str:
        """What to say of an image without a reading."""
        specs = " or ".join(target.spec for target in self.targets)
        text = f"the target {specs} is not found in the images of {self.topic}"
        if self._instead:
            text += f". They show {self._instead.replace('--target', 'the target')}"
        return text

    def _hear(self, info: CameraInfo) -> None:
        try:
            self.use(partial(read_camera, info))
        except CalibrationError as error:
            self._described, self._lens = None, str(error)

    def _known_lens(self) -> Rectification:
        if isinstance(self._lens, str):
            raise CalibrationError(self._lens)
        return self._lens

    def _find(self, grey: Array, header: Header, target: Target) -> Reading | None:
        lens, began = self._known_lens(), time.monotonic()
        read = partial(read_image, grey, nanoseconds(header.stamp), header.frame_id, target)
        camera, is_quick = lens.camera, began < self._next_full_search[target.spec]
        reading = read(camera, is_quick)
        if reading is None and not is_quick:
            if not self._was_found:
                self._instead = survey(grey, target)
            ended = time.monotonic()
            self._next_full_search[target.spec] = ended + _QUICK_SHARE * (ended - began)
        if reading is None or reading.view is None:
            return None
        self._was_found, self._instead = True, ""
        lens.add(reading.view.corners, target.points)
        if (verdict := (lens.rectified, lens.is_shown)) != self._verdict:
            self._verdict = verdict
            self._node.get_logger().info(lens.verdict())
        return reading if lens.camera is camera else read(lens.camera)
