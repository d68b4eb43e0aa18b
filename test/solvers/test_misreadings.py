"""Poses that were misread, mispaired or frozen: the cause is named, and its fix gives the truth."""

import numpy as np
import pytest
from misreading import MISTAKES, advised, mirrored, reread, scaled, shuffled, transposed

from calib_ros import CalibrationError, calibrate_hand_eye, calibrate_tcp
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from support import MOUNTS, codes, error, inv, jitter, message, pose, recording, scene

KINDS = [
    "robot KUKA's angles as rpy",
    "robot ZYZ as rpy",
    "robot radians as degrees",
    "robot z negated",
    "robot in inches",
    "robot inverted in mm",
    "sensor Unity's order as rpy",
    "sensor transposed",
    "sensor mirrored in y",
    "sensor y negated",
    "sensor in cm",
    "sensor in name order",
    "sensor reversed",
    "sensor shuffled",
    "sensor frozen half way",
    "both moving XYZ as rpy",
    "both in cm",
    "three rows lost",
    "two rows swapped",
]


@pytest.mark.parametrize("name", KINDS)
def test_the_named_fix_gives_the_truth(name):
    truth, (code, corrupt) = scene(MOUNTS[len(name) % 2], count=16), MISTAKES[name]
    wrong = corrupt(truth.robot, truth.sensor)
    advice = advised(calibrate_hand_eye(*wrong, truth.mount), code)
    result = calibrate_hand_eye(*wrong, **{"mount": truth.mount} | advice)
    assert result.usable
    assert code not in codes(result)
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.006


def test_a_negated_axis_is_named_on_a_real_recording():
    robot, sensor, mount = recording("franka.eye-in-hand")
    result = calibrate_hand_eye(*MISTAKES["sensor y negated"][1](robot, sensor), mount)
    assert not result.usable
    assert advised(result, "notation") == {"fixes": ["negate-sensor=y"]}


def test_degrees_read_as_radians_are_traced_to_their_side():
    truth = scene(count=14)
    result = calibrate_hand_eye(reread(truth.robot, "xyz", "xyz", 180 / np.pi), *truth.inputs[1:])
    assert "The robot's orientations are wrong" in message(result, "notation")
    assert not result.usable


def test_a_frozen_sensor_is_named_with_or_without_noise():
    truth = scene()
    stale = truth.sensor[[3] * 20]
    for sensor in (stale, jitter(stale, np.random.default_rng(0), 3e-4, 2e-3)):
        result = calibrate_hand_eye(truth.robot, sensor, truth.mount)
        assert (result.usable, "sensor is frozen" in message(result, "unobservable")) == (
            False,
            True,
        )


def test_errors_far_too_large_for_the_motion_are_refused_without_a_false_cause():
    truth = scene(count=14)
    truth.sensor[:, :3, 3] += np.random.default_rng(0).normal(0, 0.045, (14, 3))
    result = calibrate_hand_eye(*truth.inputs)
    assert (result.usable, codes(result)) == (False, ["no-closure"])


def test_a_given_fix_is_never_advised_again():
    truth = scene(count=12)
    result = calibrate_hand_eye(*truth.inputs, fixes=["transpose-sensor"])
    assert "'transpose-sensor' does not suit" in message(result, "notation")
    assert "--fix" not in message(result, "notation")


def test_a_second_pairing_fix_counts_the_rows_as_given():
    truth = scene(count=16)
    inputs = truth.robot, shuffled(truth.sensor), truth.mount
    first = ["order-sensor=reversed"]
    more = advised(calibrate_hand_eye(*inputs, fixes=first), "pairing")["fixes"]
    assert calibrate_hand_eye(*inputs, fixes=first + more).residuals.m.max() < 0.003


def test_covariances_follow_a_mirror():
    truth = scene(count=10)
    root = np.random.default_rng(0).normal(0, 1e-3, (10, 6, 6))
    right, signs = root @ root.swapaxes(1, 2), np.array([1, -1, 1, -1, 1, -1])
    expected = calibrate_hand_eye(*truth.inputs, covariances=right)
    result = calibrate_hand_eye(
        truth.robot,
        mirrored(truth.sensor, 1),
        truth.mount,
        covariances=right * signs * signs[:, None],
        fixes=["mirror-sensor=y"],
    )
    assert abs(error(result.tool.matrix, expected.tool.matrix)).max() < 1e-7


