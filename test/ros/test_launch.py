import ast
import re
from dataclasses import fields
from importlib import import_module

import pytest
import yaml

from calib_ros import action, srv
from calib_ros.files.results import from_json
from calib_ros.files.store import Store
from cell import StaticTree, launch, needs_launch
from drivers import COLLECTOR, Drivers, ParentWatch, ended, true_result
from support import ROOT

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
    assert keys - {"package", "namespace", "output", "parameters", "on_exit"} <= {
        "use_sim_time"
    }.union(*map(parameters_of, nodes))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.name)
def test_config_files_name_only_parameters_that_exist(path):
    for node, section in yaml.safe_load(path.read_text()).items():
        assert set(section["ros__parameters"]) <= parameters_of(
            node.removeprefix("/**").strip("/") or "collector"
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
def test_production_survives_a_practice_launch_and_is_recalibrated_while_it_runs(sandbox):
    old = true_result(target_frame="old_target")
    Store(sandbox.folder / "calib_ros" / "calib").add("hand-eye", old)
    watch, cell = ParentWatch(sandbox), Drivers(sandbox).start_all()
    production = launch(sandbox, "publish")
    watch.expect(old)
    practice = launch(sandbox, "sim", "driven:=true")
    assert ended(sandbox, practice) == 1
    assert "this launch is stopped" in sandbox.log(practice)

    config = sandbox.folder / "my_cell.yaml"
    config.write_text(yaml.safe_dump({"/**": {"ros__parameters": COLLECTOR}}))
    launch(sandbox, "calibrate", f"config:={config}", "frames:=false")
    outcome = cell.calibrate()
    assert outcome.success, outcome.message
    watch.expect(from_json(outcome.calibration.json, "the result"))
    assert production.poll() is None
    assert set(watch.second_parents()) <= {"old_target"}
