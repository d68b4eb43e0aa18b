"""A script's own dump as plain lists, mappings and arrays: JSON, YAML, XML, NumPy or MATLAB.

Nothing is ever unpickled, since loading a pickle runs whatever code it holds.
"""

import io
import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import MAX_BYTES, UnreadableError, read_bytes, read_text
from calib_ros.files.notes import log
from calib_ros.files.yaml_text import MAX_DEPTH, parse_yaml_stream

TEXT_SUFFIXES = (".json", ".jsonl", ".ndjson", ".yaml", ".yml", ".xml", ".samples", ".calib")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
SUFFIXES = (*TEXT_SUFFIXES, *ARRAY_SUFFIXES)
_PICKLE = "a Python pickle, which is never loaded, since that can run any code"
_BY_OPENING = {
    **{bytes([0x80, protocol]): _PICKLE for protocol in (2, 3, 4, 5)},
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 7.3": "a MATLAB file of version 7.3, where save(..., '-v7') would do",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, where .xlsx would do",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}
_BY_SUFFIX = {
    **dict.fromkeys((".pkl", ".pickle", ".pt", ".pth", ".joblib"), _PICKLE),
    ".ods": "an OpenDocument sheet, where .xlsx would do",
    ".docx": "a Word document",
    ".urp": "a PolyScope program, where the .script beside it would do",
    ".tp": "a binary FANUC program, where its .ls would do",
    **dict.fromkeys((".zip", ".gz", ".tar", ".7z", ".rar"), "an archive, which must be unpacked"),
}


def refuse_known_unreadable(path: Path) -> None:
    """Raise for a form that is known and not read."""
    form = _BY_SUFFIX.get(path.suffix.lower())
    if form is None and path.is_file():
        opening = read_bytes(path, opening=16)
        form = next((name for mark, name in _BY_OPENING.items() if opening.startswith(mark)), None)
    if form:
        raise UnreadableError(f"{path} is {form}")


def load_document(path: Path) -> Any:
    refuse_known_unreadable(path)
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return _arrays(path)
    return parse_document(read_text(path), str(path), is_json="json" in suffix)


def parse_document(text: str, source: str, *, is_json: bool = False) -> Any:
    """Several documents in one text, as from ``ros2 topic echo``, become a list."""
    if text.lstrip().startswith("<"):
        return _xml(text, source)
    if is_json or text.lstrip().startswith(("{", "[")):
        try:
            return _one_or_all(_json_stream(text))
        except (ValueError, RecursionError) as error:
            if is_json:
                raise CalibrationError(f"{source} is not JSON: {error}") from None
    if re.search(r"!!python/(object|name|module)", text):
        raise UnreadableError(
            f"{source} holds Python objects, which are never loaded, since that can run any code. "
            "Dump arrays with .tolist()"
        )
    # OpenCV's FileStorage writes an illegal directive, and tags of its own.
    plain = re.sub(r"(?m)^%YAML[: ]1\.\d|!!(?:opencv-[\w-]+|python/tuple)", "", text)
    return _one_or_all([item for item in parse_yaml_stream(plain, source) if item is not None])


def _one_or_all(documents: list[Any]) -> Any:
    return documents[0] if len(documents) == 1 else documents


def _json_stream(text: str) -> list[Any]:
    decoder, gap, documents = json.JSONDecoder(), re.compile(r"[\s,]*"), []
    text, end = text.strip(), 0
    while end < len(text):
        document, end = decoder.raw_decode(text, end)
        documents.append(document)
        end = spaces.end() if (spaces := gap.match(text, end)) else end
    return documents


def _xml(text: str, source: str) -> Any:
    if "<!ENTITY" in text:
        raise CalibrationError(f"{source} defines XML entities, which are not expanded")
    try:
        return _element(ElementTree.fromstring(text.strip()), source, 0)
    except (ElementTree.ParseError, ValueError) as error:
        raise CalibrationError(f"{source} is not valid XML: {error}") from None


def _element(element: ElementTree.Element, source: str, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is beyond the limit of {MAX_DEPTH} levels")
    text = (element.text or "").strip()
    if len(element) == 0 and text:
        return text
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag.rpartition("}")[2], []).append(
            _element(child, source, depth + 1)
        )
    if set(children) == {"_"}:  # FileStorage's name for the items of a list.
        return children["_"]
    return {**element.attrib, **{tag: _one_or_all(items) for tag, items in children.items()}}


def _arrays(path: Path) -> Any:
    stream = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _matlab(stream) if path.suffix.lower() == ".mat" else _numpy(stream, path)
    except CalibrationError:
        raise
    except Exception as error:  # Both libraries pass on whatever a damaged file makes them raise.
        if "pickle" in str(error):
            raise UnreadableError(f"{path} holds {_PICKLE}") from None
        raise CalibrationError(
            f"{path} is damaged, or is not what its name says: {error}"
        ) from None


def _matlab(stream: io.BytesIO) -> dict[str, Any]:
    """In a process of its own where that is cheap, since a damaged file can crash SciPy's reader."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    from scipy.io import loadmat  # These are slow to load.

    if "fork" in multiprocessing.get_all_start_methods():
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            found = pool.submit(loadmat, stream, simplify_cells=True).result()
    else:
        found = loadmat(stream, simplify_cells=True)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _numpy(stream: io.BytesIO, path: Path) -> Any:
    if not zipfile.is_zipfile(stream):
        stream.seek(0)
        return np.load(stream, allow_pickle=False)
    check_unpacked_size(stream, path)
    archive, arrays = np.load(stream, allow_pickle=False), {}
    for name in archive.files:
        try:
            arrays[name] = archive[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            log.warning(f"{path}: '{name}' is left out, since it is {_PICKLE}")
    if archive.files and not arrays:
        raise UnreadableError(f"{path} holds {_PICKLE}")
    return arrays


def check_unpacked_size(stream: io.BytesIO, path: Path) -> None:
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
    stream.seek(0)
    if size > MAX_BYTES:
        raise CalibrationError(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
