import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, compensate, fit_compensation
from calib_ros.files.results import from_json, to_json
from support import error, message, pose

CENTRE = np.array([0.4, 0.1, 0.05])
GRID = CENTRE + [
    [x, y, 0] for x in np.linspace(-0.075, 0.075, 5) for y in np.linspace(-0.075, 0.075, 5)
]
INSIDE = CENTRE + np.random.default_rng(1).uniform(-0.07, 0.07, (30, 3)) * (1, 1, 0)
FIELDS = {
    "none": lambda p: 0 * p,
    "offset": lambda p: 0 * p + [3e-4, -2e-4, 1e-4],
    "affine": lambda p: (
        (p - CENTRE) @ [[0.003, 0.001, 0], [-0.002, 0.002, 0.001], [0, 0, 0]] + 1e-4
    ),
    "quadratic": lambda p: (
        (0.002, 0.002, 0) * (p - CENTRE) + 0.05 * (p - CENTRE)[:, [1, 0, 0]] ** 2
    ),
}


def mapped(field, noise=0.0, nominal=GRID, seed=0):
    return nominal, nominal + FIELDS[field](nominal) + np.random.default_rng(seed).normal(
        0, noise, nominal.shape
    )


def misses(result, field):
    commanded = compensate(result, INSIDE).poses[:, :3, 3]
    return np.linalg.norm(commanded + FIELDS[field](commanded) - INSIDE, axis=1)


@pytest.mark.parametrize("field", FIELDS)
def test_the_simplest_sufficient_model_is_chosen_and_a_stored_one_corrects_new_targets(field):
    assert misses(from_json(to_json(fit_compensation(*mapped(field))), "it"), field).max() < 1e-9
    for seed in range(4):
        noisy = fit_compensation(*mapped(field, 1e-5, seed=seed))
        assert noisy.details["position"]["model"] == field
        assert misses(noisy, field).mean() < 2e-5


def test_four_features_are_enough_for_an_affine_error():
    result = fit_compensation(*mapped("affine", 1e-5, GRID[[0, 4, 20, 24]]))
    assert misses(result, "affine").mean() < 3e-5


def test_a_false_reading_is_set_aside():
    nominal, reached = mapped("affine", 1e-5)
    reached[7] += 0.002
    result = fit_compensation(nominal, reached)
    assert result.residuals.set_aside == (7,)
    assert misses(result, "affine").mean() < 2e-5


def test_a_target_outside_the_region_is_flagged_and_left_alone():
    targets = CENTRE + np.array([[0, 0, 0], [0.1, 0, 0], [0, 0, 0.05]])
    result = fit_compensation(*mapped("offset"), targets=targets, region="board")
    assert result.targets.outside.tolist() == [False, True, True]
    assert_allclose(result.targets.poses[1:, :3, 3], targets[1:])
    assert "1 and 2 (counted from 0) lie outside the mapped region 'board'" in message(
        result, "outside-region"
    )


def test_orientations_are_compensated_when_both_sides_are_poses():
    nominal = pose([np.pi, 0, 0], GRID)
    reached = pose([0, 0, 0.001]) @ nominal
    commanded = compensate(fit_compensation(nominal, reached), pose([np.pi, 0, 0], INSIDE)).poses
    assert_allclose(
        error(pose([0, 0, 0.001]) @ commanded, pose([np.pi, 0, 0], INSIDE)), 0, atol=1e-9
    )


@pytest.mark.parametrize(("rows", "cause"), [(slice(2), "Too few"), (slice(5), "collinear")])
def test_features_that_enclose_nothing_are_refused(rows, cause):
    result = fit_compensation(*mapped("offset", nominal=GRID[rows]))
    assert cause in message(result, "unobservable")
    with pytest.raises(CalibrationError, match="no usable compensation"):
        compensate(result, INSIDE)


def test_repeats_of_a_feature_do_not_make_noise_a_model():
    nominal, reached = mapped("offset", 2e-5, GRID[[0, 4, 12, 20, 24]])
    once = fit_compensation(nominal, reached)
    often = fit_compensation(np.tile(nominal, (8, 1)), np.tile(reached, (8, 1)))
    assert often.details["position"]["model"] == "offset"
    assert "40 samples are of 5" in message(often, "repeats")
    assert_allclose(compensate(often, INSIDE).sigma_m, compensate(once, INSIDE).sigma_m)


def test_millimetres_are_refused():
    nominal, reached = mapped("none")
    assert "millimetres" in message(fit_compensation(1000 * nominal, 1000 * reached), "scale")


def test_orientations_of_another_tool_frame_are_no_local_error():
    nominal = pose(np.zeros((len(GRID), 3)), GRID)
    result = fit_compensation(nominal, nominal @ pose([0, np.pi / 2, 0]))
    assert (result.usable, "same tool frame" in message(result, "no-closure")) == (False, True)
