import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from calib_ros import action, calibrate_hand_eye
from calib_ros.cli import main
from calib_ros.files.results import from_json
from calib_ros.nodes.sim_cell.demo import agrees
from calib_ros.sim.scenes import SCENES
from cell import COLLECTOR, Player, StaticTree
from support import pose, recording, scene, shared


def start_cell(sandbox, **parameters):
    sandbox.start("collector", **COLLECTOR, **parameters)
    sandbox.start("solver")
    return sandbox.start("frames", listen_time=0.2)


def test_a_replayed_recording_reaches_tf_as_the_command_solves_it(sandbox, capsys):
    name = "franka.eye-in-hand"
    assert (
        main(["hand-eye", str(shared(f"hand-eye/{name}.csv")), "--mount", "eye-in-hand", "--json"])
        == 0
    )
    robot, sensor, mount = recording(name)
    start_cell(sandbox, mount=mount)
    outcome = Player(sandbox).run(action.Calibrate, "calibrate", robot, sensor)
    assert outcome.success, outcome.message
    StaticTree(sandbox).expect(from_json(capsys.readouterr().out, "the command"))


def test_a_second_calibration_replaces_the_first_for_every_listener_and_outlives_a_restart(sandbox):
    frames = start_cell(sandbox, mount="eye-to-hand")
    player = Player(sandbox)
    early = StaticTree(sandbox)
    for tool in (pose([0, 0, 1], [0, 0, 0.1]), pose([0, 0.2, 0], [0.05, 0, 0.1])):
        truth = scene("eye-to-hand", 6, tool=tool)
        outcome = player.run(action.Calibrate, "calibrate", truth.robot, truth.sensor)
        assert outcome.success, outcome.message
        expected = calibrate_hand_eye(*truth.inputs)
        early.expect(expected)
        StaticTree(sandbox).expect(expected)

    spoiled = player.run(
        action.Calibrate, "calibrate", truth.robot, truth.sensor, options="{mount: eye-in-hand}"
    )
    assert (spoiled.success, spoiled.count) == (False, 6)
    assert [item["code"] for item in json.loads(spoiled.calibration.json)["findings"]] == [
        "direction"
    ]

    sandbox.stop(frames)
    assert frames.returncode == 0
    sandbox.start("frames", listen_time=0.2)
    late = StaticTree(sandbox)
    late.expect(expected)
    assert sorted(late.links) == ["base", "target"]


def demo(*arguments):
    command = [sys.executable, "-m", "calib_ros.nodes.sim_cell.demo", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.parametrize("kind", [name for name in SCENES if name != "arm"])
def test_the_demo_finds_the_truth(kind, tmp_path):
    process = demo(kind, "--reports", tmp_path)
    output = process.communicate(timeout=200)[0]
    assert process.returncode == 0, output
    assert "from tf" in output
    assert "which the noise explains" in output
    assert "Usable" in Path(output.split("Report: ")[1].strip()).read_text()


def test_the_demo_of_a_flawed_arm_and_lens_at_least_halves_the_real_miss(tmp_path):
    process = demo("arm", "--reports", tmp_path)
    output = process.communicate(timeout=230)[0]
    assert process.returncode == 0, output
    assert "with 000002.urdf and 000002.camera.yaml" in output
    assert "after: TOOL, the URDF and the lens" in output


def test_the_demo_would_notice_a_wrong_answer():
    assert not agrees("tool", pose(positions=[0.004, 0, 0]), np.eye(4), 0.0005**2 * np.eye(6))


def status(pid):
    """A process's state and its parent's id."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return ["Z", ""]


def is_running(pid):
    return status(pid)[0] != "Z"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process_behind(number):
    process = demo()
    seen = ""
    while "Samples" not in seen:
        seen += (letter := process.stdout.read(1))
        assert letter, seen
    children = [
        int(path.name)
        for path in Path("/proc").glob("[0-9]*")
        if status(path.name)[1] == str(process.pid)
    ]
    assert len(children) == 4
    os.kill(process.pid, number)
    assert "Traceback" not in process.communicate(timeout=60)[0]
    deadline = time.monotonic() + (20 if number == signal.SIGKILL else 0)
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_running, children))
