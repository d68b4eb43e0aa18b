"""One goal's calls of the solver: for its result, and all along for its feedback."""

from collections.abc import Collection
from typing import Any

from rclpy.task import Future

import calib_ros.action as action
from calib_ros.capture.arm import ArmUse
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.messages import DETECTION_TYPE
from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.goals import Outlook, Progress
from calib_ros.nodes.collector.requests import parse_options, solver_request, with_options
from calib_ros.nodes.collector.suggestions import aim_of
from calib_ros.nodes.common.cell_sampling import LiveCellSampler
from calib_ros.nodes.solver.cell import cell_request
from calib_ros.nodes.solver.services import SolverResponse

_GOAL_OPTIONS = ("free", "fit_intrinsics", "tool_tip", "tolerance")


class SolverClient:
    def __init__(
        self, parts: Components, kind: str, goal: action.Calibrate.Goal, progress: Progress
    ) -> None:
        if (kind == "cell") != bool(parts.settings.cell):
            raise CalibrationError("the kind cell, and no other, goes with the parameter cell")
        self._parts, self._kind, self._progress = parts, kind, progress
        self._options = parse_options(parts.settings.options, "options")
        self._options |= parse_options(goal.options, "options")
        for name in _GOAL_OPTIONS:
            if value := getattr(goal, name):
                self._options[name] = list(value) if name == "tool_tip" else value
        self._goal, self.aim = goal, aim_of(self._options)
        self.mount = self._options.get("mount", parts.settings.mount)
        self._client = parts.clients[KINDS[kind].service]
        self._assessed: list[int] = []
        self._pending: Future | None = None

    def arm(self, samples: list[Sample]) -> ArmUse:
        if not KINDS[self._kind].takes_arm:
            return ArmUse()
        return self._parts.suggester.arm(samples, self._options)

    def _request(self, samples: list[Sample], without: Collection[str] = ()) -> Any:
        parts, inputs = self._parts, self._parts.sampler.inputs
        options = {name: value for name, value in self._options.items() if name not in without}
        if isinstance(parts.sampler, LiveCellSampler):
            request = cell_request(parts.sampler.plan, samples, parts.sampler.robot_arguments())
            return with_options(request, options)
        known: dict[str, Any] = {"mount": parts.settings.mount, **parts.frame_names()}
        if KINDS[self._kind].takes_arm:
            known |= self.arm(samples).require(self.aim.free).arguments
        else:
            known |= {"urdf": inputs.urdf, "tip": inputs.robot_frames()[1]}
        if self._goal.fit_intrinsics and not self._has_corners(samples):
            raise CalibrationError(
                "fit_intrinsics needs the target's corners: run the detector, and set sensor_topic "
                "to its detection"
            )
        return solver_request(self._kind, samples, known, options)

    def _has_corners(self, samples: list[Sample]) -> bool:
        if samples:
            return all(sample.reading.view for sample in samples)
        return self._parts.sampler.inputs.sensor_type() in ("", DETECTION_TYPE)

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
            # The first samples miss any tolerance, and only an accuracy needs the arm's slow fit.
            without = ["tolerance"]
            if KINDS[self._kind].takes_arm and not self._goal.accuracy:
                without.append("free")
            try:
                self._pending = self._client.call_async(self._request(samples.samples, without))
            except CalibrationError as error:
                progress.outlook = Outlook(hint=str(error))
        return self._pending is None and self._assessed == held
