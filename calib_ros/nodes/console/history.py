"""What the frames node has stored and published, and the monitor's verdict on it."""

import asyncio
import re
import time
from dataclasses import fields
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.exports import FORMATS, export_result
from calib_ros.files.results import from_json
from calib_ros.nodes.common.sampling import SamplingParameters
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.supervisor import Supervisor
from calib_ros.report import summary

_ROW = re.compile(r"[* ] +(?P<number>[0-9]+)  (?P<when>\S+ \S+)  \S+  (?P<verdict>.*)")
_RELIST_TIME = 30.0  # A result without frames changes nothing on tf, which else prompts a look.


class History:
    """``revision`` goes up whenever ``in_force`` changes."""

    def __init__(self, bridge: Bridge, board: Board, cell: Cell, supervisor: Supervisor) -> None:
        self.in_force: dict[str, Result] = {}  # By name, oldest first.
        self.revision = 0
        self._bridge, self._board, self._cell, self._supervisor = bridge, board, cell, supervisor
        self._numbers: dict[str, int] = {}
        self._due = 0.0
        self._listing = asyncio.Lock()
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        hear = bridge.relay(lambda _: setattr(self, "_due", 0.0))
        bridge.node.create_subscription(TFMessage, "/tf_static", hear, latched)

    def newest(self, kind: str) -> tuple[str, Result] | None:
        return next(((n, r) for n, r in reversed(self.in_force.items()) if r.kind == kind), None)

    async def look(self) -> None:
        if time.monotonic() > self._due and await self._bridge.offers(srv.ListCalibrations, "list"):
            await self.refresh()

    async def refresh(self) -> None:
        async with self._listing:
            self._due = 0.0
            listed = await self._bridge.ask(srv.ListCalibrations, "list")
            self._due = time.monotonic() + _RELIST_TIME
            entries = list(zip(listed.numbers, listed.names, listed.in_force, strict=True))
            await self._load({name: number for number, name, in_force in entries if in_force})
            lines = listed.message.splitlines()
            rows = {int(row["number"]): row for row in map(_ROW.fullmatch, lines) if row}
            self._board.post(
                "history",
                {
                    "entries": [
                        {"number": number, "name": name, "is_in_force": in_force}
                        | {key: rows[number][key] for key in ("when", "verdict") if number in rows}
                        for number, name, in_force in reversed(entries)
                    ],
                    "in_force": [self._described(name) for name in reversed(self.in_force)],
                    "warnings": [line for line in lines if entries and not _ROW.fullmatch(line)],
                },
            )

    async def _load(self, numbers: dict[str, int]) -> None:
        if numbers == self._numbers:
            return
        results = {}
        for name, number in numbers.items():
            try:
                results[name] = await self.stored(number)
            except CalibrationError:  # The list says what is wrong with it.
                continue
        self.in_force, self._numbers = results, numbers
        self.revision += 1

    def _described(self, name: str) -> dict[str, Any]:
        result = self.in_force[name]
        has = {"camera": "camera" in result.details, "targets": result.targets is not None}
        formats = [to for to in FORMATS if has.get(to, bool(result.transforms))]
        return {
            "name": name,
            "number": self._numbers[name],
            "kind": result.kind,
            "verdict": summary.verdict(result),
            "frames": [f"{item.parent} → {item.child}" for item in result.transforms.values()],
            "needs_urdf": "urdf" in result.details,
            "formats": [*formats, "json"],
        }

    async def _json(self, number: int) -> str:
        if number < 1:
            raise CalibrationError("results are numbered from 1")
        return (await self._bridge.ask(srv.GetCalibration, "get", number=number)).calibration.json

    async def stored(self, number: int) -> Result:
        return await asyncio.to_thread(from_json, await self._json(number), f"result {number}")

    async def export(self, number: int, to: str, urdf: str) -> str:
        """``urdf`` is the running robot's, for a result that holds none."""
        if to == "json":
            return await self._json(number)
        result = await self.stored(number)
        into = urdf if to == "robot" and "urdf" not in result.samples else ""
        return await asyncio.to_thread(export_result, result, to, into=into)

    async def compare(self, first: int, second: int) -> str:
        numbers = {"first": abs(first), "second": abs(second)}
        return (await self._bridge.ask(srv.CompareCalibrations, "compare", **numbers)).message

    async def roll_back(self, number: int) -> str:
        if number < 1:
            raise CalibrationError("results are numbered from 1")
        answer = await self._bridge.ask(srv.RollBack, "roll_back", 60.0, number=number)
        await self.refresh()
        return answer.message.partition("\n")[0].capitalize() + "."

    async def watch_drift(self, on: bool) -> None:
        """Through a monitor node, which reads the cell as the collector does."""
        if not on:
            await self._supervisor.stop("monitor")
        elif not ("monitor" in self._cell.running or self._supervisor.owns("monitor")):
            settings, newest = self._cell.required(), self.newest("hand-eye")
            if newest is None:
                raise CalibrationError("no hand-eye result is in force")
            values = {
                item.name: getattr(settings, item.name) for item in fields(SamplingParameters)
            }
            values |= {"store": settings.store, "name": newest[0]}
            await self._supervisor.start("monitor", [], values)

    async def check_drift(self) -> None:
        is_ours, newest = self._supervisor.owns("monitor"), self.newest("hand-eye")
        is_on = await self._bridge.offers(srv.CheckCalibration, "check")
        drift: dict[str, Any] = {"is_on": is_on or is_ours, "is_ours": is_ours, "level": "unknown"}
        drift["text"] = self._supervisor.troubles.get("monitor", "The monitor is starting.")
        if is_on and newest and self._board.is_showing("apply"):
            checked = await self._bridge.call(srv.CheckCalibration, "check", name=newest[0])
            drift["text"] = checked.message
            if checked.success or checked.drifted:
                drift["level"] = "moved" if checked.drifted else "fits"
        self._board.post("drift", drift)
