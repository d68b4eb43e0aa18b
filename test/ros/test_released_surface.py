"""Programs written against release 0.1.0's nodes keep working. Its surface may only grow."""

import ast
import re

import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.action import get_action_server_names_and_types_by_node
from rclpy.parameter import parameter_value_to_python

from support import ROOT

RELEASED = yaml.safe_load((ROOT / "test/formats/ros-surface-0.1.0.yaml").read_text())
# What a node cannot start without.
NEEDED = {"sensor_topic": "/seen", "target": "chessboard:9x6:20mm", "driven": True}


def interface(text):
    """The fields and constants of each section."""
    lines = [
        [" ".join(line.partition("#")[0].split()) for line in part.splitlines()]
        for part in re.split("^---$", text, flags=re.M)
    ]
    return [list(filter(None, section)) for section in lines]


def launch_arguments(text):
    """Each argument's default, or None if that is no plain text."""
    found = {}
    for call in ast.walk(ast.parse(text)):
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "DeclareLaunchArgument":
            options = {item.arg: getattr(item.value, "value", None) for item in call.keywords}
            default = options.get("default_value")
            found[call.args[0].value] = default if isinstance(default, str) else None
    return found


def offers(sandbox, node):
    own, name = sandbox.node, (node, "/calib")
    return {
        kind: {topic: types[0] for topic, types in listed}
        for kind, listed in {
            "topics": own.get_publisher_names_and_types_by_node(*name),
            "services": own.get_service_names_and_types_by_node(*name),
            "actions": get_action_server_names_and_types_by_node(own, *name),
        }.items()
    }


@pytest.mark.parametrize("path", RELEASED["interfaces"])
def test_an_interface_has_gained_fields_only_at_its_end(path):
    today = interface((ROOT / path).read_text())
    for released, section in zip(RELEASED["interfaces"][path], today, strict=True):
        assert section[: len(released)] == released


@pytest.mark.parametrize("name", RELEASED["launch"])
def test_a_launch_file_has_its_arguments_and_their_defaults(name):
    today = launch_arguments((ROOT / "launch" / name).read_text())
    assert RELEASED["launch"][name].items() <= today.items()


def test_every_node_has_its_parameters_topics_services_and_actions(sandbox):
    for node in RELEASED["nodes"]:
        sandbox.start(node, **NEEDED)
    for node, released in RELEASED["nodes"].items():
        names = list(released["parameters"])
        values = sandbox.call(GetParameters, f"{node}/get_parameters", names=names).values
        expected = [NEEDED.get(name, value) for name, value in released["parameters"].items()]
        assert [parameter_value_to_python(value) for value in values] == expected, node

        def offers_all(node=node, released=released):
            discovered = (node, "/calib") in sandbox.node.get_node_names_and_namespaces()
            return discovered and all(
                released[kind].items() <= now.items() for kind, now in offers(sandbox, node).items()
            )

        sandbox.wait(offers_all, f"{node} to offer {released}", 20)
