"""A cell with the habits of real drivers. Each starts when the test says so."""

import threading
import time
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_ros import action, calibrate_hand_eye, srv
from calib_ros.nodes.common.convert import to_pose, to_time, to_transform
from calib_ros.sim import puma
from calib_ros.sim.hand_eye import HandEyeCell
from cell import LATCHED, StaticTree
from support import pose

CHAIN = puma.chain()
TRUTH = HandEyeCell.standard("eye-in-hand")
STATIONS = TRUTH.stations(6, np.random.default_rng(0))
URDF = puma.urdf().replace(puma.BASE_FRAME, "base_link").replace(puma.FLANGE_FRAME, "tool0")
OPTICAL = "camera_color_optical_frame"
CONTROLLER = "/scaled_joint_trajectory_controller/follow_joint_trajectory"
COLLECTOR = {
    "mount": "eye-in-hand",
    "sensor_topic": "/target_pose",
    "settle_time": 0.05,
    "fault_timeout": 40.0,  # Other nodes may be slow to start on a busy machine.
    "stale_time": 5.0,
    "controller": CONTROLLER,
}


def true_result(**frames):
    flanges = CHAIN.pose(STATIONS)
    names = {"base_frame": "base_link", "flange_frame": "tool0", "sensor_frame": OPTICAL}
    return calibrate_hand_eye(flanges, TRUTH.sees(flanges), TRUTH.mount, **names | frames)


class Drivers:
    def __init__(self, sandbox):
        self.values, self.in_view, self.sensor_lag = STATIONS[0], True, 0.0
        self.trajectories = []
        self._sandbox, self._node, self._cycle = sandbox, sandbox.node, []
        sandbox.node.create_timer(0.02, self._publish)

    def _publish(self):
        now = time.time_ns()
        for publish in self._cycle:
            publish(now)

    def _send_once(self, parent, child, matrix):
        transform = to_transform(parent, child, matrix, to_time(0))
        self._node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[transform])
        )

    def start_all(self, prefix=""):
        self.start_arm()
        self.start_state_publisher(prefix)
        self.start_camera()
        self.start_detector()
        return self

    def start_arm(self):
        """Joints come in an order of their own, with NaN for one that has no position interface."""
        publisher = self._node.create_publisher(JointState, "/joint_states", 10)

        def publish(now):
            names, values = ["gripper", *CHAIN.names[::-1]], [np.nan, *self.values[::-1].tolist()]
            state = JointState(name=names, position=values)
            state.header.stamp = to_time(now)
            publisher.publish(state)

        self._cycle.append(publish)
        server = ActionServer(self._node, FollowJointTrajectory, CONTROLLER, self._follow)
        self._sandbox.callback(server.destroy)

    def _follow(self, handle):
        """It rejects a trajectory that does not begin at the present position, as MotoROS2 does."""
        points = handle.request.trajectory.points
        start = points[0].time_from_start
        if (start.sec, start.nanosec) != (0, 0) or abs(
            self.values - points[0].positions
        ).max() > 1e-6:
            handle.abort()
            return FollowJointTrajectory.Result(error_code=-1, error_string="not where the arm is")
        self.trajectories.append(np.array([point.positions for point in points]))
        self.values = np.array(points[-1].positions)
        handle.succeed()
        return FollowJointTrajectory.Result()

    def start_state_publisher(self, prefix="", offset=0.0):
        """Fixed joints go out once. An ``offset`` in every joint makes it another arm."""
        if not offset:
            description = self._node.create_publisher(String, "/robot_description", LATCHED)
            description.publish(String(data=URDF))
        self._send_once("world", f"{prefix}base_link", pose(positions=[0, 0, 0.8]))
        publisher = self._node.create_publisher(TFMessage, "/tf", 100)

        def publish(now):
            frames, flange = (
                (f"{prefix}base_link", f"{prefix}tool0"),
                CHAIN.pose(self.values + offset),
            )
            publisher.publish(TFMessage(transforms=[to_transform(*frames, flange, to_time(now))]))

        self._cycle.append(publish)

    def start_camera(self):
        self._send_once("camera_link", OPTICAL, pose([-1.2, 1.2, -1.2], [0, 0.015, 0]))

    def start_detector(self, kind=PoseStamped, fill=None, topic="/target_pose"):
        """``fill`` gives the message's fields from the target's pose."""
        publisher = self._node.create_publisher(kind, topic, 10)

        def publish(now):
            if self.in_view:
                seen = to_pose(TRUTH.sees(CHAIN.pose(self.values)))
                message = kind(**fill(seen)) if fill else kind(pose=seen)
                message.header.stamp = to_time(now - int(1e9 * self.sensor_lag))
                message.header.frame_id = OPTICAL
                publisher.publish(message)

        self._cycle.append(publish)

    def start_tag_detector(self, tag):
        publisher = self._node.create_publisher(TFMessage, "/tf", 100)

        def publish(now):
            seen = TRUTH.sees(CHAIN.pose(self.values))
            publisher.publish(
                TFMessage(transforms=[to_transform(OPTICAL, tag, seen, to_time(now))])
            )

        self._cycle.append(publish)

    def calibrate(self, namespace="/calib", **goal):
        """Jog through the stations, and return the goal's result."""
        counts, self.values = {0}, STATIONS[0]
        self._sandbox.call(srv.ListSamples, f"{namespace}/list_samples")
        pause(self._sandbox, 0.2)
        handle = self._sandbox.begin(
            action.Calibrate,
            f"{namespace}/calibrate",
            lambda feedback: counts.add(feedback.count),
            count=len(STATIONS),
            fresh=True,
            **goal,
        )
        ended = handle.get_result_async()
        for count, self.values in enumerate(STATIONS, 1):
            self._sandbox.wait(lambda n=count: n in counts or ended.done(), f"sample {count}")
        return self._sandbox.finish(handle)


class ParentWatch(StaticTree):
    """A running listener, which also notes every parent that a frame is ever given."""

    def __init__(self, sandbox):
        self.parents = defaultdict(set)
        super().__init__(sandbox)
        sandbox.node.create_subscription(TFMessage, "/tf", self._hear, 100)

    def _hear(self, message):
        super()._hear(message)
        for item in message.transforms:
            self.parents[item.child_frame_id].add(item.header.frame_id)

    def second_parents(self):
        return {child: parents for child, parents in self.parents.items() if len(parents) > 1}


def pause(sandbox, seconds):
    end = time.monotonic() + seconds
    sandbox.wait(lambda: time.monotonic() > end, "time to pass")


@contextmanager
def spinning(sandbox):
    """The drivers go on, on a thread, while the test waits for a browser. It must call no service."""
    done = threading.Event()
    thread = threading.Thread(target=sandbox.wait, args=(done.is_set, "the browser", 600))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def ended(sandbox, process):
    """The exit status. The drivers keep running meanwhile."""
    sandbox.wait(lambda: process.poll() is not None, "the process to end")
    return process.returncode
