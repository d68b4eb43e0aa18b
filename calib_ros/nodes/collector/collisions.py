"""Asks MoveIt whether a move is free of collisions, at close steps along it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from rclpy.node import Node
from rclpy.task import Future

from calib_ros.errors import CalibrationError
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.twins import SLOW_DISCOVERY
from calib_ros.nodes.common.waiting import Ticker

try:
    from moveit_msgs.srv import GetStateValidity
except ImportError:
    GetStateValidity = None

_ANSWER_TIME = 5.0
_SMALLEST_STEP = 0.001


@dataclass(frozen=True)
class CollisionParameters:
    collision_check: str = parameter(
        "auto",
        "When MoveIt checks the moves; auto is from the moment that it is seen running.",
        ("auto", "always", "never"),
    )
    state_validity_service: str = parameter(
        "/check_state_validity", "MoveIt's GetStateValidity service."
    )
    planning_group: str = parameter("", "The MoveIt group to check; empty for the whole robot.")
    collision_step: float = parameter(
        0.01, "Radians, or metres, that a joint may move between two checked states."
    )


class CollisionChecker:
    def __init__(self, node: Node, settings: CollisionParameters, ticker: Ticker) -> None:
        if settings.collision_step < _SMALLEST_STEP:
            raise CalibrationError(f"parameter collision_step must be {_SMALLEST_STEP} or more")
        self._node, self._settings, self._ticker = node, settings, ticker
        self._name = process.resolved(
            node, "state_validity_service", settings.state_validity_service
        )
        self._is_on = settings.collision_check == "always"
        self._start, self._client = time.monotonic(), None
        if settings.collision_check != "never" and GetStateValidity:
            self._client = node.create_client(GetStateValidity, self._name)
        if settings.collision_check == "auto":
            process.every(node, 1.0, self.is_on)

    def is_on(self) -> bool:
        """Once MoveIt has been seen, losing it stops the arm rather than the checks."""
        if self._settings.collision_check == "auto" and not self._is_on:
            if self._client:
                self._is_on = self._client.service_is_ready()
            else:
                self._is_on = self._name in dict(self._node.get_service_names_and_types())
        return self._is_on

    async def look_for_moveit(self, pulse: Callable[[], None]) -> None:
        """Just after our start, DDS may have yet to find it."""
        if self._settings.collision_check == "auto":
            await self._ticker.until(
                self.is_on, self._start + SLOW_DISCOVERY - time.monotonic(), pulse
            )

    async def collision(
        self, chain: Chain, first: Array, second: Array, pulse: Callable[[], None]
    ) -> str:
        """What collides on the straight line between two joint poses; empty if nothing does."""
        if not self.is_on():
            return ""
        client = self._client
        if client is None:
            raise self._unchecked("moveit_msgs is not installed")
        if not await self._ticker.until(client.service_is_ready, _ANSWER_TIME, pulse):
            raise self._unchecked(f"nothing offers {self._name}")
        steps = math.ceil(abs(second - first).max() / self._settings.collision_step)
        # The far end goes first, since it is the likeliest to collide.
        states = list(np.linspace(first, second, steps + 1))
        verdict: list[str] = []
        answered, pending = time.monotonic(), None

        def ask() -> None:
            nonlocal pending
            pending = client.call_async(self._request(chain, states.pop()))
            pending.add_done_callback(hear)

        def hear(future: Future) -> None:
            """Asks the next at once, since a tick for each state would take minutes."""
            nonlocal answered
            answered, response = time.monotonic(), future.result()
            if verdict or response is None:
                return
            if not response.valid:
                verdict.append(_described(response))
            elif states:
                ask()
            else:
                verdict.append("")

        ask()
        try:
            while not verdict:
                if time.monotonic() - answered > _ANSWER_TIME:
                    raise self._unchecked(f"{self._name} did not answer within {_ANSWER_TIME:g} s")
                pulse()
                await self._ticker.tick()
            return verdict[0]
        finally:
            verdict.append("given up")
            if pending is not None and not pending.done():
                client.remove_pending_request(pending)

    def _request(self, chain: Chain, values: Array) -> "GetStateValidity.Request":
        request = GetStateValidity.Request(group_name=self._settings.planning_group)
        joints = dict(zip(chain.names, values, strict=True))
        request.robot_state.joint_state = convert.to_joint_states([joints])[0]
        request.robot_state.is_diff = True  # Else MoveIt would drop what is attached to the arm.
        return request

    @staticmethod
    def _unchecked(cause: str) -> CalibrationError:
        return CalibrationError(
            f"the arm is not moved, since collisions cannot be checked: {cause}. Start MoveIt, or "
            "set collision_check to never"
        )


def _described(response: "GetStateValidity.Response") -> str:
    pairs = [f"{item.contact_body_1} hits {item.contact_body_2}" for item in response.contacts]
    return pairs[0] if pairs else "MoveIt finds a state invalid"
