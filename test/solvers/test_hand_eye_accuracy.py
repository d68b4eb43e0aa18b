"""Noise, gross errors, error bars and real recordings."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from calib_ros import calibrate_hand_eye
from calib_ros.solvers.hand_eye.request import METHODS
from support import (
    MOUNTS,
    RECORDINGS,
    codes,
    error,
    from_noise,
    inv,
    jitter,
    pose,
    recording,
    scene,
    surprise,
)

ACCUSATIONS = {
    "direction",
    "quaternion-order",
    "notation",
    "scale",
    "pairing",
    "unobservable",
    "moved",
}
SURE = chi2.ppf(0.9999, 6)


def predicted(tool, base, robot, mount):
    return inv(base @ robot @ tool) if mount == "eye-in-hand" else base @ robot @ tool


def median_errors(found, truth):
    return np.median(np.linalg.norm(error(found, truth).reshape(-1, 2, 3), axis=2), axis=0)


@pytest.mark.parametrize("count", [8, 20])
def test_95_percent_regions_from_noise_hold_the_truth_about_that_often(count):
    hits = []
    for seed in range(80):
        truth = scene(MOUNTS[seed % 2], count, seed)
        result = calibrate_hand_eye(*truth.inputs)
        assert result.usable
        assert not ACCUSATIONS & set(codes(result))
        tool, base = from_noise(result.tool), from_noise(result.base)
        hits.append([surprise(tool, truth.tool), surprise(base, truth.base)])
    share = np.mean(np.array(hits) < chi2.ppf(0.95, 6), axis=0)
    assert (share >= 0.9).all(), share
    assert np.median(hits) > chi2.ppf(0.15, 6)  # Nor are they far too wide.


@pytest.mark.parametrize("count", [3, 10])
def test_repeats_of_a_pose_do_not_vouch_for_each_other(count):
    truth, rng = scene(count=count), np.random.default_rng(0)
    once, rows = calibrate_hand_eye(*truth.inputs), rng.permutation(6 * count) % count
    robot, sensor = (jitter(side[rows], rng, 1e-6, 1e-6) for side in (truth.robot, truth.sensor))
    sensor[7] = flipped(sensor[7:8])
    result = calibrate_hand_eye(robot, sensor, truth.mount)
    assert_allclose(result.tool.sigma, once.tool.sigma, rtol=0.1)
    assert_allclose(result.residuals.held_out_m, once.residuals.held_out_m, rtol=0.1)
    assert (result.residuals.set_aside, "repeats" in codes(result)) == ((7,), True)


def test_many_repeats_of_two_poses_are_too_few():
    truth, rows = scene(), [0, 1] * 10
    result = calibrate_hand_eye(truth.robot[rows], truth.sensor[rows], truth.mount)
    assert (result.usable, "Too few samples: 2" in result.findings[0].message) == (False, True)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_says_how_good_it_is(method):
    truth = scene()
    result = calibrate_hand_eye(*truth.inputs, method=method)
    expected = error(
        truth.sensor, predicted(result.tool.matrix, result.base.matrix, truth.robot, truth.mount)
    )
    assert_allclose(result.residuals.m, np.linalg.norm(expected[:, :3], axis=1), atol=1e-12)
    assert_allclose(result.residuals.rad, np.linalg.norm(expected[:, 3:], axis=1), atol=1e-12)
    assert result.residuals.m.mean() < result.residuals.held_out_m < 0.002
    assert surprise(result.tool, truth.tool) < SURE
    assert result.tool.sigma[:3].max() < 0.003


def flipped(sensor):
    """A planar target's second pose: its normal mirrored about the line of sight."""
    axis = np.cross(sensor[:, :3, 2], sensor[:, :3, 3])
    sine = np.linalg.norm(axis, axis=1, keepdims=True)
    turn = 2 * np.arctan2(sine, (sensor[:, :3, 2] * sensor[:, :3, 3]).sum(axis=1, keepdims=True))
    mirrored = sensor.copy()
    mirrored[:, :3, :3] = pose(axis / sine * turn)[:, :3, :3] @ sensor[:, :3, :3]
    return mirrored


