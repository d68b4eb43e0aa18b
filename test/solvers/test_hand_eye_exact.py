"""Every method on data without noise, and the papers' equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from calib_ros import calibrate_from_motions, calibrate_hand_eye
from calib_ros.geometry import se3
from calib_ros.solvers.hand_eye.assembly import linearize
from calib_ros.solvers.hand_eye.axxb import one_stage_rows, rotation_from_axes
from calib_ros.solvers.hand_eye.axyb_linear import solve_rotations
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.request import METHODS
from support import (
    MOUNTS,
    codes,
    error,
    from_rows,
    inv,
    message,
    numerical_jacobian,
    pose,
    scene,
    to_rows,
)

HALF_TURNS = np.pi * np.r_[np.eye(3), [[0, 0.5**0.5, 0.5**0.5]]]
MOTION_METHODS = [method for method in METHODS if method != "axyb-linear"]
# Table I of Zhuang and Roth (1991).
K_A = np.array([[0.851, 0.441, 0.286], [0.430, 0.901, 0.062]])
K_B = np.array([[0.802, 0.383, 0.459], [0.752, 0.643, -0.149]])


def assert_exact(result, truth):
    assert result.usable, result.findings
    assert_allclose(result.tool.matrix, truth.tool, atol=1e-9)
    assert_allclose(result.base.matrix, truth.base, atol=1e-9)


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("method", METHODS)
class TestExact:
    def test_any_mounting(self, method, mount):
        for seed in range(6):
            turns = Rotation.random(2, random_state=seed).as_rotvec()
            truth = scene(
                mount,
                8,
                seed,
                0,
                tool=pose(turns[0], [0.1, 0, 0.05]),
                base=pose(turns[1], [1, 0, 0.3]),
            )
            assert_exact(calibrate_hand_eye(*truth.inputs, method=method), truth)

    def test_mountings_at_180_degrees(self, method, mount):
        for tool, base in zip(HALF_TURNS, HALF_TURNS[::-1], strict=True):
            truth = scene(
                mount, 8, noise=0, tool=pose(tool, [0.1, 0, 0]), base=pose(base, [1, 0, 1])
            )
            assert_exact(calibrate_hand_eye(*truth.inputs, method=method), truth)

    def test_poses_and_motions_at_180_degrees(self, method, mount):
        robot = pose([[0, 0, 0], *HALF_TURNS], np.random.default_rng(0).uniform(-0.4, 0.4, (5, 3)))
        truth = scene(
            mount,
            noise=0,
            robot=robot,
            tool=pose(positions=[0, 0, 0.1]),
            base=pose(positions=[1, 0, 0]),
        )
        assert_exact(calibrate_hand_eye(*truth.inputs, method=method), truth)


@pytest.mark.parametrize("method", ["default", "axyb-linear", "axxb-closed", "axxb-iterative"])
def test_three_poses_are_enough(method):
    truth = scene(count=3, noise=0)
    assert_exact(calibrate_hand_eye(*truth.inputs, method=method), truth)


@pytest.mark.parametrize("method", METHODS)
def test_quaternion_signs_float32_and_rounding_change_nothing(method):
    truth = scene(noise=0)
    rows = to_rows(truth.sensor)
    rows[::2, 3:] *= -1
    result = calibrate_hand_eye(
        truth.robot.round(4), from_rows(rows).astype(np.float32), truth.mount, method=method
    )
    assert result.usable
    assert abs(error(result.tool.matrix, truth.tool)).max() < 2e-4


@pytest.mark.parametrize("method", MOTION_METHODS)
def test_relative_motions_give_tool(method):
    truth = scene(count=7, noise=0)
    A = inv(truth.robot[:-1]) @ truth.robot[1:]
    B = inv(truth.tool) @ A @ truth.tool
    for motions in [B, B[:, :3, 3]][: 2 if method in ("default", "axxb-position") else 1]:
        result = calibrate_from_motions(A, motions, method=method)
        assert result.usable, result.findings
        assert_allclose(result.tool.matrix, truth.tool, atol=1e-9)
        assert list(result.transforms) == ["tool"]


def test_two_position_only_motions_are_reported_as_not_enough():
    truth = scene(count=3, noise=0)
    A = inv(truth.robot[:-1]) @ truth.robot[1:]
    result = calibrate_from_motions(
        A, (inv(truth.tool) @ A @ truth.tool)[:, :3, 3], method="axxb-position"
    )
    assert not result.usable
    assert "several answers" in message(result, "unobservable")


@pytest.mark.parametrize("method", ["default", "axxb-position"])
@pytest.mark.parametrize("mount", MOUNTS)
def test_positions_alone_fix_the_sensor_and_the_point_and_say_what_is_unknown(method, mount):
    truth = scene(mount, 10, noise=0)
    result = calibrate_hand_eye(truth.robot, truth.sensor[:, :3, 3], mount, method=method)
    assert result.usable
    assert codes(result) == ["position-only"]
    if mount == "eye-in-hand":
        assert_allclose(result.tool.matrix, truth.tool, atol=1e-9)
        assert_allclose(inv(result.base.matrix)[:3, 3], inv(truth.base)[:3, 3], atol=1e-9)
        assert (result.tool.unknown, result.base.unknown) == ((), ("rx", "ry", "rz"))
    else:
        assert_allclose(result.base.matrix, truth.base, atol=1e-9)
        assert_allclose(result.tool.matrix[:3, 3], truth.tool[:3, 3], atol=1e-9)
        assert (result.tool.unknown, result.base.unknown) == (("rx", "ry", "rz"), ())


def test_table_1_of_the_closed_form_paper():
    turn = Rotation.from_matrix(rotation_from_axes(K_A, K_B)).as_rotvec()
    assert_allclose(np.linalg.norm(turn), 0.9073, atol=1e-4)
    assert_allclose(turn / np.linalg.norm(turn), [0.7183, 0.5725, 0.3955], atol=1e-4)


def test_table_1_as_matrices_is_ambiguous_until_translations_settle_it():
    X = pose(0.90745 * se3.unit(np.array([0.718, 0.573, 0.396])), [0.1, 0.05, 0.2])
    turns = np.pi * se3.unit(K_A)
    for positions, settled in (([[0.3, 0.1, 0.2], [0.1, 0.4, 0]], True), (np.zeros(3), False)):
        A = pose(turns, positions)
        result = calibrate_from_motions(A, inv(X) @ A @ X, method="axxb-closed")
        assert result.usable == settled
        assert np.allclose(result.tool.matrix, X, atol=1e-9) or not settled
        assert ("Two different answers" in message(result, "unobservable")) != settled


def test_the_linear_equations_hold_away_from_the_identity():
    x, y = Rotation.from_rotvec([0.5, -1, 0.3]), Rotation.from_rotvec([1, 0.2, -0.7])
    b = Rotation.from_rotvec(np.random.default_rng(0).uniform(-0.3, 0.3, (4, 3)))
    found = solve_rotations((y * b * x.inv()).as_quat(), b.as_quat())
    assert_allclose(
        Rotation.from_quat(found).as_matrix(), [x.as_matrix(), y.as_matrix()], atol=1e-12
    )


@pytest.mark.parametrize("weight", [0.05, 3.0])
def test_the_one_stage_method_minimises_the_papers_weighted_cost(weight):
    truth = scene(noise=3)
    A, B = inv(truth.robot[:-1]) @ truth.robot[1:], truth.sensor[:-1] @ inv(truth.sensor[1:])

    def entries(x):
        X = truth.tool @ pose(x[:3], x[3:])
        return ((A @ X - X @ B)[:, :3] * [weight, weight, weight, 1]).ravel()

    best = least_squares(entries, np.zeros(6), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    result = calibrate_from_motions(A, B, method="axxb-iterative", rotation_weight=weight)
    assert_allclose(result.tool.matrix, truth.tool @ pose(best[:3], best[3:]), atol=1e-6)


def test_the_one_stage_jacobian_matches_finite_differences():
    truth = scene(count=4)
    columns = (
        np.tile(np.diag([0.5, 0.5, 0.5, 1]), (4, 1, 1)),
        truth.sensor @ np.diag([0.5, 0.5, 0.5, 1]),
    )
    expected = numerical_jacobian(
        lambda d: -one_stage_rows(se3.perturb(truth.tool, d), truth.robot, *columns)[0], 6
    )
    assert_allclose(one_stage_rows(truth.tool, truth.robot, *columns)[1], expected, atol=1e-8)


def test_the_loop_jacobian_matches_finite_differences():
    truth = scene("eye-to-hand", 4, noise=0)
    truth.sensor[:, :3, 3] *= 1.3
    loop, mounting = Loop.of(*truth.inputs), Mounting(inv(truth.base), truth.tool, 1.3)
    expected = numerical_jacobian(lambda d: -loop.residuals(mounting.moved(d)), 13)
    assert_allclose(linearize(loop, mounting)[1], expected, atol=1e-8)
