"""calib-ros doctor, beside sound drivers and faulty ones."""

import array
import sys

import rclpy
import yaml
from geometry_msgs.msg import Pose, PoseArray
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from calib_ros import srv
from calib_ros.nodes.common.convert import to_time, to_transform
from cell import LATCHED
from drivers import CONTROLLER, OPTICAL, Drivers, ended
from support import ROOT, pose


def doctor(sandbox, *arguments):
    command = [sys.executable, "-m", "calib_ros.cli", "doctor", *map(str, arguments)]
    process = sandbox.spawn("doctor", command)
    return ended(sandbox, process), sandbox.log(process)


def test_the_config_that_it_writes_for_a_sound_cell_works(sandbox):
    Drivers(sandbox).start_all("arm/")
    file = sandbox.folder / "my_cell.yaml"
    status, text = doctor(sandbox, "--write", file)
    assert (status, "FAIL" in text) == (0, False), text
    assert "set mount" in text
    written = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    expected = {"frame_prefix": "arm/", "controller": CONTROLLER, "allow_motion": False}
    assert expected.items() <= written.items()
    sandbox.start("collector", file)
    assert sandbox.call(srv.TakeSample, "take_sample").success
    assert doctor(sandbox, "--write", file)[0] == 2


def test_each_fault_of_a_config_and_its_cell_comes_with_what_to_change(sandbox):
    cell = Drivers(sandbox).start_all()
    cell.start_detector(PoseArray, lambda seen: {"poses": [seen, Pose()]}, "/poses")
    cell.sensor_lag = 37.0
    second = to_transform("table", "base_link", pose(), to_time(0))
    sandbox.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=[second])
    )
    for _ in range(2):
        twin = rclpy.create_node(
            "frames", namespace="calib", context=sandbox.node.context, enable_rosout=False
        )
        sandbox.callback(twin.destroy_node)
    values = {"flange_frame": "tool1", "sensor_topic": "/poses", "allow_motion": True}
    file = sandbox.folder / "my_cell.yaml"
    file.write_text(yaml.safe_dump({"calib": {"collector": {"ros__parameters": values}}}))
    status, text = doctor(sandbox, "--config", file)
    assert status == 1
    for advice in [
        "2 nodes are named /calib/frames",
        "'base_link' has the parents",
        "there is no frame 'tool1'; the frames are",
        "choose one with the parameter marker_id",
        "s behind the robot's: synchronise",
        f"set controller to {CONTROLLER}",
        "no collisions will be checked",
    ]:
        assert advice in text


def test_each_sensor_of_a_cell_is_checked(sandbox):
    cell = Drivers(sandbox).start_all()
    cell.start_detector(PoseArray, lambda seen: {"poses": [seen]}, "/poses")
    frames = {
        OPTICAL: {"parent": "flange", "topic": "/target_pose", "target": "board"},
        "misnamed": {"parent": "tool9", "topic": "/poses"},
        "silent": {"parent": "base", "topic": "/nothing"},
        "board": "base",
    }
    values = {"kind": "cell", "cell": yaml.safe_dump({"frames": frames})}
    file = sandbox.folder / "my_cell.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    text = doctor(sandbox, "--config", file)[1]
    assert "/poses has no ids" in text
    faults = [line for line in text.splitlines() if "FAIL" in line]
    assert len(faults) == 3, faults
    assert "'misnamed' is on 'tool9', which is no frame; the frames are" in faults[0]
    assert f"its frame is '{OPTICAL}', so that must be the name of 'misnamed'" in faults[1]
    assert "nothing publishes on /nothing: set the topic of 'silent' to" in faults[2]


def test_it_finds_a_camera_or_a_tag_and_says_when_there_is_no_cell(sandbox):
    status, text = doctor(sandbox, "--seconds", "0.1")
    assert (status, "Nothing is published in domain" in text) == (1, True)
    cell, node = Drivers(sandbox), sandbox.node
    cell.start_state_publisher()
    image = Image(data=array.array("B", bytes(100)))
    image.header.frame_id = OPTICAL
    camera = node.create_publisher(Image, "/camera/camera/color/image_raw", qos_profile_sensor_data)
    node.create_timer(0.1, lambda: camera.publish(image))
    node.create_publisher(CameraInfo, "/camera/camera/color/camera_info", LATCHED).publish(
        CameraInfo()
    )
    text = doctor(sandbox, "--config", ROOT / "config/realsense.yaml", "--seconds", "1")[1]
    for advice in [
        "nothing publishes on /joint_states",
        "Image, best effort",
        "focal length is not set",
    ]:
        assert advice in text
    cell.start_tag_detector("tag36h11:0")
    status, text = doctor(sandbox)
    assert status == 0, text
    assert f"'tag36h11:0' in '{OPTICAL}' on tf" in text
    assert "'tool0' in 'base_link' on tf" in text
