"""These tests run real nodes over real DDS, on loopback and in a domain of their own."""

import faulthandler
import os
import sys
from importlib.util import find_spec

import pytest

LONGEST_TEARDOWN = 120
HAS_ROS = bool(find_spec("rclpy") and find_spec("calib_ros.srv"))
if not HAS_ROS and os.environ.get("CI"):
    raise RuntimeError("ROS 2 or the built interfaces are missing, and CI must not skip them")
collect_ignore_glob = [] if HAS_ROS else ["test_*.py"]


def _sandbox(folder):
    from forking import ForkingSandbox

    with ForkingSandbox(folder) as sandbox:
        yield sandbox
        # After a failure pytest's watchdog is off, and a deadlocked DDS would hang the whole run.
        faulthandler.dump_traceback_later(LONGEST_TEARDOWN, exit=True, file=sys.__stderr__)
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def sandbox(tmp_path):
    yield from _sandbox(tmp_path)


@pytest.fixture
def other_sandbox(tmp_path_factory):
    yield from _sandbox(tmp_path_factory.mktemp("other"))


@pytest.fixture(scope="module")
def shared_sandbox(tmp_path_factory):
    yield from _sandbox(tmp_path_factory.mktemp("ros"))
