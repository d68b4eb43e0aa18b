"""ROS images and image files as 8-bit grey."""

import re
from typing import Any

import cv2
import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array

# For each encoding of 8-bit pairs, which byte of the two is the brightness.
_LUMA = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
_RED, _GREEN, _BLUE, _YELLOW = (0, 0, 255), (0, 200, 0), (255, 80, 0), (0, 220, 255)  # As BGR.
_COLUMNS_PER_STROKE = 640  # A wider image gets thicker lines.
_FARTHEST_PIXEL = 1e5  # That OpenCV is asked to draw to.


def decode_file(data: bytes | Array, source: str) -> Array:
    """From PNG, JPEG and the like. A photo's turning tag is ignored, as the intrinsics ignore it."""
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(np.frombuffer(memoryview(data), np.uint8), flags)  # type: ignore[arg-type]
    except cv2.error:
        image = None
    if image is None:
        raise CalibrationError(f"{source} is no image that OpenCV can decode")
    return _eight_bits(image)


def decode_message(message: Any) -> Array:
    """From a sensor_msgs Image or CompressedImage."""
    if hasattr(message, "format"):
        return decode_file(message.data, f"a compressed image of format {message.format!r}")
    encoding = message.encoding.lower()
    height = message.height
    width = message.width
    step = message.step
    named = re.fullmatch(r"(mono|rgba?|bgra?|bayer_[rgb]{4})(8|16)", encoding)
    generic = re.fullmatch(r"(8|16)uc([134])", encoding)
    if named:
        channels, size = _CHANNELS.get(named[1], 1), int(named[2]) // 8
    elif generic:
        channels, size = int(generic[2]), int(generic[1]) // 8
    elif encoding in _LUMA or encoding in ("nv12", "nv21"):
        channels, size = 2 if encoding in _LUMA else 1, 1  # In NV12 the brightness comes first.
    else:
        raise CalibrationError(
            f"the image encoding {message.encoding!r} is not known; use mono, rgb, bgr, bayer or "
            "yuv422"
        )
    data, used = np.frombuffer(memoryview(message.data), np.uint8), width * channels * size
    if min(height, width) < 2 or step < used or len(data) < height * step:
        raise CalibrationError(
            f"an image of {width} x {height} {encoding} with step {step} has {len(data)} bytes"
        )

    rows = np.ascontiguousarray(data[: height * step].reshape(height, step)[:, :used])
    pixels = (
        rows.view(f"{'>' if message.is_bigendian else '<'}u{size}")
        .astype(f"u{size}")
        .reshape(height, width, channels)
    )
    if channels >= 3:
        to_grey = cv2.COLOR_RGB2GRAY if encoding.startswith("rgb") else cv2.COLOR_BGR2GRAY
        return _eight_bits(cv2.cvtColor(np.ascontiguousarray(pixels[..., :3]), to_grey))
    grey = np.ascontiguousarray(pixels[..., _LUMA.get(encoding, 0)])
    # This blur weighs red, green and blue alike at every pixel of any Bayer pattern.
    return _eight_bits(cv2.GaussianBlur(grey, (3, 3), 0) if encoding.startswith("bayer") else grey)


def _eight_bits(image: Array) -> Array:
    """Deeper images rarely use their whole range, so it is stretched. NaN and below zero are black."""
    if image.dtype == np.uint8:
        return image
    levels = np.where(np.isfinite(image), image, 0).clip(min=0)
    return (levels * (255 / (float(levels.max()) or 1.0))).astype(np.uint8)


def annotated(grey: Array, corners: Array | None, axes: Array | None) -> Array:
    """A BGR picture of what was found; ``axes`` holds the pixels of the origin and three tips."""
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    width = max(1, grey.shape[1] // _COLUMNS_PER_STROKE)
    if corners is None or axes is None:
        font = cv2.FONT_HERSHEY_SIMPLEX
        return cv2.putText(picture, "no target", (10, 30 * width), font, width, _RED, 2 * width)
    for corner in corners[~np.isnan(corners[:, 0])].round().astype(int).tolist():
        cv2.circle(picture, tuple(corner), 3 * width, _YELLOW, width, cv2.LINE_AA)
    origin, *tips = axes.clip(-_FARTHEST_PIXEL, _FARTHEST_PIXEL).round().astype(int).tolist()
    for tip, colour in zip(tips, (_RED, _GREEN, _BLUE), strict=True):
        cv2.line(picture, tuple(origin), tuple(tip), colour, 2 * width, cv2.LINE_AA)
    return picture
