"""One goal's calls of the solver: for its result, and all along for its feedback."""

from typing import Any

from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.nodes.cell import Cell
from calib_ros.nodes.goals import Outlook, Progress
from calib_ros.nodes.requests import parse_options, solver_request


class Solving:
    def __init__(self, cell: Cell, kind: str, options: str, progress: Progress) -> None:
        self._cell, self._kind, self._progress = cell, kind, progress
        self._options = parse_options(cell.settings.options, "options")
        self._options |= parse_options(options, "options")
        self.mount = self._options.get("mount", cell.settings.mount)
        self._solver = cell.clients[KINDS[kind].service]
        self._assessed: list[int] = []
        self._pending: Any = None

    def _request(self, samples: list[Sample]) -> Any:
        cell = self._cell
        known = {
            "mount": cell.settings.mount,
            "urdf": cell.gatherer.inputs.urdf,
            "tip": cell.settings.flange_frame,
            **cell.frame_names(),
        }
        return solver_request(self._kind, samples, known, self._options)

    async def solve(self, samples: list[Sample], status: str) -> Any:
        """The solver's response. Raises if it found the request malformed."""
        service, pulse = KINDS[self._kind].service, self._progress.pulse(status)
        solved = await self._cell.call(service, self._request(samples), pulse)
        if not solved.calibration.kind:
            raise CalibrationError(solved.message)
        return solved

    def assess(self) -> bool:
        """Keep the feedback's ± and hint up to date, without waiting. Returns whether they are."""
        samples, progress = self._cell.samples, self._progress
        if self._pending is not None and self._pending.done():
            solved, self._pending = self._pending.result(), None
            progress.outlook = self._cell.guide.outlook(solved, self._kind, self.mount)
        held = list(samples.by_id)
        if self._pending is None and self._assessed != held and self._solver.service_is_ready():
            self._assessed = held
            try:
                self._pending = self._solver.call_async(self._request(samples.samples))
            except CalibrationError as error:
                progress.outlook = Outlook(hint=str(error))
        return self._pending is None and self._assessed == held
