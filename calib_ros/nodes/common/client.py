"""Blocking calls to the nodes, for the terminal, the demo and the tests."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from calib_ros.errors import CalibrationError


class Client(ExitStack):
    """A node of its own, which spins only while it waits."""

    def __init__(
        self,
        namespace: str,
        domain: int | None = None,
        patience: float = 60.0,
        context: rclpy.Context | None = None,
    ) -> None:
        """A process that runs ROS already gives its ``context``.

        A second one would be a second DDS participant, and Fast DDS can deadlock between two.
        """
        super().__init__()
        if context is None:
            context = rclpy.Context()
            no_handlers = SignalHandlerOptions.NO
            rclpy.init(
                args=[], context=context, domain_id=domain, signal_handler_options=no_handlers
            )
            self.callback(context.try_shutdown)
        try:
            self.node = rclpy.create_node(
                f"client_{os.getpid()}",
                namespace=namespace,
                context=context,
                use_global_arguments=False,  # Else a launch file's remapping would rename it.
            )
        except InvalidNamespaceException:
            self.close()
            raise CalibrationError(f"{namespace!r} is no valid namespace") from None
        self.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.callback(self.executor.shutdown)
        self._clients: dict[str, Any] = {}
        self._patience = patience

    def clues(self) -> str:
        """What to add to the error when a wait fails."""
        return f": are the nodes running in {self.node.get_namespace()}?"

    def wait(self, done: Callable[[], Any], what: str, seconds: float | None = None) -> Any:
        """Spin until ``done`` returns something true, and return that."""
        seconds = seconds or self._patience
        deadline = time.monotonic() + seconds
        while not (outcome := done()):
            if time.monotonic() > deadline:
                raise CalibrationError(f"waited {seconds:g} s for {what} in vain{self.clues()}")
            self.executor.spin_once(timeout_sec=0.02)
        return outcome

    def send(self, service: Any, name: str, /, **fields: Any) -> Future:
        """Send a request, and return its future."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service, name)
        self.wait(self._clients[name].service_is_ready, f"the service {name}")
        return self._clients[name].call_async(service.Request(**fields))

    def call(self, service: Any, name: str, /, **fields: Any) -> Any:
        future = self.send(service, name, **fields)
        self.wait(future.done, f"the response of {name}")
        return future.result()

    def begin(
        self,
        action: Any,
        name: str,
        feedback: Callable[[Any], None] | None = None,
        /,
        **fields: Any,
    ) -> ClientGoalHandle:
        """Send a goal, and return its handle."""
        if name not in self._clients:
            self._clients[name] = ActionClient(self.node, action, name)
            self.callback(self._clients[name].destroy)
        self.wait(self._clients[name].server_is_ready, f"the action {name}")
        relay = feedback and (lambda message: feedback(message.feedback))
        future = self._clients[name].send_goal_async(action.Goal(**fields), relay)
        self.wait(future.done, f"{name} to accept the goal")
        return future.result()

    def finish(self, handle: ClientGoalHandle, seconds: float | None = None) -> Any:
        """The goal's result."""
        future = handle.get_result_async()
        self.wait(future.done, "the goal to end", seconds)
        return future.result().result
