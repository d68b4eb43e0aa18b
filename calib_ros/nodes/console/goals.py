"""The collector's goals: ours, one at a time, and those of a terminal or a program."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_action_status_default

import calib_ros.action as action
from calib_ros.errors import CalibrationError
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell

_ACTIONS = {
    "calibrate": action.Calibrate,
    "touch_test": action.TouchTest,
    "collect": action.Collect,
}
_MOVING = ("calibrate", "touch_test")  # Those that can move the robot.
_ACTIVE = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)
_LOOK_PERIOD, _CANCEL_PERIOD, _CANCEL_TIME = 0.05, 0.5, 5.0
_SILENCE = 30.0  # A running goal gives feedback every second, except while its result is stored.


class Goals:
    """``feedback`` is the newest of whichever goal is running."""

    def __init__(self, bridge: Bridge, cell: Cell) -> None:
        self.feedback: Any = None
        self.waiting = 0  # How many of our goals wait for their turn.
        self._bridge, self._cell = bridge, cell
        self._turn = asyncio.Lock()
        self._active = dict.fromkeys(_ACTIONS, False)
        self._heard = self._foreign_at = 0.0
        self._clients = {name: ActionClient(bridge.node, _ACTIONS[name], name) for name in _MOVING}
        for name in _MOVING:  # Now, so that the first Stop does not wait for discovery.
            bridge.client(CancelGoal, _cancel_service(name))
        for name, kind in _ACTIONS.items():
            bridge.node.create_subscription(
                kind.Impl.FeedbackMessage, f"{name}/_action/feedback", bridge.relay(self._hear), 10
            )
            bridge.node.create_subscription(
                GoalStatusArray,
                f"{name}/_action/status",
                bridge.relay(partial(self._hear_status, name)),
                qos_profile_action_status_default,
            )

    def _hear(self, message: Any) -> None:
        self.feedback, self._heard = message.feedback, time.monotonic()

    def _hear_status(self, name: str, message: GoalStatusArray) -> None:
        self._active[name] = any(item.status in _ACTIVE for item in message.status_list)
        if self._active[name]:
            self._heard = time.monotonic()
            if not self.is_ours():
                self._foreign_at = self._heard
        if not any(self._active.values()):
            self.feedback = None

    def is_ours(self) -> bool:
        return self._turn.locked()

    def is_active(self) -> bool:
        is_alive = self._cell.settings is not None and time.monotonic() - self._heard < _SILENCE
        return is_alive and any(self._active.values())

    def foreign_silence(self) -> float:
        """Seconds since someone else's goal ran."""
        if self.is_active() and not self.is_ours():
            self._foreign_at = time.monotonic()
        return time.monotonic() - self._foreign_at

    async def cancel_all(self) -> str:
        """Every goal that can move the robot, whoever sent it. Says what came of it."""
        was_ours = self.is_ours()
        counts = await asyncio.gather(*map(self._cancel, _MOVING))
        if all(count is None for count in counts):
            return "No collector is there to be stopped."
        return "Stopped." if any(counts) or was_ours else "No goal was running."

    async def _cancel(self, name: str) -> int | None:
        service = _cancel_service(name)
        if not await self._bridge.offers(CancelGoal, service):
            return None
        return len((await self._bridge.call(CancelGoal, service, _CANCEL_TIME)).goals_canceling)

    async def calibrate(
        self, is_wanted: Callable[[], bool] = lambda: True, /, **fields: Any
    ) -> action.Calibrate.Result:
        return await self.send("calibrate", is_wanted, **fields)

    async def send(self, name: str, is_wanted: Callable[[], bool], /, **fields: Any) -> Any:
        """The goal's result. It is cancelled as soon as it is no longer wanted."""
        self.waiting += 1
        try:
            await self._turn.acquire()
        finally:
            self.waiting -= 1
        try:
            return await self._pursue(self._clients[name], _ACTIONS[name].Goal(**fields), is_wanted)
        finally:
            self._turn.release()

    async def _pursue(self, client: ActionClient, goal: Any, is_wanted: Callable[[], bool]) -> Any:
        bridge, settings = self._bridge, self._cell.required()
        if not await bridge.run(client.server_is_ready):
            raise CalibrationError("the collector is not up yet")
        if not is_wanted():
            raise CalibrationError("stopped before it began")
        self.feedback, self._heard = None, time.monotonic()
        accepted = await bridge.begin(partial(client.send_goal_async, goal))
        ended: asyncio.Future[Any] | None = None
        cancelled_at = None
        stores = isinstance(goal, action.Calibrate.Goal) and not (goal.solve_only or goal.dry_run)
        patience = _SILENCE + (settings.solve_timeout if stores else 0.0)
        while not (ended and ended.done()):
            await asyncio.wait([ended or accepted], timeout=_LOOK_PERIOD)
            if ended is None and accepted.done():
                ended = await bridge.begin(accepted.result().get_result_async)
            now = time.monotonic()
            is_lost = self._cell.settings != settings or now - self._heard > patience
            is_due = (
                not is_wanted() if cancelled_at is None else now > cancelled_at + _CANCEL_PERIOD
            )
            if is_lost or is_due:
                cancelled_at = now
                if accepted.done():
                    await bridge.run(accepted.result().cancel_goal_async)
                else:  # The goal may be running although its acceptance was lost.
                    await self.cancel_all()
            if is_lost:
                raise CalibrationError("the collector has stopped, or no longer answers")
        return ended.result().result


def _cancel_service(name: str) -> str:
    return f"{name}/_action/cancel_goal"
