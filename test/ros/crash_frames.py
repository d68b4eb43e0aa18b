"""Run by test_faults: kills a frames node 50 times while it stores results, and reads its store."""

import os
import random
import signal
import sys
import time
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor

from calib_ros import load_result, srv, write_report
from calib_ros.files.store import Store
from calib_ros.nodes.frames.node import Frames

folder, source = Path(sys.argv[1]), Path(sys.argv[2])
text, expected, store = source.read_text(), load_result(source), Store(folder)
write_report(expected, source.with_suffix(".html"), expected)  # Loads what each child would.


def serve(attempt):
    rclpy.init(
        args=[
            "--ros-args",
            "-p",
            f"store:={folder}",
            "-p",
            "listen_time:=0",
            "-r",
            f"__ns:=/n{attempt}",
            "--log-level",
            "error",
        ]
    )
    node, executor = Frames(), SingleThreadedExecutor()
    executor.add_node(node)
    client = node.create_client(srv.ApplyCalibration, "apply")
    client.wait_for_service()
    while True:
        executor.spin_until_future_complete(
            client.call_async(srv.ApplyCalibration.Request(json=text))
        )


torn = 0
for attempt in range(50):
    before = max((entry.number for entry in store.history()), default=0)
    if (child := os.fork()) == 0:
        try:
            serve(attempt)
        finally:
            os._exit(1)
    # The report is written first, so the result itself is being saved from now on.
    deadline = time.monotonic() + 30
    while (
        not (folder / "hand-eye" / f"{before + 2:06d}.html").exists()
        and time.monotonic() < deadline
    ):
        time.sleep(0.0005)
    while attempt % 2 and not any(folder.glob("*/.*.partial")) and time.monotonic() < deadline:
        pass
    time.sleep(random.Random(attempt).random() * 0.004 * (1 - attempt % 2))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    torn += any(folder.glob("*/.*.partial"))
    entries = [entry for entry in store.history() if entry.number > before]
    assert entries, "the node did not come up again"
    for result in (entry.load() for entry in entries):
        assert abs(result.tool.matrix - expected.tool.matrix).max() < 1e-12
        assert len(result.samples["T_base_flange"]) == len(expected.samples["T_base_flange"])
print(f"50 kills, {torn} of them in the middle of a file")
