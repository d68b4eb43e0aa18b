"""Rows of cells under named columns: what every form of sample file is turned into."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.checks import LARGEST_NUMBER
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS

MAX_COLUMNS, MAX_LINES = 1000, 2_000_000
LOOK_AHEAD = 200  # The rows from which a column's kind is judged.
_LONGEST_NUMBER, _LONGEST_NAME, _LONGEST_LISTING = 60, 200, 400  # Characters.
_LARGEST_STAMP = 1e19  # In nanoseconds since 1970.
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?(?<!,)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_TIDY = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \xa0\u202f\u2009\u200b'’")})

Row = tuple[int, list[str]]  # The line's number, and its cells.


def key(name: str) -> str:
    """A name as it is matched: ``Robot X``, ``robot.x`` and ``robot_x`` are the same."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Table:
    """Cells as text. ``names`` is empty for a file without a header.

    ``places`` say where each row is, if not on a line. ``ids`` are the numbers that the rows go
    by, as in the names of their files. ``notation`` is that of a robot program's poses.
    ``title`` tells it from the file's other tables, as a sheet's name does.
    """

    source: str
    names: list[str]
    units: list[str]
    rows: list[Row]
    places: list[str] | None = None
    ids: list[int] | None = None
    notation: str | None = None
    title: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def width(self) -> int:
        return max(len(self.names), *(len(cells) for _, cells in self.rows[:1]), 0)

    def take(self, rows: Sequence[int]) -> "Table":
        """These rows alone."""
        return replace(
            self,
            rows=[self.rows[row] for row in rows],
            places=self.places and [self.places[row] for row in rows],
            ids=self.ids and [self.ids[row] for row in rows],
        )

    def place(self, row: int) -> str:
        return self.places[row] if self.places else f"line {self.rows[row][0]}"

    def is_numeric(self, index: int) -> bool:
        """Whether most of the column's filled cells are numbers."""
        cells = [row[index] for _, row in self.rows[:LOOK_AHEAD] if row[index : index + 1]]
        filled = [cell for cell in cells if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) > len(filled)

    @property
    def heading(self) -> str:
        """A clause for errors, on the columns that there are."""
        names = ", ".join(self.names)[:_LONGEST_LISTING]
        return f"its columns are: {names}" if self.names else "it has no header"

    def has(self, *names: str) -> bool:
        return {key(name) for name in names} <= {key(name) for name in self.names}

    def index(self, name: str) -> int:
        found = [index for index, other in enumerate(self.names) if key(other) == key(name)]
        if len(found) > 1:
            raise CalibrationError(f"{self.source} has {len(found)} columns named '{name}'")
        if not found:
            raise CalibrationError(f"{self.source} has no column '{name}'; {self.heading}")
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
            self.values(index, blanks, base == "s") * self.size(index, base, assumed)
            for index in indices
        ]
        return np.reshape(values, (len(indices), len(self))).T

    def error(self, row: int, column: str | int, problem: str) -> CalibrationError:
        index = self.index(column) if isinstance(column, str) else column
        return CalibrationError(f"{self.source}, {self.place(row)}, {self._told(index)}: {problem}")

    def _told(self, index: int) -> str:
        name = f" ({self.names[index]})" if index < len(self.names) else ""
        return f"column {index + 1}{name}"

    def size(self, index: int, base: str, assumed: float) -> float:
        """The size of the column's unit in the unit ``base``."""
        unit = self.units[index] if index < len(self.units) else ""
        if not unit:
            return assumed
        if UNITS.get(unit, ("?",))[0] != base:
            wanted = {"m": "a length", "rad": "an angle", "s": "a time"}.get(base, "no unit")
            says = "the header says" if self.names else "its cells say"
            raise CalibrationError(
                f"{self.source}, {self._told(index)}: expected {wanted}, but {says} '{unit}'"
            )
        return UNITS[unit][1]

    def values(
        self, index: int, blanks: bool | Sequence[bool] = False, is_time: bool = False
    ) -> Array:
        """A column's numbers as they are written."""
        texts = self.texts(index)
        values = None
        if self._decimal_mark != "," and "_" not in "".join(texts):  # Python reads 1_0 as ten.
            with suppress(ValueError):
                values = np.array(texts, dtype=float)
        if values is None:
            values = np.array([self._number(text, row, index) for row, text in enumerate(texts)])
        largest = _LARGEST_STAMP if is_time else LARGEST_NUMBER
        for row in np.flatnonzero(~(abs(values) <= largest)):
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
        for _, cells in self.rows[:LOOK_AHEAD]:
            for bare in (cell.translate(_TIDY) for cell in cells):
                marks = [letter for letter in bare if letter in votes]
                if (
                    marks
                    and _NUMBER.fullmatch(bare)
                    and not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", bare)
                ):
                    votes[marks[-1]] += 1
        return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds what scripts write for a missing number."""
    return cell.casefold() in ("", "nan", "none", "null", "na", "n/a")


def check_count(count: int, most: int, source: str) -> None:
    if count > most:
        raise CalibrationError(f"{source} has {count} rows, and the limit is {most}")


def bare_unit(cell: str) -> str:
    return cell.strip("[]() ").casefold().removeprefix("in ")


def name_and_unit(cell: str) -> tuple[str, str]:
    """Splits ``X [mm]``, ``x (mm)``, ``x/mm``, ``x in mm`` and ``x_mm``."""
    cell = " ".join(cell[:_LONGEST_NAME].split())
    if bracketed := re.fullmatch(r"(.+?) ?[\[(]([^\[\]()\d]*|1)[\])]", cell):
        unit = bare_unit(bracketed[2])
        return bracketed[1], "" if unit in ("-", "1") else unit
    trailing = re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^\s_/,]+)", cell)
    if trailing and trailing[2].casefold() in UNITS:
        return trailing[1], trailing[2].casefold()
    return cell, ""
