import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros.geometry import se3
from calib_ros.geometry.notations import from_rpy, to_rpy
from support import numerical_jacobian, pose


@pytest.fixture(params=[0.0, 1e-12, 1e-6, 1.0, np.pi - 1e-7, np.pi])
def vectors(request):
    axes = np.r_[np.eye(3), np.random.default_rng(0).normal(size=(50, 3))]
    return request.param * axes / np.linalg.norm(axes, axis=1, keepdims=True)


def test_exp_agrees_with_scipy(vectors):
    assert_allclose(se3.exp(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-14)


def test_log_and_quaternions_undo_exp(vectors):
    rotations = se3.exp(vectors)
    assert_allclose(se3.exp(se3.log(rotations)), rotations, atol=1e-14)
    assert_allclose(se3.angle(rotations), np.linalg.norm(vectors, axis=1), atol=1e-14)
    assert_allclose(
        Rotation.from_quat(se3.to_quaternion(rotations)).as_matrix(), rotations, atol=1e-14
    )
    assert_allclose(se3.from_quaternion(-3 * se3.to_quaternion(rotations)), rotations, atol=1e-14)


def test_inverse_is_the_matrix_inverse(vectors):
    poses = pose(vectors, [1, 2, 3])
    assert_allclose(se3.inverse(poses), np.linalg.inv(poses), atol=1e-14)


def test_inverse_jacobian_matches_finite_differences():
    T = pose([0.3, -2, 1], [1, 2, 3])
    expected = numerical_jacobian(
        lambda d: se3.difference(se3.inverse(se3.perturb(T, d)), se3.inverse(T)), 6
    )
    assert_allclose(se3.inverse_jacobian(T), expected, atol=1e-8)


def test_urdf_angles_match_the_published_example():
    rotation = se3.from_quaternion([-0.0372638, -0.0326999, 0.773564, 0.631776])
    assert_allclose(to_rpy(rotation), [-0.0978448, 0.0163346, 1.7711006], atol=2e-6)


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-12, 1e-8])
def test_urdf_angles_survive_gimbal_lock(offset):
    rotation = se3.from_quaternion(se3.to_quaternion(from_rpy([0.3, np.pi / 2 - offset, -1.1])))
    assert_allclose(from_rpy(to_rpy(rotation)), rotation, atol=1e-12)
