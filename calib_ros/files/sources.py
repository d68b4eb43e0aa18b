"""The one reader: a file of any form, or a folder with a file for each sample, as tables."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from calib_ros.files import documents, workbooks
from calib_ros.files.disk import UnreadableError, read_text
from calib_ros.files.folders import read_folder
from calib_ros.files.nested import tables_in
from calib_ros.files.notes import log
from calib_ros.files.table import Table, check_count
from calib_ros.files.texts import parse_text, refuse_long
from calib_ros.geometry.checks import MAX_SAMPLES


def read_tables(path: Path, most: int = MAX_SAMPLES) -> list[Table]:
    """The tables in a file or a folder. One with over ``most`` rows is refused unparsed."""
    if path.is_dir():
        return read_folder(path, most, partial(read_tables, most=most))
    documents.refuse_known_unreadable(path)
    suffix = path.suffix.lower()
    if suffix in workbooks.SUFFIXES:
        sheets = workbooks.read_workbook(path, most)
        return [replace(table, title=name) for name, table in sheets.items()]
    if suffix in documents.ARRAY_SUFFIXES:
        return tables_in(documents.load_document(path), str(path), most)
    text = read_text(path)
    refuse_long(text, str(path), most)
    if suffix in documents.TEXT_SUFFIXES:
        document = documents.parse_document(text, str(path), is_json="json" in suffix)
        return tables_in(document, str(path), most)
    tables = parse_text(text, str(path), most)
    for table in tables:
        check_count(len(table), most, str(path))
    return tables


def read_table(path: Path, *columns: str) -> Table:
    """The file's one table, or among several the one that has these columns."""
    tables = read_tables(path)
    fitting = [table for table in tables if table.has(*columns)] or tables[:1]
    if not fitting:
        raise UnreadableError(f"{path} holds no rows of numbers")
    if len(fitting) > 1:
        log.warning(f"{path} holds {len(fitting)} tables, and only {fitting[0].source} is read")
    return fitting[0]
