import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, calibrate_tcf
from calib_ros.files.results import from_json, to_json
from calib_ros.solvers.tcf.plane import Moves
from support import MOUNTS, codes, inv, message, numerical_jacobian, pose

START = pose([np.pi, 0, 0]) @ pose([0, 0, 0.7], [0.4, 0.1, -0.3])
POSITION = np.array([-0.046, -0.088, 0.15])
THREE = [(0, 0, 0), (0.01, 0, 0), (0.002, -0.003, 1.2)]
MANY = [*THREE, (0, 0.01, 0), (-0.008, 0.004, -1.0), (0.005, 0.005, 2.0), (-0.01, 0, 0.4)]
# Table I of Wang and Red (1997): mm, mm and degrees.
TABLE = np.array(
    [
        [
            -46.350300,
            -46.356750,
            -46.359779,
            -46.354568,
            -46.348026,
            -46.363510,
            -46.362331,
            -46.364265,
            -46.353237,
            -46.357750,
        ],
        [
            -88.038078,
            -88.047714,
            -88.046516,
            -88.052582,
            -88.066490,
            -88.061516,
            -88.056442,
            -88.041992,
            -88.046227,
            -88.059761,
        ],
        [
            -27.048596,
            -26.946753,
            -26.797978,
            -27.017435,
            -26.997996,
            -26.992614,
            -26.852039,
            -26.900480,
            -26.961149,
            -27.009386,
        ],
    ]
).T


def cell(mount, moves=THREE, theta=0.5, hand="right", position=POSITION, probe=(0, 0, 0)):
    """Flange poses that shift and turn the tool as the moves say, the readings, and TOOL."""
    turn = pose([0, 0, theta]) @ pose([np.pi * (hand == "left"), 0, 0])
    tool, moves = pose(positions=position), np.array(moves, float)
    poses = START @ tool @ pose(moves * (0, 0, 1), moves * (1, 1, 0)) @ inv(tool)
    if mount == "eye-in-hand":
        return (
            poses,
            (inv(poses @ tool @ turn) @ START @ tool @ [0.001, 0.002, 0, 1])[:, :2],
            tool @ turn,
        )
    tablet = START @ pose(positions=[0.1, -0.2, 0.15]) @ turn
    return poses, (inv(tablet) @ poses @ tool @ [*probe, 1])[:, :2], tool


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("method", ["default", "closed-form"])
@pytest.mark.parametrize("hand", ["right", "left"])
@pytest.mark.parametrize(("unit", "size"), [("m", 1.0), ("px", 8e-5)])
def test_three_configurations_are_exact_in_every_quadrant(mount, method, hand, unit, size):
    for theta in np.radians([0, 27, 90, 153, 180, -117, -45]):
        poses, readings, tool = cell(mount, theta=theta, hand=hand)
        result = calibrate_tcf(
            poses,
            readings / size,
            mount,
            method=method,
            sensor_unit=unit,
            handedness=hand,
            tool_z=0.15,
        )
        assert result.usable, result.findings
        assert_allclose(result.tool.matrix, tool, atol=1e-9)
        assert unit == "m" or result.estimates["pixel_size"].value == pytest.approx(size, rel=1e-9)


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("hand", ["right", "left"])
def test_the_handedness_is_found_if_the_moves_show_it_and_never_guessed(mount, hand):
    poses, readings, tool = cell(mount, MANY, hand=hand)
    assert_allclose(calibrate_tcf(poses, readings, mount, tool_z=0.15).tool.matrix, tool, atol=1e-9)
    wrong = calibrate_tcf(poses, readings, mount, handedness="left" if hand == "right" else "right")
    assert (wrong.usable, f"--handedness {hand}" in message(wrong, "direction")) == (False, True)
    poses, readings, _ = cell(mount, THREE * 5, hand=hand)
    noisy = calibrate_tcf(
        poses, readings + np.random.default_rng(0).normal(0, 2e-5, (15, 2)), mount
    )
    assert (noisy.usable, "--handedness" in message(noisy, "unobservable")) == (False, True)


