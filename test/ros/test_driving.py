"""The collector moves the arm only when told to, and stops it on any doubt."""

import time

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import PoseStamped
from numpy.testing import assert_allclose
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from calib_ros import action, srv
from calib_ros.nodes.common.convert import to_joint_states, to_time
from calib_ros.nodes.common.process import LATCHED
from calib_ros.nodes.common.waiting import Ticker
from calib_ros.nodes.sim_cell.demo import CONFIG
from calib_ros.nodes.sim_cell.sandbox import CONFIGS
from calib_ros.sim import puma
from calib_ros.sim.hand_eye import HandEyeCell
from cell import held, matrix, reading

NAMES = puma.chain().names


def start(sandbox, scene, *nodes, **parameters):
    for node in nodes:
        sandbox.start(
            node,
            CONFIG,
            CONFIGS / "scenes" / f"{scene}.yaml",
            store=str(sandbox.folder),
            driven=True,
            **parameters,
        )


def calibrate(sandbox, feedback=None, **goal):
    return sandbox.finish(sandbox.begin(action.Calibrate, "calibrate", feedback, **goal), 120)


def rows(states):
    return np.array([state.position for state in states])


def joints_held(sandbox):
    return np.array([sample.joint_values for sample in held(sandbox)])


def test_it_drives_the_dry_runs_poses_then_its_own_suggestions_then_those_it_was_taught(sandbox):
    start(
        sandbox,
        "eye-in-hand",
        "sim_cell",
        "collector",
        "solver",
        "frames",
        max_speed=3.0,
        max_joint_speed=3.0,
        settle_time=0.1,
    )
    markers, feedback = [], []
    sandbox.node.create_subscription(MarkerArray, "markers", markers.append, LATCHED)
    planned = sandbox.wait(
        lambda: (
            (outcome := calibrate(sandbox, count=5, motion="generated", dry_run=True)).success
            and outcome
        ),
        "a plan",
    )
    assert (len(planned.joints), planned.count) == (5, 0)
    assert len(sandbox.wait(lambda: markers, "markers")[-1].markers) == 11
    assert calibrate(sandbox, feedback.append, count=5, motion="generated", solve_only=True).success
    assert_allclose(joints_held(sandbox), rows(planned.joints), atol=1e-9)

    advice = sandbox.call(srv.SuggestPoses, "suggest_poses", count=3)
    assert (advice.success, "about" in advice.message) == (True, True)
    assert_allclose(
        puma.chain().pose(rows(advice.joints)), [matrix(pose) for pose in advice.poses], atol=1e-6
    )
    outcome = calibrate(sandbox, feedback.append, count=40, motion="generated", accuracy=0.001)
    assert outcome.success, outcome.message
    assert 6 <= outcome.count < 20
    assert any(item.sigma_m > 0 and "turn" in item.hint for item in feedback)
    assert_allclose(
        matrix(outcome.calibration.transforms[0].pose),
        HandEyeCell.standard("eye-in-hand").tool,
        atol=0.01,
    )
    again = calibrate(sandbox, motion="taught", dry_run=True)
    assert again.success, again.message
    assert_allclose(rows(again.joints), joints_held(sandbox), atol=1e-9)


def test_it_makes_the_three_tcf_moves(sandbox):
    start(sandbox, "tcf", "sim_cell", "collector", "solver", settle_time=0.1)
    sandbox.wait(lambda: calibrate(sandbox, count=3, motion="tcf", dry_run=True).success, "a plan")
    outcome = calibrate(sandbox, count=6, motion="tcf", solve_only=True)
    assert outcome.success, outcome.message
    assert_allclose(
        matrix(outcome.calibration.transforms[0].pose)[:3, 3], [-0.046, -0.088, 0.15], atol=0.002
    )


