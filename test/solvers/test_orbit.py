"""A target's wrong size, where the poses keep it at one place in the sensor's view."""

import numpy as np
import pytest

from calib_ros import calibrate_cell, calibrate_hand_eye
from calib_ros.geometry import se3

ON_THE_FLANGE = se3.pose(se3.exp([0.1, 0.2, 0.3]), [0.04, -0.03, 0.08])
FIXED = se3.pose(se3.exp([np.pi, 0, 0]), [0.5, 0, 0])


def solved(mount, spread, as_cell):
    """With the sensor's pose and its error. The board's origin is a corner, and not the orbit's centre."""
    rng = np.random.default_rng(0)
    places = rng.normal((0, 0, 0.45), spread, (20, 3))
    seen = se3.pose(se3.exp(rng.uniform(-0.45, 0.45, (20, 3))), places) @ se3.pose(
        None, (-0.1, 0.07, 0)
    )
    is_in_hand = mount == "eye-in-hand"
    flanges = FIXED @ (se3.inverse(seen) if is_in_hand else seen) @ se3.inverse(ON_THE_FLANGE)
    readings = se3.perturb(seen, rng.normal(0, [5e-5, 5e-5, 2e-4, 1e-3, 1e-3, 3e-4], (20, 6)))
    readings[:, :3, 3] *= 1.005
    if as_cell:
        parents = ("flange", "base") if is_in_hand else ("base", "flange")
        on = dict(zip(("eye", "board"), parents, strict=True))
        result = calibrate_cell(flanges, readings, "eye", "board", on)
        found = result.transforms["eye"]
    else:
        result = calibrate_hand_eye(flanges, readings, mount)
        found = result.tool if is_in_hand else result.base.inverse()
    truth = ON_THE_FLANGE if is_in_hand else FIXED
    return result, found, se3.difference(found.matrix, truth)


@pytest.mark.parametrize("as_cell", [False, True])
@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_an_orbit_is_named_and_its_error_bars_hold_the_truth(mount, as_cell):
    result, found, error = solved(mount, 1e-4, as_cell)
    assert se3.norm(error[:3]) == pytest.approx(0.005 * 0.45, rel=0.2)
    assert error @ np.linalg.solve(found.covariance, error) < 22.5
    assert (result.usable, [item.code for item in result.findings]) == (True, ["unchecked"])
    assert "unchecked" not in [item.code for item in solved(mount, 0.04, as_cell)[0].findings]