@pytest.mark.parametrize("mount", MOUNTS)
def test_repeats_of_the_same_three_poses_keep_their_shifts(mount):
    """Any two of the poses fit a sensor that sees nothing, and they are two thirds of the rows."""
    poses, readings, tool = cell(mount, THREE * 10)
    for seed in range(5):
        pixels = readings / 1e-4 + np.random.default_rng(seed).normal(0, 0.1, (30, 2))
        result = calibrate_tcf(
            poses, pixels, mount, sensor_unit="px", handedness="right", tool_z=0.15
        )
        assert (result.usable, len(result.residuals.set_aside) < 2) == (True, True)
        assert_allclose(result.tool.matrix, tool, atol=0.002)


def test_z_is_unknown_rather_than_zero_until_a_touch_off_gives_it():
    poses, readings, tool = cell(MOUNTS[0], MANY)
    result = calibrate_tcf(poses, readings, MOUNTS[0])
    for found in (result, from_json(to_json(result), "it")):
        assert (np.isnan(found.tool.matrix[2, 3]), found.tool.unknown, codes(found)) == (
            True,
            ("z",),
            ["z-unknown"],
        )
    # The paper's Z_cam = Z_vac + Z_LJF2 - Z_LJF1, with the base's z up and the flange's down.
    touch = pose(positions=[0.1, 0, -0.11]) @ poses[0]
    labels = [""] * 7 + ["touch"]
    touched = calibrate_tcf(
        [*poses, touch], [*readings, [np.nan] * 2], MOUNTS[0], labels=labels, reference_z=0.04
    )
    assert touched.tool.matrix[2, 3] == pytest.approx(
        0.04 + poses[0, 2, 3] - touch[2, 3], abs=1e-12
    )
    assert_allclose(touched.tool.matrix, tool, atol=1e-9)


@pytest.mark.parametrize("method", ["default", "closed-form"])
def test_reversing_the_probe_cancels_its_offset(method):
    (poses, first, tool), (_, second, _) = (
        cell(MOUNTS[1], probe=(x, x / 2, 0)) for x in (0.0004, -0.0004)
    )
    labels = [""] * 3 + ["reversed"] * 3
    result = calibrate_tcf(
        [*poses, *poses],
        [*first, *second],
        MOUNTS[1],
        labels=labels,
        method=method,
        handedness="right",
        tool_z=0.15,
    )
    assert_allclose(result.tool.matrix, tool, atol=1e-9)
    assert result.estimates["probe_offset_x"].value == pytest.approx(0.0004, abs=1e-9)


def test_repeats_give_the_mean_and_spread_of_table_1():
    runs = [
        cell(MOUNTS[0], theta=np.radians(theta), position=(x / 1000, y / 1000, 0))
        for x, y, theta in TABLE
    ]
    poses, readings = (np.concatenate([run[k] for run in runs]) for k in (0, 1))
    result = calibrate_tcf(poses, readings, MOUNTS[0], method="closed-form", handedness="right")
    repeats = [result.estimates[f"repeats_{name}"] for name in ("x", "y", "theta")]
    units = np.array([1000, 1000, 180 / np.pi])
    assert_allclose(
        [item.value for item in repeats] * units, [-46.357052, -88.051732, -26.952443], atol=2e-6
    )
    assert_allclose(
        [item.sigma for item in repeats] * units, [0.005267, 0.008694, 0.075597], atol=2e-6
    )
    assert_allclose(1000 * result.tool.matrix[:2, 3], [-46.357052, -88.051732], atol=2e-6)


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_error_bars_hold_the_truth_through_a_false_reading(mount):
    poses, readings, tool = cell(mount, MANY * 2)
    hits = []
    for seed in range(60):
        noisy = readings + np.random.default_rng(seed).normal(0, 2e-5, readings.shape)
        noisy[4] += 0.003
        result = calibrate_tcf(poses, noisy, mount)
        assert 4 in result.residuals.set_aside
        hits += list(abs(result.tool.matrix[:2, 3] - tool[:2, 3]) / result.tool.sigma[:2])
    assert 0.7 < np.sqrt(np.mean(np.square(hits))) < 1.2


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        (THREE[:2], "Too few"),
        ([*THREE[:2], (0, 0.01, 0)], "orientations are all equal"),
        ([(0, 0, k) for k in range(4)], "only pivoted"),
    ],
)
def test_hopeless_moves_are_refused_with_the_cause(moves, cause):
    result = calibrate_tcf(*cell(MOUNTS[0], moves)[:2], MOUNTS[0], handedness="right")
    assert (result.usable, cause in message(result, "unobservable")) == (False, True)


