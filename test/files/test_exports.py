"""Each export is read back by other means than wrote it."""

import ast
import os
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from urdf_parser_py.urdf import URDF

from calib_ros import CalibrationError, Result, calibrate_hand_eye, export_result, save_result
from calib_ros.files.peers import load_any_result
from calib_ros.files.store import Store
from support import MOUNTS, command, from_rows, inv, pose, scene

NAME = "cam <&\"'> $(eval 1)"
RESULT = calibrate_hand_eye(*scene().inputs, sensor_frame=NAME)
EXPECTED = [RESULT.tool.matrix, inv(RESULT.base.matrix)]
FRAMES = [("flange", NAME), ("base", "target")]


def test_urdf():
    joints = URDF.from_xml_string(f'<robot name="r">{export_result(RESULT, "urdf")}</robot>').joints
    assert [(joint.parent, joint.child) for joint in joints] == FRAMES
    assert_allclose(
        [pose(Rotation.from_euler("xyz", j.origin.rpy).as_rotvec(), j.origin.xyz) for j in joints],
        EXPECTED,
        atol=1e-10,
    )


def test_launch():
    rows = next(
        ast.literal_eval(item.value)
        for item in ast.parse(export_result(RESULT, "launch")).body
        if isinstance(item, ast.Assign)
    )
    flags = [dict(zip(row[::2], row[1::2], strict=True)) for row in rows]
    assert [(row["--frame-id"], row["--child-frame-id"]) for row in flags] == FRAMES
    assert_allclose(
        [
            from_rows([float(row[f"--{k}"]) for k in ("x", "y", "z", "qx", "qy", "qz", "qw")])
            for row in flags
        ],
        EXPECTED,
        atol=1e-10,
    )


@pytest.mark.parametrize("mount", MOUNTS)
def test_easy_handeye2(tmp_path, mount):
    result = calibrate_hand_eye(*scene(mount).inputs, sensor_frame=NAME)
    (tmp_path / "it.calib").write_text(export_result(result, "easy-handeye2"))
    document = yaml.safe_load((tmp_path / "it.calib").read_text())
    keys = (
        "name calibration_type robot_base_frame robot_effector_frame tracking_base_frame "
        "tracking_marker_frame freehand_robot_movement move_group_namespace move_group"
    )
    assert (list(document), list(document["parameters"])) == (
        ["parameters", "transform"],
        keys.split(),
    )
    parent, expected = (
        ("flange", result.tool.matrix)
        if mount == "eye-in-hand"
        else ("base", inv(result.base.matrix))
    )
    assert_allclose(
        from_rows([value for part in document["transform"].values() for value in part.values()]),
        expected,
        atol=1e-12,
    )
    (imported,) = load_any_result(tmp_path / "it.calib").transforms.values()
    assert (imported.parent, imported.child) == (parent, NAME)
    assert_allclose(imported.matrix, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("to", "length", "rotation"),
    [
        ("kuka", 1e-3, lambda abc: Rotation.from_euler("ZYX", abc, degrees=True)),
        ("fanuc", 1e-3, lambda wpr: Rotation.from_euler("xyz", wpr, degrees=True)),
        ("yaskawa", 1e-3, lambda xyz: Rotation.from_euler("xyz", xyz, degrees=True)),
        ("mitsubishi", 1e-3, lambda abc: Rotation.from_euler("xyz", abc, degrees=True)),
        ("kawasaki", 1e-3, lambda oat: Rotation.from_euler("ZYZ", oat, degrees=True)),
        ("doosan", 1e-3, lambda abc: Rotation.from_euler("ZYZ", abc, degrees=True)),
        ("staubli", 1e-3, lambda xyz: Rotation.from_euler("XYZ", xyz, degrees=True)),
        ("mecademic", 1e-3, lambda xyz: Rotation.from_euler("XYZ", xyz, degrees=True)),
        ("abb", 1e-3, lambda q: Rotation.from_quat(np.roll(q, -1))),
        ("ur", 1.0, Rotation.from_rotvec),
    ],
)
def test_controllers(capsys, tmp_path, to, length, rotation):
    save_result(RESULT, tmp_path / "it.json")
    lines = command(capsys, "export", tmp_path / "it.json", "--to", to)[1].splitlines()
    for role, (parent, child), comment, statement in zip(
        ("TOOL", "BASE"), FRAMES, lines[::2], lines[1::2], strict=True
    ):
        assert comment.endswith(f"'{child}' in '{parent}'")
        assert role in comment + statement
    rows = [np.array(re.findall(r"-?\d+\.\d+", line), float) for line in lines[1::2]]
    assert_allclose(
        [pose(rotation(row[3:]).as_rotvec(), length * row[:3]) for row in rows], EXPECTED, atol=2e-6
    )


RELEASED_LINES = {
    "kuka": (";", "{X 10.0000, Y 20.0000, Z 30.0000, A 90.0000, B 0.0000, C 0.0000}"),
    "fanuc": ("!", "X 10.0000  Y 20.0000  Z 30.0000  W 0.0000  P 0.0000  R 90.0000"),
    "yaskawa": ("'", "X 10.0000  Y 20.0000  Z 30.0000  Rx 0.0000  Ry 0.0000  Rz 90.0000"),
    "abb": ("!", "[[10.0000, 20.0000, 30.0000], [0.70710678, 0.00000000, 0.00000000, 0.70710678]]"),
    "ur": ("#", "p[0.01000000, 0.02000000, 0.03000000, 0.00000000, 0.00000000, 1.57079633]"),
}


