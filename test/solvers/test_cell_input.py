"""What calibrate_cell refuses, and how it says so."""

import numpy as np
import pytest

from calib_ros import CalibrationError, calibrate_cell
from workcell import Workcell, said, solve


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"on": {"eye": "flange"}},
            "'board', which is on nothing; the frames are: base, eye and flange",
        ),
        (
            {"on": {"eye": "wrist", "board": "base"}},
            "'wrist', which is no frame; the frames are: base",
        ),
        ({"on": {"eye": "board", "board": "eye"}}, "form a ring"),
        (
            {"on": {"eye": "flange", "board": "base", "flange": "eye"}},
            "'flange' is an arm's flange",
        ),
        ({"on": {f"f{k}": "base" for k in range(65)}}, "65 frames; the limit is 64"),
        ({"on": ["eye"]}, "on must be a mapping"),
        ({"sensors": ["eye"] * 2}, "one entry for each of the 3 rows"),
        ({"sensors": "board"}, "both the sensor and the target"),
        ({"targets": ["board", "", "board"]}, r"targets\[1\] needs a frame's name"),
        ({"readings": [np.eye(4), np.eye(3), np.eye(4)]}, r"readings\[1\] must be a pose"),
        ({"readings": [np.ones((4, 2))] * 3}, "needs its intrinsics"),
        ({"readings": np.full((3, 3), np.nan)}, r"readings\[0\] holds NaN"),
        ({"readings": 7}, "readings must hold"),
        ({"T_base_flange": [np.eye(4)]}, "lengths must match"),
        ({"T_base_flange": None}, "'flange', which is no frame"),
        ({"arms": {"flange2": "base"}}, "no poses in T_base_flange"),
        ({"known": {"ear": {"z": 1}}}, "known names 'ear'"),
        ({"urdf": "<robot/>"}, "go together"),
        ({"fit_intrinsics": True}, "needs corners"),
    ],
)
def test_bad_input_is_named(change, message):
    poses = np.tile(np.eye(4), (3, 1, 1))
    given = {"T_base_flange": poses, "readings": poses, "sensors": "eye", "targets": "board"}
    with pytest.raises(CalibrationError, match=message):
        calibrate_cell(**{**given, "on": {"eye": "flange", "board": "base"}, **change})


@pytest.mark.parametrize("stations", [[], [0, 1], [0] * 9, [0, 1] * 5])
def test_too_little_motion_is_unusable_and_no_error(stations):
    cell = Workcell({"eye": "flange", "board": "base"}).see("eye", "board", stations)
    result = solve(cell)
    assert not result.usable
    assert said(result, "unobservable")
