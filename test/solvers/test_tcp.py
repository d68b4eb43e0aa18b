import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from calib_ros import CalibrationError, calibrate_tcp, export_result
from support import (
    codes,
    error,
    from_noise,
    from_rows,
    inv,
    jitter,
    message,
    pose,
    shared,
    surprise,
)

TOOL, POINT = pose([0.3, -0.5, 0.2], [0.02, -0.03, 0.2]), np.array([0.5, 0.1, 0.3])
WORK = pose([0.1, 0.05, 2.0], [0.4, -0.2, 0.1])
EXTRAS = {
    "tool+z": (TOOL @ [0, 0, 0.08, 1], POINT),
    "tool-x": (TOOL @ [-0.06, 0, 0, 1], POINT),
    "origin": (TOOL[:, 3], WORK[:3, 3]),
    "x-point": (TOOL[:, 3], (WORK @ [0.3, 0, 0, 1])[:3]),
    "xy-point": (TOOL[:, 3], (WORK @ [0.1, 0.2, 0, 1])[:3]),
}


def touches(count=6, extras=(), seed=0, noise=0.0, turns=(0.8, 0.8, 1.5)):
    rng = np.random.default_rng(seed)
    pairs = [(TOOL[:, 3], POINT)] * count + [EXTRAS[label] for label in extras]
    poses = pose([np.pi, 0, 0]) @ pose(rng.uniform(-1, 1, (len(pairs), 3)) * turns)
    for flange, (on_tool, in_base) in zip(poses, pairs, strict=True):
        flange[:3, 3] = in_base - flange[:3, :3] @ on_tool[:3]
    return jitter(poses, rng, noise, 0), [""] * count + list(extras)


@pytest.mark.parametrize("method", ["default", "least-squares"])
def test_the_tip_its_axes_and_a_work_frame_are_exact(method):
    result = calibrate_tcp(*touches(4, EXTRAS), method=method)
    assert result.usable
    assert_allclose(result.tool.matrix, TOOL, atol=1e-9)
    assert_allclose(result.base.matrix, inv(WORK), atol=1e-9)
    assert_allclose([item.value for item in result.estimates.values()], POINT, atol=1e-9)


def test_what_was_not_touched_is_unknown():
    assert calibrate_tcp(*touches()).tool.unknown == ("rx", "ry", "rz")
    assert export_result(calibrate_tcp(*touches()), "kuka").startswith("; A rotation here was not")
    one_axis = calibrate_tcp(*touches(6, ["tool+z"]))
    assert_allclose(one_axis.tool.matrix[:, 2:], TOOL[:, 2:], atol=1e-9)
    assert "roll about it is unknown" in message(one_axis, "position-only")


def test_a_work_frame_needs_no_pivot_if_the_tip_is_given():
    result = calibrate_tcp(*touches(0, list(EXTRAS)[2:]), tool_x=0.02, tool_y=-0.03, tool_z=0.2)
    assert list(result.transforms) == ["base"]
    assert_allclose(result.base.matrix, inv(WORK), atol=1e-9)


def test_on_a_perfect_arm_the_error_bars_from_noise_hold_the_truth():
    results = [calibrate_tcp(*touches(10, EXTRAS, seed, 2e-4)) for seed in range(120)]
    for found in (
        [surprise(from_noise(r.tool), TOOL) for r in results],
        [surprise(from_noise(r.base), inv(WORK)) for r in results],
    ):
        assert np.mean(np.array(found) < chi2.ppf(0.95, 6)) > 0.85
        assert 2.5 < np.median(found) < 7


@pytest.mark.parametrize("count", [5, 6, 12])
def test_a_bad_touch_is_named_and_does_no_harm(count):
    for seed in range(8):
        poses, labels = touches(count, seed=seed, noise=1e-4)
        poses[2, :3, 3] += [0.004, -0.003, 0.005]
        result = calibrate_tcp(poses, labels)
        assert (result.usable, result.residuals.set_aside) == (True, (2,))
        assert abs(error(result.tool.matrix, TOOL)[:3]).max() < 0.001


