"""What a cell's result sets aside, and the frames that it calls unknown."""

import numpy as np
import pytest

from calib_ros import Transform
from calib_ros.geometry import se3
from calib_ros.sim.cells import BOARD, LENS
from calib_ros.solvers.cell.observability import describe_weak
from calib_ros.vision.pose import reproject
from workcell import CAMERAS, Workcell, all_see_the_board, said, scattered, solve, three_cameras


def test_a_still_view_of_a_symmetric_board_places_no_camera():
    cell = Workcell({"eye": "flange", "board": "base", "top": "base"}, count=12).see("eye", "board")
    view = se3.pose(se3.exp([0.4, 0.2, 0.0]), (0.0, 0.0, 0.6))
    cell.see("top", "board", [0]).readings[-1] = reproject(view[None], BOARD.points, LENS)[0][0]
    result = solve(cell, cameras={"*": LENS.fields()}, boards={"*": BOARD.spec})
    assert not result.usable
    assert "Two places fit 'top'" in said(result, "unobservable")


def test_frames_that_nothing_ties_in_are_named_and_the_rest_are_found():
    on = {"left": "base", "board": "flange", "lone": "base", "tag": "base", "idle": "flange"}
    cell = Workcell(on).see("left", "board").see("lone", "tag")
    result = solve(cell)
    assert not result.usable
    assert "Nothing ties in 'idle'" in said(result, "unobservable")
    assert "Nothing ties in 'lone' and 'tag'" in said(result, "unobservable")
    assert [name for name in on if result.transforms[name].unknown] == ["lone", "tag", "idle"]
    assert abs(cell.errors(result)["left"]).max() < 1e-3


def test_a_scara_needs_one_height():
    cell = three_cameras()
    turns = se3.exp(cell.rng.uniform(-2, 2, (30, 1)) * (0, 0, 1))
    cell.moving["flange"] = "base", se3.pose(turns, cell.moving["flange"][1][:, :3, 3])
    result = solve(all_see_the_board(cell))
    assert not result.usable
    assert "the z axis of 'flange'" in said(result, "unobservable")
    assert {item.unknown for item in result.transforms.values()} == {("z",)}
    result = solve(cell, known={"board": {"z": cell.truth["board"][2, 3]}})
    assert result.usable
    assert cell.worst(result) < 1e-3


@pytest.mark.parametrize("fault", ["junk", "late", "millimetres", "inverted", "knocked"])
def test_a_bad_sensor_is_left_out_and_spoils_no_other(fault):
    cell = three_cameras(2).see("left", "board", range(15)).see("top", "board", range(15, 30))
    cell.see("right", "board", range(16))
    if fault == "knocked":
        cell.truth["right"] = se3.perturb(cell.truth["right"], np.array([0.01, 0, 0, 0, 0.01, 0]))
    own = np.array(cell.see("right", "board", range(16, 30)).readings[30:])
    cell.readings[30:] = {
        "junk": scattered(cell.rng, 30, (0, 0, 1)),
        "late": np.roll(own, 1, axis=0),
        "millimetres": se3.pose(own[:, :3, :3], 1000 * own[:, :3, 3]),
        "inverted": se3.inverse(own),
        "knocked": own,
    }[fault]
    result = solve(cell)
    assert result.usable
    assert "'right'" in said(result, "moved" if fault == "knocked" else "bad-sensor")
    assert set(result.transforms) == {"left", "top", "board"}
    assert set(range(30, 60)) <= set(result.residuals.set_aside)
    assert cell.worst(result) < 1e-3


def test_bad_samples_are_set_aside_one_by_one():
    cell = all_see_the_board(three_cameras())
    bad = [3, 4, 31, 50, 51, 52, 89]
    for row, step in zip(bad, cell.rng.normal(0, 0.05, (7, 6)), strict=True):
        cell.readings[row] = se3.perturb(cell.readings[row], step)
    result = solve(cell)
    assert list(result.residuals.set_aside) == bad
    assert cell.worst(result) < 5e-4


def test_frames_on_the_wrong_parents_give_no_answer():
    cell = all_see_the_board(three_cameras())
    cell.on = {**dict.fromkeys(CAMERAS, "flange"), "board": "base"}
    result = solve(cell)
    assert not result.usable
    assert said(result, "no-closure")
    assert said(result, "direction")


def test_a_frame_whose_error_bar_is_boundless_makes_the_result_unusable():
    frame = Transform("base", "eye", np.eye(4), np.diag([1.0] + [1e-8] * 5), 1e-8 * np.eye(6))
    (finding,) = describe_weak({"eye": frame}, 0.5)
    assert finding.blocking
    assert "'eye'" in finding.message
