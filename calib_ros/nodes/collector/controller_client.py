"""Drives the arm through a FollowJointTrajectory controller, and stops it on any doubt."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from calib_ros.capture.robot import JointRobot, Robot
from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.waiting import Ticker
from calib_ros.planning.motion import Speeds, trajectory

_ANSWER_TIME = 5.0
_SLOWEST = 10  # By this factor a pendant's speed slider may slow a move down.
_ARRIVED = 0.02  # How near, in rad or m, each joint must be to where the plan has it.


@dataclass(frozen=True)
class MotionParameters:
    allow_motion: bool = parameter(
        False, "Let a calibrate goal move the robot. Only a running MoveIt checks for collisions."
    )
    replay: bool = parameter(False, "The inputs come from a bag, so nothing is ever moved.")
    controller: str = parameter(
        "/joint_trajectory_controller/follow_joint_trajectory", "The FollowJointTrajectory action."
    )
    max_speed: float = parameter(Speeds.max_speed, "Metres a second that the flange may reach.")
    max_joint_speed: float = parameter(
        Speeds.max_joint_speed, "Radians a second that a joint may reach."
    )
    stale_time: float = parameter(
        0.5, "Seconds without joint states after which the arm is stopped."
    )
    taught_poses: str = parameter(
        "", "A file of joint_names and joint_values; empty for the last run's."
    )


class ControllerClient:
    def __init__(
        self, node: Node, settings: MotionParameters, robot: Robot, ticker: Ticker
    ) -> None:
        if not min(settings.max_speed, settings.max_joint_speed, settings.stale_time) > 0:
            raise CalibrationError(
                "parameters max_speed, max_joint_speed and stale_time must be more than zero"
            )
        self._settings, self._robot, self._ticker = settings, robot, ticker
        self._name = process.resolved(node, "controller", settings.controller)
        # Without allow_motion there is no client, so that nothing can.
        self._client = (
            ActionClient(node, FollowJointTrajectory, self._name)
            if settings.allow_motion and not settings.replay
            else None
        )
        self._markers = node.create_publisher(MarkerArray, "markers", process.LATCHED)
        self._sent: Future | None = None
        self._stamp, self._heard = 0, 0.0

    async def here(self, pulse: Callable[[], None]) -> tuple[Chain, Array]:
        """The chain, and its joint values as of a message that has only just come."""
        robot = self._robot
        if not isinstance(robot, JointRobot):
            raise CalibrationError("motion needs robot_source joint_states, for the URDF's limits")
        try:
            old = robot.newest()
            if not await self._ticker.until(
                lambda: robot.newest() != old, self._settings.stale_time, pulse
            ):
                raise Unavailable(
                    f"the joint states are stale: none has come for {self._settings.stale_time:g} s"
                )
            self._stamp, self._heard = robot.newest(), time.monotonic()
            assert isinstance(robot.chain, Chain)
            return robot.chain, robot.chain.values(robot.at(self._stamp).joints)
        except Unavailable as cause:
            raise CalibrationError(str(cause)) from None

    def check_allowed(self) -> None:
        if self._settings.replay:
            raise CalibrationError("motion is off while a bag is replayed")
        if not self._settings.allow_motion:
            raise CalibrationError(
                "motion is off: set the parameter allow_motion, or ask for a dry_run"
            )

    async def move(self, origin: Array, goal: Array, pulse: Callable[[], None]) -> None:
        """From ``origin``, where the arm must be. Whatever ends this early also stops the arm."""
        self.check_allowed()
        assert self._client is not None
        if not await self._ticker.until(self._client.server_is_ready, _ANSWER_TIME, pulse):
            raise CalibrationError(f"nothing offers {self._name}: set the parameter controller")
        chain, values = await self.here(pulse)
        if abs(values - origin).max() > _ARRIVED:
            raise CalibrationError(
                "the arm is not where the last move should have left it, so it is not moved on"
            )
        times, positions, velocities = trajectory(
            chain, values, goal, Speeds(self._settings.max_speed, self._settings.max_joint_speed)
        )
        request = FollowJointTrajectory.Goal()
        request.trajectory.joint_names = list(chain.names)
        # The first point is the present position, without which MotoROS2 rejects a trajectory.
        request.trajectory.points = [
            JointTrajectoryPoint(
                positions=q.tolist(),
                velocities=v.tolist(),
                time_from_start=Duration(seconds=t).to_msg(),
            )
            for t, q, v in zip(times.tolist(), positions, velocities, strict=True)
        ]

        def watch() -> None:
            pulse()
            if (stamp := self._robot.newest()) != self._stamp:
                self._stamp, self._heard = stamp, time.monotonic()
            elif time.monotonic() - self._heard > self._settings.stale_time:
                raise CalibrationError(
                    "the arm was stopped: the joint states are stale, by "
                    f"{self._settings.stale_time:g} s"
                )

        pulse()
        self.check_allowed()
        self._sent = sent = self._client.send_goal_async(request)
        try:
            if (
                not await self._ticker.until(sent.done, _ANSWER_TIME, watch)
                or not sent.result().accepted
            ):
                raise CalibrationError(
                    f"{self._name} did not accept the move: is the controller active?"
                )
            ended = sent.result().get_result_async()
            if not await self._ticker.until(ended.done, _SLOWEST * times[-1] + _ANSWER_TIME, watch):
                raise CalibrationError(
                    f"the arm was stopped: the move took {_SLOWEST} times as long as planned"
                )
            self._sent, outcome = None, ended.result()
            if outcome.status != GoalStatus.STATUS_SUCCEEDED or outcome.result.error_code:
                raise CalibrationError(
                    "the controller aborted the move: "
                    f"{outcome.result.error_string or outcome.result.error_code}"
                )
        finally:
            self.stop()

    def shut_down(self) -> None:
        """Stop the arm, and never move it again."""
        self.stop()
        self._settings = replace(self._settings, allow_motion=False)

    def stop(self) -> None:
        """Cancel the move in progress, even one that the controller has yet to accept."""
        sent, self._sent = self._sent, None

        def cancel(future: Future) -> None:
            if future.result().accepted:
                future.result().cancel_goal_async()

        if sent is not None and sent.done():
            cancel(sent)
        elif sent is not None:
            sent.add_done_callback(cancel)

    def show(self, chain: Chain, poses: Sequence[Array], frame_prefix: str) -> None:
        """Each flange pose in RViz, as an arrow along its z axis with its number."""
        markers = [Marker(action=Marker.DELETEALL)]
        for index, flange in enumerate(chain.pose(values) for values in poses):
            arrow = Marker(
                ns="poses",
                id=index,
                type=Marker.ARROW,
                pose=convert.to_pose(flange @ se3.pose(se3.exp([0, -math.pi / 2, 0]))),
            )
            number = Marker(
                ns="numbers",
                id=index,
                type=Marker.TEXT_VIEW_FACING,
                pose=convert.to_pose(flange),
                text=str(index),
            )
            for marker, size in ((arrow, (0.06, 0.005, 0.005)), (number, (0.0, 0.0, 0.02))):
                marker.header.frame_id = frame_prefix + chain.base
                marker.scale.x, marker.scale.y, marker.scale.z = size
                marker.color.r, marker.color.g, marker.color.a = 1.0, 0.6, 1.0
            markers += [arrow, number]
        self._markers.publish(MarkerArray(markers=markers))
