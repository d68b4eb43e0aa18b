"""The notation that closes the loop is found, and its advice works as it is written."""

import json
import re

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, ProbingCell
from support import command, inv, pose, scene, solved, to_rows, write_csv

TRUTH = scene(count=15)
MOUNT = ["--mount", TRUTH.mount]
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]


def numbers(poses, order, degrees=True, scale=1000):
    turns = Rotation.from_matrix(poses[:, :3, :3])
    angles = turns.as_rotvec() if order == "rotvec" else turns.as_euler(order)
    return np.c_[scale * poses[:, :3, 3], np.degrees(angles) if degrees else angles]


def files(folder, robot, sensor=None):
    readings = ([], sensor) if sensor is not None else (POSE, to_rows(TRUTH.sensor))
    return write_csv(folder / "a.csv", [], robot), write_csv(folder / "b.csv", *readings)


def refusal(capsys, *arguments):
    """The first finding of a result that is not usable, and the flags that it advises."""
    status, text, errors = command(capsys, *arguments, "--json")
    assert status == 1, errors
    finding = json.loads(text)["findings"][0]
    return finding, " ".join(re.findall(r"--[a-z-]+ [a-z-]+", finding["message"])).split()


@pytest.mark.parametrize(
    ("order", "degrees", "scale"),
    [
        ("ZYZ", True, 1000),
        ("zxz", True, 1000),
        ("XYZ", True, 1),
        ("YXZ", False, 1),
        ("xyz", False, 1000),
        ("rotvec", True, 1000),
    ],
)
def test_a_wrong_notation_is_named_with_one_that_closes_the_loop(
    capsys, tmp_path, order, degrees, scale
):
    arguments = ["hand-eye", *files(tmp_path, numbers(TRUTH.robot, order, degrees, scale)), *MOUNT]
    finding, advice = refusal(capsys, *arguments, "--robot-notation", "fanuc")
    assert (finding["code"], "fanuc" in advice) == ("notation", False)
    for flags in (advice, ["--robot-notation", "auto"]):
        assert_allclose(solved(capsys, *arguments, *flags).tool.matrix, TRUTH.tool, atol=0.003)


def test_auto_finds_both_sides_past_a_bad_sample_and_an_index(capsys, tmp_path):
    robot = np.c_[range(15), np.roll(numbers(TRUTH.robot, "rotvec", False), 3, axis=1)]
    sensor = numbers(TRUTH.sensor, "ZYZ", scale=1)
    sensor[4] += 0.3
    flags = ["--robot-notation", "auto", "--sensor-notation", "auto"]
    result = solved(capsys, "hand-eye", *files(tmp_path, robot, sensor), *MOUNT, *flags)
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=0.003)
    assert "4 is line 5 of a.csv with line 5 of b.csv" in result.findings[0].message


def test_auto_works_from_positions_alone(capsys, tmp_path):
    paths = files(tmp_path, numbers(TRUTH.robot, "XYZ"), TRUTH.sensor[:, :3, 3])
    result = solved(capsys, "hand-eye", *paths, *MOUNT, "--robot-notation", "auto")
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=0.01)


def test_auto_refuses_where_two_fit(capsys, tmp_path):
    slight = pose(np.random.default_rng(0).normal(0, 0.03, (15, 3)), TRUTH.robot[:, :3, 3])
    truth = scene(count=15, robot=slight)
    paths = files(tmp_path, numbers(truth.robot, "xyz"), to_rows(truth.sensor))
    flags = ["--robot-notation", "auto", "--sensor-notation", "ros"]
    finding, advice = refusal(capsys, "hand-eye", *paths, *MOUNT, *flags)
    assert (finding["code"], "fanuc" in advice, len(advice) >= 4) == ("notation", True, True)


def test_no_notation_is_blamed_for_poses_that_do_not_belong_together(capsys, tmp_path):
    paths = files(tmp_path, numbers(scene(count=15, seed=5).robot, "xyz"))
    for notation in ("fanuc", "auto"):
        finding, _ = refusal(capsys, "hand-eye", *paths, *MOUNT, "--robot-notation", notation)
        assert finding["code"] == "no-closure"


def test_tcp_gets_the_same_care(capsys, tmp_path):
    rng, tip = np.random.default_rng(0), [0.01, -0.02, 0.15]
    touches = pose(rng.uniform([1.9, -0.6, -0.6], [3.1, 0.6, 0.6], (8, 3)), [0.6, 0, 0.2]) @ inv(
        pose(positions=tip)
    )
    path = write_csv(tmp_path / "it.csv", list("xyzabc"), numbers(touches, "ZYZ"))
    finding, advice = refusal(capsys, "tcp", path, "--robot-notation", "kuka")
    assert finding["code"] == "notation"
    for flags in (advice, ["--robot-notation", "auto"], ["--robot-notation", "doosan"]):
        assert_allclose(solved(capsys, "tcp", path, *flags).tool.matrix[:3, 3], tip, atol=1e-8)
    write_csv(path, list("xyzabc"), numbers(touches, "ZYZ", scale=1))
    assert "look like metres" in command(capsys, "tcp", path, "--robot-notation", "doosan")[2]


def test_numbered_joints_in_degrees_are_named_with_their_flag(capsys, tmp_path):
    rng = np.random.default_rng(0)
    values, labels = ProbingCell.off_nominal(rng).record(PLATES, 20, 2e-5, rng)
    rows = [["feature", *(f"A{k}" for k in range(1, 7))], *np.c_[labels, np.degrees(values)]]
    (tmp_path / "it.csv").write_text("\n".join(map(",".join, rows)))
    (tmp_path / "it.urdf").write_text(puma.urdf())
    arguments = ["kinematics", tmp_path / "it.csv", "--urdf", tmp_path / "it.urdf"]
    arguments += ["--tip", puma.FLANGE_FRAME, "--constraint", "planes"]
    finding, advice = refusal(capsys, *arguments)
    assert (finding["code"], advice) == ("notation", ["--joint-unit", "deg"])
    for flags in (advice, ["--robot-notation", "auto"]):
        assert_allclose(solved(capsys, *arguments, *flags).samples["joint_values"], values)


def test_easy_handeyes_samples_with_the_wrong_mount_are_blocked(capsys, tmp_path):
    def transform(row):
        return {
            "translation": dict(zip("xyz", row, strict=False)),
            "rotation": dict(zip("xyzw", row[3:], strict=True)),
        }

    truth = scene("eye-to-hand")
    pairs = zip(to_rows(inv(truth.robot)).tolist(), to_rows(truth.sensor).tolist(), strict=True)
    samples = [{"robot": transform(a), "tracking": transform(b)} for a, b in pairs]
    (path := tmp_path / "it.samples").write_text(yaml.safe_dump({"samples": samples}))
    finding, advice = refusal(capsys, "hand-eye", path, "--mount", "eye-in-hand")
    assert (finding["code"], advice) == ("direction", ["--mount", "eye-to-hand"])
    assert_allclose(solved(capsys, "hand-eye", path, *advice).tool.matrix, truth.tool, atol=0.003)
