"""Delimited text as people and spreadsheets really save it. Every sample file is read here."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_text
from calib_ros.geometry.checks import LARGEST_NUMBER
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?(?<!,)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?])")
_TIDY = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \xa0\u202f\u2009\u200b'’")})

Row = tuple[int, list[str]]  # The line's number, and its cells.


def key(name: str) -> str:
    """A name as it is matched: ``Robot X``, ``robot.x`` and ``robot_x`` are the same."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Table:
    """Cells as text. ``names`` is empty for a file without a header."""

    source: str
    names: list[str]
    units: list[str]
    rows: list[Row]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def width(self) -> int:
        return max(len(self.names), *(len(cells) for _, cells in self.rows[:1]), 0)

    def has(self, *names: str) -> bool:
        return {key(name) for name in names} <= {key(name) for name in self.names}

    def index(self, name: str) -> int:
        found = [index for index, other in enumerate(self.names) if key(other) == key(name)]
        if len(found) > 1:
            raise CalibrationError(f"{self.source} has {len(found)} columns named '{name}'")
        if not found:
            has = (
                f"its columns are: {', '.join(self.names)[:400]}"
                if self.names
                else "it has no header"
            )
            raise CalibrationError(f"{self.source} has no column '{name}'; {has}")
        return found[0]

    def unit(self, name: str) -> str:
        """The base unit that the column's header names, if it names one."""
        return UNITS.get(self.units[self.index(name)], ("",))[0]

    def texts(self, column: str | int) -> list[str]:
        index = self.index(column) if isinstance(column, str) else column
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def numbers(
        self,
        columns: Sequence[str | int],
        base: str = "",
        assumed: float = 1.0,
        *,
        blanks: bool | Sequence[bool] = False,
    ) -> Array:
        """The columns (n, k) in the unit ``base``; ``assumed`` is for those that name none.

        With ``blanks``, for all rows or for each, an empty cell is NaN rather than an error.
        """
        indices = [self.index(column) if isinstance(column, str) else column for column in columns]
        values = [
            self._column(index, blanks, base == "s") * self._size(index, base, assumed)
            for index in indices
        ]
        return np.reshape(values, (len(indices), len(self))).T

    def error(self, row: int, column: str | int, problem: str) -> CalibrationError:
        index = self.index(column) if isinstance(column, str) else column
        name = f" ({self.names[index]})" if index < len(self.names) else ""
        return CalibrationError(
            f"{self.source}, line {self.rows[row][0]}, column {index + 1}{name}: {problem}"
        )

    def _size(self, index: int, base: str, assumed: float) -> float:
        unit = self.units[index] if index < len(self.units) else ""
        if not unit:
            return assumed
        if UNITS.get(unit, ("?",))[0] != base:
            wanted = {"m": "a length", "rad": "an angle", "s": "a time"}.get(base, "no unit")
            raise CalibrationError(
                f"{self.source}, column {index + 1} ({self.names[index]}): expected {wanted}, "
                f"but the header says '{unit}'"
            )
        return UNITS[unit][1]

    def _column(self, index: int, blanks: bool | Sequence[bool], is_time: bool) -> Array:
        texts = self.texts(index)
        try:
            if self._decimal_mark == "," or "_" in "".join(texts):
                raise ValueError
            values = np.array(texts, dtype=float)
        except ValueError:
            values = np.array([self._number(text, row, index) for row, text in enumerate(texts)])
        for row in np.flatnonzero(~(abs(values) <= (1e19 if is_time else LARGEST_NUMBER))):
            if texts[row] or not (blanks if isinstance(blanks, bool) else blanks[int(row)]):
                problem = (
                    f"{texts[row][:40]!r} is no usable number"
                    if texts[row]
                    else "the cell is empty"
                )
                raise self.error(int(row), index, problem)
        return values

    def _number(self, text: str, row: int, index: int) -> float:
        bare = text.translate(_TIDY)
        if not _NUMBER.fullmatch(bare):
            return np.nan
        if self._decimal_mark == ",":
            bare = bare.translate(str.maketrans(",.", ".,"))
        if "," in bare and not (self._decimal_mark and _GROUPED.fullmatch(bare)):
            raise self.error(
                row, index, f"cannot tell the decimal mark of {text!r}: use one mark throughout"
            )
        try:
            return float(bare.replace(",", ""))
        except ValueError:
            return np.nan

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark that most numbers clearly use. In 1,234 alone it could be either."""
        votes = {".": 0, ",": 0}
        for _, cells in self.rows[:200]:
            for bare in (cell.translate(_TIDY) for cell in cells):
                marks = [letter for letter in bare if letter in votes]
                if (
                    marks
                    and _NUMBER.fullmatch(bare)
                    and not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", bare)
                ):
                    votes[marks[-1]] += 1
        return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def read_table(path: Path) -> Table:
    return parse_table(read_text(path), str(path))


def parse_table(text: str, source: str) -> Table:
    """Find the delimiter and the header, and pass over titles, comments and blank rows."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise CalibrationError(f"{source} has more than the limit of {MAX_ROWS} lines")
    opening = text[:100_000]
    delimiter = max(_DELIMITERS, key=lambda mark: _score(opening, mark, source))
    rows = list(_rows(text, delimiter, source))
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
    above = [cells for _, cells in rows[:first]]
    body = [row for row in rows[first:] if not _is_comment(row[1]) and row[1] not in above]
    if not body:
        raise CalibrationError(f"{source} holds no rows of numbers")

    above = [cells for cells in above if 2 * len(cells) > len(body[0][1])]
    unit_row = above.pop() if len(above) > 1 and _is_unit_row(above[-1]) else []
    header = above[-1] if above else []
    if header and header[0].startswith("#"):
        is_mere_mark = header[0] == "#" and len(header) > len(body[0][1])
        header = header[1:] if is_mere_mark else [header[0].lstrip("# "), *header[1:]]
    if delimiter == " ":  # There, "x [mm]" has fallen into two cells.
        header = re.findall(r"\S+(?: [\[(]\S*[\])])?", " ".join(header))
    for line, cells in body:
        if len(cells) > max(len(header), 0 if header else len(body[0][1])):
            raise CalibrationError(
                f"{source}, line {line}: {len(cells)} cells, which is more than the "
                f"{len(header) or len(body[0][1])} columns. Are decimal commas mixed with comma "
                "separators?"
            )
    named = [_name_and_unit(cell) for cell in header]
    below = [_bare_unit(cell) for cell in unit_row] + [""] * len(named)
    units = [
        unit or (extra if extra in UNITS else "")
        for (_, unit), extra in zip(named, below, strict=False)
    ]
    return Table(source, [name for name, _ in named], units, body)


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    stream = io.StringIO(text.replace("\t", " ") if delimiter == " " else text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise csv.Error(f"more than the limit of {MAX_COLUMNS} columns")
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise CalibrationError(f"{source}, line {reader.line_num}: {error}") from None


def _count_numbers(cells: list[str]) -> int:
    return sum(len(cell) < 60 and bool(_NUMBER.fullmatch(cell.translate(_TIDY))) for cell in cells)


def _score(text: str, delimiter: str, source: str) -> int:
    try:
        return sum(_count_numbers(cells) for _, cells in islice(_rows(text, delimiter, source), 60))
    except CalibrationError:
        return 0


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #DIV/0!, is a bad cell, whose row must not vanish."""
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_data(cells: list[str]) -> bool:
    count = _count_numbers(cells)
    return count >= 3 and 3 * count >= len([*filter(None, cells)]) and not _is_comment(cells)


def _bare_unit(cell: str) -> str:
    return cell.strip("[]() ").casefold().removeprefix("in ")


def _is_unit_row(cells: list[str]) -> bool:
    filled = [_bare_unit(cell) for cell in cells if cell.strip("-[]()1 ")]
    return not filled or 2 * sum(unit in UNITS for unit in filled) > len(filled)


def _name_and_unit(cell: str) -> tuple[str, str]:
    """Splits ``X [mm]``, ``x (mm)``, ``x/mm``, ``x in mm`` and ``x_mm``."""
    cell = " ".join(cell[:200].split())
    if bracketed := re.fullmatch(r"(.+?) ?[\[(]([^\[\]()\d]*|1)[\])]", cell):
        unit = _bare_unit(bracketed[2])
        return bracketed[1], "" if unit in ("-", "1") else unit
    trailing = re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^\s_/,]+)", cell)
    if trailing and trailing[2].casefold() in UNITS:
        return trailing[1], trailing[2].casefold()
    return cell, ""
