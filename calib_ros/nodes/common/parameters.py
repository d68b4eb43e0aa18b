"""A node's parameters as a frozen dataclass: declared with descriptions, and checked at start."""

import math
from collections.abc import Collection, Mapping
from dataclasses import field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from calib_ros.errors import CalibrationError

Parameters = TypeVar("Parameters")


def parameter(
    default: Any, description: str, choices: Collection[str] = (), numeric: bool = False
) -> Any:
    """One parameter. Its type is the default's, and a number must not be negative.

    A ``numeric`` text may also be given as a whole number.
    """
    metadata = {"description": description, "choices": tuple(choices), "numeric": numeric}
    return field(default=default, metadata=metadata)


def declare(node: Node, parameters: type[Parameters]) -> Parameters:
    """Declare the dataclass's fields on the node, and return their checked values."""
    values = {}
    for item in fields(parameters):  # type: ignore[arg-type]
        choices = item.metadata["choices"]
        descriptor = ParameterDescriptor(
            description=item.metadata["description"],
            additional_constraints=" | ".join(choices),
            read_only=True,
            dynamic_typing=True,  # So that 1 serves for 1.0, and a wrong type gets our message.
        )
        values[item.name] = node.declare_parameter(item.name, item.default, descriptor).value
    return checked(parameters, values)


def checked(parameters: type[Parameters], given: Mapping[str, Any]) -> Parameters:
    """The dataclass with those of the given values that are its own."""
    values = {}
    for item in fields(parameters):  # type: ignore[arg-type]
        value = given.get(item.name, item.default)
        if item.metadata["numeric"] and type(value) is int:
            value = str(value)
        values[item.name] = _checked(item.name, value, item.default, item.metadata["choices"])
    return parameters(**values)


def _checked(name: str, value: Any, default: Any, choices: tuple[str, ...]) -> Any:
    if isinstance(default, float) and type(value) is int:
        value = float(value)
    if type(value) is not type(default):
        wanted = {str: "text", float: "a number", int: "a whole number", bool: "true or false"}
        raise CalibrationError(f"parameter {name} must be {wanted[type(default)]}; got {value!r}")
    if isinstance(value, int | float) and not 0 <= value < math.inf:
        raise CalibrationError(f"parameter {name} must be zero or more; got {value!r}")
    if choices and value not in choices:
        allowed = ", ".join(filter(None, choices))
        raise CalibrationError(f"parameter {name} must be one of {allowed}; got {value!r}")
    return value
