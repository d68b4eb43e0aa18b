"""The collector passes the joints on, chooses poses for the arm, and runs a touch test."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import action, srv
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.sim import puma
from cell import matrix
from drivers import CHAIN, COLLECTOR, TRUTH, Drivers
from support import inv

STATIONS = TRUTH.stations(8, np.random.default_rng(0))
TIP = [0.0, 0.01, 0.35]


def go(sandbox, drivers, values):
    """And wait until the collector has heard of it."""
    drivers.values, until = values, sandbox.node.get_clock().now().nanoseconds + 1e8
    sandbox.wait(lambda: sandbox.node.get_clock().now().nanoseconds > until, "the drivers")


def take_samples(sandbox, drivers):
    for values in STATIONS:
        go(sandbox, drivers, values)
        assert sandbox.call(srv.TakeSample, "take_sample").success


def run(sandbox, kind, name, **goal):
    return sandbox.finish(sandbox.begin(kind, name, **goal))


def test_joints_beside_tf_are_used_if_they_match_and_steer_the_suggestions(sandbox):
    sandbox.start("collector", **COLLECTOR, robot_source="tf", frame_prefix="left/")
    sandbox.start("solver")
    drivers = Drivers(sandbox).start_all("left/")

    def solve(**goal):
        return run(sandbox, action.Calibrate, "calibrate", solve_only=True, **goal)

    sandbox.wait(lambda: sandbox.call(srv.TakeSample, "take_sample").sample.joint_names, "joints")
    sandbox.call(srv.DropSamples, "drop_samples", all=True)
    take_samples(sandbox, drivers)
    outcome = solve(free="offsets", tool_tip=TIP, tolerance=0.01)
    assert outcome.success, outcome.message
    result = from_json(outcome.calibration.json, "it")
    assert_allclose(result.samples["joint_values"], STATIONS, atol=1e-9)
    assert result.tool.parent == "left/tool0"
    asked = {"free": "offsets", "tool_tip": TIP, "tolerance": 0.01}
    assert asked.items() <= result.settings.items()

    for_tool, for_arm = (
        sandbox.call(srv.SuggestPoses, "suggest_poses", count=3, free=free)
        for free in ("tool", "geometry")
    )
    assert for_arm.success, for_arm.message
    assert for_tool.poses != for_arm.poses

    options = "{flange_frame: gripper}"
    outcome = solve(options=options)
    assert outcome.success, outcome.message
    assert "the joints are left out" in outcome.message
    assert "needs the joints" in solve(options=options, free="geometry").message
    assert "needs the target's corners" in solve(fit_intrinsics=True).message


def test_a_touch_test_moves_only_if_asked_and_records_the_real_miss(sandbox):
    store = str(sandbox.folder)
    motion = {"allow_motion": True, "max_distance": 0.4}
    collector = sandbox.start("collector", **COLLECTOR, **motion, store=store)
    sandbox.start("solver")
    sandbox.start("frames", store=store, listen_time=0.2)
    drivers = Drivers(sandbox).start_all()

    def test(**goal):
        go(sandbox, drivers, puma.HOME)
        return run(sandbox, action.TouchTest, "touch_test", **goal)

    def touch(point):
        turn = CHAIN.pose(drivers.values)[:3, :3]
        go(sandbox, drivers, CHAIN.reach(se3.pose(turn, point - turn @ TIP), drivers.values)[0])
        return sandbox.call(srv.RecordTouch, "record_touch")

    assert "send a touch_test goal first" in sandbox.call(srv.RecordTouch, "record_touch").message
    assert "no calibration is named" in test(tool_tip=TIP).message
    take_samples(sandbox, drivers)
    assert run(sandbox, action.Calibrate, "calibrate").success
    assert "give tool_tip" in test(move=True).message
    assert "corner must be 0" in test(tool_tip=TIP, corner=3, move=True).message
    assert "max_distance" in test(tool_tip=[0.0, 0.0, 0.05], move=True).message

    corner = inv(TRUTH.base)[:3, 3]
    planned = test(tool_tip=TIP, clearance=0.03)
    assert planned.success, planned.message
    assert drivers.trajectories == []
    flange = matrix(planned.flange_pose)
    assert se3.norm(se3.move(flange, np.array(TIP)) - corner) == pytest.approx(0.03, abs=1e-6)
    assert se3.move(flange, np.array(TIP))[2] > corner[2] + 0.025
    assert_allclose(CHAIN.pose(np.array(planned.joints[0].position)), flange, atol=2e-4)

    moved = test(tool_tip=TIP, clearance=0.03, move=True)
    assert moved.success, moved.message
    assert_allclose(CHAIN.pose(drivers.values), flange, atol=2e-4)
    go(sandbox, drivers, drivers.values)
    assert "not been jogged" in sandbox.call(srv.RecordTouch, "record_touch").message
    near = touch(np.add(corner, (0.0003, 0, 0)))
    assert (near.success, near.touch.agrees) == (True, True)
    assert near.touch.miss_m == pytest.approx(0.0003, abs=1e-6)

    assert test(tool_tip=TIP).success
    far = touch(np.add(corner, (0, 0.004, 0)))
    assert (far.success, far.touch.agrees) == (True, False)
    assert "MORE than the prediction" in far.message
    assert sandbox.call(srv.GetCalibration, "get").touches == [near.touch, far.touch]
    stored = json.loads((sandbox.folder / "hand-eye/000001.touches").read_text())
    assert [row["agrees"] for row in stored["touches"]] == [True, False]

    sandbox.stop(collector)
    sandbox.start("collector", **COLLECTOR, store=store)
    assert "motion is off" in test(tool_tip=TIP, move=True).message
    assert len(drivers.trajectories) == 1
