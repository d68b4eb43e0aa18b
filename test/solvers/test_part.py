import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, correct_part
from calib_ros.geometry import se3
from calib_ros.solvers.part.readings import Readings
from support import codes, error, inv, message, numerical_jacobian, pose, surprise

NOMINAL = pose([0.2, -0.1, 1.0], [0.6, 0.2, 0.1])
SPOTS = np.array(
    [[0, 0, 0], [0.3, 0, 0], [0.3, 0.2, 0.05], [0, 0.2, 0], [0.15, 0.1, 0.1], [0.1, -0.1, 0]]
)
FEATURES = NOMINAL @ pose(np.random.default_rng(0).uniform(-2, 2, (6, 3)), SPOTS)
TARGETS = NOMINAL @ pose([0, 1, 0], [[0.15, 0.1, 0], [1, 0, 0], [3, 0, 0]])
SLIGHT = pose([0.01, -0.02, 0.03], [0.002, -0.001, 0.003])


def deviations(offset, features=FEATURES):
    """The offset is in the part's nominal frame."""
    return (inv(features) @ NOMINAL @ offset @ inv(NOMINAL) @ features)[:, :3, 3]


@pytest.mark.parametrize("degrees", [0, 5, 30])
@pytest.mark.parametrize("axes", [["xyz"] * 3, ["xyz", "xy", "z", "x", "yz", "z"], ["xy"] * 4])
def test_any_mix_of_readings_is_exact(degrees, axes):
    for seed in range(5):
        offset = pose(
            np.radians(degrees) * se3.unit(np.random.default_rng(seed).normal(size=3)),
            [0.03, -0.02, 0.01],
        )
        features = FEATURES[: len(axes)]
        measured = np.where(
            [[a in letters for a in "xyz"] for letters in axes],
            deviations(offset, features),
            np.nan,
        )
        result = correct_part(features, measured, axes=axes, targets=TARGETS, part_pose=NOMINAL)
        assert result.usable, result.findings
        assert_allclose(result.part.matrix, NOMINAL @ offset, atol=1e-9)
        assert_allclose(result.targets.poses, NOMINAL @ offset @ inv(NOMINAL) @ TARGETS, atol=1e-9)


def test_a_planar_offset_is_exact_from_two_cameras():
    offset = pose([0, 0, np.radians(30)], [0.02, 0.01, 0])
    features = NOMINAL @ pose([[0, 0, 1], [0, 0, -2]], SPOTS[:2])
    result = correct_part(
        features, deviations(offset, features), axes="xy", planar=True, part_pose=NOMINAL
    )
    assert_allclose(result.part.matrix, NOMINAL @ offset, atol=1e-9)


def test_probes_on_the_faces_of_a_block_are_exact():
    spots = np.array(
        [
            [0, 0, 0],
            [0.3, 0, 0],
            [0, 0.2, 0],
            [0, -0.1, -0.02],
            [0.3, -0.1, -0.02],
            [-0.1, 0.1, -0.02],
        ]
    )
    lines, offset = np.eye(3)[[2, 2, 2, 1, 1, 0]], pose([0.05, -0.1, 0.2], [0.01, 0.02, -0.01])
    normals, on_face = lines @ offset[:3, :3].T, spots @ offset[:3, :3].T + offset[:3, 3]
    travel = ((on_face - spots) * normals).sum(axis=1) / (lines * normals).sum(axis=1)
    result = correct_part(spots, travel[:, None] * lines, axes=list("zzzyyx"), surfaces=True)
    assert_allclose(result.part.matrix, offset, atol=1e-9)
    assert "unchecked" in codes(result)


def test_the_papers_special_cases_fall_out_of_the_linear_solution():
    (x1, y1), (x2, y2), (dx1, dy1, second) = (0.1, 0.2), (0.4, 0.5), (0.001, -0.002, 0.003)
    for axis, turn in (
        ("x", (dx1 - second) / (y2 - y1)),
        ("y", (dy1 - second) / (x1 - x2)),
    ):  # (39), (41)
        result = correct_part(
            [[x1, y1, 0], [x2, y2, 0]],
            [[dx1, dy1, 0], [second, second, 0]],
            axes=["xy", axis],
            planar=True,
            method="linear",
        )
        assert_allclose(
            result.part.matrix,
            pose([0, 0, turn], [dx1 + y1 * turn, dy1 - x1 * turn, 0]),
            atol=1e-12,
        )


def test_the_linear_solution_owns_up_to_its_error():
    offset = pose([0, 0, np.radians(5)])
    result = correct_part(
        FEATURES, deviations(offset), method="linear", part_pose=NOMINAL, sigma=1e-5
    )
    miss = abs(error(result.part.matrix, NOMINAL @ offset))
    assert miss.max() > 1e-4
    assert (miss < 1.1 * result.part.sigma).all()


