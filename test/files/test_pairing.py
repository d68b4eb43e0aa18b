"""Which row or file goes with which pose."""

import numpy as np
import pytest

from calib_ros import CalibrationError
from calib_ros.files.cells import mixed_readings
from calib_ros.files.clouds.folder import clouds_for, read_cloud
from calib_ros.files.forms import Form
from calib_ros.files.pairs import matching_rows
from calib_ros.files.poses import find_poses
from calib_ros.files.sources import read_tables
from calib_ros.files.streams import read_stream


@pytest.mark.parametrize(
    ("first", "second", "rows"),
    [
        ([0, 1, 2, 3], [0, 1, 3], ([0, 1, 3], [0, 1, 2])),
        ([0, 2, 3, 4, 5], [0, 1, 2, 4, 5], ([0, 1, 3, 4], [0, 2, 3, 4])),
        ([0, 1, 3], [1, 2, 4], None),
        ([0, 1, 2, 3], [0, 1, 3, 4], None),
        ([0, 1, 2, 3], [0, 1, 2], None),
    ],
    ids=["one lost", "one lost on each side", "another start", "counted anew", "any one lost"],
)
def test_rows_pair_by_their_numbers_only_where_those_show_what_is_missing(first, second, rows):
    assert matching_rows(first, second) == rows


def test_a_cloud_column_may_name_files_in_folders_of_their_own(tmp_path):
    paths = [tmp_path / view / "cloud.xyz" for view in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.touch()
    rows = "x,y,z,qx,qy,qz,qw,cloud\n1,0,0,0,0,0,1,b/cloud.xyz\n2,0,0,0,0,0,1,a\\cloud.xyz\n"
    (tmp_path / "poses.csv").write_text(rows)
    robot = find_poses(read_tables(tmp_path / "poses.csv"), {"robot": Form()})["robot"]
    assert clouds_for(robot, tmp_path)[1] == paths[::-1]


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z\n0,0.1,0.2,0.3\n1,0.4,0.5,0.6\n",
        "Z [m] ; X [m] ; Y [m]\n0,3;0,1;0,2\n0,6;0,4;0,5\n",
        "0,1\t0,2\t0,3\n0,4\t0,5\t0,6\n",
        "# a scan\n0.1, 0.2, 0.3, 255\n0.4, 0.5, 0.6, 255\n",
    ],
    ids=["pandas", "another order", "decimal commas", "no heading"],
)
def test_a_list_of_points_is_read_by_its_heading_and_its_decimal_mark(tmp_path, text):
    (tmp_path / "it.csv").write_text(text)
    assert read_cloud(tmp_path / "it.csv").tolist() == [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]


def test_a_long_fast_stream_is_thinned_and_its_rows_keep_their_lines(tmp_path):
    rows = (f"{1_700_000_000_000 + tick},{tick},0,0\n" for tick in range(110_000))  # At 1 kHz.
    (tmp_path / "it.csv").write_text("time,x,y,z\n" + "".join(rows))
    (table,) = read_stream(tmp_path / "it.csv", 0.05)
    ticks = table.values(1)
    assert (set(np.diff(ticks[100:])), ticks[-1] > 109_900) == ({50}, True)
    assert table.place(len(table) - 1) == f"line {ticks[-1] + 2:.0f}"


def test_a_cells_row_with_no_corners_and_no_pose_is_named(tmp_path):
    (tmp_path / "it.csv").write_text("a,b,c,u0,v0\n1,2,3,10,20\n1,2,3,,\n")
    (table,) = read_tables(tmp_path / "it.csv")
    with pytest.raises(CalibrationError, match=r"line 3, column 4 \(u0\): this row has no corners"):
        mixed_readings(table, None, Form(), [1, 1])
