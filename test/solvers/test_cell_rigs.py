"""Rigs of many cameras and tags on flawed arms: the frames and their error bars."""

from functools import cache

import numpy as np
import pytest

from calib_ros import calibrate_cell
from calib_ros.geometry import se3
from calib_ros.sim import arms
from calib_ros.sim.rigs import Rig, RigScenario, tag_pose
from workcell import said


def share_inside(result, rig):
    """Of the frames whose position's 95% region holds the truth."""
    inside = []
    for name, item in result.transforms.items():
        error = se3.difference(item.matrix, rig.truth[name])[:3]
        inside.append(error @ np.linalg.solve(item.covariance[:3, :3], error) < 7.81)
    return np.mean(inside)


def test_a_slow_rig_with_flipped_tags_is_found_within_its_error_bars():
    rig = Rig(RigScenario(focal=0.003, centre=2.0, size=0.002, flipped=0.15, rows=1500), 1)
    result = calibrate_cell(**rig.record().arguments(), on=rig.on)
    assert result.usable
    assert 0.1 < len(result.residuals.set_aside) / 1500 < 0.2
    assert max(se3.distance(result.transforms[n].matrix, rig.truth[n])[0] for n in rig.on) < 0.015
    assert share_inside(result, rig) > 0.85


@pytest.mark.parametrize("seed", [0, 3])
def test_a_slow_rig_on_a_hobby_arm_keeps_error_bars_of_the_size_of_its_errors(seed):
    rig = Rig(RigScenario(arms.HOBBY, focal=0.003, centre=2.0, size=0.002, rows=1000), seed)
    result = calibrate_cell(**rig.record().arguments(), on=rig.on)
    assert result.usable
    assert max(item.sigma[:3].max() for item in result.transforms.values()) < 0.15
    assert share_inside(result, rig) > 0.85


@cache
def small_rig():
    rig = Rig(RigScenario(cameras=4, tags=8, rows=400, focal=0.003, centre=2.0, size=0.002), 0)
    return rig, rig.record()


def changed_rig():
    """The small rig, a copy of its samples, and the rows of one tag."""
    rig, samples = small_rig()
    return rig, samples[np.arange(len(samples))], np.flatnonzero(samples.targets == "tag3")


def flip(samples, rows):
    samples.readings[rows] = [tag_pose(corners, True) for corners in samples.corners[rows]]


@pytest.mark.parametrize("whose", ["one tag's", "all"])
def test_flipped_poses_do_not_outvote_the_true_ones(whose):
    rig, samples, own = changed_rig()
    flipped = own[own % 5 > 0] if whose == "one tag's" else np.arange(0, len(samples), 2)
    flip(samples, flipped)
    result = calibrate_cell(**samples.arguments(), on=rig.on)
    assert result.usable
    turns = [se3.distance(result.transforms[name].matrix, rig.truth[name])[1] for name in rig.on]
    assert max(turns) < np.radians(1.5)
    assert np.isin(flipped, result.residuals.set_aside).mean() > 0.9


def test_a_tag_that_is_seen_once_among_flipped_ones_may_be_flipped_too():
    rig, samples, own = changed_rig()
    flip(samples, own[:1])
    result = calibrate_cell(
        **samples[~np.isin(range(len(samples)), own[1:])].arguments(), on=rig.on
    )
    assert "'tag3' rests on views from one side" in said(result, "unchecked")
    tag = result.transforms["tag3"]
    turn = se3.distance(tag.matrix, rig.truth["tag3"])[1]
    assert np.radians(10) < turn < 10 * np.linalg.norm(tag.sigma[3:])


def test_a_tag_of_another_size_is_left_out_and_its_factor_is_told():
    rig, samples, own = changed_rig()
    samples.readings[own, :3, 3] *= 1.25
    result = calibrate_cell(**samples.arguments(), on=rig.on)
    assert "tag3" not in result.transforms
    assert "1.2" in said(result, "bad-target").partition("seem to be ")[2][:4]


def test_a_wrong_size_of_all_the_tags_blocks_unless_the_scale_is_fitted():
    rig, samples, _ = changed_rig()
    samples.readings[:, :3, 3] *= 1.25
    given, fitted = (
        calibrate_cell(**samples.arguments(), on=rig.on, fit_scale=fit) for fit in (False, True)
    )
    assert (given.usable, fitted.usable) == (False, True)
    assert "about 1.2" in said(given, "scale")
    assert max(se3.distance(fitted.transforms[n].matrix, rig.truth[n])[0] for n in rig.on) < 0.015
