"""One goal's calls of the solver: for its result, and all along for its feedback."""

from typing import Any

from rclpy.task import Future

from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.goals import Outlook, Progress
from calib_ros.nodes.collector.requests import parse_options, solver_request
from calib_ros.nodes.solver.services import SolverResponse


class SolverClient:
    def __init__(self, parts: Components, kind: str, options: str, progress: Progress) -> None:
        self._parts, self._kind, self._progress = parts, kind, progress
        self._options = parse_options(parts.settings.options, "options")
        self._options |= parse_options(options, "options")
        self.mount = self._options.get("mount", parts.settings.mount)
        self._client = parts.clients[KINDS[kind].service]
        self._assessed: list[int] = []
        self._pending: Future | None = None

    def _request(self, samples: list[Sample]) -> Any:
        parts = self._parts
        known = {
            "mount": parts.settings.mount,
            "urdf": parts.sampler.inputs.urdf,
            "tip": parts.sampler.inputs.robot_frames()[1],
            **parts.frame_names(),
        }
        return solver_request(self._kind, samples, known, self._options)

    async def solve(self, samples: list[Sample], status: str) -> SolverResponse:
        """The solver's response. Raises if it found the request malformed."""
        service, pulse = KINDS[self._kind].service, self._progress.pulse(status)
        solved = await self._parts.call(service, self._request(samples), pulse)
        if not solved.calibration.kind:
            raise CalibrationError(solved.message)
        return solved

    def assess(self) -> bool:
        """Keep the feedback's ± and hint up to date, without waiting. Returns whether they are."""
        samples, progress = self._parts.samples, self._progress
        if self._pending is not None and self._pending.done():
            solved, self._pending = self._pending.result(), None
            progress.outlook = self._parts.suggester.outlook(solved, self._kind, self.mount)
        held = list(samples.by_id)
        if self._pending is None and self._assessed != held and self._client.service_is_ready():
            self._assessed = held
            try:
                self._pending = self._client.call_async(self._request(samples.samples))
            except CalibrationError as error:
                progress.outlook = Outlook(hint=str(error))
        return self._pending is None and self._assessed == held
