"""A cell that changes during its run is never usable and wrong, and a sound one is not accused."""

from functools import cache

import numpy as np
import pytest
from misreading import advised
from scipy.ndimage import gaussian_filter1d

from calib_ros import calibrate_hand_eye, calibrate_kinematics, calibrate_tcp
from calib_ros.sim import arms
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from support import MOUNTS, RECORDINGS, codes, error, message, pose, recording, scene

ROWS = np.arange(20)
SHIFT = np.array([2.0, -1.0, 2.0]) / 3


@cache
def typical(seed):
    taken = FlawedCell(SCENARIOS["typical"], seed).record()
    return taken.T_base_flange, taken.T_sensor_target


def shifted(poses, metres):
    return pose(positions=np.outer(metres, SHIFT)) @ poses


@pytest.mark.parametrize("seed", range(2))
def test_a_knock_of_3_mm_before_the_last_three_samples_is_named_with_its_row(seed):
    robot, sensor = typical(seed)
    result = calibrate_hand_eye(robot, shifted(sensor, 0.003 * (ROWS >= 17)), "eye-in-hand")
    assert not result.usable
    assert "just before sample 17" in message(result, "moved")


@pytest.mark.parametrize("seed", range(2))
def test_a_creep_of_2_mm_is_named(seed):
    robot, sensor = typical(seed)
    result = calibrate_hand_eye(robot, shifted(sensor, 0.002 * ROWS / 19), "eye-in-hand")
    assert (result.usable, "little by little" in message(result, "moved")) == (False, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_flawed_arm_whose_poses_are_in_order_is_not_accused(seed):
    robot, sensor = typical(seed)
    order = robot[:, 1, 3].argsort()
    assert "moved" not in codes(calibrate_hand_eye(robot[order], sensor[order], "eye-in-hand"))


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_recordings_are_not_accused(name):
    result = calibrate_hand_eye(*recording(name))
    assert result.usable
    assert not {"moved", "notation", "pairing", "unobservable"} & set(codes(result))


@pytest.mark.parametrize("mount", MOUNTS)
def test_a_changed_tcp_is_named_and_the_later_samples_give_the_new_tool(mount):
    truth, change = scene(mount), pose(positions=[0, 0, 0.15])
    robot = np.concatenate([truth.robot[:10], truth.robot[10:] @ change])
    wrong = calibrate_hand_eye(robot, truth.sensor, mount)
    assert message(wrong, "moved").startswith("The controller's TCP")
    result = calibrate_hand_eye(robot, truth.sensor, mount, **advised(wrong, "moved"))
    assert (wrong.usable, result.usable) == (False, True)
    assert abs(error(change @ result.tool.matrix, truth.tool)).max() < 0.005


@pytest.mark.parametrize("metres", [0.004 * (np.arange(80) >= 77), np.linspace(0, 0.004, 80)])
def test_a_change_in_a_long_run_is_named(metres):
    truth = scene(count=80)
    assert "moved" in codes(
        calibrate_hand_eye(truth.robot, shifted(truth.sensor, metres), truth.mount)
    )


def test_a_knock_between_two_rounds_of_the_same_poses_is_not_averaged_away():
    truth = scene(robot=np.tile(scene(count=10).robot, (2, 1, 1)))
    result = calibrate_hand_eye(
        truth.robot, shifted(truth.sensor, 0.006 * (ROWS >= 10)), truth.mount
    )
    assert "just before sample 10" in message(result, "moved")


def test_a_knock_after_the_first_samples_leaves_the_later_cell_usable():
    truth = scene()
    result = calibrate_hand_eye(truth.robot, shifted(truth.sensor, 0.03 * (ROWS < 3)), truth.mount)
    assert (result.usable, "of the cell after that" in message(result, "moved")) == (True, True)


def test_last_samples_that_disagree_with_each_other_are_mere_outliers():
    truth = scene()
    truth.sensor[17:, :3, 3] += 0.03 * np.eye(3)
    assert codes(calibrate_hand_eye(*truth.inputs)) == ["outliers"]


@pytest.mark.parametrize("metres", [0.003 * (ROWS >= 14), 0.003 * ROWS / 19])
def test_a_tip_that_moves_while_touching_is_named(metres):
    rng = np.random.default_rng(0)
    turns = pose([np.pi, 0, 0]) @ pose(rng.uniform(-0.7, 0.7, (20, 3)))
    at_the_point = pose(positions=rng.normal((0.5, 0.1, 0.2), 1e-4, (20, 3))) @ turns
    tips = np.array([0, 0, 0.15]) + np.outer(metres, SHIFT)
    assert "moved" not in codes(calibrate_tcp(at_the_point @ pose(positions=-tips[0])))
    result = calibrate_tcp(at_the_point @ pose(positions=-tips))
    assert (result.usable, "moved" in codes(result)) == (False, True)


@cache
def tracked():
    rng, robot = np.random.default_rng(0), arms.UR5E
    values = robot.home + rng.uniform(-0.8, 0.8, (50, 6))
    flanges = arms.FlawedArm(robot.chain, arms.NOMINAL, rng).flange(values)
    tips = (pose([0, 0, 1.0], [2, 0, 0]) @ flanges @ pose(positions=[0.03, 0, 0.1]))[:, :3, 3]
    return values, tips + rng.normal(0, 5e-5, tips.shape)


def by_tracker(values, positions, **options):
    robot = arms.UR5E
    model = {"urdf": robot.urdf, "tip": robot.flange, "positions": positions}
    return calibrate_kinematics(list(robot.chain.names), values, "positions", **model, **options)


def test_a_knocked_tracker_is_named_and_the_later_samples_serve():
    values, tips = tracked()
    knocked = tips + np.outer(0.002 * (np.arange(50) >= 20), SHIFT)
    wrong = by_tracker(values, knocked)
    assert "just before sample 20" in message(wrong, "moved")
    assert (wrong.usable, "urdf" in wrong.details) == (False, False)
    assert by_tracker(values, knocked, **advised(wrong, "moved")).usable


@pytest.mark.parametrize(
    ("cause", "corrupt"),
    [
        ("in degrees", np.degrees),
        ("includes", lambda q: q + np.eye(6)[2] * q[:, [1]]),
        ("wrong sign", lambda q: q * (1, 1, 1, 1, -1, 1)),
    ],
)
def test_kinematics_names_a_mistake_in_the_joints_and_mends_it(cause, corrupt):
    values, tips = tracked()
    wrong = by_tracker(corrupt(values), tips)
    assert (wrong.usable, cause in message(wrong, "notation")) == (False, True)
    result = by_tracker(corrupt(values), tips, **advised(wrong, "notation"))
    assert result.usable
    assert abs(result.tool.matrix[:3, 3] - (0.03, 0, 0.1)).max() < 0.002
    assert np.allclose(result.samples["joint_values"], values)
    assert result.settings["fixes"] == []


@pytest.mark.parametrize("seed", range(2))
def test_a_timid_rig_with_slow_errors_is_not_usable_and_confident(seed):
    rng = np.random.default_rng(seed)

    def slow(size):
        wander = gaussian_filter1d(rng.normal(size=(480, size)), 12, axis=0)[200:-200]
        return wander / wander.std()

    truth = scene(robot=pose([np.pi, 0, 0], [0.5, 0.1, 1.6]) @ pose(0.06 * slow(3), 0.08 * slow(3)))
    sensor = truth.sensor @ pose(0.01 * slow(3), slow(3) * (0.003, 0.003, 0.01))
    result = calibrate_hand_eye(truth.robot, sensor, truth.mount)
    miss = abs(error(result.tool.matrix, truth.tool))[:3]
    assert {"unobservable", "weak-axis"} & set(codes(result))
    assert not result.usable or (miss < 3 * result.tool.sigma[:3]).all()