def test_the_real_pointer_gives_its_published_tip():
    poses = from_rows(np.loadtxt(shared("pivot/ucl-pointer.csv"), delimiter=",", skiprows=1))
    plain, default = (
        calibrate_tcp(poses, method=method) for method in ("least-squares", "default")
    )
    assert_allclose(1000 * plain.tool.matrix[:3, 3], [-14.476, 395.143, -7.558], atol=0.01)
    assert_allclose(
        [1000 * item.value for item in plain.estimates.values()],
        [-805.285, -85.448, -2112.066],
        atol=0.01,
    )
    assert default.usable
    assert abs(default.tool.matrix - plain.tool.matrix).max() < 0.002
    assert 0.002 < default.tool.sigma[:3].max() < 0.02  # Its three thirds' tips differ by 5 mm.


def test_a_thousand_touches_know_the_tip_better_than_one_touch_does():
    result = calibrate_tcp(*touches(1000, noise=1e-3, turns=(0.2, 0.2, 0.2)))
    assert result.tool.sigma[:3].max() < 1e-3


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (touches(3), "Too few samples: 3"),
        (touches(turns=(0, 0, 0), noise=1e-4), "same orientation"),
        (touches(turns=(0.002, 0.002, 2), noise=1e-4), "only turned about the z axis of 'flange'"),
        (touches(6, ["origin", "x-point"]), "lacks a touch labelled xy-point"),
        (
            (touches(6, ["origin", "x-point", "x-point"])[0], [""] * 6 + list(EXTRAS)[2:]),
            "collinear",
        ),
    ],
)
def test_hopeless_touches_are_refused_with_the_cause(inputs, cause):
    result = calibrate_tcp(*inputs)
    assert not result.usable
    assert cause in message(result, "unobservable")


def test_touches_that_do_not_meet_are_refused():
    assert "no-closure" in codes(calibrate_tcp(*touches(8, noise=0.03)))


def test_malformed_input_is_named():
    poses, labels = touches()
    with pytest.raises(CalibrationError, match="one entry for each of the 6 rows, not 5"):
        calibrate_tcp(poses, labels[:5])
    with pytest.raises(CalibrationError, match=r"labels\[0\] must be one of tip"):
        calibrate_tcp(poses, ["top"] * 6)
    poses[4, 0, 3] = np.nan
    with pytest.raises(CalibrationError, match=r"T_base_flange\[4\] holds NaN"):
        calibrate_tcp(poses)


@pytest.mark.parametrize("method", ["default", "least-squares"])
def test_repeats_of_a_touch_add_no_certainty(method):
    poses, labels = touches(5, EXTRAS, noise=3e-4)
    once = calibrate_tcp(poses, labels, method=method)
    again = jitter(np.tile(poses, (10, 1, 1)), np.random.default_rng(0), 1e-6, 1e-6)
    often = calibrate_tcp(again, labels * 10, method=method)
    assert "50 samples are of 5 different poses" in message(often, "repeats")
    for role in ("tool", "base"):
        assert_allclose(often.transforms[role].sigma, once.transforms[role].sigma, rtol=0.02)
    assert often.residuals.held_out_m == pytest.approx(once.residuals.held_out_m, rel=0.02)
    assert "Too few samples: 3" in message(calibrate_tcp(poses[[0, 1, 2] * 5]), "unobservable")


@pytest.mark.parametrize("times", [2, 4])
def test_a_bad_touch_among_repeats_is_named(times):
    poses = jitter(
        np.tile(touches(noise=1e-4)[0], (times, 1, 1)), np.random.default_rng(0), 2e-5, 0
    )
    poses[9, 0, 3] += 0.005
    assert calibrate_tcp(poses).residuals.set_aside == (9,)


def test_millimetres_are_refused_though_the_touches_meet():
    poses = touches()[0]
    poses[:, :3, 3] *= 1000
    result = calibrate_tcp(poses)
    assert (result.usable, "look like millimetres" in message(result, "scale")) == (False, True)


def test_a_third_axis_that_makes_the_tool_left_handed_is_refused(monkeypatch):
    monkeypatch.setitem(EXTRAS, "tool+y", (TOOL @ [0, 0.07, 0, 1], POINT))
    poses, labels = touches(6, ["tool+z", "tool-x", "tool+y"])
    assert_allclose(calibrate_tcp(poses, labels).tool.matrix, TOOL, atol=1e-9)
    result = calibrate_tcp(poses, [label.replace("tool-x", "tool+x") for label in labels])
    assert (result.usable, "right-handed" in message(result, "direction")) == (False, True)
