"""A page's command, checked against the signature of the coroutine that does it."""

import inspect
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, get_origin

from calib_ros.errors import CalibrationError
from calib_ros.nodes.console.board import Page

Command = Callable[..., Awaitable[str | None]]
LONGEST_TEXT = 500
_LARGEST_NUMBER = 2**31


def bind(command: Command, page: Page, given: Mapping[str, Any]) -> dict[str, Any]:
    """The command's arguments. One that is annotated as a ``Page`` is the page that asked."""
    parameters = inspect.signature(command).parameters
    arguments: dict[str, Any] = {n: page for n, p in parameters.items() if p.annotation is Page}
    wanted = {name: item for name, item in parameters.items() if name not in arguments}
    if given.keys() != wanted.keys():
        raise CalibrationError(f"this command takes: {', '.join(wanted) or 'nothing'}")
    for name, value in given.items():
        kind = get_origin(wanted[name].annotation) or wanted[name].annotation
        if kind is float and type(value) is int:
            kind = int
        if kind is not object and type(value) is not kind:
            raise CalibrationError(f"{name} must be of type {kind.__name__}")
        _check_size(name, value)
        arguments[name] = value
    return arguments


def _check_size(name: str, value: Any) -> None:
    """Also refuses what would crash rclpy: a NUL, half a surrogate pair, a huge number."""
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, str):
            if len(item) > LONGEST_TEXT or not item.isprintable():
                raise CalibrationError(f"{name} must be up to {LONGEST_TEXT} printable characters")
        elif isinstance(item, int | float):
            if not abs(item) < _LARGEST_NUMBER:
                raise CalibrationError(f"{name} is too large, or not a number")
        elif item is not None:
            raise CalibrationError(f"{name} must hold only texts and numbers")


def numbers(values: list[Any], name: str, count: int) -> list[float]:
    if len(values) != count or any(type(value) not in (int, float) for value in values):
        raise CalibrationError(f"{name} must be {count} numbers")
    return [float(value) for value in values]
