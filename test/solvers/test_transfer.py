import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import (
    CalibrationError,
    Result,
    Transform,
    calibrate_from_clouds,
    calibrate_hand_eye,
    export_result,
    predict_miss,
    sensor_to_base,
)
from calib_ros.sim import arms
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from calib_ros.sim.clouds import CloudCell, CloudScenario
from support import MOUNTS, error, inv, pose, scene

SEEN = pose([[0.1, 0.2, 0.3], [1, 0, 0]], [[0.1, 0, 0.4], [-0.3, 0.2, 1.5]])


@pytest.mark.parametrize("mount", MOUNTS)
def test_readings_land_where_they_are_with_a_fitted_scale(mount):
    truth = scene(mount, noise=1e-4)
    truth.sensor[:, :3, 3] *= 1.05
    result = calibrate_hand_eye(*truth.inputs, fit_scale=True)
    flange, seen = truth.robot[3], SEEN.copy()
    seen[:, :3, 3] *= 1.05
    expected = (flange @ truth.tool if mount == "eye-in-hand" else inv(truth.base)) @ SEEN
    assert_allclose(sensor_to_base(result, seen, flange).poses, expected, atol=1e-5)
    points = sensor_to_base(result, seen[:, :3, 3], [flange, flange])
    assert_allclose(points.poses[:, :3, 3], expected[:, :3, 3], atol=1e-5)
    assert points.sigma_m[0] < points.sigma_m[1]


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_covariance_is_that_of_the_errors(mount):
    """The mount and the reading are drawn from their own covariances, and chained as matrices."""
    truth, rng = scene(mount), np.random.default_rng(0)
    result, flange = calibrate_hand_eye(*truth.inputs), truth.robot[3]
    stated = result.tool if mount == "eye-in-hand" else result.base
    steps = rng.multivariate_normal(np.zeros(6), stated.covariance, 20000)
    drawn = pose(steps[:, 3:]) @ stated.matrix
    drawn[:, :3, 3] = stated.matrix[:3, 3] + steps[:, :3]
    sensors = flange @ drawn if mount == "eye-in-hand" else inv(drawn)
    readings = np.tile(SEEN[1], (len(steps), 1, 1))
    readings[:, 2, 3] += rng.normal(0, 0.002, len(steps))
    found = sensor_to_base(result, SEEN[1:], flange, covariances=np.diag([0, 0, 0.002**2, 0, 0, 0]))
    whitener = inv(np.linalg.cholesky(found.covariances[0]))
    errors = error(sensors @ readings, found.poses[0]) @ whitener.T
    assert_allclose(np.cov(errors.T), np.eye(6), atol=0.05)


def test_joints_go_through_the_corrected_arm():
    cell = FlawedCell(SCENARIOS["nominal URDF"], 0)
    seen = cell.record()
    result = calibrate_hand_eye(
        None, seen.T_sensor_target, "eye-in-hand", free="geometry", **cell.joints(seen)
    )
    fresh = cell.record(cell.stations(6))
    places = [
        sensor_to_base(result, [view], joints=dict(zip(cell.robot.chain.names, row, strict=True)))
        for view, row in zip(fresh.T_sensor_target, fresh.joint_values, strict=True)
    ]
    nominal = sensor_to_base(result, fresh.T_sensor_target, fresh.T_base_flange).poses
    scatter = np.std([each.poses[0, :3, 3] for each in places], axis=0).max()
    assert scatter < 0.5 * np.std(nominal[:, :3, 3], axis=0).max()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "give its pose, T_base_flange"),
        ({"T_base_flange": [np.eye(4)] * 3}, "3 entries for 2 readings"),
        ({"T_base_flange": np.eye(4), "sensor": "eye"}, "sensor"),
        ({"T_base_flange": np.eye(4), "covariances": np.eye(3)}, "covariances"),
    ],
)
def test_what_is_missing_is_named(arguments, cause):
    with pytest.raises(CalibrationError, match=cause):
        sensor_to_base(calibrate_hand_eye(*scene().inputs), SEEN, **arguments)


def test_a_depth_cameras_fitted_offset_and_scale_are_taken_out():
    cell = CloudCell(CloudScenario(points=600, noise=1e-5, boxes=0, scale=1.02, offset=0.01), 0)
    flanges, clouds = cell.record()
    result = calibrate_from_clouds(flanges, clouds, "eye-in-hand", fit_scale=True, fit_offset=True)
    points = clouds[0][np.isfinite(clouds[0]).all(axis=1)]
    heights = (inv(cell.scene) @ sensor_to_base(result, points, flanges[0]).poses)[:, 2, 3]
    assert abs(heights).max() < 5e-4
    assert "only for readings that are corrected" in export_result(result, "launch")


def test_a_sensor_hangs_on_what_was_found_anew_and_not_on_the_urdfs_word():
    robot, shift = arms.UR5E, pose([0, 0, 0.1], [1.0, 0.2, 0])
    foot = (
        f'<joint name="j" type="fixed"><parent link="floor"/><child link="{robot.base}"/></joint>'
    )
    frames = {
        robot.base: Transform("floor", robot.base, shift, np.diag([4e-6, 0, 0, 0, 0, 0])),
        "eye": Transform("plate", "eye", SEEN[0], np.zeros((6, 6))),
    }
    result = Result(
        "cell",
        frames,
        samples={"urdf": robot.urdf.replace("</robot>", foot + "</robot>"), "sensors": ["eye"]},
        settings={"on": {"plate": robot.flange}, "known": {"plate": [0, 0, 0.02, 0, 0, 0, 1]}},
    )
    joints = dict(zip(robot.chain.names, robot.home, strict=True))
    found = sensor_to_base(result, SEEN, joints=joints)
    plate = shift @ robot.chain.pose(robot.home) @ pose(positions=[0, 0, 0.02])
    assert_allclose(found.poses, plate @ SEEN[0] @ SEEN, atol=1e-12)
    assert_allclose(found.sigma_m, 0.002)


def test_one_point_or_pose_needs_no_list():
    truth = scene()
    result = calibrate_hand_eye(*truth.inputs)
    for reading in (truth.sensor[0], truth.sensor[0, :3, 3]):
        (found,) = sensor_to_base(result, reading, truth.robot[0]).poses
        assert_allclose(found[:3, 3], inv(truth.base)[:3, 3], atol=0.01)
    assert predict_miss(result, found[:3, 3]) == predict_miss(result, [found[:3, 3]])
