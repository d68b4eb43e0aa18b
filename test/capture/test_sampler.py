import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Reading
from calib_ros.capture.sampler import Rules, Sampler
from calib_ros.geometry.timeline import SECOND, Unavailable
from calib_ros.sim import puma
from calib_ros.sim.tour import Tour

CHAIN = puma.chain()
STATIONS = puma.HOME + np.array([[0.0], [0.2], [-0.2], [0.2], [0.4]])
TOUR = Tour(STATIONS, move_time=0.5, rest_time=1.0)


def replay(latency, start=100 * SECOND, robot=None):
    """Each reading carries the true flange pose, and arrives ``latency`` after its stamp."""
    robot = robot or JointRobot("/joint_states", CHAIN)
    sampler, samples = Sampler(robot, Rules()), []
    for tick in range(600):
        robot.add(start + tick * SECOND // 100, CHAIN.names, TOUR.at(tick / 100).tolist())
        if tick % 5 == 0:
            seconds = tick / 100 - latency
            sampler.offer(Reading(start + int(seconds * SECOND), CHAIN.pose(TOUR.at(seconds))))
        while sample := sampler.take(samples):
            samples.append(sample)
    return samples, sampler, robot


@pytest.mark.parametrize("latency", [0.003, 0.6, -0.25])
def test_one_sample_for_each_new_resting_pose_paired_at_the_sensors_stamp(latency):
    samples = replay(latency)[0]
    assert_allclose([list(sample.robot.joints.values()) for sample in samples[:2]], STATIONS[1:3])
    assert len(samples) == 3  # The third station repeats the first.
    for sample in samples:
        assert_allclose(sample.robot.T_base_flange, sample.reading.value, atol=1e-12)


@pytest.mark.parametrize("latency", [90.0, -1e6])
def test_mismatched_clocks_are_named(latency):
    samples, sampler, _ = replay(latency)
    assert (samples, sampler.status.fault) == ([], True)
    assert "use_sim_time" in sampler.status.text


def test_a_late_reading_serves_a_request_only_if_it_is_of_the_present_pose():
    robot = JointRobot("/joint_states", CHAIN)
    for tick in range(40):
        robot.add(SECOND + tick * SECOND // 10, CHAIN.names, STATIONS[tick // 20].tolist())
    sampler = Sampler(robot, Rules())
    sampler.forget()
    for seconds in (2, 4):
        sampler.offer(Reading(seconds * SECOND, np.eye(4)))
    assert sampler.take().reading.stamp == 4 * SECOND


def test_a_clock_that_jumps_back_is_survived():
    robot = replay(0.003)[2]
    assert len(replay(0.003, start=10 * SECOND, robot=robot)[0]) == 3


def test_joints_may_come_in_any_order_in_several_messages_and_wrap_around():
    robot = JointRobot("/joint_states", CHAIN)
    for stamp, last in ((0, np.pi - 0.1), (SECOND, 0.1 - np.pi)):
        robot.add(stamp, [*CHAIN.names[:2:-1], "gripper"], [last, 0.5, 0.4, 9.0])
    with pytest.raises(
        Unavailable, match="lacks puma_joint1, puma_joint2, puma_joint3; it has gripper"
    ):
        robot.newest()
    for stamp in (0, 2 * SECOND):
        robot.add(stamp, CHAIN.names[:3], [0.1, 0.2, 0.3])
    robot.add(3 * SECOND, CHAIN.names[:3], [np.nan, 0.2, 0.3])
    assert robot.newest() == SECOND
    assert_allclose(list(robot.at(SECOND // 2).joints.values()), [0.1, 0.2, 0.3, 0.4, 0.5, np.pi])


def test_nan_counts_only_in_a_joint_of_the_arm():
    robot = JointRobot("/joint_states", CHAIN)
    robot.add(SECOND, [*CHAIN.names, "gripper"], [np.nan, *puma.HOME[1:], 0.0])
    with pytest.raises(Unavailable, match=f"has NaN for {CHAIN.names[0]}"):
        robot.newest()
    robot.add(2 * SECOND, [*CHAIN.names, "gripper"], [*puma.HOME, np.nan])
    assert_allclose(robot.at(2 * SECOND).T_base_flange, CHAIN.pose(puma.HOME))
