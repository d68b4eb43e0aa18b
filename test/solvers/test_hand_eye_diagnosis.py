"""Good data is corrupted in the usual ways; the diagnosis must name the way, and its fix work."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calib_ros import CalibrationError, calibrate_hand_eye
from support import (
    MOUNTS,
    RECORDINGS,
    codes,
    error,
    from_rows,
    inv,
    jitter,
    message,
    pose,
    recording,
    scene,
    surprise,
    to_rows,
)

OTHER = dict(zip(MOUNTS, MOUNTS[::-1], strict=True))


def wxyz(poses):
    rows = to_rows(poses)
    return from_rows(np.c_[rows[:, :3], np.roll(rows[:, 3:], 1, axis=1)])


def scaled(poses, factor):
    poses = poses.copy()
    poses[:, :3, 3] *= factor
    return poses


def first_fixes(text):
    return re.findall(r"--fix ([\w=.-]+)", text.split("(fixes=")[0])


MISTAKES = {
    "sensor inverted": ("direction", lambda A, S: (A, inv(S))),
    "robot inverted": ("direction", lambda A, S: (inv(A), S)),
    "sensor wxyz": ("quaternion-order", lambda A, S: (A, wxyz(S))),
    "robot wxyz": ("quaternion-order", lambda A, S: (wxyz(A), S)),
    "both wxyz": ("quaternion-order", lambda A, S: (wxyz(A), wxyz(S))),
    "sensor in mm": ("scale", lambda A, S: (A, scaled(S, 1000))),
    "robot in mm": ("scale", lambda A, S: (scaled(A, 1000), S)),
    "both in mm": ("scale", lambda A, S: (scaled(A, 1000), scaled(S, 1000))),
    "marker size": ("scale", lambda A, S: (A, scaled(S, 1.25))),
    "all shifted": ("pairing", lambda A, S: (A[:-1], S[1:])),
    "early detection lost": ("pairing", lambda A, S: (A[:-1], np.delete(S, 2, axis=0))),
    "middle detection lost": ("pairing", lambda A, S: (A[:-1], np.delete(S, len(S) // 2, axis=0))),
}


@pytest.mark.parametrize("name", RECORDINGS[:4:3])
def test_each_mistake_is_named_on_a_real_recording(name):
    robot, sensor, mount = recording(name)
    for mistake, (code, corrupt) in MISTAKES.items():
        result = calibrate_hand_eye(*corrupt(robot, sensor), mount)
        assert code in codes(result), (mistake, result.findings)
        assert not result.usable or code == "pairing", mistake
    assert codes(calibrate_hand_eye(robot, sensor, OTHER[mount])) == ["direction"]


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize(
    "mistake",
    [name for name in MISTAKES if name not in ("marker size", "sensor inverted", "robot inverted")],
)
def test_the_named_fix_gives_the_truth(mistake, mount):
    truth, (code, corrupt) = scene(mount), MISTAKES[mistake]
    corrupted = corrupt(truth.robot, truth.sensor)
    text = message(calibrate_hand_eye(*corrupted, mount), code)
    assert "both in mm" in mistake or re.search(r"falls from [\d.]+ mm.* to [\d.]+ mm", text)
    result = calibrate_hand_eye(*corrupted, mount, fixes=first_fixes(text))
    assert (result.usable, codes(result)) == (True, [])
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.003


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_three_causes_of_a_wrong_direction_are_ranked(mount):
    truth = scene(mount)
    for inputs, first in [
        ((truth.robot, inv(truth.sensor), mount), "(1) the sensor's poses are inverted"),
        ((inv(truth.robot), truth.sensor, mount), "(1) the robot's poses are inverted"),
        ((truth.robot, truth.sensor, OTHER[mount]), f"(1) the mount is {mount}"),
    ]:
        text = message(calibrate_hand_eye(*inputs), "direction")
        assert first in text
        assert "(3)" in text


@pytest.mark.parametrize("mount", MOUNTS)
def test_both_poses_inverted_closes_the_loop_but_is_implausible(mount):
    truth = scene(mount)
    result = calibrate_hand_eye(inv(truth.robot), inv(truth.sensor), mount)
    assert not result.usable
    assert first_fixes(message(result, "direction")) == ["invert-robot", "invert-sensor"]


def test_a_fixed_camera_with_inverted_robot_poses_is_no_camera_on_the_flange_unless_vouched_for():
    truth = scene("eye-to-hand")
    given = inv(truth.robot), truth.sensor, "eye-in-hand"
    assert not calibrate_hand_eye(*given).usable
    vouched = calibrate_hand_eye(*given, fixes=["long-tool"])
    assert (vouched.usable, "direction" in codes(vouched)) == (True, False)


def test_rotation_vectors_read_as_euler_angles_are_named():
    truth = scene()
    vectors = Rotation.from_matrix(truth.sensor[:, :3, :3]).as_rotvec()
    sensor = pose(Rotation.from_euler("xyz", vectors).as_rotvec(), truth.sensor[:, :3, 3])
    result = calibrate_hand_eye(truth.robot, sensor, truth.mount)
    assert not result.usable
    assert first_fixes(message(result, "notation")) == ["sensor-rotvec"]


@pytest.mark.parametrize("factor", [0.5, 0.94, 1.05, 2.5])
def test_a_wrong_marker_size_is_reported_with_its_factor(factor):
    truth = scene()
    result = calibrate_hand_eye(truth.robot, scaled(truth.sensor, factor), truth.mount)
    assert not result.usable
    assert float(re.search(r"are ([\d.]+) ±", message(result, "scale"))[1]) == pytest.approx(
        factor, rel=0.005
    )


def test_a_slight_range_bias_is_a_hint_and_widens_the_error_bars():
    truth = scene()
    result = calibrate_hand_eye(truth.robot, scaled(truth.sensor, 1.015), truth.mount)
    assert (result.usable, codes(result)) == (True, ["range-bias"])
    assert surprise(result.tool, truth.tool) < 25


def test_several_lost_rows_are_all_found():
    truth = scene(count=40)
    inputs = truth.robot[:-2], np.delete(truth.sensor, [14, 27], axis=0), truth.mount
    assert first_fixes(message(calibrate_hand_eye(*inputs), "pairing")) == [
        "drop-robot=14",
        "drop-robot=27",
    ]


def test_a_late_slip_leaves_a_usable_result_and_is_still_named():
    truth = scene(count=30)
    result = calibrate_hand_eye(truth.robot[:-1], np.delete(truth.sensor, 24, axis=0), truth.mount)
    assert result.usable
    assert first_fixes(message(result, "pairing")) == ["drop-robot=24"]
    assert surprise(result.tool, truth.tool) < 25


def test_a_mistake_is_found_through_outliers():
    truth = scene(count=30)
    truth.sensor[::5] = jitter(truth.sensor[::5], np.random.default_rng(0), 0.1, 0.5)
    assert codes(calibrate_hand_eye(truth.robot, wxyz(truth.sensor), truth.mount)) == [
        "quaternion-order"
    ]


def test_a_camera_knocked_late_in_the_run_makes_the_old_answer_unusable():
    truth = scene(count=24)
    truth.sensor[17:] = pose([0.03, 0, 0], [0.01, 0, 0]) @ truth.sensor[17:]
    result = calibrate_hand_eye(*truth.inputs)
    assert not result.usable
    assert "just before sample 17" in message(result, "moved")


@pytest.mark.parametrize("count", [4, 6, 12, 40])
def test_unrelated_poses_are_never_usable(count):
    for seed in range(2):
        result = calibrate_hand_eye(
            scene(count=count, seed=seed).robot,
            scene(count=count, seed=seed + 99).sensor,
            MOUNTS[0],
        )
        assert not result.usable


def test_very_noisy_data_is_neither_refused_nor_accused():
    for seed in range(10):
        result = calibrate_hand_eye(*scene(MOUNTS[seed % 2], seed=seed, noise=12).inputs)
        assert result.usable
        assert set(codes(result)) <= {"range-bias"}


def with_row(poses, value):
    poses = poses.copy()
    poses[3] = value
    return poses


GOOD = scene(count=6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"T_base_flange": GOOD.robot[:5]}, "T_base_flange has 5, T_sensor_target has 6"),
        ({"T_base_flange": with_row(GOOD.robot, np.nan)}, r"T_base_flange\[3\] holds NaN"),
        (
            {"T_sensor_target": with_row(GOOD.sensor, np.diag([2, 2, 2, 1]))},
            r"T_sensor_target\[3\] is not a rigid",
        ),
        ({"T_sensor_target": with_row(GOOD.sensor, np.diag([1, 1, -1, 1]))}, "mirror image"),
        ({"T_base_flange": GOOD.robot.swapaxes(1, 2)}, "transposed"),
        ({"T_base_flange": GOOD.robot[0]}, r"shape \(n, 4, 4\)"),
        ({"T_base_flange": "poses"}, "real numbers"),
        ({"T_base_flange": None}, "must be an array"),
        ({"T_base_flange": np.broadcast_to(np.eye(4), (10**8, 4, 4))}, "the limit is 100000"),
        ({"mount": "eye_in_hand"}, "one of eye-in-hand, eye-to-hand"),
        ({"method": "tsai"}, "one of default, axyb-linear"),
        ({"method": "axyb-linear", "fit_scale": True}, "use the default method"),
        ({"fixes": ["magic"]}, "no fix 'magic'"),
        ({"fixes": ["drop-robot=6"]}, "names no row"),
        ({"tool_z": float("nan")}, "tool_z must be a finite number"),
        ({"covariances": -np.tile(np.eye(6), (6, 1, 1))}, "negative variance"),
        ({"base_frame": ""}, "base_frame must be a frame's name"),
    ],
)
def test_malformed_input_is_refused_with_the_cause_and_the_place(change, cause):
    arguments = {"T_base_flange": GOOD.robot, "T_sensor_target": GOOD.sensor, "mount": GOOD.mount}
    with pytest.raises(CalibrationError, match=cause):
        calibrate_hand_eye(**arguments | change)
