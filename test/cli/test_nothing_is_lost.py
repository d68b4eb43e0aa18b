"""No row, column or flag is dropped in silence, and no output replaces what it must not."""

import json
import os
import subprocess
import sys

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import calibrate_hand_eye, save_result
from calib_ros.sim import puma
from support import PAIR_HEADER, ROOT, command, inv, scene, solved, to_rows, write_csv

TRUTH = scene(count=10, noise=0)
MOUNT = ["--mount", TRUTH.mount]
ROWS = np.c_[to_rows(TRUTH.robot), to_rows(TRUTH.sensor)]
PART = "x,y,z,dx,dy,dz\n0,0,0,0.001,0,0\n0.2,0,0,0.001,0,0\n0,0.2,0,0.001,0,0\n"


def targets(capsys, folder, text, *flags):
    (folder / "part.csv").write_text(PART)
    (folder / "targets.csv").write_text(text)
    return command(capsys, "part", folder / "part.csv", "--targets", folder / "targets.csv", *flags)


def test_a_label_may_begin_with_a_hash_and_a_row_that_is_commented_out_is_named(capsys, tmp_path):
    text = "label,x,y,z\n#1,0.1,0,0\n# a remark\nweld,0.2,0,0\n# old,0.3,0,0\n#4,0.4,0,0\n"
    text += "Total,0.7,0,0\n"
    _, printed, errors = targets(capsys, tmp_path, text)
    rows = [line.split()[:2] for line in printed.splitlines() if "01.000" in line]
    assert rows == [["#1", "101.000"], ["weld", "201.000"], ["#4", "401.000"]]
    assert "left out as a comment: line 5" in errors
    assert "summary of the rows: line 7" in errors


@pytest.mark.parametrize(
    ("header", "status", "said"),
    [
        ("O,A,T", 2, "look like metres"),
        ("phi,theta,psi", 2, "Give --robot-notation"),
        ("qx,qy,qz", 2, "only part of a quaternion"),
        ("a,b,speed", 2, "only part of three angles"),
        ("rx,ry,speed", 2, "only part of three angles"),
        ("tilt,lean,spin", 0, "ignored: tilt, lean and spin"),
        ("dir_x,dir_y,dir_z", 0, "ignored: dir_x, dir_y and dir_z"),
    ],
)
def test_a_targets_rotation_is_never_dropped_in_silence(capsys, tmp_path, header, status, said):
    outcome = targets(capsys, tmp_path, f"x,y,z,{header}\n0.5,0.1,0,10,170,30\n")
    assert (outcome[0], said in outcome[2]) == (status, True)


def test_a_programs_pose_that_is_not_whole_is_named(capsys, tmp_path):
    lines = [f"DECL E6POS P{k}={{X {k}00,Y 0,Z 0,A 0,B 0,C 0}}" for k in (1, 2)]
    _, printed, errors = targets(capsys, tmp_path, "\n".join([*lines, "DECL E6POS P3={X 300}"]))
    assert ("201.000" in printed, "no whole taught pose: line 3" in errors) == (True, True)


def test_a_failed_detection_is_left_out_with_its_pose_and_named(capsys, tmp_path):
    rows = ROWS.copy()
    rows[3, 7:] = np.nan
    path = write_csv(tmp_path / "it.csv", PAIR_HEADER, rows)
    status, text, errors = command(capsys, "hand-eye", path, *MOUNT)
    assert (status, "9 samples" in text, "no reading: line 5" in errors) == (0, True, True)


def test_files_are_paired_by_their_numbers_where_one_is_missing(capsys, tmp_path):
    for side, poses in (("robot", TRUTH.robot), ("marker", TRUTH.sensor)):
        for k, matrix in enumerate(poses):
            np.savetxt(tmp_path / f"{side}_{k}.txt", matrix)
    (tmp_path / "marker_2.txt").unlink()
    assert "no such number: robot_2.txt" in command(capsys, "hand-eye", tmp_path, *MOUNT)[2]
    assert_allclose(solved(capsys, "hand-eye", tmp_path, *MOUNT).tool.matrix, TRUTH.tool, atol=1e-9)


def test_rows_that_were_stamped_one_at_a_time_are_all_used(capsys, tmp_path):
    stamps = 1.7e9 + 7.0 * np.arange(10)
    robot = write_csv(tmp_path / "a.csv", [], np.c_[stamps, ROWS[:, :7]])
    sensor = write_csv(tmp_path / "b.csv", [], np.c_[stamps + 1.5, ROWS[:, 7:]])
    result = solved(capsys, "hand-eye", robot, sensor, *MOUNT)
    assert len(result.residuals.m) == 10
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=1e-9)


