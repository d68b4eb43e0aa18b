"""calibrate_from_clouds, against ray-cast cells and against clouds that are drawn in another way."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from calib_ros import (
    CalibrationError,
    calibrate_from_clouds,
    load_result,
    predict_miss,
    save_result,
)
from calib_ros.geometry import se3
from calib_ros.model.contacts import PlaneSet, SocketSet
from calib_ros.model.depth import RangeSensor
from calib_ros.model.surfaces import OnSurface, Plane, Sphere
from calib_ros.sim import arms
from calib_ros.sim.clouds import DEPTH_CAMERA, FIXED_CAMERA, LINE_LASER, CloudCell
from calib_ros.solvers.clouds import points
from calib_ros.solvers.clouds.packing import pack

MM = 0.001
IN_HAND = "eye-in-hand"
CAMERA, LASER = replace(DEPTH_CAMERA, points=2000), replace(LINE_LASER, count=20, points=300)


@cache
def recorded(scenario, seed=0):
    cell = CloudCell(scenario, seed)
    return cell, *cell.record()


def solved(scenario, seed=0, **options):
    cell, poses, clouds = recorded(scenario, seed)
    options = {"radius": scenario.radius, **options}
    return cell, calibrate_from_clouds(poses, clouds, scenario.mount, **options)


def codes(result):
    return [finding.code for finding in result.findings]


def surprise(cell, result):
    """The squared error in sigmas. With six axes, 22.5 is passed once in a thousand."""
    error = cell.error(result)
    return error @ np.linalg.solve(cell.found(result).covariance, error)


def scattered(is_laser, tilts, noise=0.0, count=14, clutter=0.15, distances=(0.2, 0.3)):
    """Unordered points with noise on all axes, under any mount. The clutter is one slab a view."""
    rng = np.random.default_rng(3)
    tool = se3.pose(se3.exp(rng.normal(0, 1.5, 3)), rng.normal(0, 0.05, 3))
    poses, clouds = [], []
    for _ in range(count):
        turn = se3.exp(tilts(rng)) @ se3.exp([np.pi, 0, 0]) @ se3.exp([0, 0, rng.uniform(-2, 2)])
        sensor = se3.pose(turn, (0.5, 0, 0) - turn[:, 2] * rng.uniform(*distances))
        x, y = np.sort(rng.uniform(-0.4, 0.4, 300)), rng.uniform(-0.3, 0.3, 300) * (not is_laser)
        rays = np.c_[x, y, np.ones(300)]
        heights = (np.arange(300) < 300 * clutter) * rng.uniform(0.01, 0.06)
        cloud = rays * ((heights - sensor[2, 3]) / (rays @ turn[2]))[:, None]
        clouds.append(rng.permutation(cloud + rng.normal(0, noise, cloud.shape)))
        poses.append(sensor @ se3.inverse(tool))
    return np.array(poses), clouds, tool


def all_sides(rng):
    return rng.uniform(-0.5, 0.5, 3) * (1, 1, 0)


@pytest.mark.parametrize("is_laser", [False, True])
def test_exact_points_give_the_exact_pose_though_clutter_fills_most_of_each_view(is_laser):
    poses, clouds, tool = scattered(is_laser, all_sides, clutter=0.6)
    result = calibrate_from_clouds(poses, clouds, IN_HAND)
    assert result.usable
    assert result.details["sensor"] == ("line laser" if is_laser else "depth camera")
    assert result.tool.matrix == pytest.approx(tool, abs=1e-7)
    plane = [result.estimates[f"plane_{name}"].value for name in ("nx", "ny", "nz", "distance")]
    assert plane == pytest.approx([0, 0, 1, 0], abs=1e-7)


@pytest.mark.parametrize("shift", [0.0, 0.02])
def test_a_laser_is_known_by_its_sheet_wherever_that_lies_in_its_frame(shift):
    poses, clouds, tool = scattered(True, all_sides, noise=3e-5)
    frame = se3.pose(se3.exp([0.3, 1.4, -0.8]), (shift, shift, 0))
    result = calibrate_from_clouds(poses, [se3.move(frame, cloud) for cloud in clouds], IN_HAND)
    assert result.details["sensor"] == "line laser"
    assert se3.distance(result.tool.matrix @ frame, tool)[0] < 0.1 * MM


@pytest.mark.parametrize(
    ("scenario", "bound"),
    [
        (DEPTH_CAMERA, 0.2),
        (replace(CAMERA, has_room=True, growth=2.0, step=MM), 0.6),
        (replace(LASER, has_room=True), 0.05),
        (replace(LASER, radius=0.02), 0.05),
        (replace(CAMERA, radius=0.06, count=8, points=5000), 1.0),
        (replace(FIXED_CAMERA, count=8, points=12000), 1.0),
        (replace(FIXED_CAMERA, radius=None, points=3000), 1.0),
    ],
)
def test_the_sensor_is_found_among_boxes_walls_and_holes(scenario, bound):
    cell, result = solved(scenario)
    assert result.usable
    assert result.residuals.set_aside == ()
    assert se3.norm(cell.error(result)[:3]) < bound * MM
    assert surprise(cell, result) < 22.5


def test_a_fixed_camera_also_finds_the_sphere_on_the_flange():
    cell, result = solved(replace(FIXED_CAMERA, count=8, points=12000))
    assert (result.base.parent, result.base.child) == ("sensor", "base")
    assert result.tool.matrix[:3, 3] == pytest.approx(cell.scene[:3, 3], abs=MM)
    assert result.tool.unknown == ("rx", "ry", "rz")


@pytest.mark.parametrize("scenario", [CAMERA, LASER])
@pytest.mark.parametrize("with_joints", [False, True])
def test_the_error_bars_allow_for_a_poor_arm(scenario, with_joints):
    scenario = replace(scenario, arm=arms.POOR)
    cell, result = solved(scenario, **(recorded(scenario, 0)[0].joints() if with_joints else {}))
    assert result.usable
    assert 0.3 < surprise(cell, result) < 22.5


def test_the_predicted_miss_is_about_the_real_one_and_is_held_against_the_tolerance():
    cell, result = solved(replace(CAMERA, arm=arms.POOR), tolerance=0.5 * MM)
    assert 0.3 < result.estimates["reach"].value / cell.reach_miss(result, cell.values) < 3
    assert [item.code for item in result.findings if item.blocking] == ["out-of-tolerance"]
    near, far = predict_miss(result, cell.scene[:3, 3] + [(0, 0, 0), (0.6, 0.6, 0.6)])
    assert near == pytest.approx(result.estimates["reach"].value, rel=0.35)
    assert far > near


def test_the_budget_blames_a_poor_arm():
    result = solved(replace(CAMERA, arm=arms.POOR))[1]
    assert result.details["budget"][0]["cause"] == result.details["remedies"][0]["cause"] == "arm"


def test_a_wrong_depth_scale_is_named_and_allowed_for_or_else_fitted():
    scenario = replace(DEPTH_CAMERA, scale=1.015, offset=3 * MM)
    cell, doubted = solved(scenario)
    assert se3.norm(cell.error(doubted)[:3]) > 3 * MM
    assert surprise(cell, doubted) < 22.5
    assert "depth" in codes(doubted)
    cell, fitted = solved(scenario, fit_scale=True, fit_offset=True)
    assert se3.norm(cell.error(fitted)[:3]) < 0.5 * MM
    assert fitted.estimates["scale"].value == pytest.approx(1.015, abs=5e-4)
    assert fitted.estimates["offset"].value == pytest.approx(3 * MM, abs=0.5 * MM)
    assert codes(fitted) == ["fitted-together"]


def test_views_that_are_empty_stale_or_a_little_off_are_named_and_do_no_harm():
    cell, poses, clouds = recorded(DEPTH_CAMERA, 0)
    clouds = [*clouds[:2], np.zeros((50, 3)), clouds[2], clouds[4] + (0, 0, 0.8 * MM), *clouds[5:]]
    result = calibrate_from_clouds(poses, clouds, IN_HAND)
    assert result.usable
    assert result.residuals.set_aside == (2, 3, 4)
    assert se3.norm(cell.error(result)[:3]) < 0.3 * MM


def test_a_sensor_that_was_knocked_near_the_end_gives_no_usable_result():
    _, poses, clouds = recorded(CAMERA, 0)
    knock = se3.pose(se3.exp([0.02, 0, 0]), (0, 0, 3 * MM))
    clouds = [*clouds[:11], *(se3.move(knock, cloud) for cloud in clouds[11:])]
    result = calibrate_from_clouds(poses, clouds, IN_HAND)
    assert (codes(result)[0], result.usable) == ("moved", False)
    assert "from number 11 on" in result.findings[0].message


def test_repeats_of_a_pose_do_not_narrow_the_error_bars_of_a_flawed_arm():
    scenario = replace(CAMERA, arm=arms.GOOD)
    _, poses, clouds = recorded(scenario, 0)
    thrice = calibrate_from_clouds(np.tile(poses, (3, 1, 1)), 3 * clouds, IN_HAND)
    assert "repeats" in codes(thrice)
    assert thrice.tool.sigma == pytest.approx(solved(scenario)[1].tool.sigma, rel=0.25)


@pytest.mark.parametrize(
    ("tilts", "free", "advice"),
    [
        (lambda rng: np.zeros(3), 3, "to all four sides"),
        (lambda rng: 0.4 * se3.unit(all_sides(rng)), 1, "Mix views that are square"),
    ],
)
@pytest.mark.parametrize("is_laser", [False, True])
def test_a_free_direction_is_named_with_the_motion_that_fixes_it(is_laser, tilts, free, advice):
    poses, clouds, tool = scattered(is_laser, tilts, noise=1e-4, clutter=0.0)
    result = calibrate_from_clouds(poses, clouds, IN_HAND)
    assert not result.usable
    assert advice in result.findings[0].message
    variances, axes = np.linalg.eigh(result.tool.covariance[:3, :3])
    assert (variances > 1).sum() == free
    assert free == 3 or abs(axes[:, 2] @ tool[:3, 2]) > 0.999


def test_a_laser_that_cuts_a_sphere_always_alike_cannot_tell_on_which_side():
    cell = CloudCell(replace(LASER, radius=0.02, count=12), 0)
    views = cell.views(12)
    views[:, 1, 3] = 0.01
    values, reached = cell.reach(views)
    result = calibrate_from_clouds(*cell.record(values[reached]), IN_HAND, radius=0.02)
    assert not result.usable
    assert "both sides" in result.findings[0].message


def test_the_usual_mistakes_give_no_answer_and_are_named():
    _, poses, clouds = recorded(CAMERA, 0)
    in_millimetres = [1000 * cloud for cloud in clouds]
    for code, arguments, options in [
        ("direction", (poses, clouds, "eye-to-hand"), {}),
        ("no-closure", (np.roll(poses, 1, axis=0), clouds, IN_HAND), {}),
        ("scale", (poses, in_millimetres, IN_HAND), {}),
        ("unobservable", (poses[:4], clouds[:4], IN_HAND), {}),
        ("unobservable", (poses[[0] * 15], clouds, IN_HAND), {}),
        ("no-surface", (poses, [[]] * 15, IN_HAND), {}),
        ("no-surface", (poses, clouds, IN_HAND), {"radius": 0.002}),
    ]:
        result = calibrate_from_clouds(*arguments, **options)
        assert (codes(result), result.usable) == ([code], False)


def test_a_radius_that_is_a_little_wrong_is_named_and_allowed_for():
    scenario = replace(FIXED_CAMERA, count=8, points=12000)
    cell, result = solved(scenario, radius=1.06 * scenario.radius)
    assert (codes(result)[0], result.usable) == ("target-shape", True)
    assert se3.norm(cell.error(result)[:3]) > 2 * MM
    assert surprise(cell, result) < 22.5


def test_sparse_profiles_with_strays_beside_the_sheet_are_still_a_lasers():
    poses, clouds, tool = scattered(True, all_sides, noise=3e-5, clutter=0.0)
    strays = np.random.default_rng(0).uniform(-0.03, 0.03, (len(clouds), 7, 3))
    clouds = [np.r_[cloud[:35], cloud[:7] + own] for cloud, own in zip(clouds, strays, strict=True)]
    result = calibrate_from_clouds(poses, clouds, IN_HAND)
    assert (result.details["sensor"], result.usable) == ("line laser", True)
    assert se3.distance(result.tool.matrix, tool)[0] < 0.2 * MM


def test_a_diameter_is_not_taken_for_a_radius():
    scenario = replace(FIXED_CAMERA, count=8, points=12000)
    assert not solved(scenario, radius=2 * scenario.radius)[1].usable


@pytest.mark.parametrize("scenario", [DEPTH_CAMERA, replace(LASER, radius=0.02)])
def test_a_stored_result_is_small_and_solves_again_to_the_same_answer(scenario, tmp_path):
    result = solved(scenario)[1]
    save_result(result, tmp_path / "result.json")
    assert (tmp_path / "result.json").stat().st_size < 200_000
    stored = load_result(tmp_path / "result.json")
    again = calibrate_from_clouds(**stored.samples, **stored.settings)
    assert (
        abs(se3.difference(again.tool.matrix, result.tool.matrix)) < result.tool.sigma / 20
    ).all()
    assert again.tool.sigma == pytest.approx(result.tool.sigma, rel=0.25)


@pytest.mark.parametrize(
    ("clouds", "message"),
    [
        (None, "must be a list"),
        (np.ones((2, 3)), "one array of shape"),
        ([np.ones((5, 3))], "T_base_flange has 2, clouds has 1"),
        ([np.ones((5, 3)), np.ones((3, 5))], r"clouds\[1\] must have the shape"),
        ([[["a", "b", "c"]], []], r"clouds\[0\] must hold real numbers"),
        ([np.broadcast_to(1.0, (points.MAX_POINTS + 1, 3))] * 2, "the limit is 5000000"),
        ([np.broadcast_to(1.0, (points.MAX_POINTS, 3))] * 21, "in all than the limit"),
        ([[]] * 1001, "limit of 1000"),
    ],
)
def test_malformed_clouds_are_refused_by_name(clouds, message):
    with pytest.raises(CalibrationError, match=message):
        calibrate_from_clouds([np.eye(4)] * 2, clouds, IN_HAND)


@pytest.mark.parametrize("radius", [None, 0.1])
def test_a_row_holds_the_rms_distance_of_its_points_and_has_the_right_jacobians(radius):
    rng, centre = np.random.default_rng(0), np.array([[0.02, 0.0, 0.5]])
    offsets = np.c_[rng.uniform(-0.06, 0.06, (60, 2)), np.zeros(60)]
    surface = Plane(PlaneSet(["plane"], centre, np.eye(3)[None, ::-1], [0], 0.5))
    if radius:
        offsets[:, 2] = -np.sqrt(radius**2 - (offsets**2).sum(axis=1))
        surface = Sphere(SocketSet.of(["sphere"], centre, 0.5), radius)
    sensor = RangeSensor(np.eye(3), np.zeros(3), 0.5)
    patches, flaws = pack([centre + offsets], sensor, radius), sensor.part(False, False)
    readings = OnSurface("base", "sensor", np.arange(1), patches, surface, flaws, 1.0)
    pose = se3.perturb(np.eye(4), rng.normal(0, 1e-4, 6))
    values = [rng.normal(0, 1e-4, len(part)) for part in readings.parts]

    def rows(step):
        moved = [values[0] + step[6:9], values[1] + step[9:]]
        return readings.linearize(se3.perturb(pose, step[:6])[None], moved, slice(None))

    steps = 1e-7 * np.eye(9 + len(flaws))
    found = rows(0 * steps[0])
    true_points = centre + offsets - sensor.displacements(centre + offsets) @ values[1]
    heights = surface.heights(values[0], se3.move(pose, true_points))[0]
    assert se3.norm(found.residuals[0]) == pytest.approx(np.sqrt((heights**2).mean()), rel=0.02)
    slopes = np.transpose([rows(-step).residuals[0] - rows(step).residuals[0] for step in steps])
    jacobian = np.concatenate([found.by_pose, *found.by_parts], axis=2)[0]
    assert jacobian == pytest.approx(slopes / 2e-7, abs=1e-6)


def test_a_depth_scale_that_views_from_one_distance_hide_is_allowed_for_and_named():
    poses, clouds, tool = scattered(False, all_sides, noise=3e-4, distances=(0.5, 0.5))
    result = calibrate_from_clouds(poses, [1.004 * cloud for cloud in clouds], IN_HAND)
    error = se3.difference(result.tool.matrix, tool)
    assert se3.norm(error[:3]) == pytest.approx(2 * MM, rel=0.3)
    assert error @ np.linalg.solve(result.tool.covariance, error) < 22.5
    assert "unchecked" in codes(result)
    assert "unchecked" not in codes(solved(CAMERA)[1])


def test_the_miss_and_the_tolerance_count_a_wrong_radius():
    scenario = replace(CAMERA, radius=0.06, count=8, points=5000)
    cell, result = solved(scenario, radius=0.063, tolerance=1 * MM)
    ahead = np.array([0.0, 0.0, scenario.distance])
    real = se3.norm(se3.move(result.tool.matrix, ahead) - se3.move(cell.sensor, ahead))
    assert result.estimates["reach"].value == pytest.approx(real, rel=0.3)
    assert predict_miss(result, cell.scene[:3, 3])[0] == pytest.approx(real, rel=0.3)
    assert (codes(result)[0], result.details["budget"][0]["cause"]) == (
        "out-of-tolerance",
        "target",
    )
