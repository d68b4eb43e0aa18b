"""A TOOL goes on tf only together with the URDF and the lens that were fitted with it."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header, String

from calib_ros import calibrate_from_corners, calibrate_kinematics, predict_miss, srv
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.holds import in_use
from calib_ros.files.results import to_json
from calib_ros.files.store import Store
from calib_ros.nodes.common.convert import to_points
from calib_ros.sim import planes, puma
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from cell import LATCHED, Player, StaticTree
from support import inv, pose

CELL = FlawedCell(replace(SCENARIOS["nominal URDF"], focal=0.01), 0)
URDF = CELL.robot.urdf.replace("ur_base", "base").replace("ur_flange", "flange")


@pytest.fixture(scope="module")
def results():
    seen = CELL.record()
    given = {"target": BOARD.spec, "camera": LENS.fields(), **CELL.joints(seen), "urdf": URDF}
    given |= {"base_frame": "base", "flange_frame": "flange"}
    return [
        calibrate_from_corners(None, seen.corners, "eye-in-hand", **given, **more)
        for more in ({}, {"free": "geometry", "fit_intrinsics": True})
    ]


class Drivers:
    def __init__(self, sandbox):
        self.lens, self._player = LENS, Player(sandbox)
        self._player.robot = pose()
        self._urdf = sandbox.node.create_publisher(String, "/robot_description", LATCHED)
        self._info = sandbox.node.create_publisher(CameraInfo, "/eye/info", qos_profile_sensor_data)
        sandbox.node.create_timer(0.1, self._publish)
        self.describe(URDF)

    def describe(self, urdf):
        self._urdf.publish(String(data=urdf))

    def _publish(self):
        fx, fy, cx, cy = self.lens.intrinsics.tolist()
        k, d = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0], self.lens.distortion.tolist()
        header = Header(frame_id="sensor")
        self._info.publish(CameraInfo(header=header, width=1280, height=720, k=k, d=d))


def start(sandbox, **parameters):
    return sandbox.start("frames", store=str(sandbox.folder), listen_time=0.3, **parameters)


def apply(sandbox, result, **fields):
    response = sandbox.call(srv.ApplyCalibration, "apply", json=to_json(result), **fields)
    assert response.success, response.message
    return response


def wait_until_it_waits_for(sandbox, *parts):
    sandbox.wait(
        lambda: sandbox.call(srv.GetCalibration, "get").waits_for == list(parts), f"just {parts}"
    )


def is_withdrawn(tree):
    return tree.links["sensor"][0] != "flange"


def test_the_old_tool_stays_until_both_parts_run_and_never_comes_back(sandbox, results):
    (plain, fitted), drivers, tree = results, Drivers(sandbox), StaticTree(sandbox)
    frames, stored = start(sandbox), sandbox.folder / "hand-eye/000002"
    response = apply(sandbox, plain)
    assert (response.waits_for, len(response.published)) == ([], 2)
    assert "load" not in response.message

    response = apply(sandbox, fitted)
    assert (response.waits_for, response.published) == (["urdf", "lens"], [])
    assert f"load {stored}.urdf" in response.message
    assert f"load {stored}.camera.yaml" in response.message
    assert yaml.safe_load(stored.with_suffix(".camera.yaml").read_text())["image_width"] == 1280
    assert in_use(Store(sandbox.folder), "hand-eye").number == 1

    sandbox.stop(frames)
    drivers.describe(stored.with_suffix(".urdf").read_text().replace("<joint", "\n\n<joint"))
    start(sandbox)
    wait_until_it_waits_for(sandbox, "lens")
    StaticTree(sandbox).expect(plain)
    assert "solved with another URDF" in sandbox.call(srv.ListCalibrations, "list").message
    places = inv(CELL.base)[:3, 3] + np.array([[0, 0, 0], [0.1, 0.2, 0.1], [5, 0, 0]])
    predicted = sandbox.call(srv.PredictMiss, "predict_miss", positions=to_points(places))
    assert_allclose(predicted.misses_m, predict_miss(plain, places), rtol=0.02)
    assert "1 of 3 are out of the arm's reach" in predicted.message

    drivers.lens = read_camera_file(stored.with_suffix(".camera.yaml"), rectified=False)
    tree.expect(fitted)
    assert sandbox.call(srv.GetCalibration, "get", published=True).number == 2
    assert in_use(Store(sandbox.folder), "hand-eye").number == 2

    drivers.describe(URDF)
    sandbox.wait(lambda: is_withdrawn(tree), "the frames to be withdrawn")
    refused = sandbox.call(srv.PredictMiss, "predict_miss", positions=to_points(places))
    assert not refused.success
    assert "is NOT on tf" in refused.message
    rolled = sandbox.call(srv.RollBack, "roll_back")
    assert "solved with another lens" in rolled.message
    tree.expect(plain)


def test_a_forced_result_stays_published_through_a_restart(sandbox, results):
    Drivers(sandbox)
    frames = start(sandbox)
    response = apply(sandbox, results[1], force=True)
    assert (response.waits_for, len(response.published)) == ([], 2)
    assert "by force" in response.message
    sandbox.stop(frames)
    start(sandbox)
    StaticTree(sandbox).expect(results[1])


def test_stored_kinematics_wait_only_if_they_changed_the_arm_and_are_not_assumed(sandbox):
    rng = np.random.default_rng(0)
    values, labels = planes.ProbingCell.off_nominal(rng).record(planes.PLATES, 20, 5e-5, rng)
    urdf = puma.urdf().replace(puma.BASE_FRAME, "base").replace(puma.FLANGE_FRAME, "flange")
    given = {"urdf": urdf, "tip": "flange", "labels": labels, "constraint": "planes"}
    arm = calibrate_kinematics(joint_names=puma.chain().names, joint_values=values, **given)
    Store(sandbox.folder).add("arm", arm)
    Player(sandbox).robot = pose()
    frames, tree = start(sandbox, free_frames="tool probe"), StaticTree(sandbox)
    sandbox.wait(lambda: "no robot_description is heard" in sandbox.log(frames), "the warning")

    probe = {"tool": replace(arm.tool, child="probe")}
    unchanged = replace(arm, transforms=probe, details={**arm.details, "urdf": urdf + "\n"})
    assert "load" not in apply(sandbox, unchanged).message
    tree.expect(unchanged)
    assert "tool" not in tree.links
    sandbox.stop(frames)
    start(sandbox, free_frames="tool probe", assume_loaded="urdf")
    tree.expect(arm)
