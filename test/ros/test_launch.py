import ast
import re
import shutil
from dataclasses import fields
from importlib import import_module
from importlib.util import find_spec

import pytest
import yaml

from calib_ros import action, calibrate_hand_eye, srv
from calib_ros.files.results import from_json
from calib_ros.files.store import Store
from cell import StaticTree
from support import ROOT, scene

needs_launch = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="ros2 launch is not installed"
)
INSTALLED = re.search(r"foreach\(node (.*)\)", (ROOT / "CMakeLists.txt").read_text())[1].split()


def parameters_of(node):
    declared = getattr(import_module(f"calib_ros.nodes.{node}"), "Parameters", None)
    return {"use_sim_time", *(item.name for item in (fields(declared) if declared else ()))}


@pytest.mark.parametrize("path", sorted(ROOT.glob("launch/*.py")), ids=lambda path: path.name)
def test_launch_files_name_only_executables_and_parameters_that_exist(path):
    tree = ast.parse(path.read_text())
    nodes = [
        item.value.value
        for item in ast.walk(tree)
        if isinstance(item, ast.keyword) and item.arg == "executable"
    ]
    keys = {key.value for item in ast.walk(tree) if isinstance(item, ast.Dict) for key in item.keys}
    assert nodes or "IncludeLaunchDescription" in path.read_text()
    assert set(nodes) <= set(INSTALLED)
    assert keys - {"package", "namespace", "output", "parameters"} <= {"use_sim_time"}.union(
        *map(parameters_of, nodes)
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.name)
def test_config_files_name_only_parameters_that_exist(path):
    for node, section in yaml.safe_load(path.read_text()).items():
        assert set(section["ros__parameters"]) <= parameters_of(
            node.removeprefix("/**").strip("/") or "collector"
        )


def launch(sandbox, name, *arguments):
    sandbox.environment["HOME"] = str(sandbox.folder)
    return sandbox.spawn(
        "launch",
        ["ros2", "launch", "--noninteractive", "calib_ros", f"{name}.launch.py", *arguments],
    )


@needs_launch
def test_the_simulated_cell_calibrates_under_ros2_launch(sandbox):
    process = launch(sandbox, "sim", "scene:=eye-to-hand")
    outcome = sandbox.finish(sandbox.begin(action.Calibrate, "calibrate", count=6))
    assert outcome.success, outcome.message
    StaticTree(sandbox).expect(from_json(outcome.calibration.json, "the result"))
    sandbox.stop(process)
    assert sandbox.log(process).count("process has finished cleanly") == 4


@needs_launch
def test_a_real_cells_nodes_come_up_under_ros2_launch(sandbox):
    launch(sandbox, "calibrate", "namespace:=left", "use_sim_time:=true")
    assert sandbox.call(srv.ListSamples, "/left/list_samples").flange_frame == "tool0"
    assert "mount" in sandbox.call(srv.SolveAxyb, "/left/solve_axyb").message
    assert "no calibration" in sandbox.call(srv.GetCalibration, "/left/get").message


@needs_launch
def test_a_stored_result_is_published_under_ros2_launch(sandbox):
    result = calibrate_hand_eye(*scene().inputs)
    Store(sandbox.folder / "calib_ros" / "calib").add("camera", result)
    launch(sandbox, "publish")
    StaticTree(sandbox).expect(result)
    assert sandbox.call(srv.GetCalibration, "get").message == "camera"
