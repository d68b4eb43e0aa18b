"""A cell's service, its collector, its monitor, and its frames on tf."""

import time
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.qos import qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from calib_ros import action, srv
from calib_ros.capture.messages import xyz
from calib_ros.files.results import from_json, to_json
from calib_ros.geometry import se3
from calib_ros.nodes.common.convert import to_pose, to_poses, to_time
from cell import COLLECTOR, LATCHED, Player, StaticTree, held
from drivers import pause
from support import scene

CELL = """
frames:
  wrist: {parent: flange, topic: /wrist, target: board}
  ceiling: {parent: base, topic: /ceiling}
  board: base
  marker: {parent: flange, marker_id: 1}
"""
SETTINGS = {**COLLECTOR, "sensor_topic": "", "cell": CELL}
ON = {"wrist": "flange", "ceiling": "base", "board": "base", "marker": "flange"}
ROBOT = scene("eye-in-hand", 8).robot


def truths():
    steps = np.random.default_rng(0).normal(0, [0.2] * 3 + [1.0] * 3, (4, 6))
    return dict(zip(ON, se3.perturb(np.eye(4), steps), strict=True))


def seen(truth, robot):
    return (
        se3.inverse(robot @ truth["wrist"]) @ truth["board"],
        se3.inverse(truth["ceiling"]) @ robot @ truth["marker"],
    )


class Sensors:
    """One camera gives a pose, and the other a list whose second entry is the marker."""

    def __init__(self, sandbox, truth):
        self.truth, self.player, self.silent = truth, Player(sandbox, kind=None), set()
        self._wrist = sandbox.node.create_publisher(PoseStamped, "/wrist", qos_profile_sensor_data)
        self._list = sandbox.node.create_publisher(PoseArray, "/ceiling", qos_profile_sensor_data)
        sandbox.node.create_timer(0.05, self._publish)

    def _publish(self):
        if self.player.robot is None:
            return
        board, marker = seen(self.truth, self.player.robot)
        for publisher, frame, message in (
            (self._wrist, "wrist", PoseStamped(pose=to_pose(board))),
            (self._list, "ceiling", PoseArray(poses=to_poses([np.eye(4), marker]))),
        ):
            message.header.stamp, message.header.frame_id = to_time(time.time_ns()), frame
            if frame not in self.silent:
                publisher.publish(message)


def check_the_touch_test(sandbox, sensors):
    """No sensor sees anything while the tip is on the board."""
    flange, board = sensors.player.robot, sensors.truth["board"]
    normal = board[:3, 2] * np.sign(board[:3, 2] @ (flange @ sensors.truth["wrist"] - board)[:3, 3])
    tip = -0.15 * normal @ flange[:3, :3]

    def test(**goal):
        handle = sandbox.begin(action.TouchTest, "touch_test", tool_tip=tip.tolist(), **goal)
        return sandbox.finish(handle)

    assert "target must be one of" in test().message
    located = test(target="board")
    assert "as 'wrist' sees it" in located.message
    assert np.allclose(xyz(located.located), board[:3, 3], atol=1e-6)
    sensors.silent = {"wrist", "ceiling"}
    sensors.player.robot = se3.pose(flange[:3, :3], board[:3, 3] + 0.152 * normal)
    sandbox.wait(lambda: sandbox.call(srv.RecordTouch, "record_touch").success, "the jog")
    (touch,) = sandbox.call(srv.GetCalibration, "get").touches
    assert (round(touch.miss_m, 5), touch.agrees) == (0.002, False)
    sensors.silent, sensors.player.robot = set(), flange


