"""Reads what a recording holds when it was cut short, and has no index for rosbags to use."""

import bz2
import mmap
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["Message", "scan", "unpacked", "zstd"]

Message = tuple[str, str, bytes]  # Topic, type and data.
Buffer = bytes | mmap.mmap
_LARGEST_CHUNK, _LARGEST_DATABASE = 2**30, 2**40

# MCAP. A record is an opcode, a length and a body.
MCAP_MAGIC = b"\x89MCAP0\r\n"
RECORD = struct.Struct("<BQ")
UNWRITTEN, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX, DATA_END = 0, 3, 4, 5, 6, 7, 15
MESSAGE_HEADER = 22  # Bytes: the channel, a sequence number and two times.
_COMPRESSION_AT = 28  # In a chunk. That text follows two times, a size and a checksum.

_ROS1_MAGIC = b"#ROSBAG V2.0\n"
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"


def scan(path: Path, scratch: Path) -> Iterator[Message]:
    """Every whole message, up to the first damage."""
    damage = (
        OSError,
        ValueError,
        KeyError,
        RuntimeError,
        EOFError,
        struct.error,
        sqlite3.Error,
        zstd.ZstdError,
    )
    with (
        suppress(*damage),
        path.open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        if data[: len(MCAP_MAGIC)] == MCAP_MAGIC:
            yield from _mcap(data, len(MCAP_MAGIC), {}, {})
        elif data[: len(_ROS1_MAGIC)] == _ROS1_MAGIC:
            yield from _ros1(data, len(_ROS1_MAGIC), {})
        elif data[:6] == b"SQLite":
            yield from _sqlite(path, data[:32], scratch)


def unpacked(compression: str, data: bytes) -> bytes:
    """As much as can be had of a chunk, whose end may be missing."""
    if compression in ("", "none"):
        return data
    unpacker = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    return unpacker[compression]().decompress(data, _LARGEST_CHUNK)


def _text(record: bytes, offset: int) -> str:
    return record[offset + 4 : offset + 4 + struct.unpack_from("<I", record, offset)[0]].decode()


def _mcap(
    data: Buffer, offset: int, types: dict[bytes, str], channels: dict[bytes, tuple[str, str]]
) -> Iterator[Message]:
    """``types`` and ``channels`` go by their ids, which are a record's first two bytes."""
    in_chunk = offset == 0
    while offset + RECORD.size <= len(data):
        code, size = RECORD.unpack_from(data, offset)
        start = offset + RECORD.size
        record, offset = data[start : start + min(size, _LARGEST_CHUNK)], start + size
        if code == SCHEMA:
            types[record[:2]] = _text(record, 2)
        elif code == CHANNEL:
            channels[record[:2]] = _text(record, 4), types.get(record[2:4], "")
        elif code == MESSAGE and len(record) == size:
            yield *channels[record[:2]], record[MESSAGE_HEADER:]
        elif code == CHUNK and not in_chunk:
            compression = _text(record, _COMPRESSION_AT)
            # The text has a length of four bytes before it, and the records one of eight.
            packed = record[_COMPRESSION_AT + 4 + len(compression) + 8 :]
            yield from _mcap(unpacked(compression, packed), 0, types, channels)
        elif code == UNWRITTEN:
            return


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(header):
        end = offset + 4 + struct.unpack_from("<I", header, offset)[0]
        name, _, value = header[offset + 4 : end].partition(b"=")
        fields[name], offset = value, end
    return fields


def _ros1(
    data: Buffer, offset: int, connections: dict[bytes, tuple[str, str]]
) -> Iterator[Message]:
    in_chunk = offset == 0
    while offset + 8 <= len(data):
        start = offset + 8 + struct.unpack_from("<I", data, offset)[0]
        header = _fields(data[offset + 4 : start - 4])
        (size,) = struct.unpack_from("<I", data, start - 4)
        is_chunk = header[b"op"] == _ROS1_CHUNK and not in_chunk
        if is_chunk and size == 0:  # Its size is written when it is closed.
            size = _LARGEST_CHUNK
        record, offset = data[start : start + size], start + size
        if header[b"op"] == _ROS1_CONNECTION:
            kind = _fields(record)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = header[b"topic"].decode(), kind
        elif header[b"op"] == _ROS1_MESSAGE and len(record) == size:
            yield *connections[header[b"conn"]], record
        elif is_chunk:
            yield from _ros1(unpacked(header[b"compression"].decode(), record), 0, connections)


def _sqlite(path: Path, header: bytes, scratch: Path) -> Iterator[Message]:
    """SQLite refuses a file that is shorter than its header says, so a copy is padded."""
    copy = scratch / f"{path.stem}-padded.db3"
    page_size, pages = struct.unpack(">16xH10xI", header)
    page_size = 2**16 if page_size == 1 else page_size  # Two bytes cannot hold that number.
    shutil.copyfile(path, copy)
    with copy.open("r+b") as stream:
        stream.truncate(max(min(page_size * pages, _LARGEST_DATABASE), path.stat().st_size))
    with closing(sqlite3.connect(copy)) as database:
        topics = {
            row[0]: (str(row[1]), str(row[2]))
            for row in database.execute("SELECT id, name, type FROM topics")
        }
        for topic, data in database.execute("SELECT topic_id, data FROM messages ORDER BY id"):
            if isinstance(data, bytes):
                yield *topics[topic], data
