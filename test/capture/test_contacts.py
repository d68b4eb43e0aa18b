from types import SimpleNamespace as Message

import numpy as np
import pytest

from calib_ros.capture.messages import Reader, Thresholds
from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Reading
from calib_ros.capture.sampler import Rules, Sampler
from calib_ros.sim import puma


def header(tick):
    return Message(stamp=Message(sec=0, nanosec=tick * 10**7), frame_id="pen")


def wrench(tick, force):
    return Message(header=header(tick), wrench=Message(force=Message(x=0.0, y=0.0, z=force)))


def distance(tick, metres):
    return Message(header=header(tick), range=metres, min_range=0.01, max_range=0.2)


@pytest.mark.parametrize(
    ("kind", "make", "values"),
    [
        ("std_msgs/msg/Bool", lambda _, on: Message(data=on), [0, 0, 1, 1, 1, 0, 1]),
        ("geometry_msgs/msg/WrenchStamped", wrench, [30, 31, 22, 26, 20, 30, 40]),
        ("sensor_msgs/msg/Range", distance, [np.inf, 0.1, 0.049, 0.051, 0.04, 0.08, 0.03]),
    ],
)
def test_a_signal_gives_one_contact_each_time_that_it_comes_on(kind, make, values):
    reader = Reader(kind, Thresholds(contact_force=5, contact_range=0.05))
    readings = [reader.read(make(tick, value), tick * 10**7) for tick, value in enumerate(values)]
    assert [(reading.stamp, reading.contact) for reading in readings if reading] == [
        (2 * 10**7, True),
        (6 * 10**7, True),
    ]


def test_without_a_threshold_a_range_is_a_laser_pens_reading():
    reader = Reader("sensor_msgs/msg/Range", Thresholds())
    assert reader.read(distance(1, 0.1), 0).value.tolist() == [0.1]
    assert reader.read(distance(2, np.inf), 0) is None


def test_a_contact_takes_the_joints_at_its_stamp_while_the_robot_moves():
    robot = JointRobot("/joint_states", puma.chain())
    for stamp in (0, 1000):
        robot.add(stamp, puma.chain().names, [stamp / 1000] * 6)
    sampler = Sampler(robot, Rules())
    sampler.offer(Reading(250, contact=True))
    assert list(sampler.take().robot.joints.values()) == [0.25] * 6
