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
_LARGEST_CHUNK = 2**30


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
        if data[:5] == b"\x89MCAP":
            yield from _mcap(data, 8, {}, {})
        elif data[:13] == b"#ROSBAG V2.0\n":
            yield from _ros1(data, 13, {})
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
    in_chunk = offset == 0
    while offset + 9 <= len(data):
        code, size = struct.unpack_from("<BQ", data, offset)
        record = data[offset + 9 : offset + 9 + min(size, _LARGEST_CHUNK)]
        offset = offset + 9 + size
        if code == 3:
            types[record[:2]] = _text(record, 2)
        elif code == 4:
            channels[record[:2]] = _text(record, 4), types.get(record[2:4], "")
        elif code == 5 and len(record) == size:
            yield *channels[record[:2]], record[22:]
        elif code == 6 and not in_chunk:
            compression = _text(record, 28)
            yield from _mcap(
                unpacked(compression, record[40 + len(compression) :]), 0, types, channels
            )
        elif code == 0:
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
        is_chunk = header[b"op"] == b"\5" and not in_chunk
        if is_chunk and size == 0:  # Its size is written when it is closed.
            size = _LARGEST_CHUNK
        record, offset = data[start : start + size], start + size
        if header[b"op"] == b"\7":
            kind = _fields(record)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = header[b"topic"].decode(), kind
        elif header[b"op"] == b"\2" and len(record) == size:
            yield *connections[header[b"conn"]], record
        elif is_chunk:
            yield from _ros1(unpacked(header[b"compression"].decode(), record), 0, connections)


def _sqlite(path: Path, header: bytes, scratch: Path) -> Iterator[Message]:
    """SQLite refuses a file that is shorter than its header says, so a copy is padded."""
    copy = scratch / f"{path.stem}-padded.db3"
    page_size, pages = struct.unpack(">16xH10xI", header)
    shutil.copyfile(path, copy)
    with copy.open("r+b") as stream:
        stream.truncate(
            max(min((page_size if page_size > 1 else 65536) * pages, 2**40), path.stat().st_size)
        )
    with closing(sqlite3.connect(copy)) as database:
        topics = {
            row[0]: (str(row[1]), str(row[2]))
            for row in database.execute("SELECT id, name, type FROM topics")
        }
        for topic, data in database.execute("SELECT topic_id, data FROM messages ORDER BY id"):
            if isinstance(data, bytes):
                yield *topics[topic], data