@pytest.mark.parametrize(
    ("fix", "cause"),
    [
        ("order-sensor=0.0.1", "each at most once"),
        ("order-sensor=sideways", "must end in reversed"),
        ("drop-rows=4-2", "must name a row below 6"),
        ("mirror-sensor=w", "no fix 'mirror-sensor=w'"),
        ("robot-abb-as-kuka", "two notations of three angles"),
        ("joints=deg", "needs the joints"),
    ],
)
def test_a_malformed_fix_is_refused(fix, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrate_hand_eye(*scene(count=6).inputs, fixes=[fix])


def test_a_gantry_is_not_taken_for_millimetres():
    truth = scene()
    result = calibrate_hand_eye(pose(positions=[120, 30, 0]) @ truth.robot, *truth.inputs[1:])
    assert (result.usable, codes(result)) == (True, [])


def test_a_huge_cell_can_be_vouched_for():
    truth = scene(count=10)
    inputs = scaled(truth.robot, 100), scaled(truth.sensor, 100), truth.mount
    assert "'scale-robot=1'" in message(calibrate_hand_eye(*inputs), "scale")
    assert calibrate_hand_eye(*inputs, fixes=["scale-robot=1"]).usable


def test_a_stage_with_a_millimetre_of_travel_is_calibrated():
    rng = np.random.default_rng(0)
    truth = scene(
        robot=pose([np.pi, 0, 0], np.array([0.5, 0.1, 0.6]) + rng.uniform(0, 0.001, (15, 3))),
        noise=0,
    )
    known = dict(zip(("tool_x", "tool_y", "tool_z"), truth.tool[:3, 3], strict=True))
    sensor = jitter(truth.sensor, rng, 1e-6, 1e-5)
    result = calibrate_hand_eye(truth.robot, sensor, truth.mount, **known)
    assert (result.usable, codes(result)) == (True, [])
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.005


JOINT_MISTAKES = {
    "degrees": np.degrees,
    "sign": lambda q: q * (1, 1, 1, -1, 1, 1),
    "coupled": lambda q: q + np.eye(6)[2] * q[:, [1]],
}


@pytest.mark.parametrize("name", JOINT_MISTAKES)
def test_a_mistake_in_the_joints_is_named_and_mended(name):
    cell = FlawedCell(SCENARIOS["ideal"], 0)
    taken = cell.record(cell.stations(12))
    arguments = cell.joints(taken) | {"joint_values": JOINT_MISTAKES[name](taken.joint_values)}
    wrong = calibrate_hand_eye(None, taken.T_sensor_target, "eye-in-hand", **arguments)
    fixes = advised(wrong, "notation")["fixes"]
    result = calibrate_hand_eye(**wrong.samples, **wrong.settings | {"fixes": fixes})
    assert (wrong.usable, result.usable) == (False, True)
    assert abs(error(result.tool.matrix, cell.tool)).max() < 0.002
    with pytest.raises(CalibrationError, match=f"they agree with --fix {fixes[0]}"):
        calibrate_hand_eye(taken.T_base_flange, taken.T_sensor_target, "eye-in-hand", **arguments)


TIP = np.array([0.02, -0.01, 0.15])


def touches(count=10, point=(0.5, 0.1, 0.2)):
    rng = np.random.default_rng(0)
    turns = pose([np.pi, 0, 0]) @ pose(rng.uniform(-0.7, 0.7, (count, 3)))
    return pose(positions=point + rng.normal(0, 1e-4, (count, 3))) @ turns @ pose(positions=-TIP)


@pytest.mark.parametrize(
    ("code", "corrupt"),
    [
        ("notation", lambda T: reread(T, "ZYX", "xyz")),
        ("notation", lambda T: reread(T, "xyz", "xyz", np.pi / 180)),
        ("notation", transposed),
        ("scale", lambda T: scaled(T, 100)),
        ("direction", inv),
    ],
)
def test_misread_touches_are_named_and_mended(code, corrupt):
    wrong = corrupt(touches())
    result = calibrate_tcp(wrong, **advised(calibrate_tcp(wrong), code))
    assert result.usable
    assert abs(result.tool.matrix[:3, 3] - TIP).max() < 0.001


def test_touches_on_a_gantry_are_in_metres():
    assert calibrate_tcp(touches(point=(120.0, 10.0, 1.0))).usable
