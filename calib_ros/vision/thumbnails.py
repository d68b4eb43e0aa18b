"""Small JPEGs of a calibration's images, kept for its report."""

import re
import struct
from collections.abc import Iterable

import numpy as np

from calib_ros.geometry.se3 import Array

WIDTH, QUALITY = 400, 70
_START, _COMMENT = b"\xff\xd8", b"\xff\xfe"  # JPEG's markers.
_FIRST_SEGMENT_END = 20  # The start, and the JFIF segment that must follow it.
_WHOLE_SIZE = re.compile(rb"thumbnail of ([1-9][0-9]{0,5})x([1-9][0-9]{0,5});")
_OPENING = 100  # Bytes within which that comment lies.


def shrunk(grey: Array, width: int, quality: int) -> bytes:
    """An 8-bit image as a JPEG that is at most so wide."""
    import cv2  # Slow to load.

    width = min(width, grey.shape[1])
    size = width, max(round(width * grey.shape[0] / grey.shape[1]), 1)
    small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def thumbnail(grey: Array) -> bytes:
    """A JPEG of some 10 kB, whose comment holds the whole image's size."""
    jpeg = shrunk(grey, WIDTH, QUALITY)
    text = f"thumbnail of {grey.shape[1]}x{grey.shape[0]};".encode()
    comment = _COMMENT + struct.pack(">H", 2 + len(text)) + text
    return jpeg[:_FIRST_SEGMENT_END] + comment + jpeg[_FIRST_SEGMENT_END:]


def whole_size(data: bytes) -> tuple[int, int] | None:
    """The width and height of the image that this is a thumbnail of, or None if it is none."""
    found = _WHOLE_SIZE.search(data[:_OPENING]) if data.startswith(_START) else None
    return (int(found[1]), int(found[2])) if found else None


class Album:
    """Thumbnails by the corners that were found in them, so that they follow any choice of samples."""

    def __init__(self) -> None:
        self._thumbnails: dict[bytes, bytes] = {}

    def add(self, corners: Array, grey: Array) -> None:
        self._thumbnails[_key(corners)] = thumbnail(grey)

    def of(self, readings: Iterable[Array]) -> list[bytes | None]:
        """None for a reading that is not the corners of an image that was added."""
        return [self._thumbnails.get(_key(reading)) for reading in readings]


def _key(corners: Array) -> bytes:
    return np.nan_to_num(np.asarray(corners, dtype=float)).tobytes()
