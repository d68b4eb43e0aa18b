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

from calib_ros.files.bags.salvage import (
    CHUNK,
    DATA_END,
    MCAP_MAGIC,
    MESSAGE,
    MESSAGE_HEADER,
    MESSAGE_INDEX,
    RECORD,
    UNWRITTEN,
    Message,
    unpacked,
)
from calib_ros.geometry.timeline import SECOND

# The first and last time, the unpacked size, its checksum, and the length of the compression's name.
_CHUNK = struct.Struct("<QQQII")
_MESSAGE = struct.Struct("<H4xQ")  # The channel, and the time of recording.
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
    chunks, offset = list[Chunk](), len(MCAP_MAGIC)
    with suppress(struct.error, IndexError, OSError, OverflowError), path.open("rb", 0) as stream:
        while True:
            stream.seek(offset)
            head = stream.read(RECORD.size + _CHUNK.size)
            code, size = RECORD.unpack_from(head)
            offset += RECORD.size
            if code == CHUNK:
                chunks.append(Chunk(offset, size, *_CHUNK.unpack_from(head, RECORD.size)[:2]))
            elif code == MESSAGE_INDEX:
                chunks[-1].channels.add(_MESSAGE.unpack_from(head, RECORD.size)[0])
            elif code == DATA_END:
                in_order = all(a.end <= b.start + _HARMLESS_OVERLAP for a, b in pairwise(chunks))
                return chunks if in_order else []
            elif code in (UNWRITTEN, MESSAGE):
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
        code, size = RECORD.unpack_from(data, end)
        start = end + RECORD.size
        end = start + size
        if code == MESSAGE:
            channel, time = _MESSAGE.unpack_from(data, start)
            if source := channels.get(channel):
                found.append((time, (*source, data[start + MESSAGE_HEADER : end])))
    return [message for _, message in sorted(found, key=itemgetter(0))]
