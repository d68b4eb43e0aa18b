"""A goal's motion: planned and checked whole before anything moves, and then driven."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import calib_ros.action as action
from calib_ros.errors import CalibrationError
from calib_ros.files.taught import read_joint_poses
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.goals import Progress
from calib_ros.nodes.collector.solver_client import SolverClient
from calib_ros.nodes.common import convert
from calib_ros.planning.motion import MOST_POSES, Planner

MOTIONS = ("taught", "generated", "tcf")
_CANDIDATES = 5  # For each generated pose that is wanted, once one has collided.


class Motion:
    """``poses`` are joint values. A dry run gives the same ones."""

    def __init__(self, parts: Components, planner: Planner, progress: Progress) -> None:
        self.chain, self.poses = planner.chain, list[Array]()
        self._parts, self._planner, self._progress = parts, planner, progress
        self._way = [planner.start]  # The poses reached so far.
        self._is_checked, self._rejected = parts.collisions.is_on(), 0

    async def plan(
        self, goal: action.Calibrate.Goal, kind: str, name: str, solver: SolverClient
    ) -> None:
        parts, planner = self._parts, self._planner
        motion = checks.one_of(goal.motion, "motion", MOTIONS)
        if motion == "taught":
            file = Path(parts.settings.taught_poses or parts.store / f"{name}.poses.yaml")
            given = convert.from_joint_states(goal.joints[: MOST_POSES + 1], "joints")
            rows = given or read_joint_poses(file.expanduser())
            await self.plan_through([self.chain.values(row) for row in rows])
            return
        kept = [] if goal.fresh or parts.samples.finished else parts.samples.samples
        wanted = goal.count - len(kept)
        if not 0 < wanted <= MOST_POSES:
            raise CalibrationError(
                f"count must exceed the samples that are held, by {MOST_POSES} at most"
            )
        # Samples that this goal will drop still tell where the tool is.
        if motion == "tcf":
            await self._take_whole(planner.tcf(wanted, await self._tool_position(solver)))
            return
        advisor = parts.suggester.advisor(kind, solver.mount)
        last = kept[-1].robot.joints if kept else {}
        after = self.chain.values(last) if set(last) == set(self.chain.names) else None
        if cause := await self._collision(planner.start, planner.start):
            raise CalibrationError(f"nothing has moved: where the arm stands, {cause}")
        cause = await self._take_free(planner.generated(wanted, advisor, after), wanted)
        if cause:
            more = planner.generated(min(_CANDIDATES * wanted, MOST_POSES), advisor, after)
            await self._take_free(more, wanted)
        if not self.poses:
            raise CalibrationError(f"nothing has moved: no generated pose is free, since {cause}")

    async def plan_through(self, poses: list[Array]) -> None:
        await self._take_whole(self._planner.checked(poses))

    async def _tool_position(self, solver: SolverClient) -> Array | None:
        earlier = await solver.solve(self._parts.samples.samples, "planning")
        if not (earlier.success and earlier.calibration.transforms):
            return None
        place = earlier.calibration.transforms[0].pose.position
        return np.array([place.x, place.y, 0.0])

    async def _collision(self, first: Array, second: Array) -> str:
        pulse = self._progress.pulse("checking for collisions")
        return await self._parts.collisions.collision(self.chain, first, second, pulse)

    async def _objection(self, first: Array, second: Array) -> str:
        return self._planner.objection(first, second) or await self._collision(first, second)

    async def _take_whole(self, poses: list[Array]) -> None:
        way = [self._planner.start, *poses, self._planner.start]
        for index in range(len(poses) + 1):
            if cause := await self._collision(way[index], way[index + 1]):
                which = f"pose {index} (counted from 0)" if index < len(poses) else "the way back"
                raise CalibrationError(f"nothing has moved: {which} is refused, since {cause}")
        self.poses = poses

    async def _take_free(self, candidates: Sequence[Array], wanted: int) -> str:
        """Take the first that can be driven to in turn, and back from. Returns a rejection's cause."""
        start, last_cause = self._planner.start, ""
        self.poses, self._rejected = [], 0
        for pose in candidates:
            if len(self.poses) == wanted:
                break
            origin = self.poses[-1] if self.poses else start
            if cause := await self._objection(origin, pose) or await self._objection(pose, start):
                self._rejected, last_cause = self._rejected + 1, cause
            else:
                self.poses.append(pose)
        return last_cause

    def note(self) -> str:
        """What a user should know of the plan's checks."""
        if not self._is_checked:
            return "NO collisions were checked"
        replaced = f"; {self._rejected} poses were passed over" if self._rejected else ""
        return f"MoveIt found the {len(self.poses)} poses and the moves between them free{replaced}"

    async def move(self, pose: Array, status: str) -> None:
        """The scene may have changed since the plan was made, so the move is checked once more."""
        if cause := await self._collision(self._way[-1], pose):
            raise CalibrationError(f"the arm was stopped before {status}, since {cause}")
        await self._parts.controller.move(self._way[-1], pose, self._progress.pulse(status))
        self._way.append(pose)

    async def move_back(self) -> None:
        """Straight to the start if that may be done, and else the way that the arm came."""
        for pose in self._way[-2:0:-1]:
            if not await self._objection(self._way[-1], self._planner.start):
                break
            await self.move(pose, "moving back to the start")
        await self.move(self._planner.start, "moving back to the start")
