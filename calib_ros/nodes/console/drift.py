"""The monitor's verdict on the result in force. The console starts one on request."""

from dataclasses import fields

import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.nodes.common.sampling import SamplingParameters
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.supervisor import Supervisor


class Drift:
    def __init__(
        self, bridge: Bridge, board: Board, cell: Cell, supervisor: Supervisor, history: History
    ) -> None:
        self._bridge, self._board, self._cell = bridge, board, cell
        self._supervisor, self._history = supervisor, history

    def _watched(self) -> str:
        return self._history.newest_name(self._cell.checked_kind())

    async def watch(self, on: bool) -> None:
        """The monitor reads the cell as the collector does."""
        if not on:
            await self._supervisor.stop("monitor")
        elif not ("monitor" in self._cell.running or self._supervisor.owns("monitor")):
            settings, name = self._cell.required(), self._watched()
            if not name:
                raise CalibrationError(f"no {self._cell.checked_kind()} result is in force")
            values = {
                item.name: getattr(settings, item.name) for item in fields(SamplingParameters)
            }
            values |= {"store": settings.store, "name": name, "kind": settings.kind}
            await self._supervisor.start("monitor", [], values)

    async def look(self) -> None:
        if not self._board.is_showing("apply"):
            return
        is_ours, name = self._supervisor.owns("monitor"), self._watched()
        is_on = await self._bridge.offers(srv.CheckCalibration, "check")
        level, text = "unknown", self._supervisor.troubles.get("monitor", "the monitor is starting")
        if is_on and name:
            checked = await self._bridge.call(srv.CheckCalibration, "check", name=name)
            text = checked.message
            if checked.success or checked.drifted:
                level = "moved" if checked.drifted else "fits"
        drift = {"is_on": is_on or is_ours, "is_ours": is_ours, "level": level, "text": text}
        self._board.post("drift", drift)
