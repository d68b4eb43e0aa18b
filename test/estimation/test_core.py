from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from calib_ros.estimation.core import Problem, fit
from calib_ros.estimation.noise import Component, EvenNoise, NoiseModel
from calib_ros.estimation.priors import Priors


def linear(design, values, factors=None, **options):
    count, size, parameters = design.shape
    factors = factors or [np.broadcast_to(np.eye(size), (count, size, size))]
    noise = NoiseModel([Component(factor) for factor in factors])
    return Problem(
        lambda x: (values - design @ x, design),
        np.add,
        noise,
        np.full(parameters, 100.0),
        **options,
    )


def regression(count, size=1, seed=0):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(count, size, 3))
    return design, design @ [1.0, 2.0, 3.0] + rng.normal(0, 0.01, (count, size))


def test_without_robustness_it_is_ordinary_least_squares_with_f_regions():
    design, values = regression(12)
    found = fit(linear(design, values), np.zeros(3), resist_outliers=False)
    expected, (squares,), *_ = np.linalg.lstsq(design[:, 0], values[:, 0], rcond=None)
    classical = squares / 9 * np.linalg.inv(design[:, 0].T @ design[:, 0])
    assert_allclose(found.state, expected, atol=1e-12)
    assert_allclose(
        found.covariance,
        classical * 3 * stats.f.ppf(0.95, 3, 9) / stats.chi2.ppf(0.95, 3),
        rtol=1e-4,
    )


def test_held_out_residuals_are_those_of_real_refits():
    design, values = regression(10, size=2)
    found = fit(linear(design, values), np.zeros(3), resist_outliers=False)
    for row in range(10):
        others = np.arange(10) != row
        refit = np.linalg.lstsq(design[others].reshape(-1, 3), values[others].ravel(), rcond=None)[
            0
        ]
        assert_allclose(found.held_out[row], values[row] - design[row] @ refit, atol=1e-9)


def test_it_learns_the_variance_of_each_component():
    design, values = regression(2000, size=2)
    values[:, 1] += np.random.default_rng(1).normal(0, 0.2, 2000)
    factors = [np.broadcast_to(column[:, None], (2000, 2, 1)) for column in np.eye(2)]
    assert_allclose(
        fit(linear(design, values, factors), np.zeros(3)).variances ** 0.5, [0.01, 0.2], rtol=0.08
    )


def test_gross_errors_go_and_wrongly_doubted_rows_come_back():
    design, values = regression(40)
    values[[3, 17]] += 0.5
    found = fit(linear(design, values), np.zeros(3), kept=np.arange(40) > 10)
    assert np.flatnonzero(~found.kept).tolist() == [3, 17]
    assert_allclose(found.state, [1, 2, 3], atol=0.01)


def test_a_held_parameter_stays_put():
    design, values = regression(20)
    found = fit(linear(design, values, held=np.array([[0.0, 1.0, 0.0]])), np.array([0.0, 2.0, 0.0]))
    assert_allclose(found.state[1], 2.0, atol=1e-14)
    assert found.covariance[1, 1] < 1e-25 < found.covariance[0, 0]


def test_even_noise_gives_what_the_general_model_gives():
    design, values = regression(15, size=2)
    values[4] += 0.5
    general = linear(design, values)
    even = replace(general, noise=EvenNoise(np.ones((15, 2), bool)))
    expected, found = (fit(problem, np.zeros(3)) for problem in (general, even))
    assert_allclose(found.held_out, expected.held_out, atol=1e-4)
    assert_allclose(np.diag(found.covariance), np.diag(expected.covariance), rtol=0.02)
    assert np.flatnonzero(~found.kept).tolist() == [4]


def test_it_learns_each_priors_width_and_gives_the_ridge_estimate_at_those_widths():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(300, 1, 80))
    truth = rng.normal(size=80) * np.repeat([0.3, 0.003], 40)
    values = design @ truth + rng.normal(0, 0.02, (300, 1))
    priors = Priors(np.repeat([0, 1], 40), np.full(80, 0.05), 9 * np.eye(2))
    found = fit(linear(design, values, priors=priors), np.zeros(80), resist_outliers=False)
    widths = 0.05 * found.factors**0.5
    assert_allclose(widths, [0.3, 0.003], rtol=0.35)
    ridge = np.diag(found.variances[0] / np.repeat(widths**2, 40))
    expected = np.linalg.solve(design[:, 0].T @ design[:, 0] + ridge, design[:, 0].T @ values[:, 0])
    assert_allclose(found.state, expected, atol=3e-4)
