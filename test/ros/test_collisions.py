"""Moves are checked with a stand-in for MoveIt, whose one obstacle is a band of the first joint."""

import numpy as np
import pytest

from calib_ros import action
from calib_ros.nodes.common.convert import to_joint_states
from drivers import CHAIN, COLLECTOR, STATIONS, Drivers

moveit_msgs = pytest.importorskip("moveit_msgs.msg")
GetStateValidity = pytest.importorskip("moveit_msgs.srv").GetStateValidity
START = STATIONS[0]


class MoveIt:
    def __init__(self, sandbox):
        self.collides, self.asked = (lambda shift: False), []
        self.service = sandbox.node.create_service(
            GetStateValidity, "/check_state_validity", self._check
        )

    def _check(self, request, response):
        state = request.robot_state.joint_state
        self.asked.append(CHAIN.values(dict(zip(state.name, state.position, strict=True))))
        response.valid = request.robot_state.is_diff and not self.collides(self.asked[-1] - START)
        if not response.valid:
            response.contacts = [
                moveit_msgs.ContactInformation(contact_body_1="tool0", contact_body_2="post")
            ]
        return response


def calibrate(sandbox, **goal):
    goal = {"fresh": True, "solve_only": True, **goal}
    return sandbox.finish(sandbox.begin(action.Calibrate, "calibrate", **goal), 120)


def taught(*shifts):
    poses = [START + np.r_[shift, np.zeros(6 - len(shift))] for shift in shifts]
    return {
        "motion": "taught",
        "joints": to_joint_states(dict(zip(CHAIN.names, q, strict=True)) for q in poses),
    }


def start(sandbox, **parameters):
    cell = Drivers(sandbox).start_all()
    sandbox.start("solver")
    sandbox.start("collector", **COLLECTOR, allow_motion=True, **parameters)
    return cell


def test_moveit_is_used_once_it_runs_and_no_move_passes_through_an_obstacle(sandbox):
    cell = start(sandbox)
    plan = {"count": 4, "motion": "generated", "dry_run": True}
    unchecked = sandbox.wait(
        lambda: (done := calibrate(sandbox, **plan)).success and done, "a plan"
    )
    assert "NO collisions were checked" in unchecked.message
    moveit = MoveIt(sandbox)
    sandbox.wait(lambda: "MoveIt found" in calibrate(sandbox, **plan).message, "MoveIt")

    # Both ends of this move are free.
    moveit.collides = lambda shift: 0.04 < shift[0] < 0.055
    refused = calibrate(sandbox, **taught([-0.05], [0.1]))
    assert "pose 1 (counted from 0) is refused, since tool0 hits post" in refused.message
    assert cell.trajectories == []

    blocked = np.array(unchecked.joints[0].position) - START
    moveit.collides, moveit.asked = (lambda shift: abs(shift - blocked).max() < 0.1), []
    outcome = calibrate(sandbox, count=4, motion="generated")
    assert (outcome.count, len(cell.trajectories)) == (4, 5), outcome.message
    for values in np.concatenate(cell.trajectories):
        assert not moveit.collides(values - START)
        assert abs(np.array(moveit.asked) - values).max(axis=1).min() < 0.0051

    # A goal that has enough after two poses may not cut the corner on its way back.
    cell.trajectories.clear()
    moveit.collides = lambda shift: abs(shift[:2] - 0.05).max() < 0.02
    calibrate(sandbox, count=2, **taught([0.1], [0.1, 0.1], [0, 0.1]))
    reached = [np.round(path[-1] - START, 6)[:2].tolist() for path in cell.trajectories]
    assert reached == [[0.1, 0], [0.1, 0.1], [0.1, 0], [0, 0]]

    # An obstacle that turns up after the plan was made.
    cell.trajectories.clear()
    moveit.collides = lambda shift: bool(cell.trajectories) and shift[0] < -0.03
    assert (
        "stopped before moving to pose 1" in calibrate(sandbox, **taught([0.05], [-0.05])).message
    )

    sandbox.node.destroy_service(moveit.service)
    assert "collisions cannot be checked" in calibrate(sandbox, **taught([0.1])).message
    assert len(cell.trajectories) == 1


def test_nothing_moves_if_a_check_is_asked_for_and_moveit_is_absent(sandbox):
    cell = start(sandbox, collision_check="always")
    assert "nothing offers /check_state_validity" in calibrate(sandbox, **taught([0.05])).message
    assert cell.trajectories == []