class Arm:
    """A controller that makes its first move at once, and never ends its second."""

    def __init__(self, sandbox):
        node, self.values, self.events, self.aborts = sandbox.node, puma.HOME, [], False
        self._ticker = Ticker(node)
        self._joints = node.create_publisher(JointState, "joint_states", 10)
        self._seen = node.create_publisher(PoseStamped, "reading", 10)
        self.timer = node.create_timer(0.02, self._publish)
        options = {
            "callback_group": ReentrantCallbackGroup(),
            "cancel_callback": lambda _: CancelResponse.ACCEPT,
        }
        sandbox.callback(
            ActionServer(
                node, FollowJointTrajectory, "follow_joint_trajectory", self._follow, **options
            ).destroy
        )

    def _publish(self):
        (state,) = to_joint_states([dict(zip(NAMES, self.values, strict=True))])
        state.header.stamp = to_time(time.time_ns())
        self._joints.publish(state)
        self._seen.publish(reading(PoseStamped, np.eye(4), state.header.stamp))

    async def _follow(self, handle):
        self.events.append("move")
        if self.events[-2:] != ["move", "move"]:
            self.values = np.array(handle.request.trajectory.points[-1].positions)
            handle.succeed()
            return FollowJointTrajectory.Result()
        while not (self.aborts or handle.is_cancel_requested):
            await self._ticker.tick()
        self.events.append("aborted" if self.aborts else "stopped")
        handle.abort() if self.aborts else handle.canceled()
        return FollowJointTrajectory.Result(
            error_code=-4 * self.aborts, error_string="protective stop"
        )


TAUGHT = {
    "motion": "taught",
    "fresh": True,
    "joints": to_joint_states(
        dict(zip(NAMES, puma.HOME + k, strict=True)) for k in (0.05, -0.05, 0.1)
    ),
}


def start_collector(sandbox, **parameters):
    (sandbox.folder / "puma.urdf").write_text(puma.urdf())
    sandbox.start("solver")
    collector = sandbox.start(
        "collector",
        CONFIG,
        mount="eye-in-hand",
        urdf=str(sandbox.folder / "puma.urdf"),
        store=str(sandbox.folder),
        **parameters,
    )
    sandbox.wait(lambda: calibrate(sandbox, **TAUGHT, dry_run=True).success, "a plan")
    return collector


def test_a_cancel_an_abort_stale_joints_and_a_shutdown_each_stop_the_arm_and_keep_the_samples(
    sandbox,
):
    arm = Arm(sandbox)
    collector = start_collector(sandbox)
    for fault, ending, cause in [
        (lambda handle: handle.cancel_goal_async(), "stopped", "cancelled"),
        (lambda _: setattr(arm, "aborts", True), "aborted", "protective stop"),
        (lambda _: arm.timer.cancel(), "stopped", "joint states are stale"),
        (lambda _: collector.terminate(), "stopped", None),
    ]:
        arm.events, arm.aborts = [], False
        arm.timer.reset()
        handle = sandbox.begin(action.Calibrate, "calibrate", **TAUGHT)
        sandbox.wait(lambda: len(arm.events) == 2, "the second move")
        fault(handle)
        sandbox.wait(lambda: len(arm.events) == 3, "the move's end")
        if cause:
            outcome = sandbox.finish(handle)
            assert (outcome.success, outcome.count, cause in outcome.message) == (False, 1, True), (
                outcome.message
            )
        assert arm.events == ["move", "move", ending]


@pytest.mark.parametrize(
    ("parameters", "far", "cause"),
    [({"allow_motion": False}, 0.0, "motion is off"), ({}, 1.0, "max_distance")],
)
def test_nothing_moves_without_leave_or_beyond_the_bounds(sandbox, parameters, far, cause):
    arm = Arm(sandbox)
    start_collector(sandbox, **parameters)
    last = to_joint_states([dict(zip(NAMES, puma.HOME + far * np.eye(6)[0], strict=True))])
    outcome = calibrate(sandbox, **TAUGHT | {"joints": TAUGHT["joints"] + last})
    assert (outcome.success, cause in outcome.message, arm.events) == (False, True, [])
