"""The nodes' round trip and load over real DDS, each beside a bare rclpy node."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.output import Skipped, Tables, seconds, table
from calib_ros.geometry import se3
from calib_ros.sim import puma
from calib_ros.sim.hand_eye import HandEyeCell

try:
    from geometry_msgs.msg import PoseStamped
    from rcl_interfaces.srv import GetParameters
    from sensor_msgs.msg import JointState

    from calib_ros import action, srv
    from calib_ros.nodes.common.convert import to_points, to_pose, to_poses, to_time
    from calib_ros.nodes.sim_cell.sandbox import Sandbox
except ImportError:
    raise Skipped("there is no ROS 2 here") from None

PEER = [sys.executable, str(Path(__file__).with_name("peer_node.py"))]
LOAD_SECONDS = int(os.environ.get("LOAD_SECONDS", 600))


def _round_trip(sandbox: Sandbox) -> str:
    children = sandbox.start("solver"), sandbox.spawn("peer", [*PEER, "answer"])
    rng = np.random.default_rng(0)
    request = {
        "features": to_poses(se3.pose(None, 0.3 * np.eye(3))),
        "deviations": to_points(rng.normal(0.002, 3e-5, (3, 3))),
        "targets": to_poses(se3.pose(None, rng.random((20, 3)))),
    }
    calls = (
        lambda: sandbox.call(srv.CorrectPart, "correct_part", **request),
        lambda: sandbox.call(GetParameters, "/empty"),
    )
    assert calls[0]().success
    ours, empty = seconds(*calls, repeats=300)
    sandbox.stop(*children)
    return table(
        ["`correct_part`, ms", "Empty call, ms", "Ratio"], [[1e3 * ours, 1e3 * empty, ours / empty]]
    )


def _usage(pid: int) -> tuple[float, float]:
    """CPU seconds and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _load(sandbox: Sandbox) -> str:
    """A goal runs throughout, while the robot rests in 20 poses in turn."""
    cell, rng = HandEyeCell.standard("eye-in-hand"), np.random.default_rng(0)
    stations = cell.stations(20, rng)
    states = [JointState(name=list(puma.chain().names), position=row) for row in stations.tolist()]
    readings = [PoseStamped(pose=to_pose(pose)) for pose in cell.record(stations, rng)[1]]
    (urdf := sandbox.folder / "puma.urdf").write_text(puma.urdf())
    frames = {"base_frame": puma.BASE_FRAME, "flange_frame": puma.FLANGE_FRAME}
    children = (
        sandbox.start(
            "collector", urdf=str(urdf), sensor_topic="/seen", mount=cell.mount, **frames
        ),
        sandbox.spawn("peer", [*PEER, "listen"]),
    )
    joints = sandbox.node.create_publisher(JointState, "/joint_states", 100)
    seen = sandbox.node.create_publisher(PoseStamped, "/seen", 100)
    sandbox.begin(action.Collect, "collect", count=100)
    start, total, marks = time.monotonic(), 500 * LOAD_SECONDS, []
    for tick in range(total + 1):
        time.sleep(max(start + tick / 500 - time.monotonic(), 0))
        station = tick * 20 // (total + 1)
        states[station].header.stamp = readings[station].header.stamp = to_time(time.time_ns())
        joints.publish(states[station])
        if tick * 30 % 500 < 30:
            seen.publish(readings[station])
        if tick in (total // 4, total):
            marks.append([_usage(child.pid) for child in children])
    assert len(sandbox.call(srv.ListSamples, "list_samples").samples) == 20
    early, late = np.array(marks)
    shares = 100 * (late - early)[:, 0] / (0.75 * LOAD_SECONDS)
    rows = [
        [name, shares[k], shares[k] / shares[1], f"{early[k, 1]:.1f}", f"{late[k, 1]:.1f}"]
        for k, name in enumerate(("collector", "bare subscriber"))
    ]
    memory = [f"MB at {when} s" for when in (LOAD_SECONDS // 4, LOAD_SECONDS)]
    return table(["Process", "CPU, % of a core", "Ratio", *memory], rows)


def run() -> Tables:
    with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder)) as sandbox:
        yield "round trip", _round_trip(sandbox)
        yield "load", _load(sandbox)
