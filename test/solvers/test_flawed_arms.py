"""Tips, kinematics and streams on an arm that differs from its URDF."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from calib_ros import calibrate_from_streams, calibrate_kinematics, calibrate_tcp
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import arms, puma
from calib_ros.sim.arms import UR5E, FlawedArm
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from calib_ros.sim.planes import FOURTH, PLATES, TIP, ProbingCell, equation
from support import codes, jitter, pose, surprise


def tips(poses):
    return poses[..., :3, :3] @ TIP + poses[..., :3, 3]


def holds(result, covariance):
    offset = result.tool.matrix[:3, 3] - TIP
    return offset @ np.linalg.solve(covariance[:3, :3], offset) < chi2.ppf(0.95, 3)


@pytest.mark.parametrize("with_joints", [False, True])
def test_a_tips_error_bars_allow_for_the_arm(with_joints):
    held, home = [], UR5E.chain.pose(UR5E.home)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        goals = home @ pose(positions=TIP) @ pose(rng.uniform(-1, 1, (12, 3)) * (0.6, 0.6, 1.2))
        goals = jitter(goals, rng, 5e-5, 0) @ pose(positions=-TIP)
        values = FlawedArm(UR5E.chain, arms.NOMINAL, rng).bring(goals, UR5E.home)
        arm = {"urdf": UR5E.urdf, "joint_names": UR5E.chain.names, "joint_values": values}
        frames = {"base_frame": UR5E.base, "flange_frame": UR5E.flange}
        result = calibrate_tcp(UR5E.chain.pose(values), **frames, **arm if with_joints else {})
        held.append(
            [holds(result, result.tool.noise_covariance), holds(result, result.tool.covariance)]
        )
    by_noise, stated = np.sum(held, axis=0)
    assert (by_noise <= 8, stated >= 11) == (True, True)


@pytest.mark.parametrize("constraint", ["planes", "positions"])
def test_kinematics_state_the_tips_error_in_space_which_sag_makes_far_larger_than_the_held_out(
    constraint,
):
    errors, drawn = [], ProbingCell(puma.DH)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        arm = FlawedArm(puma.chain(), replace(arms.NOMINAL, sag=np.radians(0.1)), rng)
        values, labels = drawn.record(PLATES, 25, 0, rng)
        values = arm.bring(puma.chain().pose(values), values)
        known = {"labels": labels, "planes": {name: equation(T) for name, T in PLATES.items()}}
        if constraint == "positions":
            known = {"positions": tips(arm.flange(values)) + rng.normal(0, 2e-5, (75, 3))}
        model = {"urdf": puma.urdf(), "tip": puma.FLANGE_FRAME, "fixed_base": True}
        result = calibrate_kinematics(puma.chain().names, values, constraint, **model, **known)
        assert (holds(result, result.tool.covariance), "arm" in codes(result)) == (True, True)
        checks = drawn.touch(FOURTH, 20, rng)
        chain = read_chain(result.details.get("urdf", puma.urdf()), "", puma.FLANGE_FRAME)
        misses = (chain.pose(checks) @ result.tool.matrix)[:, :3, 3] - tips(arm.flange(checks))
        errors.append(
            [np.sqrt((misses**2).sum(axis=1).mean()), result.estimates["tip_error"].value]
        )
    real, stated = np.mean(errors, axis=0)
    assert 0.5 < stated / real < 2


@pytest.mark.parametrize("with_joints", [False, True])
def test_streams_allow_for_the_arm(with_joints):
    cell, ticks, frames = (
        FlawedCell(SCENARIOS["poor arm"], 0),
        np.arange(0, 15, 0.02),
        np.arange(1, 14, 0.1),
    )

    def values(seconds):
        waves = np.sin(np.outer(seconds, [0.9, 1.3, 0.7, 1.1, 0.6, 1.7]) + np.arange(6))
        return UR5E.home + waves * (0.2, 0.15, 0.15, 0.3, 0.3, 0.8)

    readings = jitter(
        cell.sees(cell.arm.flange(values(frames))), np.random.default_rng(0), 1e-4, 3e-4
    )
    arm = {"urdf": UR5E.urdf, "joint_names": UR5E.chain.names, "joint_values": values(ticks)}
    robot = None if with_joints else UR5E.chain.pose(values(ticks))
    result = calibrate_from_streams(
        ticks,
        robot,
        frames + 0.05,
        readings,
        "eye-in-hand",
        **cell.frames(),
        **arm if with_joints else {},
    )
    assert (result.usable, "joint_values" in result.samples) == (True, with_joints)
    assert surprise(result.tool, cell.tool) < chi2.ppf(0.99, 6)