def test_each_targets_error_bar_is_its_real_scatter_and_grows_with_distance():
    noise = np.random.default_rng(0).normal(0, 1e-4, (200, 4, 3))
    found = [
        correct_part(
            FEATURES[:4], deviations(SLIGHT)[:4] + draw, targets=TARGETS, sigma=1e-4
        ).targets
        for draw in noise
    ]
    scatter = [
        np.linalg.eigvalsh(np.cov([f.poses[k, :3, 3] for f in found], rowvar=False))[2] ** 0.5
        for k in range(3)
    ]
    stated = np.mean([f.sigma_m for f in found], axis=0)
    assert_allclose(stated, scatter, rtol=0.25)
    assert stated[2] > 3 * stated[1] > 10 * stated[0]


@pytest.mark.parametrize("count", [4, 6])
def test_a_feature_that_disagrees_is_named_and_left_out(count):
    for row in range(count):
        measured = deviations(SLIGHT)[:count] + np.random.default_rng(row).normal(
            0, 5e-5, (count, 3)
        )
        measured[row] += FEATURES[row, :3, :3].T @ NOMINAL[:3, :3] @ [0.003, 0.002, 0.001]
        result = correct_part(
            FEATURES[:count], measured, labels=list("abcdef")[:count], part_pose=NOMINAL
        )
        assert (result.usable, result.residuals.set_aside) == (True, (row,))
        assert f"'{'abcdef'[row]}'" in message(result, "outliers")
        assert abs(error(result.part.matrix, NOMINAL @ SLIGHT)).max() < 0.002


def test_a_disagreement_that_too_few_features_cannot_settle_is_refused():
    measured = deviations(SLIGHT)[:3]
    measured[1] += FEATURES[1, :3, :3].T @ NOMINAL[:3, :3] @ [0.003, 0.003, 0]
    result = correct_part(FEATURES[:3], measured, labels=list("abc"), targets=TARGETS)
    assert (result.usable, result.targets) == (False, None)
    assert "'b' disagrees" in message(result, "outliers")


def test_an_offset_beyond_the_tolerance_is_refused():
    inputs = FEATURES, deviations(SLIGHT)
    assert correct_part(*inputs, max_shift=0.02, max_turn=0.04).usable
    for limit, verb in (({"max_shift": 0.002}, "shifted"), ({"max_turn": 0.03}, "turned by 2.14°")):
        result = correct_part(*inputs, **limit)
        assert (result.usable, verb in message(result, "out-of-tolerance")) == (False, True)


@pytest.mark.parametrize(
    ("spots", "axes", "cause"),
    [
        (
            [[x, 0, 0] for x in range(4)],
            "xyz",
            "collinear, so no reading sees a turn about the x axis",
        ),
        (SPOTS[:2], "xy", "Too few readings: 4"),
        (np.empty((0, 3)), "xyz", "Too few readings: 0"),
        (SPOTS, "xy", "a shift along the z axis"),
    ],
)
def test_readings_that_leave_the_part_free_are_refused(spots, axes, cause):
    result = correct_part(spots, np.zeros((len(spots), 3)), axes=axes)
    assert (result.usable, cause in message(result, "unobservable")) == (False, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"deviations": np.zeros((5, 3))}, "features has 6, deviations has 5"),
        ({"deviations": np.full((6, 3), np.nan)}, r"deviations\[0\] holds NaN"),
        ({"axes": "xw"}, "made of x, y and z"),
        ({"max_shift": -1}, "max_shift must be a positive number"),
    ],
)
def test_malformed_input_is_named(change, cause):
    with pytest.raises(CalibrationError, match=cause):
        correct_part(**{"features": FEATURES, "deviations": np.zeros((6, 3))} | change)


@pytest.mark.parametrize("surfaces", [False, True])
def test_the_jacobian_matches_finite_differences(surfaces):
    present = np.eye(3, dtype=bool)[[0, 1, 2, 0, 1, 2]]
    offset = pose([0.2, -0.3, 0.1], [0.1, 0.2, 0.3])
    present[0] = True
    readings = Readings(FEATURES, np.zeros((6, 3)), present, False, surfaces)
    expected = numerical_jacobian(lambda d: -readings.linearize(se3.perturb(offset, d))[0], 6)
    assert_allclose(readings.linearize(offset)[1], expected, atol=1e-8)


