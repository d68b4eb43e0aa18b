"""The touch test: the sensor locates a corner, the tip is put on it, and the real miss is recorded."""

from collections.abc import Callable
from typing import Any

import numpy as np

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.capture.messages import xyz
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import to_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.collector.requests import parse_options
from calib_ros.nodes.common import convert
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.commands import numbers
from calib_ros.nodes.console.goals import Goals
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.motion import Mover
from calib_ros.nodes.console.notebook import Notes

_SAME_PLACE = 0.003  # Metres by which the pose may differ from the one that was shown.
_CLEARANCE = 0.02


class TouchTest:
    def __init__(
        self, bridge: Bridge, cell: Cell, goals: Goals, mover: Mover, history: History, notes: Notes
    ) -> None:
        self._bridge, self._cell, self._goals, self._mover = bridge, cell, goals, mover
        self._history, self._notes = history, notes
        self._located: action.TouchTest.Result | None = None
        self._fields: dict[str, Any] = {}  # Of the goal that located it.

    def tip(self) -> Array | None:
        """As typed, as set up, or as last calibrated. It is never guessed: a wrong one could crash."""
        settings, calibrated = self._cell.settings, self._history.newest("tcp")
        set_up = settings and parse_options(settings.options, "options").get("tool_tip")
        if given := self._notes.tip or set_up:
            return np.array(given, dtype=float)
        if calibrated and "tool" in calibrated.transforms:
            return calibrated.tool.matrix[:3, 3]
        return None

    def _targets(self) -> list[str]:
        """Those to choose among: only a cell has any."""
        result = self._history.newest("cell") if self._cell.checked_kind() == "cell" else None
        return list(dict.fromkeys(result.samples.get("targets", ()))) if result else []

    def _target(self) -> str:
        targets = self._targets()
        return self._notes.touched if self._notes.touched in targets else next(iter(targets), "")

    def _goal_fields(self) -> dict[str, Any]:
        tip = self.tip()
        return {
            "name": self._history.newest_name(self._cell.checked_kind()),
            "target": self._target(),
            "corner": self._notes.corner,
            "tool_tip": [] if tip is None else tip.tolist(),
            "clearance": _CLEARANCE,
        }

    def _current(self) -> action.TouchTest.Result | None:
        return self._located if self._fields == self._goal_fields() else None

    def shown(self) -> dict[str, Any]:
        tip, located = self.tip(), self._current()
        shown: dict[str, Any] = {
            "tip": None if tip is None else tip.tolist(),
            "corner": self._notes.corner,
            "target": self._target(),
            "targets": self._targets(),
        }
        if located is None:
            return shown
        pose = _flange(located)
        return shown | {
            "located": {
                "corner": xyz(located.located),
                "flange": [*pose[:3, 3].tolist(), *to_rpy(pose[:3, :3]).tolist()],
                "clearance": _CLEARANCE,
                "expected_m": located.expected_miss_m,
                "has_joints": bool(located.joints),
            }
        }

    async def set_tip(self, tip: list[float]) -> None:
        await self._mover.discard()
        self._notes.tip = numbers(tip, "tip", 3)

    async def set_corner(self, corner: int) -> None:
        await self._mover.discard()
        self._notes.corner = abs(corner)

    async def set_target(self, target: str) -> None:
        await self._mover.discard()
        self._notes.touched = checks.one_of(target, "target", self._targets())

    async def locate(self) -> None:
        self._mover.check_idle()
        if self.tip() is None:
            raise CalibrationError("give the tool's tip first, or calibrate it")
        fields, self._located = self._goal_fields(), None
        self._located, self._fields = await self._send(lambda: True, **fields), fields

    async def _send(self, is_wanted: Callable[[], bool], **fields: Any) -> action.TouchTest.Result:
        outcome = await self._goals.send("touch_test", is_wanted, **fields)
        if not outcome.success:
            raise CalibrationError(outcome.message)
        return outcome

    async def propose(self) -> None:
        await self.locate()
        shown, fields = self._located, self._fields
        if shown is None or not shown.joints:
            raise CalibrationError("no joint values reach that pose: jog there yourself")

        async def drive(is_wanted: Callable[[], bool]) -> str:
            # A goal that moves locates the corner anew, so the target must not have moved.
            again = await self._send(is_wanted, **fields)
            if se3.distance(_flange(again), _flange(shown))[0] > _SAME_PLACE:
                raise CalibrationError("the corner is no longer where the plan has it")
            self._located = await self._send(is_wanted, move=True, **fields)
            return "The tip is above the corner. Jog it onto the corner, and record the touch."

        text = (
            f"The arm takes the tip to {words.mm(_CLEARANCE)} above corner {fields['corner']}, and "
            "stays there. Only a running MoveIt checks for collisions."
        )
        poses = convert.from_joint_states(shown.joints, "joints")
        self._mover.offer(text, poses, drive, comes_back=False)

    async def record(self) -> str:
        self._mover.check_idle()
        if self._current() is None:
            raise CalibrationError("locate a corner first")
        await self._bridge.ask(srv.RecordTouch, "record_touch")
        self._located = None
        await self._history.refresh()
        return "The touch is recorded."


def _flange(located: action.TouchTest.Result) -> Array:
    return convert.from_poses([located.flange_pose], "flange_pose")[0]
