"""The arm, TOOL and BASE that kinematic calibration finds."""

import csv
import difflib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from urdf_parser_py.urdf import URDF

from calib_ros import calibrate_kinematics
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.links import urdf_links
from calib_ros.sim import puma
from calib_ros.sim.planes import FOURTH, PLATES, TIP, ProbingCell, equation, plate
from calib_ros.solvers.kinematics.constraints import Planes, Points
from calib_ros.solvers.kinematics.fitting import Contacts, System
from probing import CELL, KNOWN, MODEL, NAMES, contacts, on_planes
from support import inv, message, numerical_jacobian, pose, shared, surprise

CHECKS = CELL.touch(FOURTH, 20, np.random.default_rng(9))
WORLD = pose([0.3, -2, 1], [1, 2, 0.5])


def independent_poses(urdf, tip, names, values):
    """Forward kinematics from another library's reading of the URDF."""
    robot, poses = URDF.from_xml_string(urdf.encode()), np.eye(4)
    for joint in (
        robot.joint_map[name] for name in robot.get_chain(robot.get_root(), tip, links=False)
    ):
        if joint.origin:
            poses = poses @ pose(
                Rotation.from_euler("xyz", joint.origin.rpy or [0, 0, 0]).as_rotvec(),
                joint.origin.xyz,
            )
        if joint.type != "fixed":
            steps = values[:, [names.index(joint.name)]] * joint.axis
            poses = poses @ (pose(positions=steps) if joint.type == "prismatic" else pose(steps))
    return poses


def tips(result, values=CHECKS, names=NAMES):
    return (
        independent_poses(result.details["urdf"], result.tool.parent, names, values)
        @ result.tool.matrix
    )[:, :3, 3]


def miss(result):
    return np.linalg.norm(tips(result) - CELL.tips(CHECKS), axis=1).mean()


def test_known_planes_bring_the_arm_within_the_papers_error():
    result = on_planes(**KNOWN)
    assert result.usable
    assert miss(result) < 8e-5
    assert "fixed by the known planes" in message(result, "scale-source")
    assert result.estimates["held_out_after"].value < result.estimates["held_out_before"].value / 5
    assert 20 <= result.details["rank"] == len(result.details["identified"])
    assert "puma_joint6.offset" in result.details["held"]


def test_with_unknown_planes_the_arm_does_not_shrink():
    result = on_planes()
    sizes = [
        np.linalg.norm(points - points.mean(axis=0)) for points in (tips(result), CELL.tips(CHECKS))
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-3)
    assert "held at nominal" in message(result, "scale-source")
    assert list(result.transforms) == ["tool"]
    assert_allclose(result.details["planes"]["middle"], equation(PLATES["middle"]), atol=0.002)


def test_a_tracker_in_an_unknown_frame_gives_the_arm_exactly_and_base():
    values = contacts()[0]
    positions = CELL.tips(values) @ WORLD[:3, :3].T + WORLD[:3, 3]
    shuffled = np.c_[values[:, ::-1], values[:, 0]]
    result = calibrate_kinematics(
        [*NAMES[::-1], "gripper"], shuffled, "positions", positions=positions, **MODEL
    )
    assert (
        len(result.details["identified"]) + 6 == result.details["rank"] == 27
    )  # 4 for each joint, and 3.
    base = inv(WORLD) @ result.base.matrix
    assert_allclose(tips(result) @ base[:3, :3].T + base[:3, 3], CELL.tips(CHECKS), atol=1e-7)


def test_known_planes_in_their_own_world_give_base():
    cell, rng = ProbingCell(puma.DH), np.random.default_rng(0)
    plates = {"a": plate(25, 0, 0.2), "b": plate(-20, 20, 0.3), "c": plate(-10, -25, 0.3)}
    values, labels = cell.record(plates, 15, 2e-5, rng)
    lowered = {
        name: equation(WORLD @ frame @ pose(positions=[0, 0, -0.004]))
        for name, frame in plates.items()
    }
    result = calibrate_kinematics(
        NAMES,
        values,
        "planes",
        labels=labels,
        planes=lowered,
        probe_radius=0.004,
        free="tip",
        **MODEL,
    )
    assert_allclose(result.tool.matrix[:3, 3], TIP, atol=1e-4)
    assert_allclose(result.base.matrix, WORLD, atol=3e-4)
    assert surprise(result.base, WORLD) < 28
    assert result.details["urdf"] == puma.urdf()


def test_a_laser_pen_gives_its_origin_and_its_beam():
    (values, labels), pen = contacts(), pose([0.02, -0.03, 0], TIP - (0, 0, 0.05))
    values = values + np.random.default_rng(0).normal(0, 0.03, values.shape)
    beams = CELL.chain.pose(values) @ pen
    known = np.array([KNOWN["planes"][label] for label in labels])
    ranges = (known[:, 3] - (known[:, :3] * beams[:, :3, 3]).sum(axis=1)) / (
        known[:, :3] * beams[:, :3, 2]
    ).sum(axis=1)
    result = calibrate_kinematics(NAMES, values, "planes", labels=labels, ranges=ranges, **MODEL)
    assert "ranges" in message(result, "scale-source")
    assert_allclose(result.tool.matrix[:3, 2:], pen[:3, 2:], atol=0.002)
    assert result.residuals.held_out_m < 1e-6


