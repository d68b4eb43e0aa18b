"""Many frames in one fit: the shapes that a cell may have, and the kinds of reading."""

import json

import numpy as np
import pytest

import calib_ros
from calib_ros import CalibrationError, Result, Transform, calibrate_cell, check_cell
from calib_ros.estimation.layout import lay_out
from calib_ros.geometry import se3
from calib_ros.geometry.placement import Link
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import arms
from calib_ros.sim.cells import BOARD, LENS, FlawedCell, Scenario
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.request import Stored
from calib_ros.vision.pose import reproject
from workcell import Workcell, all_see_the_board, said, scattered, solve, three_cameras


def test_cameras_without_a_common_view_are_exact_on_exact_samples():
    cell = three_cameras(noise=0.0)
    cell.see("left", "board", range(10)).see("right", "board", range(10, 20)).see(
        "top", "board", [25]
    )
    result = solve(cell)
    assert result.usable
    assert max(abs(error).max() for error in cell.errors(result).values()) < 1e-8
    assert (result.transforms["top"].parent, result.transforms["board"].parent) == (
        "base",
        "flange",
    )
    assert "20" in said(result, "unchecked")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("way", ["one target", "each other's", "each other's point"])
def test_two_arms_give_one_base_in_the_other(way, seed):
    on = {"base2": "base", "eye2": "flange2"}
    on |= {"eye": "flange", "board": "base"} if way == "one target" else {"board": "flange"}
    cell = Workcell(on, seed, arms={"flange2": "base2"})
    cell.see("eye2", "board", point=way.endswith("point"))
    if way == "one target":
        cell.see("eye", "board")
    result = solve(cell)
    assert result.usable
    assert cell.worst(result) < 1.5e-3


def test_an_arm_need_not_report_where_nothing_on_it_is_read():
    on = {"base2": "base", "eye2": "flange2", "eye": "flange", "board": "base"}
    cell = (
        Workcell(on, arms={"flange2": "base2"}, count=12).see("eye", "board").see("eye2", "board")
    )
    poses, *rest = cell.samples()
    poses["flange"][12:] = poses["flange2"][:12] = np.nan
    assert cell.worst(calibrate_cell(poses, *rest, on, arms=cell.arms)) < 1.5e-3
    poses["flange2"][15] = np.nan
    with pytest.raises(CalibrationError, match="sample 15 needs the pose of 'flange2'"):
        calibrate_cell(poses, *rest, on, arms=cell.arms)


def test_a_frame_may_be_on_another_that_is_unknown_or_known():
    on = {"left": "flange", "right": "left", "board": "base", "tag": "board"}
    cell = Workcell(on, count=15).see("left", "board").see("right", "tag").see("left", "tag")
    assert cell.worst(solve(cell)) < 1e-3
    result = solve(cell, known={"right": cell.truth["right"]})
    assert set(result.transforms) == {"left", "board", "tag"}
    assert cell.worst(result) < 1e-3


def mixed_cell():
    """A camera that gives corners, one that gives poses, and a tracker that gives a point."""
    cell = Workcell(
        {"eye": "base", "top": "base", "tracker": "base", "board": "flange", "ball": "flange"}
    )
    cell.truth["board"] = se3.pose(None, (-0.1, -0.05, 0.1))
    cell.truth["eye"] = se3.pose(se3.exp([0.1, -0.1, 0.3]), (0.6, 0.0, -0.6))
    cell.see("eye", "board")
    pixels = reproject(np.array(cell.readings), BOARD.points, LENS)[0]
    cell.readings = list(pixels + cell.rng.normal(0, 0.1, pixels.shape))
    for row in (2, 3, 11):  # This board looks the same when it is turned.
        cell.readings[row] = cell.readings[row][::-1]
    cell.readings[5][:7] = np.nan
    cell.see("top", "board").see("tracker", "ball", point=True)
    return cell, {"cameras": {"eye": LENS.fields()}, "boards": {"board": BOARD.spec}}


def test_poses_points_and_corners_mix_and_the_stored_result_solves_again(tmp_path):
    cell, optics = mixed_cell()
    result = solve(cell, **optics)
    assert result.usable
    assert cell.worst(result) < 1.5e-3
    assert "3 of its 30 views" in said(result, "symmetric-target")
    assert result.transforms["ball"].unknown == ("rx", "ry", "rz")

    calib_ros.save_result(result, tmp_path / "cell.json")
    json.loads((tmp_path / "cell.json").read_text(), parse_constant=pytest.fail)
    loaded = calib_ros.load_result(tmp_path / "cell.json")
    again = calibrate_cell(**loaded.samples, **loaded.settings)
    for name, transform in result.transforms.items():
        assert np.allclose(again.transforms[name].matrix, transform.matrix, atol=1e-7)
    assert check_cell(loaded, *cell.samples()).usable


def test_wrong_intrinsics_show_in_the_error_bars_and_can_be_fitted():
    world = FlawedCell(Scenario(focal=0.01), 0)
    seen = world.record()
    samples = seen.T_base_flange, seen.corners, "eye", "board", {"eye": "flange", "board": "base"}
    optics = {"cameras": {"eye": LENS.fields()}, "boards": {"board": BOARD.spec}}
    given, fitted = (
        calibrate_cell(*samples, **optics, fit_intrinsics=fit) for fit in (False, True)
    )
    error = se3.difference(given.transforms["eye"].matrix, world.tool)
    assert 2e-3 < abs(error[2]) < 2.5 * given.transforms["eye"].sigma[2]
    assert "For 'eye'" in said(given, "intrinsics")
    assert fitted.details["cameras"]["eye"]["intrinsics"][0] == pytest.approx(
        world.lens.intrinsics[0], abs=1
    )
    assert se3.distance(fitted.transforms["eye"].matrix, world.tool)[0] < 5e-4
    assert fitted.estimates["reach"].value < given.estimates["reach"].value / 3


