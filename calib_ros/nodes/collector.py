"""The collector node: gathers samples, and runs a calibration from first sample to tf."""

import sys
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from calib_ros import action, srv
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample import Sample
from calib_ros.capture.sample_set import SampleSet
from calib_ros.capture.sampler import Rules, Sampler, Status
from calib_ros.errors import CalibrationError
from calib_ros.files.store import checked_name
from calib_ros.geometry import checks
from calib_ros.nodes import convert, process
from calib_ros.nodes.inputs import InputParameters, Inputs
from calib_ros.nodes.parameters import declare, parameter
from calib_ros.nodes.requests import SERVICE_OF, parse_options, solver_request
from calib_ros.nodes.services import SERVICES
from calib_ros.nodes.waiting import Cancelled, Ticker
from calib_ros.solvers.hand_eye.loop import MOUNTS


@dataclass(frozen=True)
class Parameters(InputParameters):
    kind: str = parameter("hand-eye", "What a calibrate goal solves unless it says.", KINDS)
    mount: str = parameter("", "Whether the sensor rides on the flange or is fixed.", ("", *MOUNTS))
    options: str = parameter(
        "", "YAML for more fields of the solver's request; a goal's come on top."
    )
    settle_time: float = parameter(
        Rules.settle_time, "Seconds that the robot must have been still."
    )
    still_distance: float = parameter(Rules.still_distance, "Metres that a still flange may stray.")
    still_angle: float = parameter(Rules.still_angle, "Radians that a still flange may turn.")
    new_distance: float = parameter(Rules.new_distance, "Metres that make a pose a new one.")
    new_angle: float = parameter(Rules.new_angle, "Radians that make a pose a new one.")
    fault_timeout: float = parameter(
        10.0, "Seconds that a fault, such as a silent topic, may last."
    )
    sample_timeout: float = parameter(600.0, "Seconds that a goal waits for its next sample.")
    solve_timeout: float = parameter(120.0, "Seconds that the solver may take.")


class Progress:
    """A running goal's feedback, and the place where a cancel request takes effect."""

    def __init__(self, handle: Any, feedback: Any, samples: SampleSet) -> None:
        self._handle, self._feedback, self._samples = handle, feedback, samples
        self._last: tuple[int, str] | None = None
        self._due = 0.0

    def report(self, status: str) -> None:
        if self._handle.is_cancel_requested:
            raise Cancelled(f"cancelled; the {len(self._samples)} samples are kept")
        now, count = time.monotonic(), len(self._samples)
        changed = self._last != (count, status)
        if self._last is None or self._last[0] != count or now > self._due - 0.8 * changed:
            self._last, self._due = (count, status), now + 1.0
            self._handle.publish_feedback(self._feedback(count=count, status=status))