def test_joint_offsets_alone_are_found_with_honest_error_bars():
    offsets = np.radians([0, 0.2, -0.3, 0.1, 0.25, 0])
    values, labels = ProbingCell(puma.DH).record(PLATES, 20, 5e-5, np.random.default_rng(0))
    result = calibrate_kinematics(
        NAMES, values - offsets, "planes", labels=labels, free="offsets", **MODEL
    )
    for name, offset in zip(NAMES[1:5], offsets[1:5], strict=True):
        found = result.estimates[f"{name}.offset"]
        assert abs(found.value - offset) < 4 * found.sigma < 1e-3
    changed = [
        line
        for line in difflib.ndiff(puma.urdf().splitlines(), result.details["urdf"].splitlines())
        if line[0] == "+"
    ]
    assert [line.split('"')[1] for line in changed] == list(NAMES[1:5])


def test_a_dh_table_comes_back_corrected_with_hayatis_beta():
    values, labels = contacts()
    table = np.c_[puma.DH[:, [0, 1, 3, 2]], np.zeros(6)]
    result = calibrate_kinematics(NAMES, values, "planes", dh=table, labels=labels, **KNOWN)
    assert "puma_joint2.beta" in result.details["identified"]
    poses = np.eye(4)
    for (theta, d, a, alpha, beta, _), angles in zip(result.details["dh"], CHECKS.T, strict=True):
        poses = (
            poses
            @ pose(np.outer(angles + theta, [0, 0, 1]), [0, 0, d])
            @ pose([alpha, 0, 0], [a, 0, 0])
            @ pose([0, beta, 0])
        )
    assert (
        np.linalg.norm((poses @ result.tool.matrix)[:, :3, 3] - CELL.tips(CHECKS), axis=1).mean()
        < 1e-4
    )


def test_false_contacts_are_set_aside():
    values, labels = contacts()
    values = values + np.isin(np.arange(120), [5, 50, 51, 99])[:, None] * [
        0,
        0.02,
        -0.01,
        0,
        0.03,
        0,
    ]
    result = calibrate_kinematics(NAMES, values, "planes", labels=labels, **MODEL, **KNOWN)
    assert result.residuals.set_aside == (5, 50, 51, 99)
    assert miss(result) < 1e-4


def sockets(place):
    header, *rows = csv.reader(
        shared(f"kinematics/panda-sockets.{place}.csv").read_text().splitlines()
    )
    return header[1:], np.array([row[1:] for row in rows], float), [row[0] for row in rows]


def test_the_real_panda_holds_at_places_that_it_was_not_fitted_on():
    names, values, labels = sockets("front")
    urdf = shared("kinematics/panda.urdf").read_text()
    result = calibrate_kinematics(
        names,
        values,
        "points",
        labels=labels,
        distances=[("front_0", "front_1", 0.05)],
        urdf=urdf,
        tip="ball_link",
    )
    for place, most in (("left", 0.25e-3), ("right", 0.32e-3)):
        _, values, labels = sockets(place)
        seated = [tips(result, values[np.array(labels) == label], names) for label in set(labels)]
        assert (
            np.sqrt((np.concatenate([p - p.mean(axis=0) for p in seated]) ** 2).sum(axis=1).mean())
            < most
        )
        assert np.linalg.norm(seated[0].mean(axis=0) - seated[1].mean(axis=0)) == pytest.approx(
            0.05, abs=3e-4
        )
    ours = read_chain(result.details["urdf"], "", "ball_link").pose(values)
    assert_allclose(
        ours, independent_poses(result.details["urdf"], "ball_link", names, values), atol=1e-12
    )


@pytest.mark.parametrize("kind", ["planes", "points"])
def test_the_jacobian_matches_finite_differences(kind):
    slanted = (
        puma.urdf()
        .replace('"puma_joint3" type="revolute"', '"puma_joint3" type="prismatic"')
        .replace('xyz="0 0 1"', 'xyz="0.3 -1 0.5"', 2)
    )
    rng, labels = np.random.default_rng(0), list("aaaabbbb")
    touches = Contacts(
        urdf_links(read_chain(slanted, "", puma.FLANGE_FRAME)),
        dict(zip(NAMES, rng.normal(size=(6, 8)), strict=True)),
        np.array([0, 0, 1.0]),
        TIP,
        rng.random(8),
    )
    system = System(
        touches,
        Planes(labels, {}, 0.01) if kind == "planes" else Points(labels, [("a", "b", 0.1)]),
        False,
    )
    x = rng.normal(0, 0.1, len(system.names))
    assert_allclose(
        system.linear(x).jacobian,
        numerical_jacobian(lambda d: -system.linear(x + d).residuals, len(x)),
        atol=1e-6,
    )
