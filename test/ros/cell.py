"""The test's side of a cell: it plays the robot and the sensor, and listens to tf."""

import shutil
import time
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from calib_ros import srv
from calib_ros.nodes.common.convert import to_points, to_pose, to_time, to_transform
from support import from_rows, inv

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
COLLECTOR = {
    "robot_source": "tf",
    "base_frame": "base",
    "flange_frame": "flange",
    "settle_time": 0.03,
    "fault_timeout": 40.0,  # Other nodes may be slow to start on a busy machine.
    "sensor_topic": "/seen",
}
COVARIANCE = np.diag([1e-6, 1e-6, 4e-6, 1e-5, 1e-5, 1e-5])
needs_launch = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="ros2 launch is not installed"
)


def launch(sandbox, name, *arguments):
    sandbox.environment["HOME"] = str(sandbox.folder)
    return sandbox.spawn(
        "launch",
        ["ros2", "launch", "--noninteractive", "calib_ros", f"{name}.launch.py", *arguments],
    )


def matrix(pose):
    p, q = (
        (pose.position, pose.orientation)
        if hasattr(pose, "position")
        else (pose.translation, pose.rotation)
    )
    return from_rows([p.x, p.y, p.z, q.x, q.y, q.z, q.w])


def reading(kind, sensor, stamp):
    if kind is TransformStamped:
        return to_transform("sensor", "target", sensor, stamp)
    message = kind()
    message.header.stamp, message.header.frame_id = stamp, "sensor"
    if kind is PointStamped:
        message.point = to_points([sensor[:3, 3]])[0]
    elif kind is PoseWithCovarianceStamped:
        message.pose.pose, message.pose.covariance = to_pose(sensor), COVARIANCE.ravel()
    else:
        message.pose = to_pose(sensor)
    return message


class Player:
    """Publishes whatever ``robot`` and ``sensor`` hold; the sensor on tf if ``kind`` is None."""

    def __init__(self, sandbox, kind=PoseStamped, topic="/seen", prefix=""):
        self.robot = self.sensor = None
        self.sensor_offset = self._ticks = 0
        self._sandbox, self._kind, self._prefix = sandbox, kind, prefix
        self._tf = sandbox.node.create_publisher(TFMessage, "/tf", 100)
        if kind:
            self._sensor = sandbox.node.create_publisher(kind, topic, qos_profile_sensor_data)
        self.timer = sandbox.node.create_timer(0.02, self._publish)

    def _publish(self):
        now, self._ticks = time.time_ns(), self._ticks + 1
        if self.robot is not None:
            flange = to_transform(
                f"{self._prefix}base", f"{self._prefix}flange", self.robot, to_time(now)
            )
            self._tf.publish(TFMessage(transforms=[flange]))
        if self.sensor is not None:
            message = reading(
                self._kind or TransformStamped, self.sensor, to_time(now + self.sensor_offset)
            )
            if self._kind:
                self._sensor.publish(message)
            else:
                self._tf.publish(TFMessage(transforms=[message]))

    def settle(self):
        """Wait until the new pose has been published a few times."""
        ticks = self._ticks
        self._sandbox.wait(lambda: self._ticks > ticks + 4, "the player")

    def play(self, robots, sensors, counts):
        """Hold each pose until the feedback, which ``counts`` gathers, shows its sample."""
        for index, (self.robot, self.sensor) in enumerate(zip(robots, sensors, strict=True), 1):
            self._sandbox.wait(lambda index=index: index in counts, f"sample {index}")

    def run(self, action, name, robots, sensors, **goal):
        counts, self.robot, self.sensor = set(), robots[0], sensors[0]
        self.settle()
        handle = self._sandbox.begin(
            action,
            name,
            lambda feedback: counts.add(feedback.count),
            count=len(robots),
            fresh=True,
            **goal,
        )
        self.play(robots[:-1], sensors[:-1], counts)
        self.robot, self.sensor = robots[-1], sensors[-1]
        return self._sandbox.finish(handle)


class StaticTree:
    """What any tf listener makes of /tf_static: the last parent and pose of each child."""

    def __init__(self, sandbox):
        self.links, self._sandbox = {}, sandbox
        sandbox.node.create_subscription(TFMessage, "/tf_static", self._hear, LATCHED)

    def _hear(self, message):
        for item in message.transforms:
            self.links[item.child_frame_id] = (item.header.frame_id, matrix(item.transform))

    def _from_root(self, frame):
        pose = np.eye(4)
        for _ in self.links:
            if frame in self.links:
                frame, link = self.links[frame]
                pose = link @ pose
        return frame, pose

    def shows(self, parent, child, expected):
        (root, T_root_parent), (other, T_root_child) = map(self._from_root, (parent, child))
        return root == other and np.allclose(
            inv(T_root_parent) @ T_root_child, expected, atol=1e-9, rtol=0
        )

    def expect(self, result):
        for item in result.transforms.values():
            self._sandbox.wait(
                lambda t=item: self.shows(t.parent, t.child, t.matrix), f"'{item.child}' on tf", 20
            )


def held(sandbox):
    return sandbox.call(srv.ListSamples, "list_samples").samples
