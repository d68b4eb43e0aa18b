"""The simulated arm's FollowJointTrajectory controller."""

import numpy as np
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import Pose
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from calib_ros.capture.messages import nanoseconds, pose_vector
from calib_ros.geometry import checks
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.nodes.common.waiting import Ticker

_JOG_SPEED = 1.0  # Of the joint that moves most, in rad/s.


class SimController:
    """``at`` gives the joint values at a stamp, from the trajectories so far."""

    def __init__(self, node: Node, chain: Chain, start: Array) -> None:
        self._node, self._chain, self._ticker = node, chain, Ticker(node)
        self._stamps, self._values = np.zeros(1), start[None]
        group = ReentrantCallbackGroup()
        ActionServer(
            node,
            FollowJointTrajectory,
            "follow_joint_trajectory",
            self._follow,
            callback_group=group,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def at(self, stamp: int) -> Array:
        return np.array([np.interp(stamp, self._stamps, column) for column in self._values.T])

    def _now(self) -> int:
        return self._node.get_clock().now().nanoseconds

    def _continue(self, delays: list[int], values: list[Array]) -> int:
        """Replace the future with these points, and return the last one's stamp."""
        now = self._now()
        recent, here = (self._stamps > now - SECOND) & (self._stamps < now), self.at(now)
        self._values = np.array([self.at(now - SECOND), *self._values[recent], here, *values])
        self._stamps = np.r_[now - SECOND, self._stamps[recent], now + np.array([0, *delays])]
        return int(self._stamps[-1])

    def jog(self, step: Pose) -> None:
        """Move by a step in the flange's frame, if the arm can. No step at all stops it."""
        here = self.at(self._now())
        goal = self._chain.pose(here) @ checks.pose_from_vector(pose_vector(step), "the jog")
        values, reached = self._chain.reach(goal, here)
        if reached:
            self._continue([int(SECOND * abs(values - here).max() / _JOG_SPEED) + 1], [values])

    async def _follow(self, handle: ServerGoalHandle) -> FollowJointTrajectory.Result:
        path, result = handle.request.trajectory, FollowJointTrajectory.Result()
        delays = [nanoseconds(point.time_from_start) for point in path.points]
        whole = all(
            len(point.positions) == len(path.joint_names) and np.isfinite(point.positions).all()
            for point in path.points
        )
        if (
            sorted(path.joint_names) != sorted(self._chain.names)
            or not whole
            or (np.diff([0, *delays]) < 0).any()
        ):
            result.error_code = result.INVALID_GOAL
            result.error_string = "the trajectory is not one of this arm"
            handle.abort()
            return result
        end = self._continue(
            delays,
            [
                self._chain.values(dict(zip(path.joint_names, point.positions, strict=True)))
                for point in path.points
            ],
        )
        while self._now() < end:
            if handle.is_cancel_requested:
                self._continue([], [])
                handle.canceled()
                return result
            await self._ticker.tick()
        handle.succeed()
        return result
