"""Delimited text and sheets of cells, as people and spreadsheets really save them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.disk import UnreadableError
from calib_ros.files.notes import log
from calib_ros.files.table import (
    MAX_COLUMNS,
    Row,
    Table,
    bare_unit,
    is_number,
    key,
    name_and_unit,
)
from calib_ros.geometry.units import UNITS

LABEL_COLUMNS = ("feature", "label")
_DELIMITERS = ",;\t| "
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?])")
_WITH_UNIT = re.compile(rf"(.*[\d.])\s*({'|'.join(UNITS)})", re.IGNORECASE)
_LIST = re.compile(r"p?[\[(][-+\d\s.,;eE\[\]()]+[\])]")
_RULE = re.compile(r"[-=_:+*~`]*")
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average", "avg", "std", "stdev")
_OPENING_ROWS, _OPENING_CHARACTERS = 60, 100_000  # From which the delimiter and the units are told.
_LONGEST_QUANTITY = 100


def parse_table(text: str, source: str) -> Table:
    """Find the delimiter and the header, and pass over titles, comments and blank rows."""
    opening = text[:_OPENING_CHARACTERS]
    delimiter = max(_DELIMITERS, key=lambda mark: _score(opening, mark, source))
    return table_of(list(_rows(text, delimiter, source)), source, spaced=delimiter == " ")


def table_of(rows: list[Row], source: str, *, spaced: bool = False) -> Table:
    """The table among rows of cells. In ``spaced`` text, "x [mm]" has fallen into two cells."""
    first = _first_data_row(rows)
    if first is None:
        raise UnreadableError(f"{source} holds no rows of numbers")
    header, unit_row, start = _header(rows, first)
    titles = [cells for _, cells in rows[:start]]
    if spaced:
        header = re.findall(r"\S+(?: [\[(]\S*[\])])?", " ".join(header))
    body = [row for row in rows[start:] if row[1] not in titles and not _is_rule(row[1])]
    body = _without_comments(body, header, source)
    while len(body) > 1 and key(body[-1][1][0]) in _SUMMARIES:
        log.warning(f"{source}: left out as a summary of the rows: line {body.pop()[0]}")
    if not body:
        raise UnreadableError(f"{source} holds no rows of numbers")
    width = len(header) or len(body[0][1])
    for line, cells in body:
        if len(cells) > width:
            raise CalibrationError(
                f"{source}, line {line}: {len(cells)} cells, which is more than the {width} "
                "columns. Are decimal commas mixed with comma separators?"
            )
    is_indexed = any(cell.endswith("[2]") for cell in header)  # Then [1] is no unit.
    named = [
        (cell, "") if is_indexed and cell.endswith("[1]") else name_and_unit(cell)
        for cell in header
    ]
    stated = [unit for _, unit in named] or [""] * width
    below = [bare_unit(cell) for cell in unit_row] + [""] * width
    units = [
        unit or (extra if extra in UNITS else "")
        for unit, extra in zip(stated, below, strict=False)
    ]
    names = [name for name, _ in named]
    return _lists_spread(_units_taken_out(Table(source, names, units, body)))


def _first_data_row(rows: list[Row]) -> int | None:
    """The first row of numbers that is no comment, or failing that, the first of any kind."""
    numbered = (row for row, (_, cells) in enumerate(rows) if _is_data(cells))
    first = next(numbered, None)
    if first is None or not _may_be_comment(rows[first][1]):
        return first
    return next((row for row in numbered if not _may_be_comment(rows[row][1])), first)


def _header(rows: list[Row], first: int) -> tuple[list[str], list[str], int]:
    """The header's cells, those of a row of units, and where the body starts."""
    sample = rows[first][1]
    counted = [cell for cell in sample if cell]
    if counted == [str(k) for k in range(len(counted))]:  # As pandas heads unnamed columns.
        return [], [], first + 1
    wide = [
        row
        for row, (_, cells) in enumerate(rows[:first])
        if 2 * len(cells) > len(sample) and not _is_rule(cells) and not _has_values(cells)
    ]
    if not wide:
        damaged = (
            row
            for row, (_, cells) in enumerate(rows[:first])
            if len(cells) == len(sample) and _has_values(cells)
        )
        return [], [], next(damaged, first)
    start = wide[-1] + 1
    unit_row = rows[wide.pop()][1] if len(wide) > 1 and _is_unit_row(rows[wide[-1]][1]) else []
    # A remark between the header and the numbers must not be taken for the header.
    plain = [row for row in wide if len(rows[row][1]) >= len(sample)] or wide
    header = rows[plain[-1]][1]
    if header[0].startswith(("#", "%")):
        is_mere_mark = header[0] in "#%" and len(header) > len(sample)
        header = header[1:] if is_mere_mark else [header[0].lstrip("#% "), *header[1:]]
    while start < first and not _has_values(rows[start][1]):
        start += 1
    return header, unit_row, start