@pytest.mark.parametrize("count", [10, 30])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda S, rng: jitter(S, rng, 0.2, 1.0),
        lambda S, _: flipped(S),
        lambda S, _: S @ pose([0, 0, np.pi], [0.2, 0.1, 0]),
    ],
    ids=["random", "flipped", "board turned"],
)
def test_40_percent_gross_errors_are_listed_and_do_no_harm(spoil, count):
    for seed in range(4):
        truth, rng = scene(MOUNTS[seed % 2], count, seed), np.random.default_rng(seed)
        bad = rng.choice(count, count * 4 // 10, replace=False)
        clean = truth.sensor.copy()
        truth.sensor[bad] = spoil(truth.sensor[bad], rng)
        gross = np.flatnonzero(np.linalg.norm(error(truth.sensor, clean)[:, 3:], axis=1) > 0.1)
        result = calibrate_hand_eye(*truth.inputs)
        assert result.usable, result.findings
        assert set(gross) <= set(result.residuals.set_aside) <= set(bad)
        assert "outliers" in codes(result)
        assert surprise(result.tool, truth.tool) < SURE
        assert abs(error(result.tool.matrix, truth.tool)[:3]).max() < 0.005


def test_positions_alone_survive_gross_errors_too():
    truth = scene(count=30)
    points = truth.sensor[:, :3, 3]
    points[::3] += np.random.default_rng(0).normal(0, 0.1, (10, 3))
    result = calibrate_hand_eye(truth.robot, points, truth.mount)
    assert result.residuals.set_aside == tuple(range(0, 30, 3))
    assert surprise(result.tool, truth.tool) < SURE


def test_a_papers_method_is_not_trusted_when_outliers_spoil_it():
    truth = scene()
    truth.sensor[::4] = jitter(truth.sensor[::4], np.random.default_rng(0), 0.3, 1.0)
    result = calibrate_hand_eye(*truth.inputs, method="axyb-linear")
    assert not result.usable
    assert surprise(result.tool, truth.tool) < SURE


def test_the_same_input_gives_the_same_answer():
    truth = scene(count=200)
    truth.sensor[::5] = flipped(truth.sensor[::5])
    first, second = (calibrate_hand_eye(*truth.inputs).tool for _ in range(2))
    # Not to the last bit: NumPy's sums depend on where in memory an array happens to lie.
    assert_allclose(first.matrix, second.matrix, rtol=0, atol=1e-12)
    assert_allclose(first.sigma, second.sigma, rtol=1e-9)


@pytest.mark.parametrize("factor", [0.02, 0.8, 37.0])
@pytest.mark.parametrize("mount", MOUNTS)
def test_the_sensors_scale_can_be_fitted(mount, factor):
    truth = scene(mount)
    truth.sensor[:, :3, 3] *= factor
    result = calibrate_hand_eye(*truth.inputs, fit_scale=True)
    scale = result.estimates["scale"]
    assert result.usable
    assert abs(scale.value - factor) < 4 * scale.sigma < 0.02 * factor
    assert max(surprise(result.tool, truth.tool), surprise(result.base, truth.base)) < SURE


def test_a_samples_own_covariance_makes_the_result_better():
    errors, sigmas = [], np.where(np.arange(16) % 4, 4.0, 0.2)[:, None] * np.repeat([5e-4, 2e-3], 3)
    for seed in range(12):
        truth = scene(count=16, seed=seed, noise=0)
        sensor = jitter(truth.sensor, np.random.default_rng(seed), sigmas[:, :3], sigmas[:, 3:])
        for given in (None, sigmas[:, :, None] ** 2 * np.eye(6)):
            result = calibrate_hand_eye(truth.robot, sensor, truth.mount, covariances=given)
            errors.append(np.linalg.norm(error(result.tool.matrix, truth.tool)[:3]))
    without, with_them = np.reshape(errors, (-1, 2)).mean(axis=0)
    assert with_them < 0.6 * without


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_real_recording_is_usable_unaccused_and_closes_as_well_as_opencvs_park(name):
    robot, sensor, mount = recording(name)
    result = calibrate_hand_eye(robot, sensor, mount)
    assert result.usable
    assert not ACCUSATIONS & set(codes(result))
    if not hasattr(cv2, "calibrateHandEye"):
        pytest.skip("this OpenCV has no calibrateHandEye to compare with")
    carrier = robot if mount == "eye-in-hand" else inv(robot)
    parts = [list(part.copy()) for T in (carrier, sensor) for part in (T[:, :3, :3], T[:, :3, 3])]
    park = np.eye(4)
    park[:3, :3], park[:3, 3:] = cv2.calibrateHandEye(*parts, method=cv2.CALIB_HAND_EYE_PARK)
    target = (carrier @ park @ sensor).mean(axis=0)
    left, _, right = np.linalg.svd(target[:3, :3])
    target[:3, :3] = left @ right
    ours = median_errors(predicted(result.tool.matrix, result.base.matrix, robot, mount), sensor)
    assert (ours < 1.2 * median_errors(inv(carrier @ park) @ target, sensor)).all()


def test_the_franka_result_is_near_its_authors():
    found = calibrate_hand_eye(*recording("franka.eye-in-hand")).tool
    assert (abs(found.matrix[:3, 3] - [0.0482, 0.0096, -0.0365]) < 3 * found.sigma[:3]).all()
