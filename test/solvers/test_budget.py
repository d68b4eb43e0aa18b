from dataclasses import replace

import numpy as np
import pytest

import calib_ros
from calib_ros.model.response import Misses
from calib_ros.sim import arms
from calib_ros.sim.cells import SCENARIOS, FlawedCell, Scenario

TIMID = Scenario(count=6, tilt=np.radians(6.0), roll=np.radians(10.0))


def solved(scenario, seed, **options):
    cell = FlawedCell(scenario, seed)
    seen = cell.record()
    arguments = cell.joints(seen) | options
    return cell, calib_ros.calibrate_hand_eye(
        None, seen.T_sensor_target, "eye-in-hand", **arguments
    )


@pytest.mark.parametrize(("errors", "offset"), [(3, 0.0), (12, 0.0), (6, 3.0)])
def test_the_spread_of_the_mean_miss_is_that_of_random_draws(errors, offset):
    rng = np.random.default_rng(0)
    mean, root = offset * rng.normal(size=30), rng.normal(size=(30, errors))
    draws = mean + rng.normal(size=(20_000, errors)) @ root.T
    lengths = np.linalg.norm(draws.reshape(-1, 10, 3), axis=2).mean(axis=1)
    misses = Misses(mean, root @ root.T)
    stated = [misses.exceeded(0.95), misses.expected, misses.exceeded(0.05)]
    real = [np.quantile(lengths, 0.05), lengths.mean(), np.quantile(lengths, 0.95)]
    assert stated == pytest.approx(real, rel=0.12)


def test_fitting_the_arm_promises_what_the_next_solve_states_and_reaches():
    remedy = solved(SCENARIOS["good arm"], 3)[1].details["remedies"][0]
    cell, after = solved(SCENARIOS["good arm"], 3, free="geometry")
    assert "--free geometry" in remedy["action"]
    assert remedy["miss_after_m"] == pytest.approx(after.estimates["reach"].value, rel=0.2)
    assert remedy["range_m"][0] < cell.reach_miss(after, cell.stations(12)) < remedy["range_m"][1]


@pytest.mark.parametrize("arm", [arms.PERFECT, arms.GOOD])
def test_the_range_after_better_poses_holds_whether_or_not_timid_ones_hid_a_flawed_arm(arm):
    remedies = solved(replace(TIMID, arm=arm), 2)[1].details["remedies"]
    low, high = next(row["range_m"] for row in remedies if row["cause"] == "poses")
    cell, after = solved(Scenario(arm), 2)
    assert low < cell.reach_miss(after, cell.stations(12)) < high
