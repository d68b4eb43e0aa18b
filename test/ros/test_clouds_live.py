"""A line laser's scans through the collector to tf, and the solver's service for clouds."""

import time
from dataclasses import replace

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, LaserScan

from calib_ros import action, srv
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.nodes.common.clouds import to_cloud
from calib_ros.nodes.common.convert import to_image, to_poses, to_time
from calib_ros.sim.clouds import DEPTH_CAMERA, LINE_LASER, CloudCell
from cell import COLLECTOR, Player, StaticTree, matrix
from drivers import pause

ANGLES = np.linspace(-0.3, 0.3, 200)
T_LASER_SCAN = se3.pose([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


class MessagePlayer(Player):
    """Its ``sensor`` holds whole messages."""

    def __init__(self, sandbox, kind):
        super().__init__(sandbox, kind=None)
        self._messages = sandbox.node.create_publisher(kind, "/seen", qos_profile_sensor_data)

    def _publish(self):
        message, self.sensor = self.sensor, None
        super()._publish()
        self.sensor = message
        if message is not None:
            message.header.stamp, message.header.frame_id = to_time(time.time_ns()), "laser"
            self._messages.publish(message)


def scan(cell, pose):
    ranges = cell.depths(pose, np.c_[np.sin(ANGLES), 0 * ANGLES, np.cos(ANGLES)])
    step = float(ANGLES[1] - ANGLES[0])
    return LaserScan(angle_min=-0.3, angle_increment=step, range_max=1.0, ranges=ranges.tolist())


def verdict(sandbox, player, poses, scans, is_awaited):
    """The monitor's first that is awaited, while the robot goes through the poses."""
    for player.robot, player.sensor in 6 * list(zip(poses, scans, strict=True)):
        pause(sandbox, 0.4)
        if is_awaited(check := sandbox.call(srv.CheckCalibration, "check")):
            return check
    raise AssertionError(check.message)


def test_scans_reach_tf_and_the_solver_takes_clouds_and_survives_bad_ones(sandbox):
    sandbox.start("collector", **COLLECTOR, kind="clouds", mount="eye-in-hand")
    sandbox.start("solver")
    sandbox.start("frames", listen_time=0.2)
    cell = CloudCell(LINE_LASER, 2)
    poses = cell.robot.chain.pose(cell.stations(10))
    scans = [scan(cell, pose) for pose in poses]
    player = MessagePlayer(sandbox, LaserScan)
    outcome = player.run(action.Calibrate, "calibrate", poses, scans)
    assert outcome.success, outcome.message
    result = from_json(outcome.calibration.json, "the result")
    assert (result.tool.child, result.details["sensor"]) == ("laser", "line laser")
    assert se3.distance(result.tool.matrix, cell.sensor @ T_LASER_SCAN)[0] < 1e-4
    StaticTree(sandbox).expect(result)
    watched = {name: value for name, value in COLLECTOR.items() if name != "fault_timeout"}
    sandbox.start("monitor", **watched, kind="clouds", period=0.2)
    assert not verdict(sandbox, player, poses, scans, lambda check: check.success).drifted
    knocked = [scan(cell, pose @ se3.pose(None, [0, 0, -0.003])) for pose in poses]
    assert not verdict(sandbox, player, poses, knocked, lambda check: check.drifted).success

    cell = CloudCell(replace(DEPTH_CAMERA, points=1200), 2)
    poses, points = cell.record()
    clouds = [to_cloud(each) for each in points]
    request = {"mount": "eye-in-hand", "flange_poses": to_poses(poses), "clouds": clouds}
    clouds[3].width += 1
    refused = sandbox.call(srv.SolveClouds, "solve_clouds", **request)
    assert (refused.success, refused.message[:25]) == (False, "clouds[3]: a PointCloud2 ")
    clouds[3].width -= 1
    solved = sandbox.call(srv.SolveClouds, "solve_clouds", **request)
    assert solved.success, solved.message
    assert se3.distance(matrix(solved.calibration.transforms[0].pose), cell.sensor)[0] < 0.001


def test_depth_images_without_intrinsics_are_named_as_the_cause(sandbox):
    sandbox.start("collector", **COLLECTOR | {"fault_timeout": 1.0}, kind="clouds")
    player = MessagePlayer(sandbox, Image)
    player.robot, player.sensor = np.eye(4), to_image(np.full((12, 16), 500, np.uint16))
    sandbox.wait(
        lambda: (
            "no CameraInfo has arrived on /camera_info"
            in sandbox.call(srv.TakeSample, "take_sample").message
        ),
        "the cause",
    )
