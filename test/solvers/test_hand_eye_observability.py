import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import calibrate_hand_eye
from calib_ros.solvers.hand_eye.request import METHODS
from support import MOUNTS, codes, error, jitter, message, pose, scene


def scara(mount, seed=0, noise=1.0, robot_noise=0.0):
    truth = scene(mount, 20, seed, noise, turns=(0, 0, 1.2))
    truth.robot = jitter(truth.robot, np.random.default_rng(seed), robot_noise / 2, robot_noise)
    return truth


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_samples_say_so(count, method):
    truth = scene()
    result = calibrate_hand_eye(
        truth.robot[:count], truth.sensor[:count], truth.mount, method=method
    )
    assert not result.usable
    assert f"Too few samples: {count}" in message(result, "unobservable")


@pytest.mark.parametrize("method", METHODS)
def test_a_frozen_robot_is_named(method):
    truth = scene()
    frozen = jitter(truth.robot[[0] * 20], np.random.default_rng(0), 1e-5, 1e-5)
    result = calibrate_hand_eye(frozen, truth.sensor, truth.mount, method=method)
    assert not result.usable
    assert "did not move" in message(result, "unobservable")
    assert np.isfinite(result.tool.matrix).all()


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize(
    ("noise", "robot_noise"), [(0, 0), (1, 0), (1, 0.001), (0.1, 0.01), (5, 0.005)]
)
def test_noise_does_not_hide_a_scaras_free_axis_and_the_rest_is_solved(mount, noise, robot_noise):
    for seed in range(4):
        truth = scara(mount, seed, noise, robot_noise)
        result = calibrate_hand_eye(*truth.inputs, flange_frame="tool0")
        assert not result.usable
        assert set(codes(result)) == {"unobservable"}
        assert "the z axis of 'tool0'" in message(result, "unobservable")
        assert "--tool-z" in message(result, "unobservable")
        assert result.tool.unknown == ("z",)
        assert (abs(error(result.tool.matrix, truth.tool)) < 5 * result.tool.sigma + 1e-9).all()


@pytest.mark.parametrize("method", METHODS)
def test_one_axis_is_unusable_by_every_method(method):
    assert not calibrate_hand_eye(*scara("eye-in-hand").inputs, method=method).usable


@pytest.mark.parametrize("mount", MOUNTS)
def test_a_supplied_offset_completes_a_scara(mount):
    truth = scara(mount, noise=0)
    result = calibrate_hand_eye(*truth.inputs, tool_z=truth.tool[2, 3])
    assert result.usable
    assert_allclose(result.tool.matrix, truth.tool, atol=1e-9)
    assert_allclose(result.base.matrix, truth.base, atol=1e-9)


def test_an_offset_along_another_axis_does_not():
    assert not calibrate_hand_eye(*scara("eye-in-hand").inputs, tool_x=0.04).usable


@pytest.mark.parametrize("mount", MOUNTS)
def test_a_cartesian_robot_yields_the_rotation_and_takes_the_position(mount):
    truth = scene(mount, turns=(0, 0, 0))
    result = calibrate_hand_eye(*truth.inputs)
    assert not result.usable
    assert result.tool.unknown == ("x", "y", "z")
    assert abs(error(result.tool.matrix, truth.tool)[3:]).max() < 0.006
    completed = calibrate_hand_eye(*truth.inputs, tool_x=0.04, tool_y=-0.03, tool_z=0.09)
    assert completed.usable
    assert abs(error(completed.base.matrix, truth.base)).max() < 0.006


def test_turning_one_joint_alone_leaves_the_rotation_about_it_free_too():
    robot = pose([np.pi, 0, 0], [0.5, 0.1, 0.6]) @ pose(np.linspace(-1, 1, 15)[:, None] * [0, 0, 1])
    result = calibrate_hand_eye(*scene(robot=robot).inputs)
    assert not result.usable
    assert "TOOL's rotation about the z axis of 'flange' is unknown" in message(
        result, "unobservable"
    )


def test_a_slanted_free_axis_is_given_by_its_components():
    truth = scara("eye-in-hand")
    result = calibrate_hand_eye(
        truth.robot @ pose([np.arcsin(0.6), 0, 0]), truth.sensor, truth.mount
    )
    assert "(0.00, 0.60, 0.80) in 'flange'" in message(result, "unobservable")


def test_a_nearly_free_axis_is_named_with_its_error_bar():
    result = calibrate_hand_eye(*scene(turns=(0.015, 0.015, 1), noise=2).inputs)
    assert not result.usable
    assert "the z axis of 'flange' is nearly free" in message(result, "unobservable")


def test_a_few_tilted_poses_are_not_mistaken_for_outliers():
    for seed in range(6):
        robot = np.r_[scara("eye-in-hand", seed).robot, scene(count=3, seed=seed).robot]
        truth = scene(robot=robot, seed=seed)
        result = calibrate_hand_eye(*truth.inputs)
        assert (result.usable, result.residuals.set_aside) == (True, ())
        assert abs(error(result.tool.matrix, truth.tool)).max() < 0.005


def test_outliers_do_not_count_as_a_second_axis():
    truth = scara("eye-in-hand")
    truth.robot[[4, 11]] = truth.robot[[4, 11]] @ pose([[0.6, 0, 0], [0, 0.7, 0]])
    result = calibrate_hand_eye(*truth.inputs)
    assert not result.usable
    assert result.tool.unknown == ("z",)


def test_a_point_that_is_always_seen_in_the_same_place_leaves_the_sensors_rotation_free():
    truth = scene(noise=0)
    robot = truth.robot.copy()
    robot[:, :3, 3] = [0.5, 0, 0] - (robot[:, :3, :3] @ (truth.tool @ [0, 0, 0.4, 1])[:3])
    points = np.random.default_rng(0).normal([0, 0, 0.4], 5e-4, (20, 3))
    result = calibrate_hand_eye(robot, points, "eye-in-hand")
    assert not result.usable
    assert "rotation" in message(result, "unobservable")
