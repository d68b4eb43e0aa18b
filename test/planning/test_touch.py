from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, calibrate_from_corners, calibrate_hand_eye
from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample, View
from calib_ros.geometry import se3
from calib_ros.planning import touch
from calib_ros.sim.cells import BOARD, LENS, FlawedCell, Scenario
from support import inv, pose, scene
from workcell import Workcell, solve

TIP = np.array([0.0, 0.0, 0.15])


def test_a_corner_is_located_with_the_targets_fitted_size():
    cell = FlawedCell(Scenario(size=0.005), 0)
    seen, optics = cell.record(), {"target": BOARD.spec, "camera": LENS.fields()}
    result = calibrate_from_corners(
        None, seen.corners, "eye-in-hand", **optics, **cell.joints(seen), free="offsets"
    )
    now = cell.record(cell.stations(1).repeat(5, axis=0))
    samples = [
        Sample(RobotState(flange), Reading(1, reading, view=View(corners, **optics)))
        for flange, reading, corners in zip(
            now.T_base_flange, now.T_sensor_target, now.corners, strict=True
        )
    ]
    truth = se3.move(inv(cell.base), cell.points[11])
    corner = touch.locate_corner(result, samples, 11)
    assert se3.norm(corner.position - truth) < 3e-4
    assert corner.up[2] > 0.9
    as_printed = touch.locate_corner(replace(result, details={}), samples, 11)
    assert se3.norm(as_printed.position - truth) > 1e-3
    with pytest.raises(CalibrationError, match="corners 0 to 47"):
        touch.locate_corner(result, samples, 48)


def test_a_fixed_sensor_needs_the_target_off_the_flange():
    truth = scene("eye-to-hand")
    result, robot = calibrate_hand_eye(*truth.inputs), RobotState(truth.robot[0])
    with pytest.raises(CalibrationError, match="still on the flange"):
        touch.locate_corner(result, [Sample(robot, Reading(1, truth.sensor[0]))], 0)
    laid_down = pose([0, 0, 1], [0.4, 0.1, 0.0])
    reading = Reading(1, result.base.matrix @ laid_down)
    corner = touch.locate_corner(result, [Sample(robot, reading)], 0)
    assert_allclose(corner.position, laid_down[:3, 3], atol=1e-9)


def test_in_a_cell_the_best_sensor_that_sees_the_target_locates_it():
    cell = Workcell({"rough": "base", "fine": "flange", "tag": "flange", "board": "base"}, count=12)
    cell.see("fine", "board").noise = 0.002
    result = solve(cell.see("rough", "tag").see("rough", "board"))
    robot = RobotState(cell.moving["flange"][1][0])

    def seen(sensor, target):
        reading = inv(cell.in_base(sensor, 0)) @ cell.in_base(target, 0)
        return Sample(robot, Reading(1, reading, None, sensor, target))

    samples = [seen("rough", "tag"), seen("rough", "board"), seen("fine", "board")]
    for asked, offered, used in (("", samples, 2), ("rough", samples, 1), ("", samples[:2], 1)):
        view = touch.best_view(result, offered, asked, "board")
        assert view == [samples[used]]
        located = touch.locate_corner(result, view, 0).position
        assert_allclose(located, cell.truth["board"][:3, 3], atol=0.005)
    with pytest.raises(CalibrationError, match="target must be one of board, tag"):
        touch.best_view(result, samples, "", "")
    with pytest.raises(CalibrationError, match="'tag' is not in view of fine"):
        touch.best_view(result, samples, "fine", "tag")
    with pytest.raises(CalibrationError, match="still on the flange"):
        touch.locate_corner(result, samples[:1], 0)


def test_the_tip_is_never_sent_through_or_close_over_the_target():
    robot = Scenario().robot
    flange = robot.chain.pose(robot.home)
    up, tip = np.array([0.0, 0.0, 1.0]), se3.move(flange, TIP)
    corner = touch.Corner(np.add(tip, (0.1, 0, -0.1)), up, 0.0)
    goal = touch.above(corner, flange, TIP, 0.02)
    assert_allclose(se3.move(goal, TIP), corner.position + 0.02 * up, atol=1e-12)
    values = robot.chain.reach(goal, robot.home)[0]
    touch.check_way(corner, robot.chain, robot.home, values, TIP, 0.001)
    with pytest.raises(CalibrationError, match="clearance must be 30"):
        touch.check_way(corner, robot.chain, robot.home, values, TIP, 0.01)
    with pytest.raises(CalibrationError, match="facing the target"):
        touch.above(replace(corner, up=-up), flange, TIP, 0.02)
    higher = replace(corner, position=np.add(tip, (0.1, 0, 0.01)))
    values = robot.chain.reach(touch.above(higher, flange, TIP, 0.02), robot.home)[0]
    with pytest.raises(CalibrationError, match="on the way"):
        touch.check_way(higher, robot.chain, robot.home, values, TIP, 0.001)


def test_only_a_fix_of_the_poses_themselves_forbids_a_touch():
    truth = scene()
    sample = Sample(RobotState(truth.robot[0]), Reading(1, truth.sensor[0]))
    reordered = calibrate_hand_eye(
        truth.robot, truth.sensor[::-1], truth.mount, fixes=["order-sensor=reversed"]
    )
    corner = touch.locate_corner(reordered, [sample], 0)
    assert_allclose(corner.position, inv(truth.base)[:3, 3], atol=0.01)
    inverted = replace(reordered, settings={**reordered.settings, "fixes": ["invert-robot"]})
    with pytest.raises(CalibrationError, match="needs the fix invert-robot"):
        touch.locate_corner(inverted, [sample], 0)
