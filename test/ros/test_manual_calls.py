"""The manual's `ros2` lines, against the simulated cell."""

import shlex
from importlib import import_module

import pytest
import yaml
from geometry_msgs.msg import Point

from calib_ros import calibrate_hand_eye, srv
from calib_ros.files.results import to_json
from calib_ros.nodes.sim_cell.demo import CONFIG
from calib_ros.nodes.sim_cell.sandbox import CONFIGS
from support import ROOT, manual, scene


def parse(line):
    name, kind, *values = [word for word in shlex.split(line)[3:] if not word.startswith("--")]
    package, folder, interface = kind.split("/")
    fields = yaml.safe_load(values[0]) if values else {}
    if "positions" in fields:
        fields["positions"] = [Point(**point) for point in fields["positions"]]
    return getattr(import_module(f"{package}.{folder}"), interface), name, fields


def test_the_service_calls_succeed_and_the_goals_are_taken(sandbox):
    for node in ("sim_cell", "collector", "solver", "frames"):
        sandbox.start(node, CONFIG, CONFIGS / "scenes/eye-in-hand.yaml", store=str(sandbox.folder))
    for line in manual("ros2 action send_goal"):
        kind, name, fields = parse(line)
        handle = sandbox.begin(kind, name.replace("/practice/", "/calib/"), **fields)
        assert handle.accepted
        handle.cancel_goal_async()
        assert "internal error" not in sandbox.finish(handle).message
    kind, name, _ = parse(manual("ros2 action send_goal /calib/collect")[0])
    assert sandbox.finish(sandbox.begin(kind, name, count=6)).success
    for seed in (0, 1):
        result = calibrate_hand_eye(*scene(seed=seed).inputs)
        assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(result)).success
    for line in manual("ros2 service call"):
        kind, name, fields = parse(line)
        assert getattr(sandbox.call(kind, name, **fields), "success", True), line


@pytest.mark.parametrize("line", manual("ros2 launch"))
def test_launch_lines_name_arguments_that_the_file_declares(line):
    name, *arguments = shlex.split(line)[3:]
    text = (ROOT / "launch" / name).read_text()
    assert all(f'"{argument.split(":=")[0]}",' in text for argument in arguments)
