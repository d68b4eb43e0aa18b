"""Keeps a node from running beside its twin: another node of the same name in the same namespace.

Twins both answer every goal and request. A practice goal then moves the real arm, and a simulated
result lands in production. The twin that came first stays.
"""

import hashlib
import socket
import sys
import time
from collections import deque
from contextlib import ExitStack

from rclpy.node import Node
from std_msgs.msg import Float64

from calib_ros.errors import CalibrationError

# Seconds. Fast DDS discovers a peer at once, or else at its next announcement, 3 s apart.
_DISCOVERY_TIME, SLOW_DISCOVERY = 1.0, 4.0


class TwinError(CalibrationError):
    def __init__(self, node: Node) -> None:
        advice = (
            "To calibrate beside a running publish.launch.py or monitor.launch.py, add "
            "frames:=false. To practise or replay a bag, add namespace:=practice"
            if node.get_name() == "frames"
            else "Stop that one, or add namespace:=NAME to give this one a namespace of its own"
        )
        super().__init__(
            f"{node.get_fully_qualified_name()} is running already, and both would answer every "
            f"request. {advice}"
        )


def _has_twin(node: Node) -> bool:
    return node.get_node_names_and_namespaces().count((node.get_name(), node.get_namespace())) > 1


def claim_name(probe: Node, stack: ExitStack) -> None:
    """Raise ``TwinError`` unless the name is free. ``probe`` has the name, and offers nothing.

    On this computer an abstract socket settles it at once, and is released however we end.
    Other computers' nodes show in the graph.
    """
    if sys.platform == "linux":
        name = f"{probe.context.get_domain_id()}{probe.get_fully_qualified_name()}"
        lock = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            lock.bind(f"\0calib_ros-node-{hashlib.sha256(name.encode()).hexdigest()}")
        except OSError:
            raise TwinError(probe) from None
    # The second look lets a twin leave that started with us, and did not get the socket.
    for _ in range(2):
        time.sleep(_DISCOVERY_TIME)
        if not _has_twin(probe):
            return
    raise TwinError(probe)


class TwinWatch:
    """For a twin that DDS discovers late. Uptimes are compared, since clocks may differ.

    A twin that tells no uptime is of an earlier release. It was first if it is found while our
    own discovery is still going on.
    """

    def __init__(self, node: Node) -> None:
        self.must_yield = False
        self._node, self._start = node, time.monotonic()
        self._told: deque[float] = deque(maxlen=10)
        self._silent_since: float | None = None
        self._uptime = node.create_publisher(Float64, "~/_uptime", 1)
        node.create_subscription(Float64, "~/_uptime", self._compare, 10)

    def announce(self) -> None:
        """Call it each second."""
        uptime = time.monotonic() - self._start
        if not _has_twin(self._node):
            self._silent_since = None
            return
        self._told.append(uptime)
        self._uptime.publish(Float64(data=uptime))
        if self._silent_since is None and uptime < 2 * SLOW_DISCOVERY:
            self._silent_since = uptime
        if self._silent_since is not None and uptime > self._silent_since + SLOW_DISCOVERY:
            self.must_yield = True

    def _compare(self, uptime: Float64) -> None:
        if uptime.data not in self._told and _has_twin(self._node):
            self._silent_since = None
            self.must_yield |= uptime.data > time.monotonic() - self._start
