"""Its presence puts this folder on the path, so that every test can import support.py."""

import os
from importlib.util import find_spec

# The matrices are tiny and the workers many: threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_terminal_summary(terminalreporter):
    if not (find_spec("rclpy") and find_spec("calib_ros.srv")):
        terminalreporter.write_line("The tests in test/ros were left out: there is no ROS 2 here.")
