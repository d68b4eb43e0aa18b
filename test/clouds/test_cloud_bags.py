"""Clouds, depth images and scans in bags, and clouds in the collector's journal."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bags import recorder, stations
from calib_ros import CalibrationError
from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sample_set import SampleSet
from calib_ros.cli import main
from calib_ros.files.journal import Journal
from calib_ros.geometry import se3
from calib_ros.sim.clouds import DEPTH_CAMERA, LINE_LASER, CloudCell

ANGLES = np.linspace(-0.3, 0.3, 200)
# A scan's x is ahead and its z is the sheet's normal, where the simulated laser's are z and y.
T_LASER_SCAN = se3.pose([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def point_cloud(bag, header, cell, pose):
    rays = cell.rays().reshape(-1, 3)
    points = np.pad(rays * cell.depths(pose, rays)[:, None], ((0, 0), (0, 1))).astype("<f4")
    fields = [bag.make("sensor_msgs/PointField", axis, 4 * k, 7, 1) for k, axis in enumerate("xyz")]
    layout = 1, len(points), fields, False, 16, points.nbytes
    return bag.make("sensor_msgs/PointCloud2", header, *layout, points.view("u1").ravel(), False)


def depth_image(bag, header, cell, pose):
    height, width, _ = (rays := cell.rays()).shape
    depths = np.nan_to_num(1000 * cell.depths(pose, rays.reshape(-1, 3))).round().astype("<u2")
    layout = height, width, "16UC1", 0, 2 * width
    return bag.make("sensor_msgs/Image", header, *layout, depths.view("u1"))


def scan(bag, header, cell, pose):
    ranges = cell.depths(pose, np.c_[np.sin(ANGLES), 0 * ANGLES, np.cos(ANGLES)]).astype("f4")
    layout = ANGLES[0], ANGLES[-1], ANGLES[1] - ANGLES[0], 0.0, 0.0, 0.05, 1.0
    return bag.make("sensor_msgs/LaserScan", header, *layout, ranges, ranges[:0])


@pytest.mark.parametrize(
    ("message", "form", "with_joints"),
    [(point_cloud, "bag", False), (depth_image, "mcap", True), (scan, "db3", False)],
)
def test_a_bag_gives_the_sensors_pose(message, form, with_joints, tmp_path, capsys):
    cell = CloudCell(LINE_LASER if message is scan else replace(DEPTH_CAMERA, points=1200), 2)
    values, robot, path = cell.stations(10), cell.robot, tmp_path / f"run.{form}"
    poses = robot.chain.pose(values)
    with recorder(path if form == "bag" else (path := tmp_path / "run"), form) as bag:
        for index, seconds in stations(10):
            if with_joints:
                bag.joints(seconds, robot.chain.names, values[index])
                bag.camera(seconds, *cell.camera().intrinsics)
                bag.image(seconds, np.zeros((4, 4), np.uint8))
            else:
                bag.tf(seconds, (robot.base, robot.flange, poses[index]))
            made = message(bag, bag.header(seconds, "eye"), cell, poses[index])
            bag.write("/camera/depth", seconds, made)
        bag.text(seconds, "/robot_description", robot.urdf)
    flange = ["--flange-frame", robot.flange]
    assert main(["clouds", str(path), "--mount", "eye-in-hand", *flange, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    tool, truth = result["transforms"]["tool"], cell.sensor
    found = se3.from_vector([*tool["translation"], *tool["quaternion_xyzw"]])
    distance, angle = se3.distance(found, truth @ T_LASER_SCAN if message is scan else truth)
    assert (tool["parent"], tool["child"]) == (robot.flange, "eye")
    assert (distance < 0.0015, angle < 0.001) == (True, True)
    assert ("joint_values" in result["samples"]) == with_joints


def test_the_journal_keeps_clouds_exactly_and_refuses_another_sensors(tmp_path):
    cloud = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)
    sample = Sample(RobotState(np.eye(4)), Reading(5, sensor_frame="eye", cloud=cloud))
    held = SampleSet(keeper=Journal(tmp_path / "samples.jsonl", {}))
    held.add(sample)
    with pytest.raises(CalibrationError, match="the clouds so far are in 'eye'"):
        held.add(replace(sample, reading=replace(sample.reading, sensor_frame="other")))
    samples, warning = Journal(tmp_path / "samples.jsonl", {}).load()
    assert (list(samples), warning) == ([1], "")
    assert np.array_equal(samples[1].reading.cloud, cloud)