def _without_comments(body: list[Row], header: list[str], source: str) -> list[Row]:
    """A first cell such as ``#2`` is a label where the column holds labels, not a comment."""
    marked = [row for row in body if _may_be_comment(row[1])]
    if not marked:
        return body
    firsts = {cells[0] for _, cells in body if not _may_be_comment(cells)}
    is_labelled = bool(header) and key(header[0]) in (*LABEL_COLUMNS, "name", "id", "point", "")
    is_labelled |= not any(map(is_number, firsts))
    width = min((len(cells) for _, cells in body if is_labelled and _is_data(cells)), default=0)
    comments, passed = set(), []
    for line, cells in marked:
        rest = cells[0].lstrip("#%/ ")
        is_label = (
            is_labelled
            and _is_data(cells)
            and len(cells) >= width
            and (rest.isdecimal() or (cells[0] == f"#{rest}" and not is_number(rest)))
            and (rest.isdecimal() or rest not in firsts)
        )
        if not is_label:
            comments.add(line)
            if _is_data(cells):
                passed.append(line)
    if passed:
        log.warning(f"{source}: left out as a comment: line {listing(passed)}")
    return [row for row in body if row[0] not in comments]


def _units_taken_out(table: Table) -> Table:
    """Where cells carry their unit, as in 84.1°, it moves to the column."""
    for index in range(table.width):
        opening = [cells[index] for _, cells in table.rows[:_OPENING_ROWS] if index < len(cells)]
        units = {unit for _, unit in map(_number_and_unit, opening) if unit}
        is_label = bool(table.names) and key(table.names[index]) in LABEL_COLUMNS
        if len(units) != 1 or is_label:
            continue
        unit = units.pop()
        if UNITS.get(table.units[index] or unit) != UNITS[unit]:
            continue  # The cells contradict the header, and are refused when they are read.
        table.units[index] = unit
        for _, cells in table.rows:
            if index < len(cells) and (split := _number_and_unit(cells[index]))[1] == unit:
                cells[index] = split[0]
    return table


def _lists_spread(table: Table) -> Table:
    """A column of lists, as pandas writes arrays, becomes one column for each entry."""
    opening = [cells for _, cells in table.rows[:_OPENING_ROWS]]
    sizes = [
        max((len(_entries(cells[index])) for cells in opening if index < len(cells)), default=1)
        for index in range(len(table.names))
    ]
    if max(sizes, default=1) == 1 or sum(sizes) > MAX_COLUMNS:
        return table
    names, units, rows = list[str](), list[str](), []
    for name, unit, size in zip(table.names, table.units, sizes, strict=True):
        names += [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]
        units += [unit] * size
    for line, cells in table.rows:
        spread = []
        for cell, size in zip(cells, sizes, strict=False):
            spread += entries if len(entries := _entries(cell)) == size else [cell] * size
        rows.append((line, spread))
    return Table(table.source, names, units, rows)


def _entries(cell: str) -> list[str]:
    return (_LIST.fullmatch(cell) and re.findall(r"[-+.\d][-+.\deE]*", cell)) or [cell]


def _number_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell[:_LONGEST_QUANTITY])
    is_quantity = match and is_number(match[1]) and match[2].casefold() in UNITS
    return (match[1], match[2].casefold()) if match and is_quantity else (cell, "")


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    stream = io.StringIO(text.replace("\t", " ") if delimiter == " " else text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in filter(None, reader):
            if len(cells) > MAX_COLUMNS:
                raise csv.Error(f"more than the limit of {MAX_COLUMNS} columns")
            if cells := trimmed(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise CalibrationError(f"{source}, line {reader.line_num}: {error}") from None


def trimmed(cells: list[str]) -> list[str]:
    """Without the spaces around each cell, and without empty cells at the end."""
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(is_number(_number_and_unit(entry)[0]) for cell in cells for entry in _entries(cell))


def _score(text: str, delimiter: str, source: str) -> int:
    try:
        rows = islice(_rows(text, delimiter, source), _OPENING_ROWS)
        return sum(_count_numbers(cells) for _, cells in rows)
    except CalibrationError:
        return 0


def _may_be_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #DIV/0!, is a bad cell, whose row must not vanish."""
    return cells[0].startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_data(cells: list[str]) -> bool:
    count = _count_numbers(cells)
    return count >= 3 and 3 * count >= len([*filter(None, cells)])


def _has_values(cells: list[str]) -> bool:
    """Whether a row is a sample, if perhaps a damaged one, rather than names or a title."""
    count = _count_numbers(cells)
    return count > 0 and 2 * count >= len([*filter(None, cells)]) and not _is_unit_row(cells)


def _is_rule(cells: list[str]) -> bool:
    """Whether a row is a drawn line. A lone dash is a missing value."""
    return _RULE.fullmatch(cells[-1]) is not None and all(
        _RULE.fullmatch(cell) and len(cell) != 1 for cell in cells
    )


def _is_unit_row(cells: list[str]) -> bool:
    filled = [bare_unit(cell) for cell in cells if cell.strip("-[]()1 ")]
    return not filled or 2 * sum(unit in UNITS for unit in filled) > len(filled)
