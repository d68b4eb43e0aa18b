"""Nodes that fork from a process which has done their imports, which take a second otherwise.

Each is still a process of its own that runs the node's ``__main__``. The demos, the console and the
launch files start theirs from nothing.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys

from calib_ros.nodes.common import children
from calib_ros.nodes.sim_cell.sandbox import Sandbox

FORKS = multiprocessing.get_context("forkserver")
NODES = ("collector", "solver", "frames", "detector", "console")
FORKS.set_forkserver_preload(
    [__name__, "scipy.special", "cv2", *(f"calib_ros.nodes.{name}" for name in NODES)]
)


def _run(arguments, log, environment):
    os.setsid()
    children.end_with_parent()
    with log.open("ab") as output:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(output.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
    gc.freeze()
    try:
        runpy.run_module(arguments[0], run_name="__main__")
    finally:
        gc.collect()  # A fork ends without Python's clean-up, in which a node takes leave of DDS.


class Forked:
    """As much of ``subprocess.Popen`` as the sandbox and the tests use."""

    def __init__(self, command, log, environment):
        log.touch()
        self._process = FORKS.Process(target=_run, args=(command[2:], log, environment))
        self._process.start()
        self.args, self.pid = command, self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


class ForkingSandbox(Sandbox):
    def _process(self, command, log):
        if command[:2] == [sys.executable, "-m"]:
            return Forked(command, log, self.environment)
        return super()._process(command, log)
