"""A sensor or a surface that moves: during a run, or before a check."""

import json
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from calib_ros import CalibrationError, calibrate_from_clouds, check_clouds, save_result
from calib_ros.cli import main
from calib_ros.geometry import se3
from calib_ros.sim import arms
from calib_ros.sim.clouds import DEPTH_CAMERA, CloudCell

CAMERA = replace(DEPTH_CAMERA, points=600, boxes=3)
UP, SIDEWAYS = se3.pose(None, (0, 0, 0.002)), se3.pose(None, (0.005, 0, 0))


def moved(cell, table=None, sensor=None):
    other = copy(cell)
    other.scene = cell.scene if table is None else cell.scene @ table
    other.sensor = cell.sensor if sensor is None else cell.sensor @ sensor
    return other


@pytest.mark.parametrize(("arm", "seed"), [(arms.PERFECT, 4), (arms.GOOD, 2)])
def test_a_table_that_rises_by_two_millimetres_in_the_middle_of_a_run_is_named(arm, seed):
    cell = CloudCell(replace(CAMERA, arm=arm), seed)
    values = cell.stations(15)
    poses, clouds = cell.record(values)
    clouds[7:] = moved(cell, table=UP).record(values[7:])[1]
    result = calibrate_from_clouds(poses, clouds, "eye-in-hand")
    assert not result.usable
    assert result.findings[0].code == "moved"
    assert "The plane" in result.findings[0].message
    assert "just before sample 7" in result.findings[0].message


@cache
def calibrated():
    cell = CloudCell(CAMERA, 1)
    return cell, calibrate_from_clouds(*cell.record(), "eye-in-hand"), cell.stations(8)


@pytest.mark.parametrize(
    ("moves", "fits", "suspect"),
    [
        ({}, True, None),
        ({"table": se3.pose(None, (0, 0, -0.008))}, True, "surface"),
        ({"sensor": SIDEWAYS}, False, "sensor"),
        ({"sensor": SIDEWAYS, "table": UP}, False, "sensor"),
        ({"table": se3.pose(None, (0, 0, -0.2))}, False, "unclear"),
    ],
)
def test_a_check_tells_a_knocked_sensor_from_a_table_that_was_moved(moves, fits, suspect):
    cell, result, values = calibrated()
    check = check_clouds(result, *moved(cell, **moves).record(values))
    assert (check.usable, check.details.get("suspect")) == (fits, suspect)
    if list(moves) == ["sensor"]:
        assert check.estimates["shift"].value == pytest.approx(0.005, rel=0.1)


def test_a_check_passes_despite_one_view_of_a_sheet_and_refuses_what_is_no_view():
    cell, result, values = calibrated()
    poses, clouds = cell.record(values)
    clouds[3] = moved(cell, table=UP).record(values[3:4])[1][0]
    check = check_clouds(result, poses, clouds)
    assert (check.usable, check.residuals.set_aside) == (True, (3,))
    with pytest.raises(CalibrationError, match="look like millimetres"):
        check_clouds(result, poses, [1000 * cloud for cloud in clouds])
    with pytest.raises(CalibrationError, match="at least one fresh view"):
        check_clouds(result, poses[:0], [])


def test_the_check_command_takes_a_result_from_clouds(tmp_path, capsys):
    cell, result, values = calibrated()
    poses, clouds = moved(cell, sensor=SIDEWAYS).record(values)
    save_result(result, tmp_path / "stored.json")
    table = tmp_path / "poses.csv"
    np.savetxt(table, se3.to_vector(poses), delimiter=",", header="x,y,z,qx,qy,qz,qw", comments="")
    for number, cloud in enumerate(clouds):
        np.save(tmp_path / f"view{number}.npy", 1000 * cloud)
    command = ["check", tmp_path / "stored.json", table, "--cloud-unit", "mm", "--json"]
    assert main([*map(str, command), "--report", str(tmp_path / "page.html")]) == 1
    assert json.loads(capsys.readouterr().out)["details"]["suspect"] == "sensor"
