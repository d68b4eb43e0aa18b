"""Waiting inside a callback, on one thread, without holding up the node."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common import process

_PERIOD = 0.05


class Cancelled(CalibrationError):
    """The goal's client called it off."""


class Ticker:
    """Lets coroutines look again every tick. ``chore`` runs first, and while idle too."""

    def __init__(
        self, node: Node, chore: Callable[[], None] = lambda: None, period: float = _PERIOD
    ) -> None:
        self._node, self._chore = node, chore
        self._waiting: list[Future] = []
        process.every(node, period, self._wake)

    async def tick(self) -> None:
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
        self,
        client: Client,
        request: Any,
        patience: float,
        seconds: float,
        pulse: Callable[[], None],
    ) -> Any:
        """A service's response within ``seconds``, if it is offered within ``patience``."""
        name = self._node.resolve_service_name(client.srv_name)
        if not await self.until(client.service_is_ready, patience, pulse):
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
        self._chore()
        waiting, self._waiting = self._waiting, []
        for future in waiting:
            future.set_result(None)