def test_repeats_of_a_feature_add_no_certainty_and_a_false_one_is_named():
    measured = deviations(SLIGHT) + np.random.default_rng(0).normal(0, 5e-5, (6, 3))
    rows = list(range(6)) * 5
    again = measured[rows] + np.random.default_rng(1).normal(0, 1e-7, (30, 3))
    again[8] += 0.004
    once, often = correct_part(FEATURES, measured), correct_part(FEATURES[rows], again)
    assert_allclose(often.part.sigma, once.part.sigma, rtol=0.01)
    assert (often.residuals.set_aside, codes(often)) == ((8,), ["repeats", "outliers"])


def test_one_features_axes_can_be_read_one_by_one():
    rows, axes = np.repeat(range(3), 3), list("xyz") * 3
    result = correct_part(FEATURES[rows], deviations(SLIGHT)[rows], axes=axes, part_pose=NOMINAL)
    assert_allclose(result.part.matrix, NOMINAL @ SLIGHT, atol=1e-9)


def test_readings_that_agree_exactly_claim_no_perfect_sensor():
    result = correct_part(SPOTS[:3], [[0.001, 0.002, 0]] * 3, targets=SPOTS[:1])
    assert (codes(result), result.targets.sigma_m[0] > 5e-5) == (["assumed-noise"], True)


def test_targets_in_millimetres_are_refused():
    result = correct_part(FEATURES, deviations(SLIGHT), targets=[[500, 100, 0]])
    assert (result.targets, "The targets" in message(result, "scale")) == (None, True)


@pytest.mark.parametrize("rows", [[0, 0, 1, 1, 2, 2], [0, 1, 1, 2], [0, 1, 1, 1, 1, 2]])
def test_repeats_that_disagree_with_no_majority_are_never_averaged(rows):
    measured = np.random.default_rng(0).normal(0, 3e-5, (len(rows), 3))
    twins = np.flatnonzero(np.equal(rows, 1))
    measured[twins[: len(twins) // 2], 2] += 0.005
    result = correct_part(SPOTS[[0, 1, 3]][rows], measured, sigma=5e-5)
    assert (result.usable, "disagrees" in message(result, "outliers")) == (False, True)


def test_a_last_digit_is_no_false_reading():
    measured = np.zeros((9, 3))
    measured[4, 0] = 1e-5
    assert correct_part(np.tile(SPOTS[:3], (3, 1)), measured).residuals.set_aside == ()


PROBED = np.array(
    [
        *([x, y, 0] for x in (0.4, 0.7) for y in (0, 0.2)),
        *([x, -0.1, z] for x, z in ((0.4, -0.02), (0.7, -0.02), (0.55, -0.06))),
        *([0.3, y, z] for y, z in ((0, -0.02), (0.2, -0.05))),
    ]
)
PROBE_AXES = list("zzzzyyyxx")


def probed(seed, noise):
    """A block's true offset, and how far a probe travels to each of nine spots on its faces."""
    rng, lines = np.random.default_rng(seed), np.eye(3)[["xyz".index(a) for a in PROBE_AXES]]
    offset = pose(rng.normal(0, 0.01, 3), rng.normal(0, 0.003, 3))
    normals, on_face = lines @ offset[:3, :3].T, PROBED @ offset[:3, :3].T + offset[:3, 3]
    travel = ((on_face - PROBED) * normals).sum(axis=1) / (lines * normals).sum(axis=1)
    return offset, (travel + rng.normal(0, noise, 9))[:, None] * lines


@pytest.mark.parametrize(("noise", "surfaces"), [(3e-4, True), (1e-5, False)])
def test_a_sound_probe_without_sigma_is_usable_and_within_its_error_bars(noise, surfaces):
    held = warned = 0
    for seed in range(60):
        offset, measured = probed(seed, noise)
        result = correct_part(PROBED, measured, axes=PROBE_AXES, surfaces=surfaces)
        assert (result.usable, result.residuals.set_aside) == (True, ())
        held += surprise(result.part, offset) < 12.6  # 95% of a chi-square of six.
        warned += "surfaces" in codes(result)
    assert held >= 53
    assert warned == 0 if surfaces else warned >= 50


def test_a_false_probe_reading_is_still_caught_without_sigma():
    measured = probed(0, 5e-5)[1]
    measured[1, 2] += 0.004
    assert "outliers" in codes(correct_part(PROBED, measured, axes=PROBE_AXES, surfaces=True))


@pytest.mark.parametrize("noise", [1.03e-4, 3e-4])
def test_thousands_of_readings_lose_just_the_false_ones(noise):
    rng = np.random.default_rng(0)
    measured = rng.normal(0.001, noise, (4200, 3))
    measured[:400] += 0.005
    result = correct_part(rng.uniform(0, 1, (4200, 3)), measured, axes=list("xyz") * 1400)
    assert (result.usable, result.residuals.set_aside) == (True, tuple(range(400)))
    assert_allclose(result.part.matrix, pose(positions=[0.001] * 3), atol=1e-4)
