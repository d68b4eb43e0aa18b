"""Tells which form a text has, and turns it into tables."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files import documents
from calib_ros.files.columns import pose_columns, role_of
from calib_ros.files.delimited import parse_table
from calib_ros.files.disk import OPENING
from calib_ros.files.nested import (
    Series,
    has_poses,
    record_of,
    samples_in,
    tables_in,
    tables_of,
    without_mere_numbers,
)
from calib_ros.files.notes import log
from calib_ros.files.printed import Printed, has_brackets, parse_printed
from calib_ros.files.programs import parse_program
from calib_ros.files.table import LOOK_AHEAD, MAX_LINES, Table, is_number

DOCUMENT = re.compile(r"\A\s*(\[\s*)?(\{|<|%YAML)|^ +\w+: +\S", re.MULTILINE)
# A label with a number right after it, which is no time of day.
_LABELLED = re.compile(
    r"^(?:[^#\n]*[^\W\d]\w*|\s*\d+) *[:=] *[-+]?(?:\d*\.\d|\d+ *[,; ] *[-+]?\.?\d)", re.MULTILINE
)
_FULL_WIDTH = str.maketrans("，：；（）［］", ",:;()[]")
_SPARE_SHARE = 1.1  # Rows are only estimated before they are parsed.
_AS_ACCOUNTS_NEGATE = re.compile(r"\(([\d.,]+)\)")


def refuse_long(text: str, source: str, most: int) -> None:
    """Refuses far more than ``most`` rows by the count of lines, and a look at some of them."""
    count = max(text.count("\n"), text.count("\r"))
    if count > MAX_LINES:
        raise CalibrationError(f"{source} has more than the limit of {MAX_LINES} lines")
    if count > _SPARE_SHARE * most:
        lines = text[len(text) // 2 : len(text) // 2 + OPENING].splitlines()[1:-1]
        sizes = np.array([len(re.findall(r"\d[\d.eE+-]*", line)) for line in lines] or [0])
        # Without a header, a line of three or four numbers may be a quarter of a matrix.
        short = 1.0 if _has_pose_header(text, source) else 0.25
        rows = count * np.where(sizes > 4, 1.0, np.where(sizes > 2, short, 0.0)).mean()
        if rows > _SPARE_SHARE * most:
            raise CalibrationError(f"{source} has about {rows:.0f} rows, and the limit is {most}")


def parse_text(text: str, source: str, most: int) -> list[Table]:
    """A program, a document, a table or printed numbers, whichever the text shows itself to be."""
    text = text.translate(_FULL_WIDTH) if re.search("[，：]", text[:OPENING]) else text
    if program := parse_program(text, source):
        return [program]
    if _has_pose_header(text, source):
        return [parse_table(text, source)]
    if DOCUMENT.search(text[:OPENING]):
        with suppress(CalibrationError):
            tables = tables_in(documents.parse_document(text, source), source, most)
            if any(len(table) > 1 and has_poses(table) for table in tables):
                return tables
    if has_brackets(text) or _LABELLED.search(text[:OPENING]):
        with suppress(CalibrationError):
            if (table := parse_table(text, source)).names and _is_whole(table):
                return [table]
        return _printed(parse_printed(text, source), source)
    try:
        tables = _blocks_joined(parse_table(text, source))
    except CalibrationError:
        with suppress(CalibrationError):
            if any(map(has_poses, tables := _printed(parse_printed(text, source), source))):
                return tables
        raise
    if not _is_whole(tables[0]):  # There are headings between the rows, or rows of two kinds.
        with suppress(CalibrationError):
            return _printed(parse_printed(text, source), source) or tables
    return tables


def _is_whole(table: Table) -> bool:
    """Whether the rows are alike, as a table's are and printed text's are not.

    A spreadsheet's (0.5) is a table's cell, and refused there. As printed text it would lose its sign.
    """
    rows = [
        [match[1] if (match := _AS_ACCOUNTS_NEGATE.fullmatch(cell)) else cell for cell in cells]
        for _, cells in table.rows[:LOOK_AHEAD]
    ]
    if table.names:
        is_plain = not any(
            re.search(r"[:=\[(]", cell)
            and re.search(r"\d\.\d", cell)
            and not re.search(r"\d:\d\d", cell)
            for cell in rows[0]
        )
        return is_plain and all(sum(map(is_number, cells)) >= 3 for cells in rows)
    return len({len(cells) for cells in rows}) == 1 and all(
        any(map(is_number, cells[1:])) for cells in rows
    )


def _has_pose_header(text: str, source: str) -> bool:
    """Whether the text opens as a table of poses, so that a bad row is named as one."""
    opening = text[:OPENING].splitlines()
    for count in (2, 4, 8, 60):
        with suppress(CalibrationError):
            return bool(pose_columns(parse_table("\n".join(opening[:count]), source)))
    return False


def _blocks_joined(table: Table) -> list[Table]:
    """A table, unless its rows are those of matrices, or its first column says whose each is."""
    if pose_columns(table) or not all(map(table.is_numeric, range(1, table.width))):
        return [table]
    if not table.is_numeric(0):
        sides: dict[str, list[int]] = {}
        for row, label in enumerate(table.texts(0)):
            sides.setdefault(re.sub(r"[\W\d_]+$", "", label), []).append(row)
        is_split = not table.names and len(sides) == 2 and all(map(role_of, sides))
        parts = [replace(table.take(rows), title=label) for label, rows in sides.items()]
        return parts if is_split else [table]
    if table.width in (3, 4) or (len(table) in (3, 4) and table.width % 4 == 0):
        with suppress(CalibrationError):
            numbers = np.transpose([table.values(k) for k in range(table.width)])
            _, samples = next(samples_in(numbers))
            if samples.ndim == 3:
                lines = [table.rows[k * len(table) // len(samples)][0] for k in range(len(samples))]
                cells = [list(map(repr, sample.ravel().tolist())) for sample in samples]
                return [Table(table.source, [], [], list(zip(lines, cells, strict=True)))]
    return [table]


def _printed(found: dict[str, Printed], source: str) -> list[Table]:
    arrays = {label: np.array(item.rows, dtype=float) for label, item in found.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(arrays) > 2 and len(shapes) == 1 and next(iter(arrays.values())).size >= 6:
        is_named_once = all(len(array) == 1 or array.shape == (4, 4) for array in arrays.values())
        if is_named_once:
            records = [{"name": label, **record_of(array)} for label, array in arrays.items()]
            places = [f"line {item.lines[0]}" for item in found.values()]
            return tables_of([Series(records, places)], source)
    series = []
    for label, array in arrays.items():
        samples = array if array.shape[1] == 1 else next(samples_in(array), ("", array))[1]
        lines = found[label].lines
        places = [f"line {lines[k * len(lines) // len(samples)]}" for k in range(len(samples))]
        series.append(Series([record_of(sample, label) for sample in samples], places))
    tables = [without_mere_numbers(table) for table in tables_of(series, source)]
    longest = max(map(len, tables), default=0)
    strays = [
        table.place(row)
        for table in tables
        if 2 * len(table) < longest and table.width >= 3
        for row in range(len(table))
    ]
    if strays:
        log.warning(f"{source}: left out, as unlike the other lines: {listing(strays)}")
    return [table for table in tables if 2 * len(table) >= longest]
