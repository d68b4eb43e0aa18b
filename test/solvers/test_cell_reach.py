"""A cell's predicted miss, its budget and its remedies."""

from dataclasses import replace

import numpy as np
import pytest

from calib_ros import (
    CalibrationError,
    Result,
    calibrate_cell,
    export_result,
    predict_miss,
    sensor_to_base,
)
from calib_ros.estimation.robot_side import with_tf_prefix
from calib_ros.geometry import se3
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell, Scenario
from calib_ros.sim.rigs import Rig, RigScenario
from workcell import CAMERAS, all_see_the_board, said, scattered, solve, three_cameras


def test_the_predicted_miss_blocks_beyond_the_tolerance():
    cell = all_see_the_board(three_cameras(count=12))
    result = solve(cell, tolerance=1e-6)
    assert not result.usable
    assert result.details["remedies"][0]["action"] in said(result, "out-of-tolerance")
    assert result.estimates["reach"].value == max(
        result.estimates[f"{n}.reach"].value for n in CAMERAS
    )


@pytest.mark.parametrize(
    ("cause", "fault"),
    [
        ("arm", {"arm": arms.POOR}),
        ("lens", {"focal": 0.02, "centre": 8.0}),
        ("target", {"size": 0.015}),
        ("noise", {"pixel_noise": 1.0}),
        ("poses", {"tilt": 0.03, "sway": 0.005}),
    ],
)
def test_a_planted_cause_leads_the_budget_and_its_remedy_keeps_its_promise(cause, fault):
    sound = RigScenario(arms.PERFECT, cameras=3, tags=6, rows=90, visits=60, tilt=0.4)
    rigs = Rig(replace(sound, **fault), 0), Rig(sound, 0)
    before, after = (calibrate_cell(**rig.record().arguments(), on=rig.on) for rig in rigs)
    assert before.details["budget"][0]["cause"] == cause
    remedy = before.details["remedies"][0]
    assert remedy["cause"] == cause
    assert after.estimates["reach"].value < remedy["range_m"][1]
    assert remedy["miss_after_m"] < 0.6 * before.estimates["reach"].value


@pytest.mark.parametrize("as_corners", [False, True])
def test_with_joints_the_predicted_miss_is_about_the_real_one(as_corners):
    world = FlawedCell(replace(SCENARIOS["typical"], count=12), 0)
    seen, on = world.record(), {"eye": "flange", "board": "base"}
    readings = seen.corners if as_corners else seen.T_sensor_target
    optics = {"cameras": {"eye": LENS.fields()}, "boards": {"board": BOARD.spec}}
    result = calibrate_cell(None, readings, "eye", "board", on, **optics, **world.joints(seen))
    real = world.reach_miss(Result("", {"tool": result.transforms["eye"]}), world.stations(20))
    assert 0.6 < result.estimates["reach"].value / real < 1.6


def test_few_poses_have_a_budget_though_a_sensor_was_left_out_and_another_is_known():
    cell = all_see_the_board(three_cameras(count=10))
    cell.readings[:10] = scattered(cell.rng, 10, (0, 0, 1))
    result = solve(cell, known={"top": cell.truth["top"]})
    assert "left" not in result.transforms
    assert "poses" in [cause["cause"] for cause in result.details["budget"]]


def test_no_miss_is_predicted_behind_a_fixed_camera():
    world = FlawedCell(Scenario(count=10, mount="eye-to-hand"), 0)
    seen, on = world.record(), {"eye": "base", "board": "flange"}
    result = calibrate_cell(seen.T_base_flange, seen.T_sensor_target, "eye", "board", on)
    places = se3.move(se3.inverse(world.base), np.array([(0, 0, 0.45), (0, 0, -0.45)]))
    ahead, behind = predict_miss(result, places)
    assert 0 < ahead < 1e-3
    assert np.isnan(behind)


def test_a_sensor_that_is_named_has_its_own_miss():
    cell = all_see_the_board(three_cameras(count=12))
    for row in range(12):
        cell.readings[row] = se3.perturb(cell.readings[row], cell.rng.normal(0, 0.0006, 6))
    result, places = solve(cell), cell.moving["flange"][1][:3, :3, 3]
    each = {name: predict_miss(result, places, sensor=name) for name in CAMERAS}
    assert predict_miss(result, places) == pytest.approx(np.max(list(each.values()), axis=0))
    assert (each["left"] > each["top"]).all()
    with pytest.raises(CalibrationError, match=r"sensor must be one of .*left"):
        predict_miss(result, places, sensor="board")


def test_a_miss_is_asked_for_in_the_base_that_the_frames_are_in():
    """A UR has a link named base, which is turned by 180° from the root of its URDF."""
    world = FlawedCell(replace(SCENARIOS["good arm"], count=12), 0)
    seen = world.record()
    arm = world.joints(seen)
    root = arm.pop("base_frame")
    turned = (
        f'<link name="turned"/><joint name="turn" type="fixed"><parent link="{root}"/>'
        f'<child link="turned"/><origin rpy="0 0 {np.pi}"/></joint></robot>'
    )
    arm["urdf"], misses = arm["urdf"].replace("</robot>", turned), []
    for base in (root, "turned"):
        on = {"eye": arm["flange_frame"], "board": base}
        result = calibrate_cell(
            None, seen.T_sensor_target, "eye", "board", on, base_frame=base, **arm
        )
        misses += predict_miss(result, result.transforms["board"].matrix[:3, 3]).tolist()
    assert misses[1] == pytest.approx(misses[0], rel=0.05)


def test_a_result_whose_robot_has_a_prefix_on_tf_serves_as_one_without():
    world = FlawedCell(replace(SCENARIOS["good arm"], count=12), 0)
    seen, on = world.record(), {"eye": "flange", "board": "base"}
    plain = calibrate_cell(
        seen.T_base_flange, seen.T_sensor_target, "eye", "board", on, **world.joints(seen)
    )
    prefixed = with_tf_prefix(plain, "left/", {t.parent for t in plain.transforms.values()})
    ours, theirs = (
        sensor_to_base(r, [0, 0, 0.4], seen.T_base_flange[0]) for r in (prefixed, plain)
    )
    assert ours.poses == pytest.approx(theirs.poses)
    assert export_result(prefixed, "kuka").replace("left/", "") == export_result(plain, "kuka")
    assert "'left/" in export_result(prefixed, "kuka")
    assert export_result(prefixed) == export_result(plain)
