"""No reading of a cell goes to the wrong sensor or target."""

import numpy as np
import pytest

from calib_ros import CalibrationError, find_corners
from calib_ros.capture.cell import CellPlan, TfReadings
from calib_ros.files.cells import given_lens, read_cell_file
from calib_ros.geometry.frame_tree import FrameTree
from calib_ros.vision.printable import picture
from calib_ros.vision.targets import parse_target

BOARD = "charuco:7x5:30mm:22mm:4X4_50"
STILL = [0, 0, 0.5, 0, 0, 0, 1]


def plan_with(other):
    on = {"camera": "base", "board": "flange", "other": "flange"}
    return CellPlan(on, boards={"board": BOARD, "other": other}, topics={"camera": ["image"]})


@pytest.mark.parametrize(
    "other",
    [
        "charuco:7x5:30mm:22mm:4X4_250",
        "charuco:7x5:40mm:30mm:4X4_50",
        "aruco:4X4_50:16:80mm",
        "chessboard:6x4:30mm",
    ],
)
def test_two_targets_that_one_image_could_show_as_one_are_refused(other):
    with pytest.raises(CalibrationError, match="'board' could pass for 'other'"):
        plan_with(other).boards_of("camera")
    plan = plan_with(other)
    plan.usual_targets["camera"] = "other"
    assert plan.boards_of("camera") == {"other": other}


@pytest.mark.parametrize(
    "other", ["charuco:7x5:30mm:22mm:6X6_50", "aruco:4X4_50:17:80mm", "apriltag:36h11:0:80mm"]
)
def test_targets_that_are_allowed_together_are_not_found_in_each_others_images(other):
    assert len(plan_with(other).boards_of("camera")) == 2
    image = picture(parse_target(BOARD))[0]
    assert find_corners(image, BOARD) is not None
    assert find_corners(image, other) is None


def test_a_tag_that_another_camera_saw_is_no_reading():
    tree, plan = FrameTree(), CellPlan(tf_frames={"left": {"tag": "tag:0"}})
    tree.set("rig", "left", STILL, None)
    tree.set("rig", "right", STILL, None)
    readings = TfReadings(plan, tree)
    tree.set("right", "tag:0", STILL, 1)
    assert readings.new() == []
    assert "'tag:0' is in 'right', so it is no reading of 'left'" in readings.troubles["left"]
    tree.set("left", "tag:0", STILL, 2)
    assert [reading.stamp for reading in readings.new()] == [2]
    plan.tf_frames["right"] = {"tag": "tag:0"}
    with pytest.raises(CalibrationError, match="the tf frame tag:0 twice"):
        plan.check_sources()


def test_a_cameras_file_serves_rectified_images_too(tmp_path):
    (tmp_path / "lens.yaml").write_text(
        "camera_matrix: {data: [600, 0, 320, 0, 600, 240, 0, 0, 1]}\n"
        "distortion_coefficients: {data: [-0.2, 0, 0, 0, 0]}\n"
        "projection_matrix: {data: [550, 0, 320, 0, 0, 550, 240, 0, 0, 0, 1, 0]}\n"
    )
    (tmp_path / "cell.yaml").write_text("frames: {camera: {parent: base, camera: lens.yaml}}")
    read = given_lens(read_cell_file(tmp_path / "cell.yaml"), "camera")
    assert (read(False).intrinsics[0], read(True).intrinsics[0]) == (600, 550)
    assert not np.any(read(True).distortion)
