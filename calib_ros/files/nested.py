"""Tables out of nested lists, mappings and arrays. A column is named by its path, as ``a.b[3]``."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.columns import pose_columns
from calib_ros.files.disk import UnreadableError, natural_key
from calib_ros.files.table import (
    MAX_COLUMNS,
    MAX_LINES,
    Table,
    check_count,
    is_blank,
    name_and_unit,
)
from calib_ros.files.yaml_text import MAX_DEPTH
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array

Record = dict[str, str]  # One sample's cells, by column.
_MOST_ENTRIES = 34  # Of a row that could hold poses: two matrices, a count and a stamp.
_VECTOR_SIZES = (3, 4, 6, 7)
_FEWEST_NUMBERED = 3
_LONGEST_LIST_AS_TEXT = 10**6  # Characters.
_LARGEST_ARRAY = _MOST_ENTRIES * MAX_LINES  # Anything larger is images or clouds.
_NUMBERED_KEY = re.compile(r"(.*?)[\s_-]*(\d{1,18})(\.\w+)?")
_NUMBERS = re.compile(r"p?[-+\d\s.,;eE\[\]()]*\d[\s,;\[\]()]+[-+.\d][-+\d\s.,;eE\[\]()]*")


@dataclass(frozen=True)
class Series:
    """Some columns' cells for each sample, and where the samples are."""

    records: list[Record]
    places: list[str] | None = None
    ids: list[int] | None = None


def _layouts(document: Any, source: str, most: int) -> Iterator[list[Table]]:
    """Ways to see tables in a document, the likeliest first: lists of samples, samples by name,
    and the whole as one sample.
    """
    plain = simplified(document, source)
    yield tables_of(list(_series(plain, "", source, most)), source)
    yield tables_of(list(_by_name(plain, "")), source)
    yield tables_of([Series([record_of(plain)])], source)


def has_poses(table: Table) -> bool:
    return not table.names or bool(pose_columns(table))


def tables_in(document: Any, source: str, most: int) -> list[Table]:
    """By the first of the layouts that shows poses."""
    first: list[Table] = []
    for tables in _layouts(document, source, most):
        tables = [without_mere_numbers(table) for table in tables]
        if any(map(has_poses, tables)):
            return tables
        first = first or tables
    if not first:
        raise UnreadableError(f"{source} holds no numbers")
    return first


def without_mere_numbers(table: Table) -> Table:
    """A bare array has no names, and is read as a table without a header is."""
    is_bare = table.width >= 3 and all(re.fullmatch(r"\[\d+\]", name) for name in table.names)
    return replace(table, names=[]) if is_bare else table


def tables_of(series: list[Series], source: str) -> list[Table]:
    """Series of one length, and with the same numbers, stand side by side in one table."""
    joined: dict[tuple[int, ...], list[Series]] = {}
    for item in series:
        if any(item.records):
            joined.setdefault((len(item.records), *(item.ids or ())), []).append(item)
    tables = []
    for items in joined.values():
        records = [
            {name: cell for record in row for name, cell in record.items()}
            for row in zip(*(item.records for item in items), strict=True)
        ]
        paths = list(dict.fromkeys(name for record in records for name in record))[:MAX_COLUMNS]
        named = [name_and_unit(path) if "[" not in path else (path, "") for path in paths]
        rows = [(k, [record.get(path, "") for path in paths]) for k, record in enumerate(records)]
        places = items[0].places or [f"entry {k}" for k in range(len(records))]
        names, units = [name for name, _ in named], [unit for _, unit in named]
        tables.append(Table(source, names, units, rows, places, items[0].ids))
    return tables


def simplified(node: Any, source: str, depth: int = 0) -> Any:
    """With all that is just numbers as arrays, OpenCV's and ROS's matrices among them."""
    if depth > MAX_DEPTH:
        raise CalibrationError(f"{source} is beyond the limit of {MAX_DEPTH} levels")
    if isinstance(node, np.ndarray) and node.dtype.names:
        node = {name: node[name] for name in node.dtype.names}
    if isinstance(node, Mapping):
        items = {str(name): simplified(value, source, depth + 1) for name, value in node.items()}
        data = items.get("data")
        if {"rows", "cols"} <= set(items) and isinstance(data, np.ndarray):
            fits = str(items["rows"]).isdecimal() and 0 < int(items["rows"]) <= data.size
            rows = int(items["rows"]) if fits else 1
            return data.reshape(rows, -1) if data.size % rows == 0 else data
        return items
    if isinstance(node, str) and len(node) < _LONGEST_LIST_AS_TEXT and _NUMBERS.fullmatch(node):
        node = re.findall(r"[-+.\d][-+.\deE]*", node)
    if isinstance(node, np.ndarray) and node.dtype.kind in "fiu":
        return node
    if isinstance(node, np.ndarray):
        node = node.tolist()
    if not isinstance(node, list | tuple):
        return node
    try:
        filled = [np.nan if isinstance(item, str) and is_blank(item) else item for item in node]
        return np.array(filled, dtype=float)
    except (TypeError, ValueError, OverflowError):
        parts = [simplified(item, source, depth + 1) for item in node]
    shapes = {getattr(part, "shape", None) for part in parts}
    return np.array(parts) if len(shapes) == 1 and None not in shapes else parts


