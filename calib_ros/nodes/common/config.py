"""A parameter file as one node would read it, for tools that are not that node."""

import re
from pathlib import Path
from typing import Any

from calib_ros.files.yaml_text import reading


def read_parameters(path: Path, namespace: str, node: str) -> dict[str, Any]:
    """The values of every section whose name matches the node's; a later one counts."""
    name, values = absolute(node, namespace), {}

    def visit(pattern: str, section: dict[str, Any]) -> None:
        for key, content in section.items():
            if key != "ros__parameters":
                visit(f"{pattern}/{key.strip('/')}", content)
            elif _matches(pattern, name):
                values.update(content)

    with reading(path) as document:
        visit("", document)
    return values


def _matches(pattern: str, name: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/") if part)
    return bool(re.fullmatch("".join(parts), name))


def absolute(name: str, namespace: str) -> str:
    """A topic's or a node's whole name."""
    if name.startswith("/"):
        return name
    return "/" + "/".join(filter(None, [namespace.strip("/"), name]))
