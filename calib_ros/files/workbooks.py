"""Excel workbooks, one table for each sheet."""

import io
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.files.delimited import table_of, trimmed
from calib_ros.files.disk import UnreadableError, read_bytes
from calib_ros.files.documents import check_unpacked_size
from calib_ros.files.table import MAX_COLUMNS, Row, Table, check_count

SUFFIXES = (".xlsx", ".xlsm")
_MOST_TITLE_ROWS = 100


def read_workbook(path: Path, most: int) -> dict[str, Table]:
    """The sheets that hold numbers, by name. A formula counts as its saved value."""
    try:
        import openpyxl  # Slow to load, and rarely needed.
    except ImportError:
        raise UnreadableError(
            f"{path} is a workbook, which needs openpyxl: apt install python3-openpyxl, or pip "
            "install openpyxl"
        ) from None
    stream = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_unpacked_size(stream, path)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet, path, most) for sheet in book.worksheets}
    except CalibrationError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged file makes it raise.
        raise CalibrationError(f"{path} is damaged, or is no workbook: {error}") from None
    tables = {}
    for name, rows in sheets.items():
        source = f"{path}, sheet '{name}'" if len(sheets) > 1 else str(path)
        with suppress(UnreadableError):
            tables[name] = table_of(rows, source)
    if not tables:
        raise UnreadableError(f"{path} holds no rows of numbers")
    return tables


def _rows(sheet: Any, path: Path, most: int) -> list[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the sheet short.
    rows: list[Row] = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = trimmed(["" if value is None else str(value) for value in values[:MAX_COLUMNS]])
        if cells:
            rows.append((line, cells))
        if len(rows) > most + _MOST_TITLE_ROWS:
            check_count(len(rows), most, f"{path} so far")
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]
