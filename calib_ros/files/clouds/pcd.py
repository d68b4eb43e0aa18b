"""The points of a PCD file, as the Point Cloud Library writes it: text, bytes or compressed."""

import struct

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.clouds import records
from calib_ros.files.clouds.records import Field
from calib_ros.files.disk import MAX_BYTES
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import refuse_too_many

_SIZES = {"F": (4, 8), "I": (1, 2, 4, 8), "U": (1, 2, 4, 8)}
_LENGTHS = struct.Struct("<II")  # Of the compressed data, and of what it unpacks to.
_LZF_LITERALS, _LZF_LONG = 32, 7


def read_pcd(data: bytes, source: str) -> Array:
    lines, body = records.split_header(data, b"DATA", source)
    header = {words[0]: words[1:] for words in lines}
    fields, form = _fields(header, source), "".join(header["DATA"])
    sides = header.get("POINTS") or [*header.get("WIDTH", [""]), *header.get("HEIGHT", [])]
    count = 1
    for side in sides[:2]:
        count *= records.whole_number(side, source)
    refuse_too_many(count, source)
    if form == "ascii":
        return records.from_text(records.filled_lines(body), fields, count, source)
    if form == "binary":
        return records.from_bytes(body, fields, count, source)
    if form != "binary_compressed":
        raise CalibrationError(
            f"{source} has the DATA {form[:20]!r}; known: ascii, binary, binary_compressed"
        )
    packed_size, size = _LENGTHS.unpack(body[: _LENGTHS.size].ljust(_LENGTHS.size, b"\0"))
    if size > MAX_BYTES:
        raise CalibrationError(
            f"{source} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB"
        )
    if size < count * sum(field.size for field in fields):  # The padding is left out.
        fields = [field for field in fields if field.name != "_"]
    unpacked = _unpack_lzf(body[_LENGTHS.size :][:packed_size], size, source)
    return records.from_bytes(unpacked, fields, count, source, by_field=True)


def _fields(header: dict[str, list[str]], source: str) -> list[Field]:
    names, sizes, kinds = (header.get(key, []) for key in ("FIELDS", "SIZE", "TYPE"))
    counts = header.get("COUNT", ["1"] * len(names))
    if not len(names) == len(sizes) == len(kinds) == len(counts):
        raise CalibrationError(
            f"{source} does not give each of its FIELDS a SIZE, a TYPE and a COUNT"
        )
    fields = []
    for name, size, kind, count in zip(names, sizes, kinds, counts, strict=True):
        if (width := records.whole_number(size, source)) not in _SIZES.get(kind, ()):
            raise CalibrationError(f"{source} gives {name} the unknown TYPE {kind} of SIZE {size}")
        number = np.dtype(f"<{kind.lower()}{width}")
        fields.append(Field(name, number, records.whole_number(count, source)))
    return fields


def _unpack_lzf(packed: bytes, size: int, source: str) -> bytes:
    """Each control byte announces a run of literal bytes, or a repeat of earlier output."""
    output, at = bytearray(), 0
    try:
        while at < len(packed) and len(output) < size:
            control, at = packed[at], at + 1
            if control < _LZF_LITERALS:
                output += packed[at : at + control + 1]
                at += control + 1
                continue
            length = control >> 5
            if length == _LZF_LONG:
                length, at = length + packed[at], at + 1
            length, back, at = length + 2, ((control & 0x1F) << 8) + packed[at] + 1, at + 1
            if back > len(output):
                break
            start = len(output) - back
            repeated = output[start : start + length]
            output += (repeated * (1 + length // back))[:length]
    except IndexError:
        pass
    if len(output) != size:
        raise CalibrationError(f"{source} is cut short or damaged: its points do not unpack")
    return bytes(output)
