"""The collector and the detector among drivers that behave as real ones do."""

import array

import numpy as np
import pytest
from geometry_msgs.msg import Pose, PoseArray
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image

from calib_ros import action, msg, srv
from calib_ros.files.results import from_json, to_json
from calib_ros.nodes.common.convert import to_image
from calib_ros.sim.camera import CAMERA, TARGET, Renderer
from calib_ros.vision.camera import Camera
from cell import LATCHED, matrix
from drivers import (
    CHAIN,
    COLLECTOR,
    STATIONS,
    TRUTH,
    URDF,
    Drivers,
    ParentWatch,
    pause,
    true_result,
)
from support import pose

SEEN = TRUTH.sees(CHAIN.pose(STATIONS[0]))


def test_with_a_frame_prefix_the_result_hangs_on_the_arm_whose_joints_were_read(sandbox):
    watch, cell = ParentWatch(sandbox), Drivers(sandbox).start_all("right/")
    cell.start_state_publisher("left/", offset=0.3)
    sandbox.start("collector", **COLLECTOR)
    sandbox.start("collector", **COLLECTOR, namespace="wrong", frame_prefix="middle/")
    sandbox.start("solver")
    sandbox.start("frames", listen_time=0.2)
    outcome = cell.calibrate()
    assert outcome.success, outcome.message
    result = from_json(outcome.calibration.json, "the result")
    assert (result.tool.parent, result.base.child) == ("right/tool0", "right/base_link")
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=1e-6)
    watch.expect(result)
    assert watch.second_parents() == {}

    refused = sandbox.call(srv.ApplyCalibration, "apply", json=to_json(true_result()))
    assert (refused.success, "behind the prefix 'left/' or 'right/'" in refused.message) == (
        False,
        True,
    )
    refused = sandbox.finish(sandbox.begin(action.Calibrate, "/wrong/calibrate"))
    assert "frame_prefix is 'middle/'" in refused.message


def test_frames_may_be_given_as_tf_names_them_and_a_xacro_file_takes_arguments(sandbox):
    opening = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"'
    file = sandbox.folder / "my arm.urdf.xacro"
    file.write_text(URDF.replace("<robot", opening).replace("0.4318 ", "$(arg reach) "))
    Drivers(sandbox).start_all("right/")
    frames = {"base_frame": "right/base_link", "flange_frame": "right/tool0"}
    sandbox.start("collector", **COLLECTOR, **frames, urdf=f"{file} name:=arm reach:=0.4318")
    taken = sandbox.call(srv.TakeSample, "take_sample")
    assert_allclose(matrix(taken.sample.flange_pose), CHAIN.pose(STATIONS[0]), atol=1e-9)


def test_a_target_lost_in_mid_run_is_reported_and_ends_the_goal_once_the_robot_stands(sandbox):
    cell, feedback = Drivers(sandbox).start_all(), []
    sandbox.start("collector", **COLLECTOR | {"fault_timeout": 2.0, "settle_time": 0.3})
    sandbox.wait(lambda: sandbox.call(srv.TakeSample, "take_sample").success, "a sample")
    handle = sandbox.begin(action.Collect, "collect", feedback.append, count=5)
    jog = sandbox.node.create_timer(0.02, lambda: setattr(cell, "values", cell.values + 0.002))
    sandbox.wait(lambda: feedback and "stand still" in feedback[-1].status, "the jog")
    cell.in_view = False
    sandbox.wait(lambda: "is the target in view?" in feedback[-1].status, "the loss")
    outcome = handle.get_result_async()
    pause(sandbox, 2.5)
    assert not outcome.done()
    jog.cancel()
    assert "is the target in view?" in sandbox.finish(handle).message


def test_markers_are_read_by_their_id(sandbox):
    markers = pytest.importorskip("ros2_aruco_interfaces.msg").ArucoMarkers
    cell = Drivers(sandbox)
    cell.start_arm()
    cell.start_state_publisher()
    cell.start_detector(markers, lambda seen: {"marker_ids": [1, 7], "poses": [Pose(), seen]})
    cell.start_detector(PoseArray, lambda seen: {"poses": [Pose(), seen]}, "/poses")
    choices = {
        "seven": {"marker_id": 7},
        "second": {"marker_id": 1, "sensor_topic": "/poses"},
        "unsaid": {},
        "absent": {"marker_id": "9"},
    }
    for name, choice in choices.items():
        sandbox.start("collector", **COLLECTOR | choice | {"fault_timeout": 0.5}, namespace=name)

    def take(name, text):
        def taken():
            response = sandbox.call(srv.TakeSample, f"/{name}/take_sample")
            return text in response.message and response

        return sandbox.wait(taken, repr(text))

    for name in ("seven", "second"):
        assert_allclose(matrix(take(name, "took").sample.sensor_pose), SEEN, atol=1e-9)
    assert not take("unsaid", "lists the markers 1, 7: choose one").success
    assert not take("absent", "the marker 9 is not in view; these are: 1, 7").success


