"""YAML from users, parsed safely and within bounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_text

MAX_DEPTH = 50
MAX_VALUES = 5_000_000  # Counting what each alias stands for.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse_yaml(text: str, source: str) -> Any:
    with _explained(source):
        _measure(text, source)
        return yaml.load(text, _LOADER)


def parse_yaml_stream(text: str, source: str) -> list[Any]:
    """Each of the documents that ``---`` separates."""
    with _explained(source):
        _measure(text, source)
        return list(yaml.load_all(text, _LOADER))


@contextmanager
def _explained(source: str) -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise CalibrationError(f"{source}{place}: not valid YAML: {error.problem}") from None
    except CalibrationError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, IndexError) as error:
        raise CalibrationError(f"{source} is not valid YAML: {error}") from None


def _measure(text: str, source: str) -> None:
    """Walk the events, which builds nothing, and refuse what would be too deep or too large."""
    total, opened, sizes = 0, [], {}
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            sizes[event.anchor] = MAX_VALUES  # An alias inside its own anchor has no end.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = total - start
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_DEPTH or total > MAX_VALUES:
            limit = (
                f"{MAX_DEPTH} levels"
                if len(opened) > MAX_DEPTH
                else f"{MAX_VALUES} values, aliases expanded"
            )
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise CalibrationError(f"{source}, line {line}: beyond the limit of {limit}")


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    """The file's YAML. Whatever is wrong with its shape becomes an error that names the file."""
    document = parse_yaml(read_text(path), str(path))
    with looking_into(path):
        yield document


@contextmanager
def looking_into(path: Path) -> Iterator[None]:
    """Whatever is wrong with the shape of the file's content becomes an error that names it."""
    try:
        yield
    except KeyError as error:
        raise CalibrationError(f"{path} lacks the key {error}") from None
    except CalibrationError as error:
        raise CalibrationError(
            str(error) if str(path) in str(error) else f"in {path}, {error}"
        ) from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise CalibrationError(f"{path} is not laid out as expected: {error}") from None
