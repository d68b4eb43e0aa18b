"""The manual's parameter tables are the nodes' own. Run this file as a script to write them anew."""

import re
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

from calib_ros.nodes.common.sampling import SamplingParameters

PAGE = Path(__file__).resolve().parents[2] / "docs" / "nodes.md"
NODES = re.findall(r"<!-- (?!end)(\w+) -->", PAGE.read_text())


def block(node):
    lines = [f"<!-- {node} -->", "| Parameter | Default | Meaning |", "|---|---|---|"]
    shared = fields(SamplingParameters) if node == "monitor" else ()
    for item in fields(import_module(f"calib_ros.nodes.{node}").Parameters):
        if item in shared:
            continue
        default = "" if item.default == "" else f"`{item.default}`".replace("False", "false")
        choices = ", ".join(f"`{choice}`" for choice in item.metadata["choices"] if choice)
        meaning = item.metadata["description"] + (f" One of {choices}." if choices else "")
        lines.append(f"| `{item.name}` | {default} | {meaning} |")
    return "\n".join([*lines, "<!-- end -->"])


@pytest.mark.parametrize("node", NODES)
def test_the_manual_lists_the_parameters_that_the_node_declares(node):
    assert block(node) in PAGE.read_text()


if __name__ == "__main__":
    for name in NODES:
        PAGE.write_text(
            re.sub(f"<!-- {name} -->.*?<!-- end -->", block(name), PAGE.read_text(), flags=re.S)
        )
