"""The vertices of a PLY file: as text, or as bytes in either order."""

from dataclasses import dataclass, field

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.clouds import records
from calib_ros.files.clouds.records import Field
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import refuse_too_many

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_NAMES = ("char", "uchar", "short", "ushort", "int", "uint", "float", "double")
_NEW_NAMES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_CODES = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
_TYPES = dict(zip(_OLD_NAMES + _NEW_NAMES, 2 * _CODES, strict=True))


@dataclass
class _Element:
    name: str
    count: int
    fields: list[Field] = field(default_factory=list)
    has_lists: bool = False


def read_ply(data: bytes, source: str) -> Array:
    header, body = records.split_header(data, b"end_header", source)
    form = next((words[1] for words in header if words[0] == "format" and words[1:]), "")
    if form not in _ORDERS:
        raise CalibrationError(f"{source} has the PLY format {form!r}; known: {', '.join(_ORDERS)}")
    elements = _elements(header, _ORDERS[form], source)
    names = [element.name for element in elements]
    if "vertex" not in names:
        raise CalibrationError(f"{source} has no vertices, but: {', '.join(names) or 'nothing'}")
    *before, vertices = elements[: names.index("vertex") + 1]
    refuse_too_many(vertices.count, source)
    is_text = form == "ascii"
    if vertices.has_lists or (not is_text and any(e.has_lists and e.count for e in before)):
        raise CalibrationError(
            f"{source} has lists in or before its vertices, which cannot be read: save only the points"
        )
    if is_text:
        lines = records.filled_lines(body)[sum(element.count for element in before) :]
        return records.from_text(lines, vertices.fields, vertices.count, source)
    skipped = sum(element.count * each.size for element in before for each in element.fields)
    return records.from_bytes(body[skipped:], vertices.fields, vertices.count, source)


def _elements(header: list[list[str]], order: str, source: str) -> list[_Element]:
    elements: list[_Element] = []
    for words in header:
        match words:
            case ["element", name, count]:
                elements.append(_Element(name, records.whole_number(count, source)))
            case ["property", "list", *_] if elements:
                elements[-1].has_lists = True
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].fields.append(Field(name, np.dtype(order + _TYPES[kind])))
            case ["element" | "property", *_]:
                raise CalibrationError(f"{source} has a bad header line: {' '.join(words)[:60]!r}")
    return elements
