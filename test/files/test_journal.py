import shutil

import numpy as np
from numpy.testing import assert_array_equal

from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample, View
from calib_ros.capture.sample_set import SampleSet
from calib_ros.files.journal import Journal
from support import ROOT, pose

CELL = {"flange_frame": "tool0"}
VIEW = View(
    np.array([[1.5, 2.5], [np.nan, np.nan]]),
    "aruco:4X4_50:0:50mm",
    {"intrinsics": [500, 500, 320, 240]},
)
SAMPLE = Sample(
    RobotState(pose([0, 1, 0], [0.5, 0, 0]), {"a": 0.25}),
    Reading(7, pose(), np.eye(6), "camera", "board", view=VIEW),
    "top",
)


def test_samples_come_back_whole_after_a_line_was_torn(tmp_path):
    path = tmp_path / "samples.jsonl"
    held = SampleSet(keeper=Journal(path, CELL))
    for _ in range(3):
        held.add(SAMPLE)
    held.drop([2])
    path.write_text(path.read_text() + '{"id": 4, "lab')
    resumed = SampleSet((journal := Journal(path, CELL)).load()[0], journal)
    resumed.add(SAMPLE)
    samples, warning = Journal(path, CELL).load()
    assert (list(samples), warning) == ([1, 3, 4], "")
    assert (samples[3].label, samples[3].robot.joints, samples[3].reading.view.camera) == (
        "top",
        {"a": 0.25},
        VIEW.camera,
    )
    assert_array_equal(samples[3].reading.view.corners, VIEW.corners)
    assert_array_equal(samples[3].robot.T_base_flange, SAMPLE.robot.T_base_flange)


def test_a_reading_of_no_known_shape_is_not_taken_up(tmp_path):
    path = tmp_path / "samples.jsonl"
    Journal(path, CELL).rewrite({1: SAMPLE, 2: Sample(SAMPLE.robot, Reading(8, np.zeros(5)))})
    samples, warning = Journal(path, CELL).load()
    assert (list(samples), "no pose, position or range" in warning) == ([1], True)


def test_the_sample_of_format_1_opens_but_not_for_another_cell(tmp_path):
    path = shutil.copy(ROOT / "test/formats/samples-1.jsonl", tmp_path / "samples.jsonl")
    assert Journal(path, CELL).load()[0][1].reading.sensor_frame == "camera"
    samples, warning = Journal(path, {"flange_frame": "other"}).load()
    assert (samples, "kept as samples.old" in warning) == ({}, True)
    assert (tmp_path / "samples.old").read_text() == (
        ROOT / "test/formats/samples-1.jsonl"
    ).read_text()
