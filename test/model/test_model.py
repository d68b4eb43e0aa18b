"""The model's Jacobians, and its parts against other implementations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros.model.corners import Views
from calib_ros.model.joints import Joints
from calib_ros.model.pinhole import Pinhole
from calib_ros.sim.cells import BOARD, LENS, FlawedCell, Scenario
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from support import MOUNTS, error, inv, numerical_jacobian


def exact(mount, **flaws):
    cell = FlawedCell(Scenario(mount=mount, count=5, noise=0.0, **flaws), 0)
    ends = cell.tool, inv(cell.base)
    return cell, cell.record(), Mounting(*(ends if mount == "eye-in-hand" else ends[::-1]))


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("given", ["poses", "joints", "corners"])
def test_the_jacobian_of_a_flawed_cell_matches_finite_differences(mount, given):
    cell, recording, mounting = exact(mount)
    loop = Loop.of(recording.T_base_flange, recording.T_sensor_target, mount)
    if given != "poses":
        loop = replace(loop, joints=Joints.of(*cell.joints(recording).values()))
    if given == "corners":
        loop = replace(loop, views=Views(recording.corners, BOARD.points, LENS))
    assembly = Assembly(loop, mounting, flawed=True)
    model, readings = assembly.cell, assembly.readings

    def predicted(x):
        """A view's packed row has a basis of its own, so corners are compared by their pixels."""
        if given == "corners":
            return -readings.misses(*model.seen_by(readings, x))[..., -1].ravel()
        return -model.residuals(x).ravel()

    expected = numerical_jacobian(predicted, len(model))
    found = model.linearize(assembly.start)[1].reshape(-1, len(model))
    sizes = np.linalg.norm(expected, axis=0) + 1e-3
    normals = [each.T @ each / np.outer(sizes, sizes) for each in (found, expected)]
    assert_allclose(*normals, atol=1e-4)


def test_a_base_on_another_chain_moves_with_its_own_joints():
    cell, recording, _ = exact("eye-to-hand")
    head = """<link name="head"/><joint name="pan" type="revolute"><parent link="ur_link1"/>
        <child link="head"/><origin xyz="0.1 0.2 0.3" rpy="0.3 0 0"/><axis xyz="0 1 0"/></joint></robot>"""
    names, pans = [*cell.robot.chain.names, "pan"], np.linspace(-1, 1, 5)
    values = np.c_[recording.joint_values, pans]
    joints = Joints.of(
        cell.robot.urdf.replace("</robot>", head), names, values, "head", "ur_flange"
    )
    assert "ur_joint1" not in joints.names  # It carries both alike.
    loop = replace(Loop.of(joints.poses(), joints.poses(), "eye-to-hand"), joints=joints)
    model = Assembly(loop, Mounting(np.eye(4), np.eye(4)), flawed=True).cell
    assert abs(model.residuals(np.zeros(len(model)))).max() < 1e-12
    step = 1e-3 * np.array([item.name == "pan.offset" for item in model.parameters])
    turned = replace(joints, values=joints.values + 1e-3 * (np.array(joints.names) == "pan"))
    assert_allclose(model.poses(step, "base", "flange", np.arange(5)), turned.poses(), atol=1e-12)


@pytest.mark.parametrize(("flaws", "column"), [({"focal": 0.002}, 0), ({"k1": 0.005}, 4)])
def test_the_imagined_board_predicts_what_a_wrong_lens_does_to_opencvs_poses(flaws, column):
    cell, recording, _ = exact("eye-in-hand", **flaws)
    truth = cell.sees(recording.T_base_flange)
    change = (cell.lens.fitted - LENS.fitted)[column] / (LENS.intrinsics[0] if column == 0 else 1)
    expected = error(recording.T_sensor_target, truth)
    predicted = change * Pinhole.seeing(BOARD.points, 0.45).errors(truth).by_lens[:, :, column]
    assert np.linalg.norm(predicted - expected) < 0.3 * np.linalg.norm(expected)


def test_rounding_does_not_choose_which_of_a_views_noise_is_packed():
    cell = FlawedCell(Scenario(count=5), 0)
    recording, mounting = cell.record(), Mounting(cell.tool, inv(cell.base))
    loop = Loop.of(recording.T_base_flange, recording.T_sensor_target, "eye-in-hand")
    loop = replace(loop, views=Views(recording.corners, BOARD.points, LENS))
    model = Assembly(loop, mounting, flawed=True).cell
    here, beside = (model.residuals(np.full(len(model), step)) for step in (0.0, 1e-13))
    assert_allclose(here, beside, atol=0.01)  # Pixels, of which the noise is 0.2.
