import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import __version__
from calib_ros.solvers.hand_eye.request import METHODS
from support import (
    PAIR_HEADER,
    RECORDINGS,
    ROOT,
    command,
    inv,
    scene,
    shared,
    solved,
    to_rows,
    write_csv,
)


def run(capsys, *arguments):
    return command(capsys, "hand-eye", *arguments)


@pytest.mark.parametrize("name", RECORDINGS)
def test_every_real_recording_is_usable(capsys, name):
    status, text, _ = run(capsys, shared(f"hand-eye/{name}.csv"), "--mount", name.split(".")[1])
    assert (status, text[:7]) == (0, "Usable:")


@pytest.mark.parametrize("method", METHODS)
def test_json_is_all_that_is_printed_and_can_be_solved_again(capsys, tmp_path, method):
    truth = scene("eye-to-hand", noise=0)
    options = ["--mount", truth.mount, "--method", method, "--flange-frame", "tool0"]
    status, text, errors = run(capsys, truth.csv(tmp_path / "it.csv"), *options, "--json")
    assert (status, errors) == (0, "")
    (tmp_path / "it.json").write_text(text)
    for document in (json.loads(text), json.loads(run(capsys, tmp_path / "it.json", "--json")[1])):
        tool = document["transforms"]["tool"]
        assert (document["format"], document["usable"], document["settings"]["method"]) == (
            1,
            True,
            method,
        )
        assert (tool["parent"], tool["child"], len(tool["covariance"])) == ("tool0", "target", 36)
        assert_allclose(tool["translation"], truth.tool[:3, 3], atol=1e-9)


def test_an_unusable_result_exits_with_1_until_the_named_option_is_given(capsys, tmp_path):
    truth = scene(turns=(0, 0, 1))
    arguments = [truth.csv(tmp_path / "scara.csv"), "--mount", truth.mount]
    status, text, _ = run(capsys, *arguments)
    assert status == 1
    assert "unknown" in next(line for line in text.splitlines() if "x y z, mm" in line)
    assert run(capsys, *arguments, "--tool-z", "90mm")[0] == 0
    truth.sensor = inv(truth.sensor)
    truth.csv(arguments[0])
    assert run(capsys, *arguments, "--tool-z", "90mm")[0] == 1
    assert run(capsys, *arguments, "--tool-z", "90mm", "--fix", "invert-sensor")[0] == 0


def test_a_file_of_positions_works(capsys, tmp_path):
    truth = scene()
    path = write_csv(
        tmp_path / "it.csv", PAIR_HEADER[:10], np.c_[to_rows(truth.robot), truth.sensor[:, :3, 3]]
    )
    status, text, _ = run(capsys, path, "--mount", truth.mount)
    assert status == 0
    assert "[position-only]" in text


@pytest.mark.parametrize(
    ("line", "column", "cell", "cause"),
    [
        (4, 1, "oops", "line 5, column 2 (robot_y): 'oops' is no usable number"),
        (4, 1, "nan", "line 5, column 2 (robot_y): 'nan' is no usable number"),
        (1, 8, "", "line 2, column 9 (sensor_y): the cell is empty"),
        (2, 10, "5", "line 3, column 11 (sensor_qx): this quaternion's length is"),
        (0, 0, "flange_x", "has no column 'robot_x'; its columns are: flange_x, robot_y"),
    ],
)
def test_a_bad_file_exits_with_2_and_names_the_place(capsys, tmp_path, line, column, cell, cause):
    path = scene().csv(tmp_path / "it.csv")
    rows = [row.split(",") for row in path.read_text().splitlines()]
    rows[line][column] = cell
    path.write_text("\n".join(map(",".join, rows)))
    status, text, errors = run(capsys, path, "--mount", "eye-in-hand")
    assert (status, text) == (2, "")
    assert str(path) in errors
    assert cause in errors


def test_a_missing_file_or_mount_is_bad_usage(capsys, tmp_path):
    assert "cannot read" in run(capsys, tmp_path / "none.csv", "--mount", "eye-in-hand")[2]
    assert "--mount is needed" in run(capsys, scene().csv(tmp_path / "it.csv"))[2]


def test_pip_and_colcon_agree_on_the_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()


def test_a_stored_result_keeps_its_fixes_under_new_ones_and_refuses_a_tables_flags(
    capsys, tmp_path
):
    truth, stored = scene(), tmp_path / "it.json"
    truth.sensor = inv(truth.sensor)
    truth.sensor[:, :3, 3] *= 1000
    flags = ["--mount", truth.mount, "--fix", "invert-sensor", "--json"]
    stored.write_text(command(capsys, "hand-eye", truth.csv(tmp_path / "it.csv"), *flags)[1])
    status, _, errors = command(capsys, "hand-eye", stored, "--sensor-unit", "mm")
    assert (status, "is no table. Correct its samples with --fix" in errors) == (2, True)
    result = solved(capsys, "hand-eye", stored, "--fix", "scale-sensor=0.001")
    assert abs(result.tool.matrix - truth.tool).max() < 0.005
