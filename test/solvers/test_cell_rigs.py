"""Rigs of many cameras and tags on flawed arms: the frames and their error bars."""

import numpy as np
import pytest

from calib_ros import calibrate_cell
from calib_ros.geometry import se3
from calib_ros.sim import arms
from calib_ros.sim.rigs import Rig, RigScenario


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
