"""A Jacobian in patches, against the same products of the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros.estimation.jacobian import Jacobian, patches_of
from calib_ros.estimation.step import covariance_root


def test_patches_give_the_products_of_the_dense_jacobian():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(70, 3, 40))
    dense[:50] *= (np.arange(50)[:, None] // 5 == np.arange(40) // 4)[:, None]
    jacobian = Jacobian([*patches_of(dense[:50], 0), *patches_of(dense[50:], 50)], 40)
    assert [patch.values.shape[2] for patch in jacobian.patches] == [16, 16, 16, 40]
    errors, weights, root = rng.normal(size=(70, 3)), rng.random(70), rng.normal(size=(40, 7))
    whiteners, chosen = rng.normal(size=(70, 3, 3)), np.array([30, 2, 11])

    normal, gradient = jacobian.moments(errors, weights)
    assert_allclose(normal, np.einsum("n,ndp,ndq->pq", weights, dense, dense), atol=1e-12)
    assert_allclose(gradient, np.einsum("n,ndp,nd->p", weights, dense, errors))
    assert_allclose(jacobian.gradients(errors), np.einsum("ndp,nd->np", dense, errors))
    assert_allclose(jacobian @ root, dense @ root)
    hats = np.einsum("ndr,ner->nde", dense @ root, dense @ root)
    assert_allclose(jacobian.hats_by_root(root), hats)
    assert_allclose(jacobian.hats(root @ root.T), hats)
    assert_allclose(jacobian.shares(), np.full(40, 25 / 70))
    assert_allclose(jacobian.squares(), (dense**2).sum(axis=0))
    assert_allclose(jacobian.whitened(whiteners).dense(), whiteners @ dense)
    assert_allclose(jacobian.only(chosen).dense(), dense[:, :, chosen])


@pytest.mark.parametrize("rank", [30, 27])
def test_the_covariance_of_many_parameters_is_the_pseudo_inverse(rank):
    design = np.random.default_rng(1).normal(size=(rank, 30))
    root = covariance_root(design.T @ design, 2 * np.eye(30), np.zeros(30))
    assert_allclose(root @ root.T, np.linalg.pinv(design.T @ design, rcond=1e-12), atol=1e-6)
