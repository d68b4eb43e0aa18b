"""What PLY and PCD share: a header of words, and then records of numbers, as text or as bytes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from calib_ros.capture.clouds import as_points
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array

_LONGEST_HEADER = 2**20


@dataclass(frozen=True)
class Field:
    """``count`` numbers of one type in each record."""

    name: str
    kind: np.dtype
    count: int = 1

    @property
    def size(self) -> int:
        return self.kind.itemsize * self.count


def split_header(data: bytes, last_word: bytes, source: str) -> tuple[list[list[str]], bytes]:
    """The words of each line up to the one that starts with ``last_word``, and what follows it."""
    end = re.search(rb"(?m)^%b\b[^\n]*(\n|\Z)" % last_word, data[:_LONGEST_HEADER])
    if end is None:
        raise CalibrationError(f"{source} has no line '{last_word.decode()}' to end its header")
    lines = [line.split() for line in data[: end.end()].decode("latin-1").split("\n")]
    return [words for words in lines if words], data[end.end() :]


def whole_number(word: str, source: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", word):
        raise CalibrationError(f"{source} has {word[:20]!r} in its header, where a count must be")
    return int(word)


def places_of_xyz(fields: Sequence[Field], source: str) -> list[int]:
    names = [field.name.lower() if field.count else "" for field in fields]
    if not set("xyz") <= set(names):
        raise CalibrationError(f"{source} has no x, y and z, but: {', '.join(names) or 'nothing'}")
    return [names.index(axis) for axis in "xyz"]


def from_bytes(
    body: bytes, fields: Sequence[Field], count: int, source: str, *, by_field: bool = False
) -> Array:
    """Record after record, or ``by_field``: all of the first field, then all of the next."""
    places = places_of_xyz(fields, source)
    *starts, size = accumulate((field.size for field in fields), initial=0)
    if len(body) < count * size:
        raise CalibrationError(
            f"{source} is cut short: it holds {len(body) // size} of {count} points"
        )
    if count == 0:
        return np.empty((0, 3))
    columns: list[Array] = []
    for place in places:
        field, start = fields[place], starts[place]
        offset, step = (start * count, field.size) if by_field else (start, size)
        columns.append(np.ndarray(count, field.kind, body, offset, (step,)))
    return as_points(columns)


def from_text(lines: Sequence[bytes], fields: Sequence[Field], count: int, source: str) -> Array:
    starts = list(accumulate((field.count for field in fields), initial=0))
    columns = [starts[place] for place in places_of_xyz(fields, source)]
    if len(lines) < count:
        raise CalibrationError(f"{source} is cut short: it holds {len(lines)} of {count} points")
    return numbers_in(lines[:count], columns, source)


def filled_lines(body: bytes) -> list[bytes]:
    return [line for line in body.splitlines() if line.strip()]


def numbers_in(lines: Sequence[bytes], columns: Sequence[int], source: str) -> Array:
    """Those columns of lines whose numbers have spaces between them."""
    numbers = np.empty((len(lines), len(columns)))
    for index, line in enumerate(lines):
        words = line.split()
        try:
            numbers[index] = [float(words[column]) for column in columns]
        except (ValueError, IndexError):
            shown = line[:60].decode("latin-1")
            raise CalibrationError(
                f"point {index + 1} of {source} lacks a number for x, y or z: {shown!r}"
            ) from None
    return numbers
