"""The joints and the URDF, from tables and from bags."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bags import START, recorder, stations
from calib_ros import calibrate_hand_eye, predict_miss
from calib_ros.files.results import to_json
from calib_ros.sim import puma
from calib_ros.sim.camera import HEIGHT, TARGET, WIDTH
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from calib_ros.sim.scenes import SCENES
from support import PAIR_HEADER, command, inv, pose, shared, solved, to_rows, write_csv

CELL = FlawedCell(SCENARIOS["nominal URDF"], 0)
SEEN = CELL.record()
ROBOT, NAMES = CELL.robot, list(CELL.robot.chain.names)
MOUNT = ["--mount", "eye-in-hand"]
FRAMES = ["--base-frame", ROBOT.base, "--flange-frame", ROBOT.flange]


@pytest.fixture
def arm(tmp_path):
    (tmp_path / "arm.urdf").write_text(ROBOT.urdf)
    return ["--urdf", tmp_path / "arm.urdf", *FRAMES]


def table(path, names=NAMES, values=SEEN.joint_values, robot=None):
    header, rows = [*names, *PAIR_HEADER[7:]], np.c_[values, to_rows(SEEN.T_sensor_target)]
    if robot is not None:
        header, rows = header + PAIR_HEADER[:7], np.c_[rows, to_rows(robot)]
    write_csv(path, header, rows)
    return path


def test_a_table_of_joints_gives_a_urdf_and_a_tool_that_reach_better(capsys, tmp_path, arm):
    given = ["hand-eye", table(tmp_path / "it.csv"), *MOUNT, *arm]
    plain = solved(capsys, *given, "--tool-tip", "0,10,200mm")
    expected = calibrate_hand_eye(
        None, SEEN.T_sensor_target, "eye-in-hand", **CELL.joints(SEEN), tool_tip=[0, 0.01, 0.2]
    )
    assert_allclose(plain.tool.matrix, expected.tool.matrix, atol=1e-7)
    assert plain.estimates["reach"].value == pytest.approx(expected.estimates["reach"].value, 1e-3)

    fitted = solved(capsys, *given, "--free", "geometry", "--urdf-out", tmp_path / "new.urdf")
    assert (tmp_path / "new.urdf").read_text() == fitted.details["urdf"] != ROBOT.urdf
    fresh = CELL.stations(20)
    assert CELL.reach_miss(fitted, fresh) < 0.5 * CELL.reach_miss(plain, fresh)

    status, text, _ = command(capsys, *given, "--tolerance", "0.01mm")
    assert status == 1
    assert "out-of-tolerance" in text


def test_numbered_joints_in_degrees_with_decimal_commas_follow_rows_that_are_left_out(
    capsys, tmp_path, arm
):
    path = table(tmp_path / "it.csv", [f"q{k}" for k in range(1, 7)], np.degrees(SEEN.joint_values))
    lines = path.read_text().splitlines()
    lines[3] = ",".join(lines[3].split(",")[:6] + [""] * 7)
    path.write_text("\n".join(lines).replace(",", ";").replace(".", ","))
    result = solved(capsys, "hand-eye", path, *MOUNT, *arm, "--joint-unit", "deg")
    assert_allclose(result.samples["joint_values"], np.delete(SEEN.joint_values, 2, 0), atol=1e-7)


def test_joints_that_do_not_match_the_poses_are_left_out_with_a_note(capsys, tmp_path, arm):
    robot = SEEN.T_base_flange
    assert (
        "urdf"
        in solved(capsys, "hand-eye", table(tmp_path / "it.csv", robot=robot), *MOUNT, *arm).samples
    )
    shifted = table(tmp_path / "tcp.csv", robot=robot @ pose(positions=[0, 0, 0.1]))
    for path, flags, cause in (
        (shifted, [], "from where the joints put"),
        (tmp_path / "it.csv", ["--flange-frame", "gripper"], "gripper"),
    ):
        status, _, errors = command(capsys, "hand-eye", path, *MOUNT, *arm, *flags)
        assert status == 0
        assert errors.count("the joints are left out") == 1
        assert cause in errors
        status, _, errors = command(
            capsys, "hand-eye", path, *MOUNT, *arm, *flags, "--free", "offsets"
        )
        assert status == 2
        assert cause in errors


def test_a_stored_result_can_still_be_given_other_frame_names(capsys, tmp_path):
    stored = calibrate_hand_eye(None, SEEN.T_sensor_target, "eye-in-hand", **CELL.joints(SEEN))
    (tmp_path / "it.json").write_text(to_json(stored))
    result = solved(capsys, "hand-eye", tmp_path / "it.json", "--flange-frame", "tool0")
    assert result.tool.parent == "tool0"
    assert_allclose(result.tool.matrix, stored.tool.matrix, atol=1e-7)


def test_a_check_takes_joints_and_needs_the_urdf_that_goes_with_the_result(capsys, tmp_path, arm):
    given = ["hand-eye", table(tmp_path / "it.csv"), *MOUNT, *arm, "--free", "geometry"]
    stored = solved(capsys, *given, "--urdf-out", tmp_path / "new.urdf")
    (tmp_path / "it.json").write_text(to_json(stored))
    check = ["check", tmp_path / "it.json", tmp_path / "it.csv", *FRAMES, "--urdf"]
    assert command(capsys, *check, tmp_path / "new.urdf")[0] == 0
    assert command(capsys, *check, tmp_path / "arm.urdf")[0] == 1


def test_a_missing_joint_is_named(capsys, tmp_path, arm):
    path = table(tmp_path / "it.csv", NAMES[:5], SEEN.joint_values[:, :5])
    status, _, errors = command(capsys, "hand-eye", path, *MOUNT, *arm)
    assert status == 2
    assert f"no column '{NAMES[5]}'" in errors


def test_tcp_takes_joints_alone(capsys, tmp_path, arm):
    tip, home = pose(positions=[0.01, -0.02, 0.12]), ROBOT.chain.pose(ROBOT.home)
    turns = pose(np.random.default_rng(0).uniform(-0.5, 0.5, (8, 3)), np.zeros((8, 3)))
    values = ROBOT.chain.reach(home @ tip @ turns @ inv(tip), ROBOT.home)[0]
    write_csv(tmp_path / "it.csv", NAMES, values)
    result = solved(capsys, "tcp", tmp_path / "it.csv", *arm)
    assert_allclose(result.tool.matrix[:3, 3], tip[:3, 3], atol=1e-6)
    assert result.samples["joint_names"] == NAMES


def test_images_go_with_joints_alone(capsys, tmp_path):
    rng = np.random.default_rng(0)
    scene, chain = SCENES["images"](rng), puma.chain()
    for index, values in enumerate(scene.stations[:8]):
        image = scene.read(chain.pose(values), rng) if index != 3 else np.zeros((HEIGHT, WIDTH))
        cv2.imwrite(str(tmp_path / f"{index}.png"), image.astype(np.uint8))
    write_csv(tmp_path / "it.csv", chain.names, scene.stations[:8])
    (tmp_path / "arm.urdf").write_text(puma.urdf())
    result = solved(
        capsys,
        *("hand-eye", tmp_path / "it.csv", *MOUNT, "--images", tmp_path, "--target", TARGET.spec),
        *("--urdf", tmp_path / "arm.urdf", "--flange-frame", chain.tip),
        *("--camera-out", tmp_path / "lens.yaml"),
    )
    assert_allclose(result.samples["joint_values"], np.delete(scene.stations[:8], 3, 0), atol=1e-7)
    assert_allclose(result.tool.matrix, scene.truths["tool"], atol=0.005)
    assert result.base.child == chain.base


@pytest.mark.parametrize(
    ("name", "urdf", "base", "flange", "most"),
    [
        ("ur10", "arm-and-camera/ur10.urdf", "world", "wrist_3_link", 1.02),
        ("tiago", "kinematics/tiago.urdf", "xtion_rgb_optical_frame", "arm_7_link", 0.7),
    ],
)
def test_real_recordings_of_joints_run_as_they_are(capsys, name, urdf, base, flange, most):
    result = solved(
        capsys,
        *("hand-eye", shared(f"arm-and-camera/{name}.csv"), "--mount", "eye-to-hand"),
        *("--urdf", shared(urdf), "--base-frame", base, "--flange-frame", flange),
        *("--free", "offsets"),
    )
    assert result.residuals.held_out_m < most * result.estimates["held_out_before"].value


@pytest.mark.parametrize(
    ("prefix", "offset", "cause"), [("", 0, ""), ("left/", 0, ""), ("", 0.1, "joints put")]
)
def test_a_bag_with_poses_on_tf_has_its_joints_used_if_they_match(
    capsys, tmp_path, prefix, offset, cause
):
    base, flange = prefix + ROBOT.base, prefix + ROBOT.flange
    with recorder(tmp_path / "bag") as bag:
        bag.text(START, "/robot_description", ROBOT.urdf)
        for index, seconds in stations(10):
            bag.joints(seconds, NAMES, SEEN.joint_values[index] + offset)
            bag.tf(seconds, (base, flange, SEEN.T_base_flange[index]))
            bag.pose(seconds, SEEN.T_sensor_target[index])
    given = ["hand-eye", tmp_path / "bag", *MOUNT, "--base-frame", base, "--flange-frame", flange]
    if cause:
        status, _, errors = command(capsys, *given)
        assert status == 0
        assert cause in errors
        return
    result = solved(capsys, *given)
    assert_allclose(result.samples["joint_values"], SEEN.joint_values[:10], atol=1e-9)
    assert result.tool.parent == flange
    assert np.isfinite(predict_miss(result, inv(CELL.base)[None, :3, 3])).all()


def swinging(times):
    values = ROBOT.home + 0.3 * np.sin(np.outer(times, [0.9, 1.1, 1.3, 1.7, 1.9, 2.3]))
    return values, ROBOT.chain.pose(values)


@pytest.mark.parametrize("source", ["bag", "files"])
def test_streams_have_their_joints_at_the_robots_own_instants(capsys, tmp_path, arm, source):
    times, delay = np.arange(0, 6, 0.04), 0.05
    (values, flanges), seen = swinging(times), CELL.sees(swinging(times - delay)[1])
    if source == "bag":
        with recorder(tmp_path / "bag") as bag:
            bag.text(START, "/robot_description", ROBOT.urdf)
            for index, seconds in enumerate(START + times):
                bag.tf(seconds, (ROBOT.base, ROBOT.flange, flanges[index]))
                bag.joints(seconds + 0.02, NAMES, swinging(times[[index]] + 0.02)[0][0])
                bag.pose(seconds, seen[index])
        given = [tmp_path / "bag", *FRAMES]
    else:
        given = [tmp_path / "robot.csv", tmp_path / "sensor.csv", *arm]
        write_csv(given[0], ["time", *NAMES], np.c_[times, values])
        write_csv(given[1], ["time", *PAIR_HEADER[7:]], np.c_[times + 0.01, to_rows(seen)])
    result = solved(capsys, "hand-eye", *given, *MOUNT)
    from_joints = ROBOT.chain.pose(result.samples["joint_values"])
    assert_allclose(from_joints, result.samples["T_base_flange"], atol=1e-3)
    assert_allclose(result.tool.matrix, CELL.tool, atol=2e-3)
