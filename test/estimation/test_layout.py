"""The one-parent rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, Finding, Result, Transform
from calib_ros.estimation.attachment import unheard
from calib_ros.estimation.layout import check_publishable, lay_out, retractions
from calib_ros.geometry.frame_tree import FrameTree, lineage
from calib_ros.geometry.placement import Link
from calib_ros.geometry.urdf_edit import origin_element
from support import inv, pose, to_rows

TOOL, BASE = pose([0.1, 0.2, 0.3], [0.01, 0.02, 0.1]), pose([3, 0, 0.2], [1, 0.5, 0.2])
OPTICAL = pose([-1.2, 1.2, -1.2], [0, 0.015, 0])
ARM = {"flange": Link("base", None)}


def result(tool="optical", world="board", matrix=TOOL):
    transforms = {
        "tool": Transform("flange", tool, matrix, np.zeros((6, 6))),
        "base": Transform(world, "base", BASE, np.zeros((6, 6))),
    }
    return Result("hand-eye", transforms)


def publish(tree, calibration):
    """The placements, and the tree that a listener would end up with."""
    placements = lay_out({"it": calibration}, tree)["it"]
    merged = FrameTree()
    for child, link in tree.items():
        merged.set(link.parent, child, to_rows(np.eye(4) if link.pose is None else link.pose), None)
    for placement in placements:
        assert placement.child not in merged.parents, "a second parent"
        assert placement.child not in lineage(merged.parents, placement.parent), "a loop"
        merged.set(placement.parent, placement.child, to_rows(placement.pose), None)
    return placements, merged


@pytest.mark.parametrize(
    ("extra", "frames", "edges"),
    [
        ({}, {}, ["flange optical", "board base"]),
        ({"optical": Link("camera", OPTICAL)}, {}, ["flange camera", "board base"]),
        ({"base": Link("floor", OPTICAL)}, {}, ["flange optical", "base board"]),
        (
            {"base": Link("floor", OPTICAL), "optical": Link("camera", OPTICAL)},
            {"tool": "board", "world": "optical"},
            ["flange board", "base camera"],
        ),
    ],
)
def test_the_frames_land_where_the_calibration_says(extra, frames, edges):
    calibration = result(**frames)
    placements, tree = publish(ARM | extra, calibration)
    assert [f"{p.parent} {p.child}" for p in placements] == edges
    for transform in calibration.transforms.values():
        assert_allclose(
            tree.lookup(transform.parent, transform.child)[0], transform.matrix, atol=1e-12
        )


def test_a_nominal_mount_gets_a_new_name_and_the_origin_to_paste():
    nominal = {
        "camera": Link("flange", pose(positions=[0, 0, 0.1])),
        "optical": Link("camera", OPTICAL),
    }
    placements, tree = publish(ARM | nominal, result())
    assert_allclose(tree.lookup("flange", "optical_calibrated")[0], TOOL, atol=1e-12)
    assert (
        f"from 'flange' to 'camera' {origin_element(TOOL @ inv(OPTICAL))}" in placements[0].reason
    )


@pytest.mark.parametrize(
    ("frames", "parent", "child", "expected"),
    [
        ({}, "board_calibrated", "base", BASE),
        ({"tool": "board", "world": "optical"}, "flange", "board_calibrated", TOOL),
    ],
)
def test_a_target_that_a_detector_publishes_keeps_its_parent(frames, parent, child, expected):
    _, tree = publish(ARM | {"board": Link("optical", None)}, result(**frames))
    assert_allclose(tree.lookup(parent, child)[0], expected, atol=1e-12)


def test_the_newer_of_two_results_for_one_frame_counts():
    placed = lay_out({"old": result(matrix=np.eye(4)), "new": result()}, ARM)
    assert placed["old"] == []
    assert_allclose(placed["new"][0].pose, TOOL)


def test_a_frame_that_is_no_longer_placed_is_cut_loose():
    before = lay_out({"it": result()}, ARM)["it"]
    tree = ARM | {"board": Link("optical", None)}
    after = lay_out({"it": result()}, tree)["it"]
    assert [(p.parent, p.child) for p in retractions(before, after, tree)] == [
        ("base_detached", "base")
    ]


def test_an_unusable_result_is_not_publishable():
    bad = Result(
        "hand-eye", result().transforms, (Finding("scale", "It is wrong.", blocking=True),)
    )
    with pytest.raises(CalibrationError, match="It is wrong"):
        check_publishable(bad)


def test_a_lasers_frame_waits_for_its_driver_like_a_cameras():
    tool = Transform("flange", "laser", np.eye(4), np.eye(6))
    result = Result("clouds", {"tool": tool}, settings={"mount": "eye-in-hand"})
    robot = {"flange": Link("base", None)}
    assert unheard(result, robot, in_use=[]) == ["laser"]
    assert unheard(result, robot, in_use=["laser"]) == []
