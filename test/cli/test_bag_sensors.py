"""Bags of other people's detectors and cameras."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.typesys import get_types_from_msg

from bags import START, STORES, recorder, stations
from calib_ros.sim import puma
from calib_ros.sim.camera import CAMERA, TARGET
from calib_ros.sim.scenes import SCENES
from support import ROOT, command, error, pose, scene, solved

TRUTH = scene(count=8)
HEADER, POSE = "std_msgs/Header header\n", "geometry_msgs/Pose"
for name, fields in {
    "ros2_aruco_interfaces/msg/ArucoMarkers": f"{HEADER}int64[] marker_ids\n{POSE}[] poses",
    "aruco_msgs/msg/Marker": f"{HEADER}uint32 id\n{POSE}WithCovariance pose\nfloat64 confidence",
    "aruco_msgs/msg/MarkerArray": f"{HEADER}aruco_msgs/Marker[] markers",
    "aruco_opencv_msgs/msg/MarkerPose": f"uint16 marker_id\n{POSE} pose",
    "aruco_opencv_msgs/msg/BoardPose": f"string board_name\n{POSE} pose",
    "aruco_opencv_msgs/msg/ArucoDetection": f"{HEADER}MarkerPose[] markers\nBoardPose[] boards",
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetection": (
        "string family\nint32 id\ngeometry_msgs/Point center\ngeometry_msgs/Point[4] corners\n"
        f"{POSE}WithCovarianceStamped pose"
    ),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": f"{HEADER}AprilTagDetection[] detections",
}.items():
    STORES[False].register(get_types_from_msg(fields, name))


def covariant(bag, placed):
    return bag.make("geometry_msgs/PoseWithCovariance", placed, np.zeros(36))


def ros2_aruco(bag, header, markers):
    return bag.make(
        "ros2_aruco_interfaces/ArucoMarkers",
        header,
        np.array(list(markers)),
        list(markers.values()),
    )


def aruco_ros(bag, header, markers):
    items = [
        bag.make("aruco_msgs/Marker", header, n, covariant(bag, p), 1.0) for n, p in markers.items()
    ]
    return bag.make("aruco_msgs/MarkerArray", header, items)


def aruco_opencv(bag, header, markers):
    items = [bag.make("aruco_opencv_msgs/MarkerPose", *item) for item in markers.items()]
    board = bag.make("aruco_opencv_msgs/BoardPose", "plate", markers[7])
    return bag.make("aruco_opencv_msgs/ArucoDetection", header, items, [board])


def isaac_ros_apriltag(bag, header, markers):
    point, kind = (
        bag.make("geometry_msgs/Point", 0.0, 0.0, 0.0),
        "isaac_ros_apriltag_interfaces/AprilTagDetection",
    )
    stamped = {
        n: bag.make("geometry_msgs/PoseWithCovarianceStamped", bag.header(0), covariant(bag, p))
        for n, p in markers.items()
    }
    items = [bag.make(kind, "tag36h11", n, point, [point] * 4, p) for n, p in stamped.items()]
    return bag.make(f"{kind}Array", header, items)


def pose_array(bag, header, markers):
    return bag.make("geometry_msgs/PoseArray", header, [markers[n] for n in sorted(markers)])


def record(path, detector, others=(3,)):
    """Marker 7 is the target. Its place in the list changes."""
    with recorder(path) as bag:
        for index, seconds in stations(8):
            markers = [
                (7, bag.placed(TRUTH.sensor[index])),
                *((n, bag.placed(pose())) for n in others),
            ]
            bag.tf(seconds, ("base", "flange", TRUTH.robot[index]))
            ordered = dict(markers[:: 1 if index % 2 else -1])
            bag.write("/markers", seconds, detector(bag, bag.header(seconds, "sensor"), ordered))
    return "hand-eye", path, "--mount", TRUTH.mount


@pytest.mark.parametrize(
    ("detector", "marker_id"),
    [
        (ros2_aruco, 7),
        (aruco_ros, 7),
        (aruco_opencv, 7),
        (aruco_opencv, "plate"),
        (isaac_ros_apriltag, 7),
        (pose_array, 1),
    ],
)
def test_a_marker_is_read_by_its_id(capsys, tmp_path, detector, marker_id):
    arguments = record(tmp_path / "it", detector)
    result = solved(capsys, *arguments, "--marker-id", marker_id)
    assert_allclose(result.samples["T_sensor_target"], TRUTH.sensor, atol=1e-12)
    assert "choose one with --marker-id" in command(capsys, *arguments)[2]
    assert "the marker 9 is not in view" in command(capsys, *arguments, "--marker-id", 9)[2]


def test_the_only_marker_needs_no_id(capsys, tmp_path):
    assert solved(capsys, *record(tmp_path / "it", ros2_aruco, others=())).tool.child == "sensor"


def test_images_with_distortion_keep_it_on_a_topic_named_rect(capsys, tmp_path):
    rng = np.random.default_rng(0)
    staged = SCENES["images"](rng)
    flanges = puma.chain().pose(staged.stations[:8])
    with recorder(tmp_path / "it") as bag:
        bag.camera(START, *CAMERA.intrinsics, CAMERA.distortion)
        for index, flange in enumerate(flanges):
            bag.tf(START + index, ("base", "flange", flange))
            bag.image(START + index, staged.read(flange, rng), "/camera/image_rect")
    arguments = "hand-eye", tmp_path / "it", "--mount", "eye-in-hand", "--target", TARGET.spec
    assert "as raw, with their distortion: the corners fit" in command(capsys, *arguments)[2]
    assert (
        abs(error(solved(capsys, *arguments).tool.matrix, staged.truths["tool"])[:3]).max() < 5e-4
    )
    assert "as rectified\n" in command(capsys, *arguments, "--rectified")[2]
    reported = "--raw", "--report", tmp_path / "it.html"
    assert "as raw, with their distortion\n" in command(capsys, *arguments, *reported)[2]
    page = (tmp_path / "it.html").read_text(encoding="utf-8")
    assert (page.count("<image "), "of 640 × 480 pixels" in page) == (8, True)
    assert "cannot be both" in command(capsys, *arguments, "--raw", "--rectified")[2]
    np.savetxt(tmp_path / "k.txt", CAMERA.matrix)
    np.savetxt(tmp_path / "d.txt", CAMERA.distortion)
    files = "--camera", tmp_path / "k.txt", "--distortion", tmp_path / "d.txt", "--raw"
    _, text, errors = command(capsys, *arguments, *files, "--json")
    assert "as raw, with their distortion\n" in errors
    assert_allclose(json.loads(text)["settings"]["camera"]["distortion"], CAMERA.distortion)


def test_rosdep_needs_no_pip_and_a_bag_without_rosbags_says_how_to_get_it(tmp_path):
    keys = [
        item.text
        for item in ElementTree.parse(ROOT / "package.xml").iter()
        if item.tag.endswith("depend")
    ]
    assert ("rclpy" in keys, [key for key in keys if key.endswith("-pip")]) == (True, [])
    code = "import sys; sys.modules['rosbags'] = None; from calib_ros.cli import main; sys.exit(main())"
    arguments = map(str, record(tmp_path / "it", ros2_aruco))
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=ROOT
    )
    assert (run.returncode, "pip install rosbags" in run.stderr) == (2, True), run.stderr