@pytest.mark.parametrize("to", RELEASED_LINES)
def test_a_statement_holds_the_released_text_and_no_other_decimal(to):
    tool = replace(RESULT.tool, matrix=pose([0, 0, np.pi / 2], [0.01, 0.02, 0.03]), child="it")
    text = export_result(replace(RESULT, transforms={"tool": tool}), to).replace("-0.0", "0.0")
    (comment, statement), (mark, released) = text.splitlines(), RELEASED_LINES[to]
    assert comment == f"{mark} 'it' in 'flange'"
    assert released in statement
    assert not re.search(r"\d\.\d", statement.replace(released, ""))


@pytest.mark.parametrize(
    ("to", "tool", "second_tool", "base"),
    [
        ("kuka", "TOOL_DATA[3]={X#,Y#,Z#,A#,B#,C#}", "TOOL_DATA[4]={", "BASE_DATA[3]={X#,Y#,"),
        (
            "abb",
            "PERStooldatat_cam:=[TRUE,[[#,#,#],[#,#,#,#]],[1,[0,0,1],[1,0,0,0],0,0,0]];",
            "PERStooldatat_cam2:=",
            'PERSwobjdataw_base:=[FALSE,TRUE,"",[[#,#,#],[#,#,#,#]],[[0,0,0],[1,0,0,0]]];',
        ),
        ("ur", "set_tcp(p[#,#,#,#,#,#])", "globalt_cam2=p[", "globalf_base=p[#,#,#,#,#,#]"),
        ("mecademic", "SetTrf(#,#,#,#,#,#)", "//SetTrf(", "SetWrf(#,#,#,#,#,#)"),
    ],
)
def test_a_cells_frames_become_statements_that_do_not_overwrite_each_other(
    to, tool, second_tool, base
):
    parents = {"cam": "tool0", "CAM!": "cam", "base": "base_link", "elbow cam": "forearm"}
    frames = {
        name: replace(RESULT.tool, parent=parent, child=name) for name, parent in parents.items()
    }
    cell = Result("cell", frames, settings={"base_frame": "base_link", "flange_frame": "tool0"})
    lines = export_result(cell, to, number=3).splitlines()
    shapes = [re.sub(r"-?\d+\.\d+", "#", line).replace(" ", "") for line in lines]
    expected = [tool, second_tool, base, shapes[0][0]]
    assert [
        line[: len(start)] for line, start in zip(shapes[1::2], expected, strict=True)
    ] == expected
    place = np.array(re.findall(r"-?\d+\.\d+", lines[3])[:3], float) / (1 if to == "ur" else 1000)
    assert_allclose(place, (RESULT.tool.matrix @ RESULT.tool.matrix)[:3, 3], atol=1e-6)


def test_a_result_of_easy_handeye_for_ros_1_is_read(tmp_path):
    (tmp_path / "it.yaml").write_text(
        "parameters: {eye_on_hand: true, robot_effector_frame: tool0, tracking_base_frame: /cam}\n"
        "transformation: {x: 0.1, y: 0.2, z: 0.3, qx: 0.0, qy: 0.0, qz: 1.0, qw: 0.0}\n"
    )
    tool = load_any_result(tmp_path / "it.yaml").tool
    assert (tool.parent, tool.child) == ("tool0", "cam")
    assert_allclose(tool.matrix, pose([0, 0, np.pi], [0.1, 0.2, 0.3]), atol=1e-12)


def test_an_unusable_result_is_not_exported():
    with pytest.raises(CalibrationError, match="unusable"):
        export_result(calibrate_hand_eye(*scene(turns=(0, 0, 1)).inputs), "ur")


def test_history_lists_and_compare_judges(capsys, tmp_path):
    again = calibrate_hand_eye(*scene(seed=1).inputs, sensor_frame=NAME)
    moved = replace(
        RESULT,
        transforms={
            "tool": replace(RESULT.tool, matrix=pose(positions=[0.005, 0, 0]) @ RESULT.tool.matrix)
        },
    )
    paths = [Store(tmp_path).add("camera", result).path for result in (RESULT, again, moved)]
    assert [
        line[:6] for line in command(capsys, "history", "--store", tmp_path)[1].splitlines()
    ] == ["     1", "     2", "*    3"]
    assert command(capsys, "compare", *paths[:2])[0] == 0
    status, text, _ = command(capsys, "compare", paths[0], paths[2])
    assert (status, "5.00 mm and 0.000° apart, BEYOND" in text) == (1, True)
    save_result(calibrate_hand_eye(*scene(count=2).inputs), tmp_path / "few.json")
    status, _, errors = command(capsys, "compare", paths[0], tmp_path / "few.json")
    assert (status, "second result cannot be compared" in errors) == (2, True)


def test_the_history_keeps_its_dates_when_the_store_is_copied(tmp_path):
    entry = Store(tmp_path).add("camera", RESULT)
    applied = entry.applied()
    os.utime(entry.path, (1e9, 1e9))
    assert entry.applied() == applied
    save_result(RESULT, entry.path)
    os.utime(entry.path, (1e9, 1e9))
    assert entry.applied().startswith("2001-09")
