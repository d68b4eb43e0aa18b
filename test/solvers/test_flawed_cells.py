"""Error bars, findings and the reach miss where the arm, the lens and the board are not perfect."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from calib_ros import (
    CalibrationError,
    calibrate_from_corners,
    calibrate_hand_eye,
    check_hand_eye,
    load_result,
    predict_miss,
    save_result,
)
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.joints import Joints
from calib_ros.report.comparison import compare
from calib_ros.report.summary import verdict
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell, Scenario
from support import (
    MOUNTS,
    codes,
    error,
    from_noise,
    from_rows,
    inv,
    message,
    pose,
    shared,
    surprise,
)

LIMIT = chi2.ppf(0.95, 6)
FLAWS = {"intrinsics", "target-shape", "sensor-axes", "arm"}
OPTICS = {"target": BOARD.spec, "camera": LENS.fields()}


@cache
def recorded(name, seed=0):
    cell = FlawedCell(replace(SCENARIOS[name], mount=MOUNTS[seed % 2]), seed)
    return cell, cell.record(), cell.stations(8)


def solve(cell, recording, given="joints", **options):
    arm = cell.frames() if given == "poses" else cell.joints(recording)
    robot, mount = recording.T_base_flange, cell.scenario.mount
    if given == "corners":
        return calibrate_from_corners(robot, recording.corners, mount, **OPTICS, **arm, **options)
    return calibrate_hand_eye(robot, recording.T_sensor_target, mount, **arm, **options)


@cache
def solved(name, seed=0, given="joints", **options):
    return solve(*recorded(name, seed)[:2], given, **options)


def together(name, seed=0):
    return solved(name, seed, "corners", free="geometry", fit_intrinsics=True)


@pytest.mark.parametrize("given", ["poses", "joints", "corners"])
def test_the_error_bars_hold_the_truth_where_those_from_noise_do_not(given):
    names = ["focal", "centre", "distortion", "aspect", "nominal URDF", "typical"]
    runs = [(recorded(n, s)[0].tool, solved(n, s, given).tool) for n in names for s in (0, 1)]
    assert sum(surprise(tool, truth) < LIMIT for truth, tool in runs) >= 11
    assert sum(surprise(from_noise(tool), truth) < LIMIT for truth, tool in runs) <= 4
    errors = [np.linalg.norm(error(tool.matrix, truth)[:3]) for truth, tool in runs]
    assert np.mean([np.linalg.norm(tool.sigma[:3]) for _, tool in runs]) < 1.6 * np.mean(errors)


@pytest.mark.parametrize("given", ["poses", "joints", "corners"])
def test_an_ideal_cell_is_not_accused_and_keeps_its_narrow_error_bars(given):
    for seed in range(2):
        result = solved("ideal", seed, given)
        assert not FLAWS & set(codes(result))
        assert np.trace(result.tool.covariance) < 4 * np.trace(result.tool.noise_covariance)


@pytest.mark.parametrize("given", ["joints", "corners"])
@pytest.mark.parametrize(
    ("name", "code", "words", "cause"),
    [
        ("focal", "intrinsics", "focal length", "lens"),
        ("centre", "intrinsics", "optical axis", "lens"),
        ("aspect", "target-shape", "width against its height", "target"),
        ("nominal URDF", "arm", "--free geometry", "arm"),
    ],
)
def test_a_flaw_that_shows_is_named_and_heads_the_budget(given, name, code, words, cause):
    result = solved(name, 0, given)
    assert (result.usable, words in message(result, code)) == (True, True)
    budget = result.details["budget"]
    assert budget[0]["cause"] == result.details["remedies"][0]["cause"] == cause
    total = np.hypot.reduce([item["miss_m"] for item in budget])
    assert total == pytest.approx(result.estimates["reach"].value, rel=0.03)


def test_one_wrong_joint_is_named():
    cell, recording, _ = recorded("ideal")
    values = recording.joint_values + np.radians([0, 0, 0, 0, 0.4, 0])
    slipped = replace(recording, joint_values=values, T_base_flange=None)
    result = solve(cell, slipped, "corners")
    assert "ur_joint5.offset is off by -0.4" in result.details["budget"][0]["detail"]
    mended = solve(cell, slipped, "corners", free="offsets")
    assert mended.estimates["ur_joint5.offset"].value == pytest.approx(np.radians(-0.4), rel=0.03)


def test_fitting_a_scale_does_not_hide_a_wrong_focal_length():
    cell = FlawedCell(Scenario(focal=0.03), 0)
    result = solve(cell, cell.record(), "poses", fit_scale=True)
    assert (surprise(result.tool, cell.tool) < LIMIT, "intrinsics" in codes(result)) == (True, True)


def test_a_wrong_lens_that_makes_up_for_a_wrong_board_is_refused_once_it_is_fitted():
    cell, recording, _ = recorded("ideal")
    camera = LENS.fields() | {"intrinsics": [1000.0, 1000.0, 640.0, 360.0]}
    optics = {"target": "chessboard:8x6:27mm", "camera": camera, "fit_intrinsics": True}
    robot, mount = recording.T_base_flange, cell.scenario.mount
    assert not calibrate_from_corners(robot, recording.corners, mount, **optics).usable


def test_on_a_flawed_arm_corners_give_as_good_a_tool_as_poses():
    errors = [
        [
            np.linalg.norm(
                error(solved(name, seed, given).tool.matrix, recorded(name, seed)[0].tool)[:3]
            )
            for name in ("nominal URDF",)
            for seed in range(4)
        ]
        for given in ("poses", "corners")
    ]
    assert np.mean(errors[1]) < 1.2 * np.mean(errors[0])


@pytest.mark.parametrize(("name", "most"), [("typical", 0.6), ("nominal URDF", 0.25)])
def test_fitted_together_the_tip_misses_by_far_less(name, most):
    misses = []
    for seed in (0, 2, 4):
        cell, _, elsewhere = recorded(name, seed)
        result = together(name, seed)
        misses.append([cell.reach_miss(r, elsewhere) for r in (solved(name, seed), result)])
        assert "fitted-together" in codes(result)
    before, after = np.mean(misses, axis=0)
    assert after < most * before


def test_the_truer_tool_with_the_old_urdf_and_lens_is_worse_than_the_default():
    cell, _, elsewhere = recorded("typical")
    alone = replace(together("typical"), details={})
    assert cell.reach_miss(alone, elsewhere) > cell.reach_miss(solved("typical"), elsewhere)


def test_what_does_not_help_is_left_as_given():
    result = together("focal")
    assert "urdf" not in result.details
    assert "the arm" in message(result, "left-as-given")
    assert_allclose(
        result.details["camera"]["intrinsics"], recorded("focal")[0].lens.intrinsics, atol=1
    )
    assert together("ideal").details["camera"] == LENS.fields()


def test_a_result_that_was_fitted_together_is_stored_solved_again_and_checked(tmp_path):
    cell, _, elsewhere = recorded("typical")
    save_result(together("typical"), tmp_path / "it.json")
    stored = load_result(tmp_path / "it.json")
    assert_allclose(stored.tool.noise_covariance, together("typical").tool.noise_covariance)
    again = calibrate_from_corners(**stored.samples, **stored.settings)
    assert_allclose(again.tool.matrix, stored.tool.matrix, atol=1e-7)
    flanges = read_chain(stored.details["urdf"], *cell.frames().values()).pose(elsewhere)
    corners = cell.record(elsewhere).corners
    assert check_hand_eye(stored, flanges, corners).usable
    assert not check_hand_eye(stored, flanges @ pose(positions=[0.002, 0, 0]), corners).usable


@pytest.mark.parametrize(
    ("name", "urdf", "base", "flange", "most"),
    [
        ("tiago", "kinematics/tiago.urdf", "xtion_rgb_optical_frame", "arm_7_link", 0.7),
        ("ur10", "arm-and-camera/ur10.urdf", "world", "wrist_3_link", 1.02),
    ],
)
def test_a_real_arm_predicts_held_out_samples_better_once_it_is_fitted(
    name, urdf, base, flange, most
):
    path, text = shared(f"arm-and-camera/{name}.csv"), shared(urdf).read_text()
    names, rows = (
        path.read_text().split("\n")[0].split(",")[:-7],
        np.loadtxt(path, delimiter=",", skiprows=1),
    )
    values, readings, squares = (
        rows[:, :-7],
        from_rows(rows[:, -7:]),
        {"tool": 0.0, "geometry": 0.0},
    )
    arm = {"urdf": text, "joint_names": names, "base_frame": base, "flange_frame": flange}
    for test in (np.arange(len(rows)) % 5 == fold for fold in range(5)):
        for free in squares:
            result = calibrate_hand_eye(
                None, readings[~test], "eye-to-hand", joint_values=values[~test], free=free, **arm
            )
            assert result.usable
            robot = Joints.of(result.details.get("urdf", text), names, values[test], base, flange)
            predicted = result.base.matrix @ robot.poses() @ result.tool.matrix
            squares[free] += (error(predicted, readings[test])[:, :3] ** 2).sum()
    assert squares["geometry"] < most**2 * squares["tool"]


@pytest.mark.parametrize("name", ["focal", "aspect", "nominal URDF", "typical"])
def test_the_predicted_miss_is_near_the_real_one(name):
    real = np.mean(
        [recorded(name, s)[0].reach_miss(solved(name, s), recorded(name, s)[2]) for s in (0, 1)]
    )
    assert 0.6 < np.mean([solved(name, s).estimates["reach"].value for s in (0, 1)]) / real < 1.6


@pytest.mark.parametrize("given", ["poses", "joints"])
def test_the_miss_grows_away_from_the_samples(given):
    result = solved("nominal URDF", 0, given)
    here = (inv(result.base.matrix) @ [*BOARD.points.mean(axis=0), 1])[:3]
    across = pose([0, 0, 2.0])[:3, :3] @ here
    near, far, beyond = predict_miss(result, [here, across, 5 * here])
    as_sampled = result.samples["T_base_flange"].copy()
    as_sampled[:, :3, 3] = here
    assert predict_miss(result, as_sampled).mean() == pytest.approx(
        result.estimates["reach"].value, rel=0.2
    )
    assert far > 1.1 * near
    assert np.isnan(beyond) if given == "joints" else beyond > far
    assert ("Without joints" in result.details["reach"]["assumes"]) == (given == "poses")


def test_a_result_that_misses_by_more_than_the_tolerance_is_not_usable():
    cell, recording, _ = recorded("typical")
    miss = solved("typical").estimates["reach"].value
    assert verdict(solved("typical")).startswith(
        "Usable: a tool tip sent to what the sensor saw will miss"
    )
    loose, tight = (solve(cell, recording, tolerance=factor * miss) for factor in (1.1, 0.9))
    assert (loose.usable, tight.usable, codes(tight)[0]) == (True, False, "out-of-tolerance")


def test_few_timid_poses_head_the_budget():
    cell = FlawedCell(Scenario(count=6, tilt=np.radians(6.0), roll=np.radians(10.0)), 0)
    assert solve(cell, cell.record()).details["budget"][0]["cause"] == "poses"


def test_two_results_from_one_flawed_cell_agree_and_a_knock_shows():
    cell, first = FlawedCell(SCENARIOS["typical"], 0), solved("typical")
    assert compare(first, solve(cell, [cell.record(), cell.record()][1]))[1]
    cell.tool = cell.tool @ pose(positions=[0, 0, 0.002])  # Less than the lens's share of the ±.
    assert not compare(first, solve(cell, cell.record()))[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"urdf": ""}, "give urdf too"),
        ({"flange_frame": "hand"}, "no frame 'hand'; the frames are: ur_base"),
        ({"joint_names": list("abcdef")}, "no values for ur_joint1"),
        ({"flange_frame": "ur_link5"}, r"T_base_flange\[0\] is .* from where the joints put"),
        ({"free": "all"}, "free must be one of tool, offsets, geometry"),
        (
            {"urdf": "", "joint_names": None, "joint_values": None, "free": "offsets"},
            "needs the joints",
        ),
        ({"free": "offsets", "method": "axyb-linear"}, "cannot fit the arm"),
        ({"tool_tip": [0, 1]}, "tool_tip must have the shape"),
    ],
)
def test_malformed_joints_are_named(change, cause):
    cell, recording, _ = recorded("ideal")
    poses = recording.T_base_flange, recording.T_sensor_target
    with pytest.raises(CalibrationError, match=cause):
        calibrate_hand_eye(*poses, "eye-in-hand", **cell.joints(recording) | change)