class Collector(Node):
    def __init__(self) -> None:
        super().__init__("collector", namespace=process.NAMESPACE)
        self._settings = settings = declare(self, Parameters)
        self._options = parse_options(settings.options, "parameter options")
        self._samples = SampleSet()
        self._inputs = Inputs(self, settings, lambda reading: self._sampler.offer(reading))
        rules = Rules(**{item.name: getattr(settings, item.name) for item in fields(Rules)})
        self._sampler: Sampler = Sampler(self._inputs.robot, rules)
        if KINDS[settings.kind].needs_sensor and not self._inputs.has_sensor:
            raise CalibrationError(
                "set the parameter sensor_topic, or both sensor_frame and target_frame to read tf"
            )
        self._ticker = Ticker(self)
        self._busy = self._taking = False

        group = ReentrantCallbackGroup()
        self._solvers = {name: self.create_client(s.type, name) for name, s in SERVICES.items()}
        self._frames = self.create_client(srv.ApplyCalibration, "apply")
        self.create_service(srv.TakeSample, "take_sample", self._take, callback_group=group)
        self.create_service(srv.ListSamples, "list_samples", self._list)
        process.serve(self, srv.DropSamples, "drop_samples", self._drop)
        self._offer(action.Collect, "collect", self._collect, group)
        self._offer(action.Calibrate, "calibrate", self._calibrate, group)

    def _offer(
        self,
        kind: Any,
        name: str,
        work: Callable[[Any, Any, Progress], Awaitable[None]],
        group: Any,
    ) -> None:
        async def execute(handle: Any) -> Any:
            result = kind.Result(count=len(self._samples))
            if self._busy:  # A rejected goal could not say why.
                result.message = "refused: another goal is running; cancel that one first"
                handle.abort()
                return result
            self._busy, end = True, handle.abort
            try:
                progress = Progress(handle, kind.Feedback, self._samples)
                await work(handle.request, result, progress)
                result.success, end = True, handle.succeed
            except Exception as error:
                result.message = process.explain(self, error)
                end = handle.canceled if isinstance(error, Cancelled) else handle.abort
            self._busy, result.count = False, len(self._samples)
            self.get_logger().info(f"{name}: {result.message}")
            end()
            return result

        def allow(_: Any) -> CancelResponse:
            return CancelResponse.ACCEPT

        ActionServer(self, kind, name, execute, callback_group=group, cancel_callback=allow)

    async def _collect(self, goal: Any, result: Any, progress: Progress) -> None:
        if goal.fresh:
            self._samples.drop(self._samples.by_id)
        self._sampler.forget()
        held, waiting_since, well_at = -1, 0.0, time.monotonic()
        while not goal.count or len(self._samples) < goal.count:
            now, status = time.monotonic(), Status("waiting for take_sample")
            if not goal.manual and not self._taking and self._inputs.has_sensor:
                self._try_sample(goal.label, unlike=self._samples.samples)
                status = self._status()
            if held != len(self._samples):
                held, waiting_since = len(self._samples), now
            well_at = well_at if status.fault else now
            progress.report(status.text)
            if now - well_at > self._settings.fault_timeout:
                raise CalibrationError(status.text)
            if now - waiting_since > self._settings.sample_timeout:
                raise CalibrationError(f"no sample for {now - waiting_since:.0f} s: {status.text}")
            await self._ticker.tick()
        result.message = f"{len(self._samples)} samples are held"

    async def _calibrate(self, goal: Any, result: Any, progress: Progress) -> None:
        settings = self._settings
        kind = checks.one_of(goal.kind or settings.kind, "kind", KINDS)
        name = goal.name and checked_name(goal.name)
        options = {**self._options, **parse_options(goal.options, "options")}

        async def solve(samples: list[Sample], status: str) -> Any:
            request = solver_request(
                kind,
                samples,
                {
                    "mount": settings.mount,
                    "urdf": self._inputs.urdf,
                    "tip": settings.flange_frame,
                    **self._frame_names(),
                },
                options,
            )
            solver, pulse = self._solvers[SERVICE_OF[kind]], partial(progress.report, status)
            solved = await self._ticker.call(solver, request, settings.solve_timeout, pulse)
            if not solved.calibration.kind:
                raise CalibrationError(solved.message)
            return solved

        if goal.count:
            await self._ticker.until(
                lambda: not self._inputs.lacks_urdf(),
                3.0,
                partial(progress.report, "waiting for the URDF"),
            )
            # A missing solver or a bad option shows now, not after twenty poses.
            await solve([], "checking the options")
            await self._collect(goal, result, progress)
        elif goal.fresh:
            raise CalibrationError("fresh with a count of 0 would leave nothing to solve")
        solved = await solve(self._samples.samples, "solving")
        result.calibration, result.message = solved.calibration, solved.message
        if not solved.success:
            raise CalibrationError(solved.message)
        if not goal.solve_only:
            progress.report("publishing")
            request = srv.ApplyCalibration.Request(name=name, json=solved.calibration.json)
            # Once it is sent, a cancel could no longer keep the result off tf.
            applied = await self._ticker.call(
                self._frames, request, settings.fault_timeout, lambda: None
            )
            if not applied.success:
                raise CalibrationError(f"solved, but not published: {applied.message}")
            result.message += f"\n{applied.message}"

    async def _take(self, request: Any, response: Any) -> Any:
        try:
            if self._taking:
                raise CalibrationError("another take_sample is still waiting for its reading")
            identifier = await self._next_sample(request.label, request.robot_only)
            response.success, response.message = True, f"took sample {identifier}"
            response.sample = convert.to_sample(identifier, self._samples.by_id[identifier])
        except Exception as error:
            response.message = process.explain(self, error)
        response.count = len(self._samples)
        return response

    async def _next_sample(self, label: str, robot_only: bool) -> int:
        self._taking, deadline = True, time.monotonic() + self._settings.fault_timeout
        self._sampler.forget()
        try:
            while not (identifier := self._try_sample(label, [], robot_only)):
                if time.monotonic() > deadline:
                    raise CalibrationError(f"no sample was taken: {self._status().text}")
                await self._ticker.tick()
            return identifier
        finally:
            self._taking = False

    def _try_sample(self, label: str, unlike: list[Sample], robot_only: bool = False) -> int:
        """The new sample's id, or 0."""
        self._inputs.poll(robot_only)
        sample = self._sampler.take(unlike)
        return (
            0
            if sample is None
            else self._samples.add(replace(sample, label=label or self._inputs.label))
        )

    def _status(self) -> Status:
        if self._sampler.status is None and self._inputs.awaits_contact():
            return Status("waiting for a contact")
        return self._sampler.status or Status(self._inputs.silence(), fault=True)

    def _frame_names(self) -> dict[str, str]:
        source = next(
            (sample.reading for sample in self._samples.samples if sample.reading.sensor_frame),
            self._settings,
        )
        return {
            "base_frame": self._settings.base_frame,
            "flange_frame": self._settings.flange_frame,
            "sensor_frame": source.sensor_frame,
            "target_frame": source.target_frame,
        }

    def _list(self, _: Any, response: Any) -> Any:
        samples = [convert.to_sample(*item) for item in self._samples.by_id.items()]
        return type(response)(samples=samples, **self._frame_names())

    def _drop(self, request: Any, response: Any) -> None:
        held = list(self._samples.by_id)
        response.count = len(held)
        if not (len(request.ids) or request.last or request.all):
            raise CalibrationError("give ids, or set last or all")
        self._samples.drop([*request.ids, *held * request.all, *held[-1:] * request.last])
        response.count = len(self._samples)
        response.message = f"dropped {len(held) - response.count}; {response.count} remain"


def main() -> int:
    return process.run(Collector)


if __name__ == "__main__":
    sys.exit(main())