def test_the_usual_mistakes_are_named():
    poses, readings, _ = cell(MOUNTS[0], MANY)
    assert "--sensor-unit px" in message(calibrate_tcf(poses, readings / 1e-4, MOUNTS[0]), "scale")
    assert "--sensor-unit px" in message(
        calibrate_tcf(poses[:3], readings[:3] / 1e-4, MOUNTS[0], handedness="right"), "scale"
    )
    assert not calibrate_tcf(poses, readings, MOUNTS[1], handedness="right").usable
    poses[3] = poses[3] @ pose([0.05, 0, 0])
    assert "sample 3" in message(calibrate_tcf(poses, readings, MOUNTS[0]), "not-planar")


def test_malformed_input_is_named():
    poses, readings, _ = cell(MOUNTS[0], MANY)
    with pytest.raises(CalibrationError, match="T_base_flange has 7, readings has 6"):
        calibrate_tcf(poses, readings[1:], MOUNTS[0])
    with pytest.raises(CalibrationError, match="rows in threes"):
        calibrate_tcf(poses, readings, MOUNTS[0], method="closed-form")
    readings[5, 1] = np.nan
    with pytest.raises(CalibrationError, match=r"readings\[5\] holds NaN"):
        calibrate_tcf(poses, readings, MOUNTS[0])


@pytest.mark.parametrize("on_flange", [True, False])
def test_the_jacobian_matches_finite_differences(on_flange):
    draws = np.random.default_rng(0).normal(size=(6, 8))
    moves = Moves(
        np.exp(1j * draws[0]),
        draws[1] + 1j * draws[2],
        draws[3] + 1j * draws[4],
        np.sign(draws[0]),
        on_flange,
    )
    expected = numerical_jacobian(lambda d: -moves.linearize(draws[5] + d, 0.5)[0], 8)
    assert_allclose(moves.linearize(draws[5], 0.5)[1], expected, atol=1e-7)


@pytest.mark.parametrize(("mount", "other"), [MOUNTS, MOUNTS[::-1]])
@pytest.mark.parametrize("handedness", [None, "right"])
def test_the_wrong_mount_is_named(mount, other, handedness):
    result = calibrate_tcf(*cell(mount, MANY)[:2], other, handedness=handedness)
    assert (result.usable, f"--mount {mount}" in message(result, "direction")) == (False, True)


def test_millimetres_are_named_on_either_side():
    poses, readings, _ = cell(MOUNTS[0], MANY)
    assert "-unit mm" in message(calibrate_tcf(poses, 1000 * readings, MOUNTS[0]), "scale")
    poses[:, :3, 3] *= 1000
    result = calibrate_tcf(poses, 1000 * readings, MOUNTS[0])
    assert (result.usable, "flange's positions" in message(result, "scale")) == (False, True)


def test_copies_of_a_row_add_no_certainty():
    poses, readings, _ = cell(MOUNTS[0], MANY)
    readings += np.random.default_rng(0).normal(0, 2e-5, readings.shape)
    rows = list(range(len(MANY))) * 6
    once = calibrate_tcf(poses, readings, MOUNTS[0])
    often = calibrate_tcf(poses[rows], readings[rows], MOUNTS[0])
    assert_allclose(often.tool.sigma, once.tool.sigma)
    assert ("repeats" in codes(often), len(often.residuals.m)) == (True, len(rows))


def test_two_angles_say_that_they_cannot_check_the_mount():
    for moves, said in ((MANY[:4] * 2, True), (MANY, False)):
        result = calibrate_tcf(*cell(MOUNTS[0], moves)[:2], MOUNTS[0])
        assert ("wrong mount would not show" in message(result, "unchecked")) == said
