"""A camera's newest image as a JPEG. It never waits for the detector, or for a page."""

import asyncio
import math
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import cv2
import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from calib_ros.capture.clouds import image_depths
from calib_ros.capture.messages import IMAGE_TYPES, camera_info_beside, frame_name, nanoseconds
from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import process
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.nodes.console.board import to_json
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.watch import Watch
from calib_ros.nodes.doctor.survey import CAMERA_INFO
from calib_ros.vision.images import decode_message

AnyImage: TypeAlias = "Image | CompressedImage"
_WIDEST, _QUALITY = 960, 80
_DEPTH_ENCODINGS = ("16UC1", "32FC1")
_SHOWN_PERCENTILES, _DEPTH_STRIDE = (1, 99), 7
_SMALLEST_DEPTH_RANGE = 0.05  # Metres, so that a flat table's noise does not fill the colours.
_SHORTEST_PERIOD = 1 / 20
_PATIENCE = 2.0  # Seconds without an image, after which the page is told.
_IDLE_TIME = 5.0  # Seconds without a page, after which the camera is left alone.


@dataclass(frozen=True, eq=False)
class Shot:
    """An image, with what was known of the cell when it came."""

    image: AnyImage
    info: CameraInfo | None
    state: RobotState | None
    reading: Reading | None
    state_at_reading: RobotState | None


def packet(header: dict[str, Any], jpeg: bytes = b"") -> bytes:
    """The length of a JSON header, the header, and the picture."""
    text = to_json(header).encode()
    return struct.pack(">I", len(text)) + text + jpeg


class _Feed:
    """Made on the ROS thread. ``shot`` is replaced whole there, and only read elsewhere."""

    def __init__(self, bridge: Bridge, watch: Watch, topic: str) -> None:
        self.shot: Shot | None = None
        self.sent: tuple[Shot | None, bytes] = None, b""
        self.arrived, self.encoding = asyncio.Event(), asyncio.Lock()
        self.asked = self.encoded = 0.0
        self._watch, self._info = watch, None
        self._announce = bridge.relay(lambda _: self.arrived.set())
        topic = process.resolved(bridge.node, "image_topic", topic)
        # A second reader of large raw images would take half the bandwidth from the detector.
        compressed = f"{topic}/compressed"
        lightest = compressed if bridge.node.count_publishers(compressed) else topic
        self.helper: Node = bridge.add_helper()
        MatchedSubscription(self.helper, lightest, IMAGE_TYPES, self._see, depth=1)
        remember = partial(setattr, self, "_info")
        MatchedSubscription(
            self.helper, camera_info_beside(topic), [CAMERA_INFO], remember, depth=1
        )

    def _see(self, image: AnyImage) -> None:
        watch = self._watch
        reading = watch.reading(frame_name(image.header.frame_id))
        state = watch.state_at(nanoseconds(image.header.stamp))
        then = watch.state_at(reading.stamp) if reading else None
        self.shot = Shot(image, self._info, state, reading, then)
        self._announce(None)


class Pictures:
    """``marks`` gives what is to be drawn over a shot. Pages share each encoded picture."""

    def __init__(
        self, bridge: Bridge, watch: Watch, marks: Callable[[Shot], dict[str, Any]]
    ) -> None:
        self._bridge, self._watch, self._marks = bridge, watch, marks
        self._feeds: dict[str, _Feed] = {}
        self._opening = asyncio.Lock()

    async def after(self, topic: str, last: Shot | None) -> tuple[Shot | None, bytes]:
        """The newest shot once it is not the ``last``, and its packet. That may say why there is none."""
        try:
            feed = await self._feed(topic)
            await asyncio.sleep(feed.encoded + _SHORTEST_PERIOD - time.monotonic())
            while feed.shot is None or feed.shot is last:
                feed.arrived.clear()
                await asyncio.wait_for(feed.arrived.wait(), _PATIENCE)
            async with feed.encoding:
                if (shot := feed.shot) is not feed.sent[0]:
                    feed.encoded = time.monotonic()
                    feed.sent = shot, await asyncio.to_thread(self._encode, shot)
                return feed.sent
        except asyncio.TimeoutError:
            return last, packet({"trouble": f"No image has arrived on {topic}"})
        except Exception as error:
            await asyncio.sleep(_PATIENCE / 4)
            return last, packet({"trouble": self._bridge.explain(error)})

    async def _feed(self, topic: str) -> _Feed:
        if not topic:
            raise CalibrationError("No camera is chosen")
        async with self._opening:
            if topic not in self._feeds:
                make = partial(_Feed, self._bridge, self._watch, topic)
                self._feeds[topic] = await self._bridge.run(make)
            self._feeds[topic].asked = time.monotonic()
            return self._feeds[topic]

    async def close_idle(self) -> None:
        async with self._opening:
            for topic, feed in list(self._feeds.items()):
                if time.monotonic() - feed.asked > _IDLE_TIME:
                    del self._feeds[topic]
                    await self._bridge.run(partial(self._bridge.remove_helper, feed.helper))

    def _encode(self, shot: Shot) -> bytes:
        pixels = _pixels(shot.image)
        height, width = pixels.shape[:2]
        if (step := math.ceil(width / _WIDEST)) > 1:  # A whole factor is several times faster.
            size = width // step, max(height // step, 1)
            pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
        jpeg = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
        stamp_ms = nanoseconds(shot.image.header.stamp) / 1e6
        return packet({"size": [width, height], "stamp": stamp_ms, **self._marks(shot)}, jpeg)


def _pixels(image: AnyImage) -> Array:
    """In colour for depths and the usual encodings, and else in grey, as the detector sees it."""
    is_compressed = isinstance(image, CompressedImage)
    if is_compressed and "compressedDepth" in image.format:
        return _coloured(image_depths(image))
    if not is_compressed and image.encoding in _DEPTH_ENCODINGS:
        return _coloured(image_depths(image))
    data = np.frombuffer(memoryview(image.data), np.uint8)
    if is_compressed:
        flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
        colour = cv2.imdecode(data, flags) if len(data) else None
        return decode_message(image) if colour is None else colour
    shape = image.height, image.width, 3
    if image.encoding not in ("rgb8", "bgr8") or not 0 < len(data) == np.prod(shape):
        return decode_message(image)
    colour = data.reshape(shape)
    return cv2.cvtColor(colour, cv2.COLOR_RGB2BGR) if image.encoding == "rgb8" else colour


def _coloured(depths: Array) -> Array:
    """Red is near and blue is far, over the range that most depths lie in. Holes are black."""
    is_valid = np.isfinite(depths) & (depths > 0)
    if not is_valid.any():
        return np.zeros(depths.shape, np.uint8)
    near, far = np.percentile(depths[is_valid][::_DEPTH_STRIDE], _SHOWN_PERCENTILES)
    nearness = (far - np.where(is_valid, depths, far)) / max(far - near, _SMALLEST_DEPTH_RANGE)
    colours = cv2.applyColorMap((255 * nearness.clip(0, 1)).astype(np.uint8), cv2.COLORMAP_TURBO)
    colours[~is_valid] = 0
    return colours
