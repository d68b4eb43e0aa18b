"""The console's process: ROS on the main thread, and everything else in an asyncio loop beside it."""

import asyncio
import threading
import time
from contextlib import ExitStack
from functools import partial

from rclpy.node import Node

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common import process
from calib_ros.nodes.common.parameters import declare
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.desk import Desk
from calib_ros.nodes.console.guards import Guard, listen, load_token
from calib_ros.nodes.console.parameters import Parameters
from calib_ros.nodes.console.server import Server

_WIND_DOWN_TIME = 3.0


class Console(Node):
    """``stack`` is closed once the node has gone, and then ends the nodes that it started."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__("console", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        if settings.page_timeout == 0:
            raise CalibrationError("parameter page_timeout must be more than zero")
        self._loop = asyncio.new_event_loop()
        self._desk = Desk(Bridge(self, self._loop), settings)
        stack.callback(self._desk.supervisor.close)
        listener = stack.enter_context(listen(settings.host, settings.port))
        guard = Guard(load_token(self._desk.store), listener, settings.host_names.split())
        self._server = Server(self._desk, guard)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._server.serve(listener)], daemon=True
        )
        self._thread.start()
        # Not through the logger: /rosout would hand the token to everyone on the domain.
        print(f"The console is at {guard.address()}", flush=True)
        if not guard.is_loopback:
            self.get_logger().warning(
                "the console is open to the network, unencrypted: whoever reads its address can "
                "change tf, and with allow_motion move the robot"
            )

    def wind_down(self) -> None:
        """Called once before the process ends. A goal of ours is cancelled first."""
        self._loop.call_soon_threadsafe(self._server.closing.set)
        deadline = time.monotonic() + _WIND_DOWN_TIME
        while self._thread.is_alive() and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0.02)


def main() -> int:
    with ExitStack() as stack:
        return process.run("console", partial(Console, stack))
