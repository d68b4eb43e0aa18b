from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, calibrate_hand_eye
from calib_ros.capture.sampler import Rules
from calib_ros.model.joints import Joints
from calib_ros.planning.information import Aim
from calib_ros.planning.motion import Planner, Speeds, trajectory
from calib_ros.planning.suggest import Advisor, Bounds, hint
from calib_ros.sim import puma
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from calib_ros.sim.hand_eye import HandEyeCell
from support import MOUNTS, error, inv, pose

CHAIN, BOUNDS = puma.chain(), Bounds(max_distance=0.25, max_angle=0.7)
PLANNER, START = Planner(CHAIN, puma.HOME, BOUNDS), CHAIN.pose(puma.HOME)


def advised(mount):
    cell = HandEyeCell.standard(mount)
    first = cell.record(np.array(PLANNER.generated(5, None)), np.random.default_rng(0))
    return cell, first, Advisor(*first, mount, BOUNDS)


@pytest.mark.parametrize("mount", MOUNTS)
def test_suggested_poses_keep_the_target_in_view_and_tell_more_than_random_ones(mount):
    (cell, first, advisor), rng = advised(mount), np.random.default_rng(1)
    candidates = advisor.candidates(START)
    seen = cell.sees(candidates)[:, :3, 3]
    assert (seen[:, 2] / np.linalg.norm(seen, axis=1) > np.cos(0.45)).all()

    def sigma(poses):
        robot = np.r_[first[0], poses]
        sensor = np.r_[first[1], cell.noise.disturb(cell.sees(poses), rng)]
        return np.linalg.norm(calibrate_hand_eye(robot, sensor, mount).tool.sigma[:3])

    (chosen, expected), random = advisor.rank(candidates, 10), advisor.random_poses(START)
    assert expected == sorted(expected, reverse=True)
    assert np.mean([sigma(candidates[chosen]) for _ in range(6)]) < 0.8 * np.mean(
        [sigma(rng.choice(random, 10)) for _ in range(6)]
    )


@pytest.mark.parametrize(
    "plan",
    [
        lambda: PLANNER.generated(12, None),
        lambda: PLANNER.generated(12, advised(MOUNTS[0])[2]),
        lambda: PLANNER.tcf(12, np.array([0.05, 0.02, 0])),
    ],
)
def test_limits_bounds_and_speed_caps_hold_all_along_every_move(plan):
    way = [puma.HOME, *plan(), puma.HOME]
    assert len(way) == 14
    for first, second in zip(way, way[1:], strict=False):  # noqa: RUF007
        times, positions, velocities = trajectory(CHAIN, first, second, Speeds(0.1, 0.4))
        offsets = error(CHAIN.pose(positions), START)
        assert (np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2) <= (0.25, 0.7)).all()
        assert ((positions >= CHAIN.limits[:, 0]) & (positions <= CHAIN.limits[:, 1])).all()
        assert (
            max(
                abs(np.diff(positions, axis=0) / np.diff(times)[:, None]).max(),
                abs(velocities).max(),
            )
            <= 0.4
        )
        assert (
            np.linalg.norm(np.diff(offsets[:, :3], axis=0), axis=1) / np.diff(times)
        ).max() <= 0.1
        assert_allclose([positions[-1], velocities[-1]], [second, np.zeros(6)], atol=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ([0, 0, 0, 0, 1.0, 0], "beyond the limits of puma_joint5"),
        ([0.6, 0, 0, 0, 0, 0], "max_distance"),
        ([0, 0, 0, 0, 0, 4], "more than 180°"),
        ([np.nan] * 6, "beyond the limits"),
    ],
)
def test_one_bad_taught_pose_refuses_the_whole_motion(change, cause):
    with pytest.raises(CalibrationError, match=f"nothing has moved: pose 1 .*{cause}"):
        PLANNER.checked([puma.HOME + 0.05, puma.HOME + change])


def test_bounds_that_leave_no_new_pose_give_no_suggestion():
    cell, first, _ = advised(MOUNTS[0])
    advisor = Advisor(*first, cell.mount, Bounds(0.0, 0.0))
    assert advisor.rank(advisor.candidates(first[0][0]), 3) == ([], [])
    with pytest.raises(CalibrationError, match="four samples first"):
        Advisor.of([], cell.mount, BOUNDS)


def test_the_tcf_moves_are_the_papers():
    start, shifted, turned = inv(START) @ CHAIN.pose(np.array(PLANNER.tcf(3, None)))
    assert_allclose(
        [start, shifted, turned],
        [np.eye(4), pose(positions=[0.008, 0, 0]), pose([0, 0, np.radians(4)])],
        atol=1e-7,
    )


def test_the_hint_is_in_the_flanges_own_axes():
    text = hint(START, START @ pose([0, np.radians(-20), 0], [0.05, 0, 0.004]), "tool0")
    assert text.startswith("In the axes of 'tool0', turn -20° about y, and shift +50 mm along x.")


def test_suggestions_are_new_by_the_collectors_own_rules():
    cell, first, _ = advised("eye-in-hand")
    advisor = Advisor(*first, cell.mount, Bounds(rules=Rules(new_distance=1, new_angle=0.6)))
    candidates = advisor.candidates(first[0][0], rounds=0)
    chosen = candidates[advisor.rank(candidates, 10)[0]]
    for index, flange in enumerate(chosen):
        others = np.r_[first[0], chosen[:index]]
        assert np.linalg.norm(error(others, flange)[:, 3:], axis=1).min() >= 0.6
    assert len(chosen) > 1


def test_two_generated_motions_can_be_driven_again_as_one_from_nearly_the_same_start():
    cell, planner = HandEyeCell.standard("eye-in-hand"), Planner(CHAIN, puma.HOME, Bounds())
    first = planner.generated(5, None)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        advisor = Advisor(*cell.record(np.array(first), rng), cell.mount, Bounds())
        poses = first + planner.generated(4, advisor, first[-1])
        again = Planner(CHAIN, puma.HOME + rng.normal(0, 0.001, 6), Bounds())
        assert len(again.checked(poses)) == 9


def test_poses_that_are_chosen_for_the_arm_tell_more_of_it_than_those_for_tool():
    cell = FlawedCell(replace(SCENARIOS["nominal URDF"], count=6, tilt=0.2, roll=0.3), 0)
    first, chain, misses = cell.record(), cell.robot.chain, []
    joints = Joints.of(*cell.joints(first).values())
    for aim in (Aim(), Aim("geometry")):
        advisor = Advisor(
            first.T_base_flange, first.T_sensor_target, "eye-in-hand", Bounds(), aim, joints
        )
        candidates = advisor.candidates(chain.pose(cell.robot.home), rounds=0)
        values, reached = chain.reach(candidates, cell.robot.home)
        more = values[reached][advisor.rank(candidates[reached], 8)[0]]
        both = cell.record(np.r_[first.joint_values, more])
        arm = cell.joints(both) | {"free": "geometry"}
        misses.append(
            calibrate_hand_eye(None, both.T_sensor_target, "eye-in-hand", **arm)
            .estimates["reach"]
            .value
        )
    assert misses[1] < misses[0]
