"""What the frames node has stored and published: its list, its exports, and the way back."""

import asyncio
import re
import time
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.exports import FORMATS, export_result
from calib_ros.files.results import from_json
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.report import summary

# A line of the list's message, which alone has each result's date and verdict.
_ROW = re.compile(r"\D +(?P<number>[0-9]+)  (?P<when>\S+ \S+)  \S+  (?P<verdict>.*)")
_RELIST_TIME = 10.0  # A result that waits, or has no frames, does not show on tf.
_STORING_TIME = 120.0
_TOUCH_FIELDS = ("corner", "miss_m", "expected_miss_m", "agrees")


class History:
    """``revision`` goes up whenever ``in_force`` changes."""

    def __init__(self, bridge: Bridge, board: Board) -> None:
        self.in_force: dict[str, Result] = {}  # The newest of each name, oldest first.
        self.revision = 0
        self._bridge, self._board = bridge, board
        self._parsed: dict[str, Result] = {}  # By their JSON.
        self._due = 0.0
        self._listing = asyncio.Lock()
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        hear = bridge.relay(lambda _: setattr(self, "_due", 0.0))
        bridge.node.create_subscription(TFMessage, "/tf_static", hear, latched)

    def newest_name(self, kind: str) -> str:
        names = [name for name, result in self.in_force.items() if result.kind == kind]
        return names[-1] if names else ""

    def newest(self, kind: str) -> Result | None:
        return self.in_force.get(self.newest_name(kind))

    def replaced_by(self, result: Result) -> Result | None:
        """The result in force that this one would replace."""
        named = self.in_force.get(str(result.settings.get("region") or result.kind))
        return named or self.newest(result.kind)

    async def look(self) -> None:
        if time.monotonic() > self._due and await self._bridge.offers(srv.ListCalibrations, "list"):
            await self.refresh()

    async def refresh(self) -> None:
        async with self._listing:
            self._due = time.monotonic() + _RELIST_TIME
            listed = await self._bridge.ask(srv.ListCalibrations, "list", _STORING_TIME)
            lines = listed.message.splitlines()
            rows = {int(row["number"]): row for row in map(_ROW.fullmatch, lines) if row}
            entries = [
                {"number": number, "name": name, "is_in_force": in_force}
                | {key: rows[number][key] for key in ("when", "verdict") if number in rows}
                for number, name, in_force in zip(
                    listed.numbers, listed.names, listed.in_force, strict=True
                )
            ]
            newest = dict(zip(listed.names, listed.numbers, strict=True))
            self._board.post(
                "history",
                {
                    "entries": entries[::-1],
                    "in_force": (await self._load(newest))[::-1],
                    "warnings": [line for line in lines if entries and not _ROW.fullmatch(line)],
                },
            )

    async def _load(self, numbers: dict[str, int]) -> list[dict[str, Any]]:
        """Returns what the page shows of each."""
        results, parsed, shown = {}, {}, []
        for name in sorted(numbers, key=numbers.__getitem__):
            stored = await self._bridge.call(srv.GetCalibration, "get", name=name)
            if not stored.success:  # The list says what is wrong with it.
                continue
            text = stored.calibration.json
            result = self._parsed.get(text) or await asyncio.to_thread(from_json, text, name)
            results[name] = parsed[text] = result
            shown.append({"name": name, "number": numbers[name], **_described(result, stored)})
        if results != self.in_force:
            self.revision += 1
        self.in_force, self._parsed = results, parsed
        return shown

    async def get(self, number: int) -> srv.GetCalibration.Response:
        return await self._bridge.ask(srv.GetCalibration, "get", number=_checked(number))

    async def export(self, number: int, to: str, urdf: str) -> str:
        """``urdf`` is the running robot's, for a result that holds none."""
        text = (await self.get(number)).calibration.json
        if to == "json":
            return text
        result = await asyncio.to_thread(from_json, text, f"result {number}")
        into = urdf if to == "robot" and "urdf" not in result.samples else ""
        return await asyncio.to_thread(export_result, result, to, into=into)

    async def compare(self, first: int, second: int) -> str:
        numbers = {"first": _checked(first), "second": _checked(second)}
        return (await self._bridge.ask(srv.CompareCalibrations, "compare", **numbers)).message

    async def roll_back(self, number: int, force: bool) -> str:
        answer = await self._bridge.ask(
            srv.RollBack, "roll_back", _STORING_TIME, number=_checked(number), force=force
        )
        await self.refresh()
        return "Stored, but not on tf yet." if answer.waits_for else f"Number {number} is in force."


def _checked(number: int) -> int:
    """To the services, 0 would mean a choice of their own."""
    if number < 1:
        raise CalibrationError("results are numbered from 1")
    return number


def _described(result: Result, stored: srv.GetCalibration.Response) -> dict[str, Any]:
    has = {"camera": "camera" in result.details, "targets": result.targets is not None}
    return {
        "kind": result.kind,
        "verdict": summary.verdict(result),
        "frames": [f"{item.parent} → {item.child}" for item in result.transforms.values()],
        "needs_urdf": "urdf" in result.details,
        "waits_for": list(stored.waits_for),
        "touches": [{key: getattr(item, key) for key in _TOUCH_FIELDS} for item in stored.touches],
        "formats": [*(to for to in FORMATS if has.get(to, bool(result.transforms))), "json"],
    }
