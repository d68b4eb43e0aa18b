"""ROS for coroutines. Only the ROS thread touches rclpy, and only the loop the console's state."""

import asyncio
import concurrent.futures
import queue
import time
from collections.abc import Callable
from typing import Any, TypeVar

from rclpy.node import Node
from rclpy.parameter import Parameter

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common import process

Value = TypeVar("Value")
_DISCOVERY_TIME, _LOOK_PERIOD = 3.0, 0.1


class Bridge:
    def __init__(self, node: Node, loop: asyncio.AbstractEventLoop) -> None:
        self.node, self.namespace, self._loop = node, node.get_namespace(), loop
        self.use_sim_time = bool(node.get_parameter("use_sim_time").value)
        self._waiting: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake = node.create_guard_condition(self._work)
        self._clients: dict[str, Any] = {}
        self._helpers = 0

    async def run(self, work: Callable[[], Value]) -> Value:
        """Do something brief on the ROS thread."""
        outcome: concurrent.futures.Future[Value] = concurrent.futures.Future()

        def job() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(work())
                except Exception as error:
                    outcome.set_exception(error)

        self._waiting.put(job)
        self._wake.trigger()
        return await asyncio.wrap_future(outcome)

    def _work(self) -> None:
        while not self._waiting.empty():
            self._waiting.get()()

    def relay(self, callback: Callable[[Any], object]) -> Callable[[Any], None]:
        """A ROS callback that hands its message to ``callback`` in the loop."""

        def hand_over(message: Any) -> None:
            self._loop.call_soon_threadsafe(callback, message)

        return hand_over

    async def begin(self, send: Callable[[], Any]) -> "asyncio.Future[Any]":
        """``send`` runs on the ROS thread, and gives an rclpy future. This is the loop's copy."""
        copy = self._loop.create_future()

        def settle(done: Any) -> None:
            if not copy.done():
                copy.set_result(done.result())

        await self.run(lambda: send().add_done_callback(self.relay(settle)))
        return copy

    def client(self, service: Any, name: str) -> Any:
        """On the ROS thread only."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service, name)
        return self._clients[name]

    async def offers(self, service: Any, name: str) -> bool:
        return await self.run(lambda: self.client(service, name).service_is_ready())

    async def call(self, service: Any, name: str, seconds: float = 30.0, /, **fields: Any) -> Any:
        """The response, which must come within ``seconds``."""
        deadline = time.monotonic() + _DISCOVERY_TIME
        while not await self.offers(service, name):
            if time.monotonic() > deadline:
                raise CalibrationError(
                    f"nothing offers {name} in {self.namespace}: is its node up?"
                )
            await asyncio.sleep(_LOOK_PERIOD)
        client, sent = self._clients[name], []

        def send() -> Any:
            sent.append(client.call_async(service.Request(**fields)))
            return sent[0]

        try:
            return await asyncio.wait_for(await self.begin(send), seconds)
        except asyncio.TimeoutError:
            await self.run(lambda: sent[0].done() or client.remove_pending_request(sent[0]))
            raise CalibrationError(f"{name} did not answer within {seconds:g} s") from None

    async def ask(self, service: Any, name: str, seconds: float = 30.0, /, **fields: Any) -> Any:
        """As ``call``, but a response without ``success`` raises its message."""
        response = await self.call(service, name, seconds, **fields)
        if not response.success:
            raise CalibrationError(response.message)
        return response

    async def running(self) -> set[str]:
        """The names of the nodes in our namespace."""
        nodes = await self.run(self.node.get_node_names_and_namespaces)
        return {name for name, namespace in nodes if namespace == self.namespace}

    def add_helper(self) -> Node:
        """A hidden node, whose subscriptions and timers all end with it. On the ROS thread only."""
        self._helpers += 1
        helper = Node(
            f"_console_{self._helpers}",
            namespace=self.namespace,
            use_global_arguments=False,  # Else a launch file's remapping would name it console.
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("use_sim_time", value=self.use_sim_time)],
        )
        self.node.executor.add_node(helper)
        return helper

    def remove_helper(self, helper: Node) -> None:
        self.node.executor.remove_node(helper)
        helper.destroy_node()

    def explain(self, error: Exception) -> str:
        return process.explain(self.node, error)
