"""The one place that reads text from disk, and the one that writes it."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from calib_ros.errors import CalibrationError

MAX_BYTES = 256 * 2**20
OPENING = 20_000  # The characters from which a text's form is judged.
_HEAD = 400  # The bytes from which its encoding is.
_WIDEST_NUMBER = 30  # Digits, in a name that is sorted.


class UnreadableError(CalibrationError):
    """A file in which no samples can be found."""


@contextmanager
def suggesting(header: str) -> Iterator[None]:
    """Adds to an ``UnreadableError`` the header of a CSV file that would do."""
    try:
        yield
    except UnreadableError as error:
        raise CalibrationError(f"{error}. A CSV file with this header would do: {header}") from None


def read_bytes(path: Path, *, opening: int = 0) -> bytes:
    """The whole file, or just so many bytes of its ``opening``."""
    try:
        with path.open("rb") as stream:
            if opening:
                return stream.read(opening)
            too_large = os.fstat(stream.fileno()).st_size > MAX_BYTES
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise CalibrationError(f"cannot read {path}: {reason(error)}") from None
    if too_large or len(data) > MAX_BYTES:
        raise CalibrationError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_text(path: Path) -> str:
    text = _decode(read_bytes(path))
    if "\0" in text.rstrip("\0"):
        raise UnreadableError(f"{path} is not a text file")
    return text.rstrip("\0\x1a").lstrip("\ufeff")


def _decode(data: bytes) -> str:
    """UTF-8, or UTF-16 or -32 where a mark or the zero bytes show it, or else Windows-1252.

    Numbers and column names are ASCII, and read alike in every legacy code page.
    """
    head = data[:_HEAD]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace the file in one step: after a crash it is whole, either the old one or the new."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise CalibrationError(f"cannot write {path}: it exists, and is no ordinary file")
    scratch = path.parent / f".{secrets.token_hex(8)}.partial"
    try:
        with scratch.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    except (OSError, ValueError) as error:
        raise CalibrationError(f"cannot write {path}: {reason(error)}") from None
    finally:
        with suppress(OSError, ValueError):
            scratch.unlink()
    with suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def natural_order(path: Path) -> str:
    """A sorting key by which 2.png comes before 10.png."""
    return natural_key(path.name)


def natural_key(name: str) -> str:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(_WIDEST_NUMBER), name)


def files_in(folder: Path, *, folders: bool = False) -> list[Path]:
    """A folder's files, or else its ``folders``, in natural order and without the hidden ones."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
        return sorted((path for path in paths if path.is_dir() == folders), key=natural_order)
    except (OSError, ValueError) as error:
        raise CalibrationError(f"cannot read {folder}: {reason(error)}") from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CalibrationError(f"cannot create {path}: {reason(error)}") from None


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
