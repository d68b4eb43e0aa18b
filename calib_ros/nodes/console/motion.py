"""Moves begun from a page: planned, shown, confirmed, and driven only while that page is watched."""

import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from geometry_msgs.msg import Pose

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.collector.motion import MOTIONS
from calib_ros.nodes.common import convert
from calib_ros.nodes.console.board import Page
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.commands import numbers
from calib_ros.nodes.console.goals import Goals
from calib_ros.nodes.console.run import Run
from calib_ros.nodes.console.watch import Watch
from calib_ros.planning.motion import MOST_POSES

_PLAN_LIFE = 300.0  # Seconds, after which the cell may no longer be as the operator saw it.
_SAME_START = 0.01  # By how much, in rad or m, a joint may have moved since.
_JOG_TOPIC = "sim_cell/jog"  # Only the simulated cell listens to it.

Joints = dict[str, float]
Drive = Callable[[Callable[[], bool]], Awaitable[str]]


@dataclass(frozen=True, eq=False)
class Plan:
    """``drive`` goes through exactly these ``poses``, for as long as its argument returns true."""

    key: str
    text: str
    poses: list[Joints]
    way: list[Joints]  # The same, after the start and before any way back.
    settings: Parameters
    made: float
    drive: Drive


class Mover:
    def __init__(
        self, bridge: Bridge, cell: Cell, goals: Goals, run: Run, watch: Watch, page_timeout: float
    ) -> None:
        self.plan: Plan | None = None
        self.is_moving = self.can_jog = False
        self.ending = ""  # How the last move ended, for a page that was not there.
        self._bridge, self._cell, self._goals, self._run = bridge, cell, goals, run
        self._watch, self._page_timeout = watch, page_timeout
        self._stops = 0
        self._jogs = bridge.node.create_publisher(Pose, _JOG_TOPIC, 10)

    async def look(self) -> None:
        self.can_jog = await self._bridge.run(self._jogs.get_subscription_count) > 0
        if self.plan and not self.is_moving and (cause := self._objection(self.plan)):
            self.plan, self.ending = None, f"The plan was dropped: {cause}."

    def _objection(self, plan: Plan) -> str:
        now = self._watch.joints()
        if plan.settings != self._cell.settings:
            return "the collector has restarted"
        if time.monotonic() - plan.made > _PLAN_LIFE:
            return "it is too old"
        if any(abs(now.get(name, np.inf) - q) > _SAME_START for name, q in plan.way[0].items()):
            return "the arm has moved since it was made"
        return ""

    def check_idle(self) -> None:
        if self.is_moving:
            raise CalibrationError("the robot is moving: stop it first")

    def offer(self, text: str, poses: list[Joints], drive: Drive, comes_back: bool = True) -> None:
        """Show a plan, which starts where the arm is now."""
        self.check_idle()
        if not (start := self._watch.joints()):
            raise CalibrationError("the plan cannot be shown, since no joint states have come")
        way = [start, *poses, start] if comes_back else [start, *poses]
        key, settings = secrets.token_hex(8), self._cell.required()
        self.plan = Plan(key, text, poses, way, settings, time.monotonic(), drive)
        self.ending = ""

    async def propose(self, motion: str, count: int) -> None:
        self.check_idle()
        checks.one_of(motion, "motion", MOTIONS)
        if not 0 < count <= MOST_POSES:
            raise CalibrationError(f"give from 1 to {MOST_POSES} poses")
        self._run.is_auto = False
        await self._run.refresh()
        kept = 0 if self._run.is_applied() else len(self._run.samples)
        outcome = await self._goals.calibrate(
            motion=motion, count=kept + count, dry_run=True, **self._run.goal_fields()
        )
        if not outcome.success:
            raise CalibrationError(outcome.message)

        async def drive(is_wanted: Callable[[], bool]) -> str:
            driven = await self._goals.calibrate(
                is_wanted,
                motion="taught",
                joints=outcome.joints,
                solve_only=True,
                **self._run.goal_fields(),
            )
            await self._run.refresh(by_us=True)
            if not driven.calibration.kind:
                raise CalibrationError(driven.message)
            return f"The arm is back at its start, with {driven.count} samples."

        poses = convert.from_joint_states(outcome.joints, "joints")
        collisions = outcome.message.partition("nothing has moved. ")[2]
        text = f"The arm visits {len(poses)} poses, and comes back. {collisions}."
        self.offer(text, poses, drive)

    async def discard(self) -> None:
        self.check_idle()
        self.plan = None

    async def confirm(self, page: Page, key: str) -> str:
        self.check_idle()
        plan, stops = self.plan, self._stops
        if not self._cell.required().allow_motion:
            raise CalibrationError("motion is off: launch with allow_motion:=true")
        if plan is None or key != plan.key:
            raise CalibrationError("that plan is no longer shown: plan again")
        if cause := self._objection(plan):
            raise CalibrationError(f"plan again: {cause}")
        was_left = False

        def is_wanted() -> bool:
            nonlocal was_left
            was_left = was_left or not page.is_watched(self._page_timeout)
            return self._stops == stops and not was_left

        self.is_moving, self._run.is_auto, self.ending = True, False, ""
        try:
            return await plan.drive(is_wanted)
        except CalibrationError as error:
            if self._stops != stops:
                self.ending = f"The move was stopped: {error}."
                return ""
            cause = "its page went away" if was_left else str(error)
            self.ending = f"The move was stopped: {cause}."
            raise CalibrationError(self.ending) from None
        finally:
            self.is_moving, self.plan = False, None

    async def stop(self) -> str:
        """Whoever began the move."""
        self._stops += 1
        self._run.is_auto = False
        if not self.is_moving:
            self.plan = None
        if self.can_jog:
            await self._publish_jog(np.eye(4))
        return await self._goals.cancel_all()

    async def jog(self, step: list[float]) -> None:
        """By x y z and a rotation vector, in the flange's frame."""
        vector = np.array(numbers(step, "step", 6))
        await self._jog(se3.pose(se3.exp(vector[3:]), vector[:3]))

    async def jog_to_suggestion(self) -> None:
        state, suggestion = self._watch.sight.state, self._run.suggestion
        if state is None or suggestion is None:
            raise CalibrationError("no pose is suggested yet")
        await self._jog(se3.inverse(state.T_base_flange) @ suggestion.T_base_flange)

    async def _jog(self, step: Array) -> None:
        self.check_idle()
        self.ending = ""
        if not self.can_jog:
            raise CalibrationError("only the simulated cell can be jogged from here")
        await self._publish_jog(step)

    async def _publish_jog(self, step: Array) -> None:
        await self._bridge.run(partial(self._jogs.publish, convert.to_pose(step)))
