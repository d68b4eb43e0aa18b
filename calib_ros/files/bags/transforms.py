"""Reads a bag's tf messages, which are most of its messages, without building an object for each.

A publisher sends the same frames every time, so its messages differ only in their numbers. One
struct format, made from the first, unpacks all that have the same length and the same names.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from calib_ros.capture.messages import frame_name, nanoseconds, transform_vector
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.salvage import Message
from calib_ros.geometry.timeline import SECOND

Row = tuple[str, str, Sequence[float], int]  # Parent, child, vector and stamp.
_FIELDS = 11  # Seconds, nanoseconds, two names, seven numbers.
_MOST_LAYOUTS = 256
_LITTLE_ENDIAN_CDR = b"\0\1"


class _Layout(NamedTuple):
    form: struct.Struct
    parents: tuple[bytes, ...]  # The names as they stand in the message.
    children: tuple[bytes, ...]
    frames: list[tuple[str, str, int]]  # Each transform's parent, child and first field.


class TransformReader:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._layouts: dict[int, list[_Layout]] = {}  # By the length of the message.
        self._count = 0

    def read(self, message: Message) -> list[Row]:
        data = message[2]
        for layout, parents, children, frames in self._layouts.get(len(data), ()):
            values = layout.unpack_from(data)
            if values[2::_FIELDS] == parents and values[3::_FIELDS] == children:
                return [
                    (p, c, values[k + 4 : k + _FIELDS], values[k] * SECOND + values[k + 1])
                    for p, c, k in frames
                ]
        decoded = self._bag.decode(message)
        items = [] if decoded is None else decoded.transforms
        rows: list[Row] = [
            (
                frame_name(t.header.frame_id),
                frame_name(t.child_frame_id),
                transform_vector(t.transform),
                nanoseconds(t.header.stamp),
            )
            for t in items
        ]
        is_little_endian = self._bag.is_ros1 or data[:2] == _LITTLE_ENDIAN_CDR
        if items and is_little_endian and self._count < _MOST_LAYOUTS:
            self._learn(data, items, rows)
        return rows

    def _learn(self, data: bytes, items: Sequence[Any], rows: list[Row]) -> None:
        """CDR begins with four bytes, ends texts with a zero, and aligns each number to its size."""
        cdr = not self._bag.is_ros1
        form, terminator = ("<8x", 1) if cdr else ("<4x", 0)

        def aligned(size: int) -> str:
            padding = -(struct.calcsize(form) - 4) % size if cdr else 0
            return f"{form}{padding}x"

        for item in items:
            form += "iI" if cdr else "4xII"
            for name in (item.header.frame_id, item.child_frame_id):
                form = aligned(4) + f"{4 + len(name.encode()) + terminator}s"
            form = aligned(8) + "7d"
        layout = struct.Struct(form)
        if layout.size <= len(data):
            values = layout.unpack_from(data)
            frames = [
                (parent, child, _FIELDS * index) for index, (parent, child, _, _) in enumerate(rows)
            ]
            self._layouts.setdefault(len(data), []).append(
                _Layout(layout, values[2::_FIELDS], values[3::_FIELDS], frames)
            )
            self._count += 1
