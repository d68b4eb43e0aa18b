"""The collector's run: its samples, their ± as it falls, the next pose, and their result."""

import asyncio
import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import yaml

import calib_ros.action as action
import calib_ros.msg as msg
import calib_ros.srv as srv
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sampler import Rules
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.results import from_json
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.collector.suggestions import Suggester
from calib_ros.nodes.common import convert
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.goals import Goals
from calib_ros.nodes.console.notebook import Notes

# Another client's next goal would be refused beside ours, so we solve only after this long a lull.
_LULL = 2.0
_PAUSE = 1.0  # Between two goals that collect.
_TOUCH_OFF = "touch"


@dataclass(frozen=True, eq=False)
class Solved:
    """The answer for the samples ``ids``. There is no result if the request was malformed."""

    key: str
    ids: list[int]
    result: Result | None
    message: str


@dataclass(frozen=True, eq=False)
class Suggestion:
    T_base_flange: Array
    joints: dict[str, float]


class Run:
    def __init__(self, bridge: Bridge, cell: Cell, goals: Goals, notes: Notes) -> None:
        self.samples: list[msg.Sample] = []
        self.flanges: Array = convert.from_poses([], "samples")
        self.solved: Solved | None = None
        self.sketch: Result | None = None  # Good enough to draw the sensor and the target by.
        self.suggestion: Suggestion | None = None
        self.is_auto = self.is_taking = False
        self.auto_trouble = ""
        self._bridge, self._cell, self._goals, self._notes = bridge, cell, goals, notes
        self._samples_key = self._advised = ""
        self._solve_after = 0.0
        self._retry_at, self._failures = math.inf, 0

    def key(self) -> str:
        """Names these samples, solved in this way."""
        return _digest(self._samples_key, self._notes.run_options, self._cell.settings)

    def is_solved(self) -> bool:
        return self.solved is not None and self.solved.key == self.key()

    def is_applied(self) -> bool:
        return bool(self.samples) and _marks(self.samples) <= set(self._notes.applied)

    def goal_fields(self) -> dict[str, str]:
        return {"options": yaml.safe_dump(self._notes.run_options), "label": self._notes.label}

    async def refresh(self, by_us: bool = False) -> None:
        if self._cell.settings is None:
            return
        samples = list((await self._bridge.call(srv.ListSamples, "list_samples", 10.0)).samples)
        key = _digest(sorted(_marks(samples)))
        if by_us:
            self._solve_after = 0.0
        if key == self._samples_key:
            return
        if not by_us:
            self._solve_after = time.monotonic() + _LULL
        if not samples or (self.samples and _marks(self.samples).isdisjoint(_marks(samples))):
            self._begin_anew()
        self.samples, self._samples_key = samples, key
        self.flanges = convert.from_poses([item.flange_pose for item in samples], "samples")
        self._notes.progress = [row for row in self._notes.progress if row[0] <= len(samples)]

    def _begin_anew(self) -> None:
        """A fix for the last run's samples is none for the next one's."""
        self._notes.run_options, self._notes.progress = {}, []
        self.solved = self.sketch = self.suggestion = None

    def note_progress(self, count: int, sigma_m: float) -> None:
        if math.isfinite(sigma_m):
            earlier = [row for row in self._notes.progress if row[0] < count]
            self._notes.progress = [*earlier, [count, sigma_m]]

    async def keep_solved(self) -> None:
        goals = self._goals
        is_free = not (self.is_auto or goals.is_ours()) and goals.foreign_silence() > _LULL
        now = time.monotonic()
        is_due = now > (self._retry_at if self.is_solved() else self._solve_after)
        if is_free and is_due and self.samples and self._cell.settings:
            await self._solve()

    async def _solve(self) -> None:
        key, ids = self.key(), [item.id for item in self.samples]
        if not self.is_solved():
            self._failures = 0
        outcome = await self._goals.calibrate(solve_only=True, **self.goal_fields())
        await self.refresh()
        self._retry_at = math.inf
        # There is no result at all, such as for want of a solver: try again, ever more seldom.
        if not outcome.calibration.kind:
            self._retry_at = time.monotonic() + _LULL * 2**self._failures
            self._failures += 1
        if key == self.key():
            await self._record(key, ids, outcome)

    async def _record(self, key: str, ids: list[int], outcome: action.Calibrate.Result) -> None:
        text = outcome.calibration.json
        result = await asyncio.to_thread(from_json, text, "the result") if text else None
        self.solved = Solved(key, ids, result, outcome.message)
        self.sketch = result if result and result.usable else None
        self.note_progress(len(ids), Suggester.sigmas(outcome.calibration)[0])

    async def advise(self) -> None:
        """Ask for the next pose, once for each set of samples."""
        settings, key = self._cell.settings, self._samples_key
        if not (settings and self.samples and KINDS[settings.kind].has_advice):
            self.suggestion = None
            return
        if key == self._advised:
            return
        advice = await self._bridge.call(srv.SuggestPoses, "suggest_poses", count=1)
        self._advised, self.suggestion = key, None
        if advice.success:
            joints = convert.from_joint_states(advice.joints, "joints")
            pose = convert.from_poses(advice.poses, "poses")[0]
            self.suggestion = Suggestion(pose, joints[0] if joints else {})
        if advice.success and self._goals.is_active():
            await self._make_sketch(settings.mount)

    async def _make_sketch(self, mount: str) -> None:
        """The collector is busy with a goal, so the solver is asked directly, from poses alone."""
        if any(item.reading != msg.Sample.POSE for item in self.samples):
            return
        solved = await self._bridge.call(
            srv.SolveAxyb,
            "solve_axyb",
            mount=self._notes.run_options.get("mount", mount),
            flange_poses=[item.flange_pose for item in self.samples],
            sensor_poses=[item.sensor_pose for item in self.samples],
        )
        if solved.success:
            self.sketch = await asyncio.to_thread(from_json, solved.calibration.json, "the sketch")

    async def keep_collecting(self, is_watched: Callable[[], bool]) -> None:
        """One goal that never has enough. It gives way to any other of ours, and is sent again."""
        if not (self.is_auto and self._cell.settings) or self._goals.is_ours():
            return
        fields = self.goal_fields()

        def is_wanted() -> bool:
            return self.is_auto and not self._goals.waiting and fields == self.goal_fields()

        outcome = await self._goals.calibrate(
            is_wanted, count=checks.MAX_SAMPLES, solve_only=True, **fields
        )
        self.auto_trouble = outcome.message if is_wanted() else ""
        if self.auto_trouble:
            self.is_auto = is_watched()
            await asyncio.sleep(_PAUSE)

    async def set_auto(self, on: bool) -> None:
        self._cell.required()
        self.is_auto, self.auto_trouble = on, ""
        await self.refresh(by_us=True)

    async def set_label(self, label: str) -> None:
        self._notes.label = label.strip()

    async def take(self) -> str:
        return await self._take(self._notes.label, robot_only=False)

    async def touch_off(self) -> str:
        return await self._take(_TOUCH_OFF, robot_only=True)

    async def _take(self, label: str, robot_only: bool) -> str:
        seconds = self._cell.required().fault_timeout + 10.0
        if self.is_taking:
            raise CalibrationError("another sample is still waiting for its reading")
        self.is_taking, held = True, 0 if self.is_applied() else len(self.samples)
        try:
            taken = await self._bridge.ask(
                srv.TakeSample, "take_sample", seconds, label=label, robot_only=robot_only
            )
            await self.refresh(by_us=True)
        finally:
            self.is_taking = False
        _, *troubles = taken.message.splitlines()
        is_several = self._cell.required().cell and taken.count > held + 1
        which = f"samples {held} to" if is_several else "sample"
        return "\n".join([f"Took {which} {taken.count - 1}.", *troubles])

    async def undo(self) -> str:
        """In a cell, all that the sensors gave in the last pose."""
        if not self._cell.required().cell:
            return await self.drop_samples(last=True)
        await self.refresh(by_us=True)
        ids = _last_pose(self.samples)
        return await self.drop_samples(ids=ids, last=not ids)

    async def drop(self, sample: int) -> str:
        return await self.drop_samples(ids=[abs(sample)])

    async def clear(self) -> str:
        return await self.drop_samples(all=True)

    async def drop_samples(self, **which: Any) -> str:
        """Taking by itself ends first, or it would take the present pose again at once."""
        self._cell.required()
        was_auto, self.is_auto = self.is_auto, False
        while was_auto and self._goals.is_ours():
            await asyncio.sleep(0.05)
        dropped = await self._bridge.ask(srv.DropSamples, "drop_samples", **which)
        await self.refresh(by_us=True)
        return f"{dropped.message.capitalize()}." + (" Auto is off." if was_auto else "")

    async def publish(self, key: str, name: str) -> list[str]:
        """Only the result that the page showed, whose key it gives. Returns what it waits for."""
        await self.refresh()
        if self.is_auto or not self.is_solved() or key != self.key():
            raise CalibrationError("the samples have changed: look at the new result first")
        ids = [item.id for item in self.samples]
        outcome = await self._goals.calibrate(name=name.strip(), **self.goal_fields())
        if not outcome.success:
            raise CalibrationError(outcome.message)
        self._notes.applied = sorted(_marks(self.samples))
        await self._record(key, ids, outcome)
        return list(outcome.waits_for)


def _last_pose(samples: list[msg.Sample]) -> list[int]:
    """The ids of the last samples that are each of another pair, and were taken in one pose."""
    poses, by_pair = convert.from_poses([item.flange_pose for item in samples], "samples"), {}
    for sample, pose in zip(samples[::-1], poses[::-1], strict=True):
        pair = sample.sensor_frame, sample.target_frame
        if pair in by_pair or Rules().is_new(*se3.distance(pose, poses[-1])):
            break
        by_pair[pair] = sample.id
    return list(by_pair.values())


def _marks(samples: list[msg.Sample]) -> set[str]:
    """Ids alone begin again at 1 in a collector that has restarted."""
    return {f"{item.id}@{item.stamp.sec}.{item.stamp.nanosec}" for item in samples}


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]