def record_of(node: Any, path: str = "") -> Record:
    """Everything in one sample. An array too large for a pose is passed over."""
    if isinstance(node, np.ndarray):
        array = node.squeeze()
        is_pair = array.ndim > 1 and len(array) == 2 and array[0].size in (6, 7, 12, 16)
        if is_pair:
            return record_of(list(array), path)
        if array.ndim == 0:
            return {path: repr(array.item())}
        entries = array.ravel().tolist() if array.size <= _MOST_ENTRIES else []
        return {f"{path}[{k}]": repr(entry) for k, entry in enumerate(entries)}
    if isinstance(node, list):
        node = dict(enumerate(node)) if len(node) <= _MOST_ENTRIES else {}
    if isinstance(node, dict):
        parts = (record_of(value, _joined(path, name)) for name, value in node.items())
        return {name: cell for part in parts for name, cell in part.items()}
    return {} if node is None else {path: str(node)}


def _joined(path: str, name: object) -> str:
    return f"{path}.{name}" if path and name != "" else f"{path}{name}"


def _series(node: Any, path: str, source: str, most: int) -> Iterator[Series]:
    if isinstance(node, np.ndarray):
        for suffix, samples in samples_in(node):
            if len(samples) and samples[0].size <= _MOST_ENTRIES:
                check_count(len(samples), most, source)
                yield Series([record_of(sample, _joined(path, suffix)) for sample in samples])
    elif isinstance(node, list):
        check_count(len(node), most, source)
        if len(node) > 2:
            yield Series([record_of(item, path) for item in node])
        else:  # Perhaps all of one side, and then all of the other.
            for k, item in enumerate(node):
                yield from _series(item, _joined(path, k if len(node) > 1 else ""), source, most)
    elif isinstance(node, dict):
        numbered = _numbered(node)
        for stem, names in numbered.items():
            check_count(len(names), most, source)
            records = [record_of(node[name], _joined(path, stem)) for name in names.values()]
            yield Series(records, [f"'{name}'" for name in names.values()], list(names))
        taken = {name for names in numbered.values() for name in names.values()}
        for name, value in node.items():
            if name not in taken:
                yield from _series(value, _joined(path, name), source, most)


def _numbered(mapping: dict[str, Any]) -> dict[str, dict[int, str]]:
    """Keys such as ``pose_0``, ``pose_1``: for each stem, the keys by their numbers, in order."""
    stems: dict[str, dict[int, str]] = {}
    for name in sorted(mapping, key=natural_key):
        value = mapping[name]
        is_column = isinstance(value, np.ndarray) and value.ndim == 1 and value.size > 16
        match = _NUMBERED_KEY.fullmatch(name)
        if match and isinstance(value, dict | list | np.ndarray) and not is_column:
            stems.setdefault(match[1], {})[int(match[2])] = name
    return {stem: names for stem, names in stems.items() if len(names) >= _FEWEST_NUMBERED}


def _by_name(node: Any, path: str) -> Iterator[Series]:
    """Mappings whose values are all alike, such as poses by the names of their images."""
    if isinstance(node, dict):
        records = [record_of(value, path) for value in node.values()]
        if len(records) >= _FEWEST_NUMBERED and len({tuple(record) for record in records}) == 1:
            labelled = [{"name": name, **row} for name, row in zip(node, records, strict=True)]
            yield Series(labelled, [f"'{name}'" for name in node])
        else:
            for name, value in node.items():
                yield from _by_name(value, _joined(path, name))


def samples_in(array: Array) -> Iterator[tuple[str, Array]]:
    """An array with its samples along the first axis, or its two halves with their numbers."""
    array = array.squeeze() if array.ndim > 2 else np.atleast_1d(array)
    shape = array.shape
    if not 0 < array.size <= _LARGEST_ARRAY:
        return
    if array.ndim > 2 and shape[0] == 2 and shape[1] > 4:
        yield from ((str(k), samples) for k in (0, 1) for _, samples in samples_in(array[k]))
    elif array.ndim == 3 and not are_matrices(array) and are_matrices(np.moveaxis(array, 2, 0)):
        yield "", np.moveaxis(array, 2, 0)  # MATLAB's pages.
    elif array.ndim == 2:
        yield "", _blocks(array)
    else:
        yield "", array


def _blocks(array: Array) -> Array:
    """Matrices that stand below or beside each other, or else the array's rows or columns."""
    height, width = array.shape
    for rows, columns in ((4, 4), (3, 4), (3, 3)):
        if width == columns and height % rows == 0:
            blocks = array.reshape(-1, rows, columns)
        elif height == rows and width % columns == 0:
            blocks = array.reshape(rows, -1, columns).swapaxes(0, 1)
        else:
            continue
        if are_matrices(blocks):
            return blocks
    by_columns = height in (1, *_VECTOR_SIZES) and width > 8 and width not in (9, 12, 16)
    return array.T if by_columns else array


def are_matrices(blocks: Array) -> bool:
    """Whether most of the blocks (n, 3 or 4, 3 or 4) hold a rotation."""
    if not {*blocks.shape[1:]} <= {3, 4}:
        return False
    return bool(2 * checks.is_orthonormal(blocks[:, :3, :3]).sum() > len(blocks))
