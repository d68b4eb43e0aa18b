"""The one reader: a file of any form, or a folder with a file for each sample, as tables."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files import documents, workbooks
from calib_ros.files.columns import STAMP_COLUMNS, pose_columns, role_of
from calib_ros.files.delimited import parse_table
from calib_ros.files.disk import UnreadableError, files_in, read_bytes, read_text
from calib_ros.files.nested import (
    Record,
    Series,
    layouts,
    record_of,
    samples_in,
    simplified,
    tables_of,
)
from calib_ros.files.notes import log
from calib_ros.files.printed import Printed, has_brackets, parse_printed
from calib_ros.files.programs import parse_program
from calib_ros.files.table import Table, check_count, is_number
from calib_ros.geometry.checks import MAX_SAMPLES

MAX_LINES = 2_000_000
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_LINES_OF_A_MATRIX = 6  # With a heading and a blank line.
_LARGEST_POSE_FILE = 2**20
_OPENING = 20_000  # The characters from which a text's form is judged.
_DOCUMENT = re.compile(r"\A\s*(\[\s*)?(\{|<|%YAML)|^ +\w+: +\S", re.MULTILINE)
_LABELLED = re.compile(r"^[^#\n]*[a-z]\w*\s*[:=]\s*[-+]?\d*\.\d", re.MULTILINE | re.IGNORECASE)
_SPARE_LINES = 1000  # For titles and comments.


def read_tables(path: Path, most: int = MAX_SAMPLES) -> list[Table]:
    """The tables in a file or a folder. One with over ``most`` rows is refused unparsed."""
    if path.is_dir():
        return _folder(path, most)
    documents.refuse_known_unreadable(path)
    suffix = path.suffix.lower()
    if suffix in workbooks.SUFFIXES:
        sheets = workbooks.read_workbook(path, most)
        return [replace(table, title=name) for name, table in sheets.items()]
    if suffix in documents.ARRAY_SUFFIXES:
        return _first_with_poses(layouts(documents.load_document(path), str(path), most))
    text = read_text(path)
    _refuse_long(text, str(path), most)
    if suffix in documents.TEXT_SUFFIXES:
        document = documents.parse_document(text, str(path), is_json="json" in suffix)
        return _first_with_poses(layouts(document, str(path), most))
    tables = _text(text, str(path), most)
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


def is_stamped(path: Path) -> bool:
    """Whether a text file opens like a stream, which may be far longer than a list of samples."""
    if not path.is_file():
        return False
    opening = read_bytes(path, opening=_OPENING).decode(errors="replace").replace("\0", "")
    try:
        table = parse_table(opening.rpartition("\n")[0], str(path))
    except CalibrationError:
        return False
    return any(map(table.has, STAMP_COLUMNS)) if table.names else _rises(table)


def _rises(table: Table) -> bool:
    with suppress(CalibrationError):
        return bool((np.diff(table.values(0, is_time=True)) >= 0).all())
    return False


def _refuse_long(text: str, source: str, most: int) -> None:
    """By its lines alone. Only a line with a whole pose on it is surely a row."""
    count = max(text.count("\n"), text.count("\r"))
    if count > MAX_LINES:
        raise CalibrationError(f"{source} has more than the limit of {MAX_LINES} lines")
    if count > most + _SPARE_LINES:
        lines = text[len(text) // 2 :][:_OPENING].splitlines()[1:-1]
        sizes = [len(re.findall(r"\d[\d.eE+-]*", line)) for line in lines] or [0]
        is_table = np.median(sizes) > 4
        if is_table or (np.median(sizes) > 1 and count > _LINES_OF_A_MATRIX * most):
            check_count(count, most, source)


def _has_poses(table: Table) -> bool:
    return not table.names or bool(pose_columns(table))


def _first_with_poses(layouts: Iterator[list[Table]]) -> list[Table]:
    first: list[Table] = []
    for tables in layouts:
        tables = [_without_mere_numbers(table) for table in tables]
        if any(map(_has_poses, tables)):
            return tables
        first = first or tables
    return first


def _without_mere_numbers(table: Table) -> Table:
    """A bare array has no names, and is read as a table without a header is."""
    is_bare = table.width >= 3 and all(re.fullmatch(r"\[\d+\]", name) for name in table.names)
    return replace(table, names=[]) if is_bare else table


def _text(text: str, source: str, most: int) -> list[Table]:
    """A program, a document, a table or printed numbers, whichever the text shows itself to be."""
    if program := parse_program(text, source):
        return [program]
    if _has_pose_header(text, source):
        return [parse_table(text, source)]
    if _DOCUMENT.search(text[:_OPENING]):
        with suppress(CalibrationError):
            tables = _first_with_poses(
                layouts(documents.parse_document(text, source), source, most)
            )
            if any(len(table) > 1 and _has_poses(table) for table in tables):
                return tables
    if has_brackets(text) or _LABELLED.search(text[:_OPENING]):
        with suppress(CalibrationError):
            if (table := parse_table(text, source)).names and _is_whole(table):
                return [table]
        return _printed(parse_printed(text, source), source)
    try:
        tables = _blocks_joined(parse_table(text, source))
    except CalibrationError:
        with suppress(CalibrationError):
            if any(map(_has_poses, tables := _printed(parse_printed(text, source), source))):
                return tables
        raise
    if not _is_whole(tables[0]):  # There are headings between the rows, or rows of two kinds.
        with suppress(CalibrationError):
            return _printed(parse_printed(text, source), source) or tables
    return tables


def _is_whole(table: Table) -> bool:
    """Whether the rows are alike, as a table's are and printed text's are not."""
    rows = [cells for _, cells in table.rows[:200]]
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
    opening = text[:_OPENING].splitlines()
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
    tables = [_without_mere_numbers(table) for table in tables_of(series, source)]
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


def _folder(folder: Path, most: int) -> list[Table]:
    """Files whose names differ only by numbers are one series, in natural order."""
    paths = _data_files(folder)
    if len(paths) < 3:
        paths += [path for inner in files_in(folder, folders=True) for path in _data_files(inner)]
    check_count(len(paths), most, str(folder))
    families: dict[str, list[Path]] = {}
    for path in paths:
        families.setdefault(re.sub(r"\d+", "", str(path.relative_to(folder))), []).append(path)
    if all(len(family) == 1 for family in families.values()):
        suffixes = dict.fromkeys(path.suffix for path in paths)
        families = {
            suffix: [path for path in paths if path.suffix == suffix] for suffix in suffixes
        }
    longest = max(map(len, families.values()), default=0)
    series, unused, problem = [], list[Path](), None
    for pattern, family in families.items():
        stem = pattern.removesuffix(family[0].suffix).strip(" _-.") * (len(families) > 1)
        try:
            if 2 * len(family) >= longest and _is_pose_file(family[0]):
                series.append(_family(family, stem))
                continue
        except UnreadableError as error:
            problem = error
        unused += family
    if not series:
        raise problem or UnreadableError(f"{folder} holds neither a bag nor a file for each pose")
    if unused:
        log.info(
            f"{folder}: not read, as no poses of the series: {listing([p.name for p in unused], 5)}"
        )
    return [_without_mere_numbers(table) for table in _side_by_side(series, folder)]


def _side_by_side(series: list[tuple[Series, str | None]], folder: Path) -> list[Table]:
    notations = {notation for _, notation in series}
    notation = notations.pop() if len(notations) == 1 else None
    tables = tables_of([item for item, _ in series], str(folder))
    return [replace(table, notation=notation) for table in tables]


def _data_files(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if path.suffix.lower() not in IMAGE_SUFFIXES]


def _is_pose_file(path: Path) -> bool:
    documents.refuse_known_unreadable(path)
    if path.stat().st_size > _LARGEST_POSE_FILE:
        return False
    try:
        record = _record(path, "")[0]
    except CalibrationError as error:
        raise UnreadableError(str(error)) from None
    tables = tables_of([Series([record])], str(path))
    return any(_has_poses(_without_mere_numbers(table)) for table in tables)


def _family(paths: list[Path], stem: str) -> tuple[Series, str | None]:
    records, notations = zip(*(_record(path, stem) for path in paths), strict=True)
    sizes = [sum("[" in name for name in record) for record in records]
    for path, record, size in zip(paths, records, sizes, strict=True):
        if size != sizes[0] and all("[" in name for name in record):
            raise CalibrationError(
                f"{path} has {size} numbers, where {paths[0].name} has {sizes[0]}"
            )
    return Series(list(records), [path.name for path in paths], file_numbers(paths)), notations[0]


def file_numbers(paths: list[Path]) -> list[int] | None:
    """The number in each file's name that tells them apart, if there is one."""
    numbers = [re.findall(r"\d{1,18}", path.stem) for path in paths]
    for column in reversed(list(zip(*numbers, strict=False))):
        if len({int(number) for number in column}) == len(paths):
            return [int(number) for number in column]
    return None


def _record(path: Path, stem: str) -> tuple[Record, str | None]:
    """All that one file holds, as one sample, and its notation if it is a program's."""
    source = str(path)
    if path.suffix.lower() in documents.SUFFIXES:
        return record_of(simplified(documents.load_document(path), source), stem), None
    text = read_text(path)
    if program := parse_program(text, source):
        numbers = np.array([cells for _, cells in program.rows], dtype=float)
        return record_of(numbers, stem), program.notation
    if _DOCUMENT.search(text):
        with suppress(CalibrationError):
            return record_of(simplified(documents.parse_document(text, source), source), stem), None
    with suppress(CalibrationError):
        table = parse_table(text, source)
        if len(table) == 1 and pose_columns(table):
            cells = zip(table.names, table.units, table.rows[0][1], strict=False)
            return {f"{stem} {name} {unit}".strip(): cell for name, unit, cell in cells}, None
    found = parse_printed(text, source)
    arrays = {label: np.array(item.rows, dtype=float) for label, item in found.items()}
    return record_of(arrays, stem), None
