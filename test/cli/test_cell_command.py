"""calib-ros cell, and the commands that take its result."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from calib_ros.cli import main
from calib_ros.geometry import se3
from calib_ros.geometry.notations import to_rpy
from calib_ros.sim.rigs import INTRINSICS, TAG, Rig, RigScenario

AXES = ("x", "y", "z", "qx", "qy", "qz", "qw")
MANY_CAMERAS = Path(__file__).parents[3] / "shared" / "data" / "many-cameras"


@pytest.fixture(scope="module")
def rig():
    rig = Rig(RigScenario(cameras=2, tags=4, rows=60, visits=40, tilt=0.3, flipped=0.0), 0)
    return rig, rig.record()


def columns(prefix, poses):
    return dict(
        zip((f"{prefix}_{axis}" for axis in AXES), se3.to_vector(poses).T.tolist(), strict=True)
    )


def written(path, samples, **more):
    table = {"sensor": samples.sensors, "target": samples.targets}
    table |= columns("robot", samples.T_base_flange) | columns("sensor", samples.readings) | more
    table = {name: values for name, values in table.items() if values is not None}
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(table), *zip(*table.values(), strict=True)])
    return str(path)


def on_flags(on):
    return [word for name, parent in on.items() for word in ("--on", f"{name}={parent}")]


def solved(capsys, *arguments):
    assert main(["cell", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def worst(document, truth):
    return max(
        np.linalg.norm(document["transforms"][name]["translation"] - pose[:3, 3])
        for name, pose in truth.items()
    )


def test_a_table_goes_to_a_result_a_report_an_export_and_a_check(rig, tmp_path, capsys):
    rig, samples = rig
    table, result = written(tmp_path / "rig.csv", samples), tmp_path / "rig.json"
    document = solved(capsys, table, *on_flags(rig.on), "--report", str(tmp_path / "rig.html"))
    assert worst(document, rig.truth) < 0.01
    assert "tag3" in (tmp_path / "rig.html").read_text()
    result.write_text(json.dumps(document))

    assert main(["cell", str(result)]) == 0
    assert "'camera1' in 'flange'" in capsys.readouterr().out
    assert main(["export", str(result), "--to", "urdf"]) == 0
    assert capsys.readouterr().out.count("<joint ") == len(rig.on)
    assert main(["check", str(result), table]) == 0
    capsys.readouterr()

    knocked = samples.readings.copy()
    knocked[samples.sensors == "camera1", 0, 3] += 0.02
    later = written(tmp_path / "later.csv", samples, **columns("sensor", knocked))
    assert main(["check", str(result), later, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["details"]["moved"] == ["camera1"]


def test_a_cell_file_describes_links_and_mixed_readings(rig, tmp_path, capsys):
    rig, samples = rig
    (tmp_path / "arm.urdf").write_text(rig.robot.urdf)
    frames = {name: {"parent": "base", "board": TAG.spec} for name in rig.on if "tag" in name}
    frames["camera0"] = {"parent": "flange", "camera": {"intrinsics": INTRINSICS.tolist()}}
    frames["camera1"] = rig.robot.flange
    cell = {"urdf": "arm.urdf", "flange_frame": rig.robot.flange, "frames": frames}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell))

    more = dict(zip(rig.robot.chain.names, samples.joint_values.T.tolist(), strict=True))
    is_view, is_point = samples.sensors == "camera0", np.arange(len(samples)) % 4 == 0
    for corner, axis in np.ndindex(4, 2):
        more[f"{'uv'[axis]}{corner}"] = np.where(
            is_view, samples.corners[:, corner, axis].astype(str), ""
        )
    for name, values in columns("sensor", samples.readings).items():
        more[name] = np.where(
            is_view | (is_point & ("q" in name)), "", np.array(values).astype(str)
        )
    table = written(tmp_path / "rig.csv", samples, **more)
    document = solved(capsys, table, "--cell", str(tmp_path / "cell.yaml"))
    assert worst(document, rig.truth) < 0.01
    assert {np.shape(reading) for reading in document["samples"]["readings"]} == {
        (4, 2),
        (4, 4),
        (3,),
    }
    assert document["transforms"]["camera0"]["parent"] == rig.robot.flange


def test_a_second_arm_has_columns_of_its_own(rig, tmp_path, capsys):
    rig, samples = rig
    base2 = se3.pose(se3.exp([0.0, 0.1, 2.0]), (0.8, 0.3, 0.0))
    second = columns("right", se3.inverse(base2) @ samples.T_base_flange)
    table = written(tmp_path / "rig.csv", samples, **second)
    on = on_flags({**rig.on, "camera1": "right", "right_base": "base"})
    document = solved(capsys, table, *on, "--arm", "right=right_base")
    assert worst(document, {"right_base": base2}) < 0.01


def test_the_notation_that_closes_the_loops_is_found(rig, tmp_path, capsys):
    rig, samples = rig
    angles = np.degrees(to_rpy(samples.T_base_flange[:, :3, :3])).T.tolist()
    more = dict.fromkeys(f"robot_{axis}" for axis in AXES[3:])
    more |= dict(zip(("robot_rx", "robot_ry", "robot_rz"), angles, strict=True))
    table = written(tmp_path / "rig.csv", samples, **more)
    assert (
        worst(solved(capsys, table, *on_flags(rig.on), "--robot-notation", "auto"), rig.truth)
        < 0.01
    )


@pytest.mark.parametrize(
    ("flags", "more", "message"),
    [
        ([], {}, "--on is needed"),
        (["--on", "camera0=flange"], {}, "'camera1', which is on nothing"),
        (["--on", "camera0=flange", "camera0=base"], {}, "on both 'flange' and 'base'"),
        (["--on", "camera0=wrist"], {}, "the frames are: base, camera0 and flange"),
        (["--on", "camera0=flange"], {"target": None}, "no column 'target'"),
        (["--on", "camera0=flange"], {"sensor": [""] * 999}, "line 2, column 1 (sensor)"),
        (["--cell", "CELL"], {}, "the frame 'camera0' has the key 'on'"),
    ],
)
def test_bad_input_is_named(rig, tmp_path, capsys, flags, more, message):
    (tmp_path / "cell.yaml").write_text("frames: {camera0: {on: flange}}")
    more = {name: values and values[: len(rig[1])] for name, values in more.items()}
    flags = [flag.replace("CELL", str(tmp_path / "cell.yaml")) for flag in flags]
    assert main(["cell", written(tmp_path / "rig.csv", rig[1], **more), *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.skipif(not MANY_CAMERAS.exists(), reason="../shared/data is not beside the checkout")
def test_four_rendered_cameras_are_found_better_than_one_at_a_time(tmp_path, capsys):
    header, *rows = (MANY_CAMERAS / "corners.csv").read_text().splitlines()
    (tmp_path / "all.csv").write_text(
        "\n".join([f"target,{header}", *(f"board,{row}" for row in rows)])
    )
    (tmp_path / "lens.yaml").write_text("{fx: 1371.0228, fy: 1371.0228, cx: 959.5, cy: 539.5}")
    truth = list(csv.reader((MANY_CAMERAS / "truth.csv").read_text().splitlines()))[1:]
    on = on_flags({"board": "flange", **{name: "base" for name, *_ in truth}})
    optics = ["--camera", str(tmp_path / "lens.yaml"), "--board", "chessboard:4x3:50mm"]
    document = solved(capsys, str(tmp_path / "all.csv"), *on, *optics)
    errors = [
        worst(document, {name: se3.from_vector(np.array(row, float))}) for name, *row in truth
    ]
    assert np.mean(errors) < 0.75e-3