def test_camodocals_second_matrix_is_the_camera_in_the_target(capsys, tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "it.yml"), cv2.FILE_STORAGE_WRITE)
    for k, (robot, sensor) in enumerate(zip(TRUTH.robot, TRUTH.sensor, strict=True)):
        storage.write(f"T1_{k}", robot)
        storage.write(f"T2_{k}", inv(sensor))
    storage.release()
    result = solved(capsys, "hand-eye", tmp_path / "it.yml", *MOUNT)
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=1e-9)


def test_the_advice_for_unnamed_stacks_works(capsys, tmp_path):
    path = tmp_path / "it.json"
    path.write_text(json.dumps({"pairs": np.stack([TRUTH.robot, TRUTH.sensor], axis=1).tolist()}))
    status, _, errors = command(capsys, "hand-eye", path, *MOUNT)
    result = solved(capsys, "hand-eye", path, *MOUNT, *errors.partition("as in:")[2].split())
    assert status == 2
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=1e-9)


@pytest.mark.parametrize(
    "flags",
    [["--sensor-topic", "/tag"], ["--max-delay", "2s"], ["--camera", "c.yaml"], ["--rectified"]],
)
def test_a_flag_that_has_no_effect_is_named(capsys, tmp_path, flags):
    status, _, errors = command(capsys, "hand-eye", TRUTH.csv(tmp_path / "it.csv"), *MOUNT, *flags)
    assert (status, errors.count("is ignored"), flags[0] in errors) == (0, 1, True)


def test_a_huge_table_is_refused_by_its_lines_before_any_is_parsed(capsys, tmp_path):
    (tmp_path / "it.csv").write_text("x,y,z,qx,qy,qz,qw\n" + '1,2,3,0,0,0,1,"\n' * 150_000)
    assert "and the limit is 100000" in command(capsys, "tcp", tmp_path / "it.csv")[2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--urdf-out", "links.xml"], "is an input"),
        (["--report", "it.xacro"], "is an input"),
        (["--urdf-out", "new", "--report", "./new"], "two outputs"),
        (["--urdf-out", "notes.txt"], "is no plain URDF"),
        (["--report", "notes.txt"], "is no HTML page"),
        (["--report", "."], "is no HTML page"),
    ],
)
def test_an_output_replaces_nothing_but_its_own_kind(capsys, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.xml").write_text(puma.urdf())
    (tmp_path / "it.xacro").write_text(
        '<robot name="p" xmlns:xacro="http://www.ros.org/wiki/xacro">'
        '<xacro:include filename="links.xml"/></robot>'
    )
    (tmp_path / "notes.txt").write_text("Mine.")
    write_csv(tmp_path / "it.csv", puma.chain().names, np.random.default_rng(0).normal(size=(8, 6)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    model = ["--urdf", "it.xacro", "--tip", puma.FLANGE_FRAME, "--constraint", "points"]
    status, _, errors = command(capsys, "kinematics", "it.csv", *model, *flags)
    assert (status, cause in errors) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_earlier_report_is_replaced_and_a_target_spares_other_files(capsys, tmp_path):
    samples = TRUTH.csv(tmp_path / "it.csv")
    for _ in range(2):
        assert command(capsys, "hand-eye", samples, *MOUNT, "--report", tmp_path / "page")[0] == 0
    assert "is no PDF" in command(capsys, "target", "chessboard:5x4:20mm", samples)[2]


def export(folder, stdout, **environment):
    save_result(calibrate_hand_eye(*TRUTH.inputs, sensor_frame="Kamera_ü_眼"), folder / "it.json")
    arguments = [
        sys.executable,
        "-m",
        "calib_ros.cli",
        "export",
        folder / "it.json",
        "--to",
        "urdf",
    ]
    return subprocess.run(
        arguments, stdout=stdout, stderr=subprocess.PIPE, cwd=ROOT, env=os.environ | environment
    )


def test_an_export_is_utf8_on_any_terminal(tmp_path):
    assert (
        "Kamera_ü_眼" in export(tmp_path, subprocess.PIPE, PYTHONIOENCODING="ascii").stdout.decode()
    )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_is_exit_2_without_a_traceback(tmp_path):
    with open("/dev/full", "w") as full:
        run = export(tmp_path, full)
    assert (run.returncode, b"Traceback" in run.stderr) == (2, False)
    assert run.stderr.splitlines()[-1].endswith(b"No space left on device")
