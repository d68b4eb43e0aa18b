"""What kinematic calibration refuses, and what it warns of."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, calibrate_kinematics, export_result
from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, TIP, ProbingCell, equation
from probing import CELL, KNOWN, MODEL, NAMES, contacts, on_planes
from support import codes, message, pose


@pytest.mark.parametrize(
    ("setup", "cause", "usable"),
    [
        ("one", "one plane", False),
        ("two", "two planes", False),
        ("parallel", "are parallel", False),
        ("nearly", "nearly parallel", True),
    ],
)
def test_too_few_directions_of_planes_are_named_and_nothing_diverges(setup, cause, usable):
    result = on_planes(setup)
    assert cause in message(result, "unobservable")
    assert (result.usable, "urdf" in result.details) == (usable, usable)
    assert max(abs(item.value) for item in result.estimates.values()) < 0.005
    assert setup not in ("one", "parallel") or result.details["lost"][0] in message(
        result, "unobservable"
    )


def test_collinear_and_too_few_contacts_are_named():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [CELL.touch(frame, 20, rng, size=(0.8, 0)) for frame in PLATES.values()]
    )
    lines = calibrate_kinematics(
        NAMES, values, "planes", labels=np.repeat(list(PLATES), 20).tolist(), **MODEL
    )
    few = calibrate_kinematics(
        NAMES, contacts()[0][::7], "planes", labels=contacts()[1][::7], **MODEL
    )
    assert (lines.usable, few.usable) == (False, False)
    assert "collinear" in message(lines, "unobservable")
    assert "Too few contacts: 18" in message(few, "unobservable")
    assert "Lost, and held at nominal: puma" in message(few, "unobservable")


def test_the_papers_scara_cannot_see_its_slide_on_an_upright_plane():
    table = [[0, 0.3, 0.4, 0, 0, 0], [0, 0, 0.3, np.pi, 0, 0], [0, 0, 0, 0, 0, 1]]
    shoulder = np.linspace(-0.9, 0.9, 30)
    forearm = np.arccos((0.45 - 0.4 * np.cos(shoulder)) / 0.3) * np.tile([1, -1], 15)
    values = np.c_[shoulder - 0.002, forearm - shoulder + 0.003, np.tile([0, 0.1, 0.2], 10)]
    known = {
        "planes": {"plane": [-1, 0, 0, -0.45]},
        "fixed_base": True,
        "tool_x": 0,
        "tool_y": 0,
        "tool_z": 0,
    }
    result = calibrate_kinematics(
        ["a", "b", "slide"], values, "planes", dh=table, free="offsets", **known
    )
    assert (result.usable, result.details["lost"]) == (False, ["slide.d"])
    assert "slide.d" in message(result, "unobservable")
    assert_allclose(
        [result.estimates[name].value for name in ("a.theta", "b.theta")],
        [0.002, -0.003],
        atol=1e-8,
    )


def test_a_fit_that_does_not_improve_the_held_out_error_is_not_usable():
    values, labels = ProbingCell(puma.DH).record(PLATES, 20, 5e-5, np.random.default_rng(0))
    result = calibrate_kinematics(NAMES, values, "planes", labels=labels, **MODEL)
    assert (result.usable, "no-improvement" in codes(result)) == (False, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tip": "hand"}, "no frame 'hand'"),
        ({"urdf": ""}, "either a urdf"),
        ({"planes": {"roof": [0, 0, 1, 0]}}, "one of floor, middle, top"),
        ({"planes": {"top": [0, 0, 2, 0]}}, "normal whose length"),
        ({"distances": [("top", "floor", 1)]}, "belongs to the constraint points"),
        ({"ranges": [1.0]}, "lengths must match"),
        ({"urdf": puma.urdf().replace("joint4", "wrist")}, "no values for puma_wrist"),
    ],
)
def test_malformed_input_is_named(change, cause):
    with pytest.raises(CalibrationError, match=cause):
        on_planes(**change)


def test_repeats_of_a_contact_add_no_certainty():
    values, labels = contacts()[0][::2], contacts()[1][::2]
    once = calibrate_kinematics(NAMES, values, "planes", labels=labels, **MODEL)
    often = calibrate_kinematics(
        NAMES, np.tile(values, (5, 1)), "planes", labels=labels * 5, **MODEL
    )
    assert "300 samples are of 60" in message(often, "repeats")
    assert_allclose(often.tool.sigma, once.tool.sigma, rtol=1e-3)
    assert_allclose(often.residuals.m, np.tile(once.residuals.m, 5), atol=1e-7)
    few = calibrate_kinematics(NAMES, values[::4].repeat(9, 0), "planes", **MODEL)
    assert "Too few contacts: 15" in message(few, "unobservable")


@cache
def seated():
    """Joint values with the tip in each of two sockets that are 200 mm apart."""
    rng, home = np.random.default_rng(0), CELL.chain.pose(puma.HOME)
    turns = pose(rng.uniform(-1, 1, (60, 3)) * (0.8, 0.8, 2))
    goals = (
        home @ pose(positions=[[-0.1, 0, 0.3], [0.1, 0, 0.3]] * 30) @ turns @ pose(positions=-TIP)
    )
    values, reached = CELL.chain.reach(goals, puma.HOME)
    values += rng.normal(0, 2e-5, values.shape)
    return values[reached], np.array(["a", "b"] * 30)[reached].tolist()


@pytest.mark.parametrize("typed", [0.2, 0.203, 0.197, 0.24, 0.18, 2.0])
def test_a_mistyped_distance_does_not_resize_the_arm(typed):
    values, labels = seated()
    result = calibrate_kinematics(
        NAMES, values, "points", labels=labels, distances=[("a", "b", typed)], **MODEL
    )
    assert result.usable == (typed == 0.2)
    assert result.usable or "the known distances" in message(result, "scale")


@pytest.mark.parametrize("factor", [1.1, 1000])
def test_a_tracker_with_the_wrong_scale_is_named(factor):
    values = contacts()[0]
    positions = factor * CELL.tips(values)
    result = calibrate_kinematics(NAMES, values, "positions", positions=positions, **MODEL)
    assert (result.usable, "tracker" in message(result, "scale")) == (False, True)


def test_one_wrong_link_is_corrected_with_a_note():
    table = puma.DH.copy()
    table[1, 3] += 0.025
    values = contacts()[0]
    positions = ProbingCell(table).tips(values)
    result = calibrate_kinematics(NAMES, values, "positions", positions=positions, **MODEL)
    assert (result.usable, "25.0 mm" in message(result, "large-change")) == (True, True)
    assert "the model's lengths are wrong" in message(result, "scale")


@pytest.mark.parametrize("to", ["urdf", "launch", "kuka"])
def test_an_export_says_when_it_holds_only_with_the_corrected_model(to):
    assert "only with the corrected model" in export_result(on_planes(), to).splitlines()[0]
    assert "corrected model" not in export_result(on_planes(free="tip"), to)


def test_a_known_plane_that_is_off_is_refused():
    assert "known-planes" not in codes(on_planes(**KNOWN))
    planes = KNOWN["planes"] | {"middle": np.add(KNOWN["planes"]["middle"], [0, 0, 0, 0.002])}
    result = on_planes(planes=planes, fixed_base=True)
    assert (result.usable, codes(result)[0]) == (False, "known-planes")


def test_planes_that_fit_but_for_the_bases_place_are_not_told_to_be_measured_again():
    moved = pose([0.001, 0, 0], [0, 0, 0.0005])  # The base, in the planes' frame.
    planes = {name: equation(moved @ frame) for name, frame in PLATES.items()}
    advice = message(on_planes(planes=planes, fixed_base=True), "known-planes")
    assert ("without --fixed-base" in advice, "Measure them again" in advice) == (True, False)
