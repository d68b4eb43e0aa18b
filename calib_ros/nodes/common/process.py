"""What all nodes share: how they start and stop, and how they answer a bad request."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import rclpy
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.timer import Timer

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common.launching import EXIT_BAD_PARAMETER, EXIT_TWIN
from calib_ros.nodes.common.twins import TwinError, TwinWatch, claim_name

NAMESPACE = "calib"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_FAREWELL_TIME = 0.2  # Seconds for a node's last messages to get out.


def run(name: str, make_node: Callable[[], Node]) -> int:
    """Spin the node of that name until SIGINT or SIGTERM, and return the exit status."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"error: ROS refused the arguments or a parameter file: {error}", file=sys.stderr)
        return EXIT_BAD_PARAMETER
    try:
        with ExitStack() as stack:
            stack.callback(rclpy.shutdown)
            with _one_participant():
                # Before the node exists, since it takes over its store and answers requests at once.
                with _bare_node(name, namespace=NAMESPACE) as probe:
                    claim_name(probe, stack)
                node = None if signals else make_node()
            if node:
                _spin(node, signals)
    except CalibrationError as error:
        print(f"error: {error}", file=sys.stderr)
        return EXIT_TWIN if isinstance(error, TwinError) else EXIT_BAD_PARAMETER
    return 0


@contextmanager
def _bare_node(name: str, **options: Any) -> Iterator[Node]:
    node = Node(name, enable_rosout=False, start_parameter_services=False, **options)
    try:
        yield node
    finally:
        node.destroy_node()


def _one_participant() -> AbstractContextManager[Node]:
    """A hidden node, which keeps this process's DDS participant alive between two others.

    Else Fast DDS makes a new participant on the old one's shared-memory ports. On a busy
    computer, peers can then take seconds more to reach it, or fail to.
    """
    return _bare_node(f"_calib_ros_{os.getpid()}", use_global_arguments=False)


def _spin(node: Node, signals: list[int]) -> None:
    executor, watch = SingleThreadedExecutor(), TwinWatch(node)
    executor.add_node(node)
    every(node, 1.0, watch.announce)
    while not (signals or watch.must_yield):
        try:
            executor.spin_once(timeout_sec=0.2)
        except Exception as error:  # Such as from answering a client that has just died.
            node.get_logger().error(explain(node, error), throttle_duration_sec=5.0)
    refusal = TwinError(node) if watch.must_yield else None
    if hasattr(node, "wind_down"):
        node.wind_down()
        deadline = time.monotonic() + _FAREWELL_TIME
        while time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.05)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # In case DDS hangs on its way out.
    executor.shutdown(timeout_sec=2.0)
    node.destroy_node()
    if refusal:
        raise refusal


def every(node: Node, seconds: float, callback: Callable[[], object]) -> Timer:
    """A timer on the wall's clock, which goes on when simulated time stands still."""
    return node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def resolved(node: Node, parameter: str, topic: str) -> str:
    """A topic's whole name."""
    try:
        return node.resolve_topic_name(topic)
    except RuntimeError:
        raise CalibrationError(f"parameter {parameter} is no valid topic name: {topic!r}") from None


def explain(node: Node, error: Exception) -> str:
    """The message for a caller. A fault of ours is logged whole, and the node lives on."""
    if isinstance(error, CalibrationError):
        return str(error)
    node.get_logger().error("".join(traceback.format_exception(error)))
    return f"internal error, please report it with the node's log: {error!r}"


def serve(
    node: Node,
    service: Any,
    name: str,
    answer: Callable[[Any, Any], None],
    slow: bool = False,
    after: Callable[[Any], Awaitable[None]] | None = None,
) -> None:
    """Offer a service whose response has ``success`` and ``message``; ``answer`` fills it in.

    A ``slow`` one runs on a thread, one request at a time, and holds up nothing else. With
    ``after``, each request is first given to that, and waits for it.
    """

    def at_once(request: Any, response: Any) -> Any:
        response.success = True
        try:
            answer(request, response)
        except Exception as error:
            response.success, response.message = False, explain(node, error)
        return response

    async def on_a_thread(request: Any, response: Any) -> Any:
        answered = Future(executor=(executor := node.executor))

        def work() -> None:
            at_once(request, response)
            if rclpy.ok():
                answered.set_result(None)
                executor.wake()

        threading.Thread(target=work, daemon=True).start()
        await answered
        return response

    async def in_turn(request: Any, response: Any) -> Any:
        if after:
            await after(request)
        return await on_a_thread(request, response) if slow else at_once(request, response)

    if slow or after:
        group = MutuallyExclusiveCallbackGroup()
        node.create_service(service, name, in_turn, callback_group=group)
    else:
        node.create_service(service, name, at_once)