def test_each_sensors_scale_can_be_fitted():
    cell = all_see_the_board(three_cameras())
    for reading in cell.readings[:30]:
        reading[:3, 3] *= 1.03
    result = solve(cell, fit_scale=True)
    assert result.estimates["left.scale"].value == pytest.approx(1.03, abs=1e-3)
    assert cell.worst(result) < 1.5e-3
    assert result.residuals.held_out_m < 6e-4


def test_frames_sit_on_any_link_of_a_urdf():
    robot, rng = arms.UR5E, np.random.default_rng(1)
    values = robot.home + rng.normal(0, 0.4, (25, 6))
    elbow = [joint.child for joint in robot.chain.joints if joint.kind != "fixed"][2]
    on = {"eye": robot.flange, "elbow_eye": elbow, "board": "base"}
    truth = dict(zip(on, scattered(rng, 3, turn=9), strict=True))
    links = robot.chain.pose(values), read_chain(robot.urdf, robot.base, elbow).pose(values[:, :3])
    seen = [
        se3.inverse(link @ truth[name]) @ truth["board"]
        for link, name in zip(links, on, strict=False)
    ]
    readings = se3.perturb(np.concatenate(seen), rng.normal(0, 1e-4, (50, 6)))
    joints = {
        "urdf": robot.urdf,
        "joint_names": robot.chain.names,
        "joint_values": np.r_[values, values],
    }
    result = calibrate_cell(
        None, readings, ["eye"] * 25 + ["elbow_eye"] * 25, "board", on, **joints
    )
    assert result.usable
    assert result.transforms["elbow_eye"].parent == elbow
    assert all(se3.distance(result.transforms[name].matrix, truth[name])[0] < 5e-4 for name in on)
    near, far = calib_ros.predict_miss(result, [robot.chain.pose(robot.home)[:3, 3], (5, 0, 0)])
    assert 0 < near < 2e-3
    assert np.isnan(far)


def test_the_loops_jacobian_matches_finite_differences():
    on = {"base2": "base", "eye": "flange2", "board": "flange"}
    cell = Workcell(on, arms={"flange2": "base2"}, count=2, noise=0.0).see("eye", "board")
    loops = Loops.of(*Stored.of(solve(cell)).read())
    poses = np.array([*cell.truth.values(), np.eye(4)])
    steps = np.pad(1e-6 * np.eye(18).reshape(18, 3, 6), ((0, 0), (0, 1), (0, 0)))
    moved = se3.perturb(poses, steps * np.repeat([loops.length, 1.0], 3))
    slopes = np.moveaxis(-loops.misfits(moved) / 1e-6, 0, 2)
    assert np.allclose(loops.linearize(poses, range(3)).jacobian(), slopes, atol=1e-4)


def two_arms_in_one_urdf():
    left, right = (arms.UR5E.urdf.replace('"ur_', f'"{side}_') for side in ("left", "right"))
    joints = "".join(
        f'<joint name="{side}_mount" type="fixed"><parent link="floor"/><child link="{side}_base"/>'
        f'<origin xyz="0 {y} 0"/></joint>'
        for side, y in (("left", 0.4), ("right", -0.4))
    )
    body = right[right.index(">", right.index("<robot")) + 1 :]
    return left.replace("</robot>", f'<link name="floor"/>{joints}{body}')


def test_a_link_that_is_put_on_another_is_found_anew():
    urdf, rng = two_arms_in_one_urdf(), np.random.default_rng(2)
    left, right = (read_chain(urdf, f"{side}_base", f"{side}_flange") for side in ("left", "right"))
    on = {"right_base": "left_base", "eye": "right_flange", "board": "left_flange"}
    truth = dict(zip(on, scattered(rng, 3, turn=9), strict=True))
    values = np.tile(arms.UR5E.home, 2) + rng.normal(0, 0.4, (20, 12))
    eyes = truth["right_base"] @ right.pose(values[:, 6:]) @ truth["eye"]
    readings = se3.inverse(eyes) @ left.pose(values[:, :6]) @ truth["board"]
    joints = {"urdf": urdf, "joint_names": left.names + right.names, "joint_values": values}
    result = calibrate_cell(None, readings, "eye", "board", on, **joints)
    assert result.usable
    assert all(np.allclose(result.transforms[name].matrix, truth[name], atol=1e-7) for name in on)


def test_on_tf_a_frame_follows_a_parent_that_has_to_take_a_new_name():
    on = {"tag": "panel", "panel": "base"}
    frames = {name: Transform(parent, name, np.eye(4), np.eye(6)) for name, parent in on.items()}
    placed = lay_out({"cell": Result("cell", frames)}, {"panel": Link("base", np.eye(4))})["cell"]
    expected = [("base", "panel_calibrated"), ("panel_calibrated", "tag")]
    assert [(item.parent, item.child) for item in placed] == expected
