"""The collector's goals: one at a time, each ending with a message whatever happens."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from calib_ros.capture.sample_set import SampleSet
from calib_ros.nodes.common import process
from calib_ros.nodes.common.waiting import Cancelled

_STATUS_PERIOD, _REPEAT_PERIOD = 0.2, 1.0  # Seconds between two statuses, if they differ or not.


@dataclass(frozen=True)
class Outlook:
    """How good the samples so far are, and what would help."""

    sigma_m: float = math.nan
    sigma_rad: float = math.nan
    hint: str = ""


class Progress:
    """A running goal's feedback, and the place where a cancel request takes effect."""

    def __init__(self, handle: ServerGoalHandle, feedback: Any, samples: SampleSet) -> None:
        self.outlook = Outlook()
        self._handle, self._feedback, self._samples = handle, feedback, samples
        self._news: tuple[int, Outlook] | None = None
        self._status, self._sent = "", 0.0

    def pulse(self, status: str) -> Callable[[], None]:
        """What to call while waiting."""
        return lambda: self.report(status)

    def report(self, status: str) -> None:
        """A new count or outlook goes out at once. Raises if the goal was cancelled."""
        if self._handle.is_cancel_requested:
            raise Cancelled(f"cancelled; the {len(self._samples)} samples are kept")
        now, news = time.monotonic(), (len(self._samples), self.outlook)
        period = _REPEAT_PERIOD if status == self._status else _STATUS_PERIOD
        if news != self._news or now > self._sent + period:
            self._news, self._status, self._sent = news, status, now
            feedback = self._feedback(count=news[0], status=status)
            _fill(feedback, **vars(self.outlook))
            self._handle.publish_feedback(feedback)


def _fill(message: Any, **values: Any) -> None:
    """Those of the fields that this action has."""
    for name in values.keys() & message.get_fields_and_field_types().keys():
        setattr(message, name, values[name])


class Goals:
    def __init__(self, node: Node, samples: SampleSet) -> None:
        self._node, self._samples, self._busy = node, samples, False

    def offer(
        self, action: Any, name: str, work: Callable[[Any, Any, Progress], Awaitable[None]]
    ) -> None:
        """``work`` takes the goal, the result to fill in, and the progress. It raises to fail."""

        async def execute(handle: ServerGoalHandle) -> Any:
            _fill(result := action.Result(), count=len(self._samples))
            if self._busy:  # A rejected goal could not say why.
                result.message = "refused: another goal is running; cancel that one first"
                handle.abort()
                return result
            self._busy = True
            try:
                await work(handle.request, result, Progress(handle, action.Feedback, self._samples))
                result.success, end = True, handle.succeed
            except Exception as error:
                result.message = process.explain(self._node, error)
                end = handle.canceled if isinstance(error, Cancelled) else handle.abort
            self._busy = False
            _fill(result, count=len(self._samples))
            self._node.get_logger().info(f"{name}: {result.message}")
            end()
            return result

        group = ReentrantCallbackGroup()
        ActionServer(
            self._node,
            action,
            name,
            execute,
            callback_group=group,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
