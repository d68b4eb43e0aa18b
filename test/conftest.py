"""Its presence puts this folder on the path, so that every test can import support.py."""

import os
from importlib.util import find_spec
from pathlib import Path

# The matrices are tiny and the workers many: threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# rosdep cannot bring rosbags, so `colcon test` may have to do without the tests that write bags.
collect_ignore = [
    path
    for path in Path(__file__).parent.rglob("test_*.py")
    if not find_spec("rosbags") and "\nfrom bags import" in path.read_text()
]


def pytest_terminal_summary(terminalreporter):
    if collect_ignore:
        terminalreporter.write_line("The tests that write bags were left out: rosbags is missing.")
    if not (find_spec("rclpy") and find_spec("calib_ros.srv")):
        terminalreporter.write_line("The tests in test/ros were left out: there is no ROS 2 here.")
