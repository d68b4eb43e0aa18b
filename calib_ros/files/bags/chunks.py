"""Walks the chunks of an MCAP file that was written in order of time, as a recorder writes it.

rosbags can merge chunks in any order, and spends more on each message for that than all that we
do with it. It still opens the file, and reads every other kind.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from calib_ros.files.bags.salvage import Message, unpacked
from calib_ros.geometry.timeline import SECOND

_RECORD, _CHUNK, _MESSAGE = (struct.Struct(form) for form in ("<BQ", "<QQQII", "<H4xQ"))
_IS_MESSAGE, _IS_CHUNK, _IS_INDEX, _IS_END = 5, 6, 7, 15
_HARMLESS_OVERLAP = SECOND // 10


@dataclass(frozen=True)
class Chunk:
    """``channels`` is empty if the file does not say which are in it."""

    offset: int
    size: int
    start: int
    end: int
    channels: set[int] = field(default_factory=set)


def ordered_chunks(path: Path) -> list[Chunk]:
    """The chunks, or none if they are out of order, damaged, or not all of the messages."""
    chunks, offset = list[Chunk](), 8
    with suppress(struct.error, IndexError, OSError, OverflowError), path.open("rb", 0) as stream:
        while True:
            stream.seek(offset)
            head = stream.read(_RECORD.size + _CHUNK.size)
            code, size = _RECORD.unpack_from(head)
            offset += _RECORD.size
            if code == _IS_CHUNK:
                chunks.append(Chunk(offset, size, *_CHUNK.unpack_from(head, _RECORD.size)[:2]))
            elif code == _IS_INDEX:
                chunks[-1].channels.add(_MESSAGE.unpack_from(head, _RECORD.size)[0])
            elif code == _IS_END:
                in_order = all(a.end <= b.start + _HARMLESS_OVERLAP for a, b in pairwise(chunks))
                return chunks if in_order else []
            elif code in (0, _IS_MESSAGE):
                break
            offset += size
    return []


def read_chunks(
    path: Path, chunks: list[Chunk], channels: Mapping[int, tuple[str, str]]
) -> Iterator[list[Message]]:
    """Each chunk's messages on these channels, which map to their topic and type."""
    with path.open("rb") as stream:
        for chunk in chunks:
            if not chunk.channels or not chunk.channels.isdisjoint(channels):
                stream.seek(chunk.offset)
                yield _messages(_contents(stream, chunk.size), channels)


def _contents(stream: BinaryIO, size: int) -> bytes:
    whole, checksum, length = _CHUNK.unpack(stream.read(_CHUNK.size))[2:]
    compression = stream.read(min(length, size) + 8)[:-8].decode()
    data = unpacked(compression, stream.read(max(size - _CHUNK.size - length - 8, 0)))
    if len(data) != whole or (checksum and zlib.crc32(data) != checksum):
        raise ValueError("a chunk's size or checksum is wrong")
    return data


def _messages(data: bytes, channels: Mapping[int, tuple[str, str]]) -> list[Message]:
    found, end, length = [], 0, len(data)
    while end < length:
        code, size = _RECORD.unpack_from(data, end)
        start, end = end + 9, end + 9 + size
        if code == _IS_MESSAGE:
            channel, time = _MESSAGE.unpack_from(data, start)
            if source := channels.get(channel):
                found.append((time, (*source, data[start + 22 : end])))
    return [message for _, message in sorted(found, key=itemgetter(0))]