def camera_info(camera, shift=(0, 0)):
    fx, fy, cx, cy = (camera.intrinsics + np.r_[0, 0, shift]).tolist()
    k, p = (
        [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
        [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
    )
    return CameraInfo(k=k, p=p, d=camera.distortion.tolist(), distortion_model="plumb_bob")


def test_full_hd_colour_images_arrive_from_a_reliable_camera_that_then_restarts_as_best_effort(
    sandbox,
):
    view, node, detections = pose([0.2, 0.1, 0], [-0.1, -0.1, 0.5]), sandbox.node, []
    small = Renderer(TARGET, CAMERA).render(view, np.random.default_rng(0))
    large = np.pad(small, ((300, 300), (640, 640)), constant_values=150).repeat(3)
    image = Image(
        height=1080, width=1920, step=5760, encoding="rgb8", data=array.array("B", large.tobytes())
    )
    # It is sent once, before the detector starts.
    node.create_publisher(CameraInfo, "/camera/camera_info", LATCHED).publish(
        camera_info(CAMERA, (640, 300))
    )
    camera = node.create_publisher(Image, "/camera/image_raw", 1)
    node.create_subscription(msg.Detection, "detection", detections.append, 10)
    sandbox.start("detector", target=TARGET.spec)

    def stream(publisher, message):
        timer = node.create_timer(0.5, lambda: publisher.publish(message))
        sandbox.wait(lambda: any(d.header == message.header for d in detections), "a detection")
        timer.cancel()

    stream(camera, image)
    for second in range(1, 5):
        image.header.stamp.sec = second
        camera.publish(image)
        sandbox.wait(lambda: detections[-1].header == image.header, "every image")
    assert_allclose(matrix(detections[-1].pose), view, atol=0.003)

    node.destroy_publisher(camera)
    (info,) = [item for item in node.publishers if item.msg_type is CameraInfo]
    info.publish(camera_info(CAMERA))
    stream(
        node.create_publisher(Image, "/camera/image_raw", qos_profile_sensor_data), to_image(small)
    )


PINHOLE = Camera.of({"intrinsics": CAMERA.intrinsics})


def test_the_corners_or_the_user_and_not_the_topics_name_say_whether_images_are_rectified(sandbox):
    cases = {
        "d405": ("image_rect_raw", CAMERA, {}, CAMERA),
        "misnamed": ("image_rect", CAMERA, {}, CAMERA),
        "rectified": ("image_rect_raw", PINHOLE, {}, PINHOLE),
        "told": ("image_rect", PINHOLE, {"raw": True}, CAMERA),
    }
    views = [
        pose([0.3, 0.1, 0], [x, y, 0.36])
        for x, y in [(-0.17, -0.13), (-0.08, -0.06), (-0.16, -0.06)]
    ]
    node, rng = sandbox.node, np.random.default_rng(0)
    images = {
        lens: [to_image(Renderer(TARGET, lens).render(view, rng)) for view in views]
        for lens in (CAMERA, PINHOLE)
    }
    for name, (topic, _, parameters, _) in cases.items():
        sandbox.start(
            "detector", namespace=name, target=TARGET.spec, image_topic=topic, **parameters
        )
    for name, (topic, lens, _, expected) in cases.items():
        node.create_publisher(CameraInfo, f"/{name}/camera_info", LATCHED).publish(
            camera_info(CAMERA)
        )
        camera, detections = node.create_publisher(Image, f"/{name}/{topic}", 1), []
        node.create_subscription(msg.Detection, f"/{name}/detection", detections.append, 10)
        for second, image in enumerate(images[lens]):
            image.header.stamp.sec = second
            timer = node.create_timer(0.2, lambda c=camera, i=image: c.publish(i))
            sandbox.wait(lambda d=detections, i=image: d and d[-1].header == i.header, name)
            timer.cancel()
        assert list(detections[-1].distortion) == expected.distortion.tolist(), name


def test_the_detector_says_which_target_it_sees_instead(sandbox):
    view, node = pose([0.2, 0.1, 0], [-0.1, -0.1, 0.5]), sandbox.node
    image = to_image(Renderer(TARGET, CAMERA).render(view, np.random.default_rng(0)))
    node.create_publisher(CameraInfo, "/camera/camera_info", LATCHED).publish(camera_info(CAMERA))
    camera = node.create_publisher(Image, "/camera/image_raw", 1)
    node.create_timer(0.3, lambda: camera.publish(image))
    detector = sandbox.start("detector", target=TARGET.spec.replace("4X4", "6X6"))
    sandbox.wait(lambda: "They show" in sandbox.log(detector), "the hint")
    assert "4X4" in sandbox.log(detector)
