"""A stored cell against fresh samples."""

import numpy as np
import pytest

from calib_ros import check_cell
from calib_ros.geometry import se3
from workcell import CAMERAS, all_see_the_board, scattered, solve, three_cameras


@pytest.fixture(scope="module")
def stored():
    return solve(all_see_the_board(three_cameras()))


def fresh(seed, **steps):
    cell = three_cameras()
    cell.rng = np.random.default_rng(100 + seed)
    cell.moving["flange"] = "base", scattered(cell.rng, 30, (0.6, 0.0, 0.5))
    for name, step in steps.items():
        cell.truth[name] = step @ cell.truth[name]
    for name in CAMERAS:
        cell.see(name, "board", range(6))
    return cell


def test_a_check_passes_a_sound_cell_despite_a_flipped_pose(stored):
    for seed in range(5):
        cell = fresh(seed)
        cell.readings[2] = cell.readings[2] @ se3.pose(se3.exp([0.7, 0.0, 0.0]))
        check = check_cell(stored, *cell.samples())
        assert check.usable
        assert check.residuals.set_aside == (2,)


@pytest.mark.parametrize("moved", [["top"], ["board"], ["left", "board"], list(CAMERAS)])
def test_a_check_names_the_frames_that_moved(stored, moved):
    check = check_cell(
        stored, *fresh(0, **dict.fromkeys(moved, se3.pose(None, (0.003, 0, 0)))).samples()
    )
    assert not check.usable
    assert sorted(check.details["moved"]) == sorted(moved)
    assert check.estimates[f"{moved[0]}.shift"].value == pytest.approx(0.003, rel=0.3)
