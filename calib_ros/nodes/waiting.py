"""Waiting inside a callback, on one thread, without holding up the node."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.task import Future

from calib_ros.errors import CalibrationError
from calib_ros.nodes import process

_PERIOD = 0.02
_DISCOVERY_TIME = 5.0


class Cancelled(CalibrationError):
    """The goal's client called it off."""


class Ticker:
    """Lets coroutines look again fifty times a second. It sleeps while nobody waits."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._waiting: list[Future] = []
        self._timer = process.every(node, _PERIOD, self._wake)

    async def tick(self) -> None:
        if self._timer.is_canceled():
            self._timer.reset()
        self._waiting.append(future := Future(executor=self._node.executor))
        await future

    async def until(
        self, done: Callable[[], bool], seconds: float, pulse: Callable[[], None]
    ) -> bool:
        """Whether ``done`` came true in time. ``pulse`` runs meanwhile, and may raise."""
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                return False
            pulse()
            await self.tick()
        return True

    async def call(
        self, client: Any, request: Any, seconds: float, pulse: Callable[[], None]
    ) -> Any:
        """A service's response, or an error that names the service."""
        name = self._node.resolve_service_name(client.srv_name)
        if not await self.until(client.service_is_ready, min(seconds, _DISCOVERY_TIME), pulse):
            raise CalibrationError(f"nothing offers {name}: is its node running in this namespace?")
        future = client.call_async(request)
        try:
            if not await self.until(future.done, seconds, pulse):
                raise CalibrationError(f"{name} did not answer within {seconds:g} s")
        finally:
            if not future.done():
                client.remove_pending_request(future)
        return future.result()

    def _wake(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            self._timer.cancel()
        for future in waiting:
            future.set_result(None)
