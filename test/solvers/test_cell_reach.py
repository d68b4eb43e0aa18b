"""A cell's predicted miss, its budget and its remedies."""

from dataclasses import replace

import pytest

from calib_ros import Result, calibrate_cell
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from calib_ros.sim.rigs import Rig, RigScenario
from workcell import CAMERAS, all_see_the_board, said, solve, three_cameras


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
