"""A bag is replayed beside a live robot, which hears none of it."""

import shutil
import sys
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from numpy.testing import assert_allclose
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from bags import START, record_scene, recorder
from calib_ros import action, calibrate_hand_eye
from calib_ros.nodes.common.replay import play_command, private_topics
from cell import COLLECTOR, launch, matrix, needs_launch
from support import scene

PLAYER = Path(__file__).with_name("bag_player.py")
TRUTH = scene(count=6)
LIVE = {
    "/tf": TFMessage,
    "/tf_static": TFMessage,
    "/clock": Clock,
    "/seen": PoseStamped,
    "/urscript": String,
}


def under_launch(sandbox, bag, config):
    shim = sandbox.folder / "ros2"
    shim.write_text(
        f'#!/bin/sh\n[ "$1" = bag ] || exec {shutil.which("ros2")} "$@"\n'
        f'shift 2\nexec {sys.executable} {PLAYER} "$@"\n'
    )
    shim.chmod(0o755)
    sandbox.environment["PATH"] = f"{sandbox.folder}:{sandbox.environment['PATH']}"
    launch(sandbox, "replay", f"bag:={bag}", f"config:={config}")


def by_hand(sandbox, bag, config):
    """What the launch file does."""
    private = private_topics(config, "calib")
    sandbox.spawn("player", [sys.executable, str(PLAYER), *play_command(str(bag), private)[3:]])
    options = [
        "--ros-args",
        "--params-file",
        str(config),
        "-p",
        "replay:=true",
        "-p",
        "use_sim_time:=true",
    ]
    options += [word for rule in private.items() for word in ("-r", ":=".join(rule))]
    for node in ("collector", "solver", "frames"):
        sandbox.spawn(node, [sys.executable, "-m", f"calib_ros.nodes.{node}", *options])


@pytest.mark.parametrize("start", [by_hand, pytest.param(under_launch, marks=needs_launch)])
def test_no_recorded_message_reaches_a_live_topic_and_nothing_can_move(sandbox, start):
    with recorder(sandbox.folder / "it") as bag:
        bag.text(START, "/urscript", "movej([0, 0, 0, 0, 0, 0])")
        record_scene(bag, TRUTH)
    values = COLLECTOR | {
        "mount": TRUTH.mount,
        "allow_motion": True,
        "settle_time": 0.3,
        "listen_time": 0.1,
    }
    config, heard = sandbox.folder / "cell.yaml", []
    config.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    for topic, kind in LIVE.items():
        sandbox.node.create_subscription(kind, topic, heard.append, 10)
    start(sandbox, sandbox.folder / "it", config)

    outcome = sandbox.finish(sandbox.begin(action.Calibrate, "calibrate", count=6))
    assert outcome.success, outcome.message
    expected = calibrate_hand_eye(*TRUTH.inputs).tool.matrix
    assert_allclose(matrix(outcome.calibration.transforms[0].pose), expected, atol=1e-6)
    assert (heard, [topic for topic in LIVE if sandbox.node.count_publishers(topic)]) == ([], [])
    moved = sandbox.finish(
        sandbox.begin(action.Calibrate, "calibrate", count=6, motion="generated")
    )
    assert "motion is off while a bag is replayed" in moved.message