def test_two_sensors_reach_tf_in_one_run_and_the_monitor_names_the_one_that_moves(sandbox):
    sandbox.start("collector", **SETTINGS, kind="cell")
    sandbox.start("solver")
    sandbox.start("frames", listen_time=0.2)
    truth, counts = truths(), set()
    sensors = Sensors(sandbox, truth)
    sensors.player.robot = ROBOT[0]
    goal = sandbox.begin(
        action.Calibrate, "calibrate", lambda news: counts.add(news.count), count=16
    )
    for index, sensors.player.robot in enumerate(ROBOT[:-1], 1):
        sandbox.wait(lambda index=index: 2 * index in counts, f"both samples of pose {index}")
    sensors.player.robot = ROBOT[-1]
    outcome = sandbox.finish(goal)
    assert outcome.success, outcome.message
    result = from_json(outcome.calibration.json, "the result")
    assert all(np.allclose(result.transforms[name].matrix, truth[name], atol=1e-6) for name in ON)
    StaticTree(sandbox).expect(result)
    check_the_touch_test(sandbox, sensors)

    def takes_both():
        sandbox.call(srv.DropSamples, "drop_samples", all=True)
        return sandbox.call(srv.TakeSample, "take_sample").success and len(held(sandbox)) == 2

    assert any(takes_both() for _ in range(5))

    watched = {name: value for name, value in SETTINGS.items() if name != "fault_timeout"}
    (sandbox.folder / "name.yaml").write_text("/**/monitor: {ros__parameters: {name: cell}}")
    truth["ceiling"] = se3.pose(None, (0.01, 0.0, 0.0)) @ truth["ceiling"]
    sandbox.start("monitor", sandbox.folder / "name.yaml", **watched, period=0.1)
    for sensors.player.robot in np.tile(ROBOT, (8, 1, 1)):
        for _ in range(4):
            sensors.player.settle()
        if (check := sandbox.call(srv.CheckCalibration, "check")).suspect == "ceiling":
            break
    assert (check.drifted, check.suspect) == (True, "ceiling"), check.message


def test_a_take_waits_for_a_sensor_that_comes_late_and_names_one_that_never_comes(sandbox):
    sensors = Sensors(sandbox, truths())
    sensors.player.robot, sensors.silent = ROBOT[0], {"ceiling"}
    sandbox.start("collector", **SETTINGS, kind="cell")
    taken = sandbox.send(srv.TakeSample, "take_sample")
    pause(sandbox, 2.0)
    sensors.silent = set()
    sandbox.wait(taken.done, "the samples")
    assert {sample.sensor_frame for sample in held(sandbox)} == {"wrist", "ceiling"}

    sensors.silent = {"ceiling"}
    sensors.player.robot = ROBOT[1]
    sensors.player.settle()
    taken = sandbox.call(srv.TakeSample, "take_sample")
    assert taken.count == 3
    assert "'ceiling' gives no sample: is a target in view?" in taken.message


def test_the_service_solves_and_frames_rolls_the_whole_set_back(sandbox):
    sandbox.start("solver")
    sandbox.start("frames", listen_time=0.2)
    truth = truths()
    request = {
        "frames": list(ON),
        "parents": list(ON.values()),
        "sensors": ["wrist"] * 8 + ["ceiling"] * 8,
        "targets": ["board"] * 8 + ["marker"] * 8,
        "flange_poses": to_poses([*ROBOT, *ROBOT]),
        "sensor_poses": to_poses(np.concatenate(seen(truth, ROBOT))),
        "point_samples": [9],
    }
    solved = sandbox.call(srv.SolveCell, "solve_cell", **request)
    assert solved.success, solved.message
    assert [item.role for item in solved.calibration.transforms] == list(ON)
    refused = sandbox.call(srv.SolveCell, "solve_cell", **request | {"parents": ["hand"] * 4})
    assert "the frames are: base, board, ceiling, flange, marker and wrist" in refused.message

    first, messages = from_json(solved.calibration.json, "the result"), []
    shift = se3.pose(None, (0.01, 0.0, 0.0))
    moved = {
        name: replace(item, matrix=shift @ item.matrix) for name, item in first.transforms.items()
    }
    moved["extra"] = replace(moved["board"], child="extra")
    tree = StaticTree(sandbox)
    sandbox.node.create_subscription(TFMessage, "/tf_static", messages.append, LATCHED)
    for result in (first, replace(first, transforms=moved)):
        assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(result)).success
        tree.expect(result)
    assert sandbox.call(srv.RollBack, "roll_back", name="cell").success
    tree.expect(first)
    assert tree.links["extra"][0] == "extra_detached"
    assert all({item.child_frame_id for item in sent.transforms} >= set(ON) for sent in messages)
