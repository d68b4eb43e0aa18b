import pytest
from geometry_msgs.msg import Pose, Quaternion
from numpy.testing import assert_allclose

from calib_ros import calibrate_hand_eye, srv
from calib_ros.nodes.common.convert import to_points, to_poses
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from cell import matrix
from support import inv, scene

TRUTH = scene(count=10)
GOOD = {
    "mount": TRUTH.mount,
    "flange_poses": to_poses(TRUTH.robot),
    "sensor_poses": to_poses(TRUTH.sensor),
}


@pytest.fixture(scope="module")
def solver(shared_sandbox):
    shared_sandbox.start("solver")
    return shared_sandbox


@pytest.mark.parametrize(
    ("service", "name", "options"),
    [
        (srv.SolveAxyb, "solve_axyb", {}),
        (srv.SolveAxyb, "solve_axyb", {"method": "axyb-linear", "flange_frame": "tool0"}),
        (srv.SolveAxyb, "solve_axyb", {"fit_scale": True}),
        (srv.SolveAxxb, "solve_axxb", {"method": "axxb-iterative", "rotation_weight": 0.1}),
    ],
)
def test_the_service_gives_what_the_function_gives(solver, service, name, options):
    response = solver.call(service, name, **GOOD, **options)
    expected = calibrate_hand_eye(*TRUTH.inputs, **options)
    assert response.success
    for found in response.calibration.transforms:
        transform = expected.transforms[found.role]
        assert (found.parent, found.child) == (transform.parent, transform.child)
        assert_allclose(matrix(found.pose), transform.matrix, atol=1e-9)
        assert_allclose(found.covariance, transform.covariance.ravel(), atol=1e-12)
    assert_allclose(response.calibration.residuals_m, expected.residuals.m, atol=1e-9)


def test_solve_axxb_takes_motions_with_or_without_orientation(solver):
    A = inv(TRUTH.robot[:-1]) @ TRUTH.robot[1:]
    B = inv(TRUTH.tool) @ A @ TRUTH.tool
    for side in (
        {"tool_motions": to_poses(B)},
        {"tool_shifts": to_points(B[:, :3, 3]), "method": "axxb-position"},
    ):
        response = solver.call(srv.SolveAxxb, "solve_axxb", flange_motions=to_poses(A), **side)
        assert_allclose(matrix(response.calibration.transforms[0].pose), TRUTH.tool, atol=1e-9)


def test_a_scara_is_unusable_until_its_offset_is_supplied_even_as_zero(solver):
    scara = scene(turns=(0, 0, 1))
    request = GOOD | {"flange_poses": to_poses(scara.robot), "sensor_poses": to_poses(scara.sensor)}
    response = solver.call(srv.SolveAxyb, "solve_axyb", **request)
    assert (response.success, list(response.calibration.transforms[0].unknown)) == (False, ["z"])
    assert solver.call(srv.SolveAxyb, "solve_axyb", **request, tool_z=[0.0]).success


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mount": ""}, "mount must be one of"),
        ({"sensor_poses": GOOD["sensor_poses"][:4]}, "lengths must match"),
        (
            {"flange_poses": [Pose(orientation=Quaternion(w=0.0))] * 10},
            "flange_poses[0] has a quaternion",
        ),
        (
            {"flange_poses": [Pose(orientation=Quaternion(w=float("nan")))] * 10},
            "flange_poses[0] holds NaN",
        ),
        ({"covariances": [1.0]}, "36 numbers for each of 10"),
        ({"sensor_positions": to_points(TRUTH.sensor[:, :3, 3])}, "not both"),
        ({"flange_poses": [], "sensor_poses": []}, "Too few samples"),
    ],
)
def test_a_bad_request_is_answered_with_the_cause_and_the_node_lives_on(solver, change, cause):
    response = solver.call(srv.SolveAxyb, "solve_axyb", **GOOD | change)
    assert not response.success
    assert cause in response.message
    assert solver.call(srv.SolveAxyb, "solve_axyb", **GOOD).success


def test_solve_axyb_fits_the_arm_from_joints_alone(solver):
    cell = FlawedCell(SCENARIOS["poor arm"], 0)
    seen = cell.record()
    arm, task = cell.joints(seen), {"free": "geometry", "tool_tip": [0.0, 0.02, 0.2]}
    expected = calibrate_hand_eye(None, seen.T_sensor_target, "eye-in-hand", **arm, **task)
    fields = arm | task | {"joint_values": seen.joint_values.ravel().tolist()}
    fields |= {"mount": "eye-in-hand", "sensor_poses": to_poses(seen.T_sensor_target)}

    response = solver.call(srv.SolveAxyb, "solve_axyb", **fields, tolerance=1e-6)
    assert not response.success
    assert response.calibration.findings[0].code == "out-of-tolerance"
    response = solver.call(srv.SolveAxyb, "solve_axyb", **fields)
    assert response.urdf not in ("", cell.robot.urdf)
    assert_allclose(
        matrix(response.calibration.transforms[0].pose), expected.tool.matrix, atol=1e-6
    )
    reach = next(item for item in response.calibration.estimates if item.name == "reach")
    assert reach.value == pytest.approx(expected.estimates["reach"].value, rel=1e-3)

    fields["joint_values"].pop()
    assert "6 numbers for each sample" in solver.call(srv.SolveAxyb, "solve_axyb", **fields).message
