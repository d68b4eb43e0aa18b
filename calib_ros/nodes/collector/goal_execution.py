"""One goal of the collector, from the first sample to tf."""

import time

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sampler import Status
from calib_ros.errors import CalibrationError
from calib_ros.files.store import checked_name
from calib_ros.files.taught import write_joint_poses
from calib_ros.geometry import checks
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.goals import Progress
from calib_ros.nodes.collector.motion import MOTIONS, Motion
from calib_ros.nodes.collector.solver_client import SolverClient
from calib_ros.nodes.common import convert
from calib_ros.nodes.common.sampling import NoSample
from calib_ros.nodes.solver.services import SolverResponse
from calib_ros.planning.motion import Planner

_LOOK_TIME, _FEEDBACK_TIME = 2.0, 1.0
_MOST_MISSED = 3  # Poses in a row that give no sample.
_FEWEST_FOR_ACCURACY = 6  # With fewer, a small ± may be luck.


class GoalExecution:
    """A Collect goal comes as a Calibrate goal, whose other fields are at their defaults."""

    def __init__(self, parts: Components, goal: action.Calibrate.Goal, progress: Progress) -> None:
        self._parts, self._goal, self._progress = parts, goal, progress
        self._samples = parts.samples
        self._kind = checks.one_of(goal.kind or parts.settings.kind, "kind", KINDS)
        self._name = checked_name(goal.name or self._kind)
        self._solver = SolverClient(parts, self._kind, goal, progress)
        self._accuracy = checks.as_number(goal.accuracy, "accuracy")

    def _is_enough(self) -> bool:
        if 0 < self._goal.count <= len(self._samples):
            return True
        accurate = self._solver.assess() and self._progress.outlook.sigma_m <= self._accuracy
        return accurate and len(self._samples) >= _FEWEST_FOR_ACCURACY

    def _begin(self) -> None:
        if self._goal.fresh or self._samples.finished:
            self._samples.clear()

    async def collect(self) -> None:
        """Take samples while someone else moves the robot."""
        sampler, settings = self._parts.sampler, self._parts.settings
        self._begin()
        sampler.start_afresh()
        held, waiting_since, well_at = -1, 0.0, time.monotonic()
        while not self._is_enough():
            now, status = time.monotonic(), Status("waiting for take_sample")
            if not self._goal.manual and not sampler.is_taking and sampler.inputs.has_sensor:
                if sample := sampler.look(self._goal.label, self._samples.samples):
                    self._samples.add(sample)
                status = sampler.status()
            if held != len(self._samples):
                held, waiting_since = len(self._samples), now
            well_at = well_at if status.fault else now
            self._progress.report(status.text)
            if now - well_at > settings.fault_timeout:
                raise CalibrationError(status.text)
            if now - waiting_since > settings.sample_timeout:
                raise CalibrationError(f"no sample for {now - waiting_since:.0f} s: {status.text}")
            await sampler.ticker.tick()

    async def calibrate(self, result: action.Calibrate.Result) -> None:
        with self._parts.suggester.aiming(self._solver.aim):
            await self._calibrate(result)

    def _has_urdf(self) -> bool:
        """Whether it is there, if it is needed."""
        inputs = self._parts.sampler.inputs
        is_needed = inputs.lacks_urdf() or self._solver.aim.free != "tool"
        return bool(inputs.arm_urdf()) or not is_needed

    async def _check_before_collecting(self) -> None:
        """A missing solver or a bad option shows now, not after twenty poses."""
        goal, sampler = self._goal, self._parts.sampler
        pulse = self._progress.pulse("waiting for the URDF")
        if goal.dry_run and not goal.motion:
            raise CalibrationError(f"a dry_run needs a motion: {', '.join(MOTIONS)}")
        if goal.count or goal.motion:
            await sampler.ticker.until(self._has_urdf, self._parts.settings.fault_timeout, pulse)
            await self._solver.solve([], "checking the options")
        else:  # A collector that has only just taken up its samples may be about to hear it.
            await sampler.ticker.until(lambda: not sampler.inputs.awaits_urdf(), _LOOK_TIME, pulse)

    async def _calibrate(self, result: action.Calibrate.Result) -> None:
        goal = self._goal
        await self._check_before_collecting()
        prefix = await self._frame_prefix()  # A doubt about it also shows now.
        if goal.motion:
            motion = await self._plan()
            result.joints = convert.to_joint_states(
                dict(zip(motion.chain.names, pose, strict=True)) for pose in motion.poses
            )
            self._parts.controller.show(motion.chain, motion.poses, prefix)
            if goal.dry_run:
                result.message = (
                    f"{len(motion.poses)} poses are shown on the markers topic; nothing has moved. "
                    f"{motion.note()}"
                )
                return
            await self._drive(motion)
        elif goal.count:
            await self.collect()
        elif goal.fresh:
            raise CalibrationError("fresh with a count of 0 would leave nothing to solve")
        solved = await self._solve(result, prefix)
        if not goal.solve_only:
            await self._apply(solved, result)

    async def _solve(self, result: action.Calibrate.Result, prefix: str) -> SolverResponse:
        """Fills in the result, and raises unless it may be published."""
        sampler = self._parts.sampler
        solved = await self._solver.solve(self._samples.samples, "solving")
        prefix = prefix or await self._frame_prefix()  # tf may have come up meanwhile.
        solved.calibration = self._parts.frame_prefix.rename(solved.calibration, prefix)
        result.calibration, result.message = solved.calibration, solved.message
        if note := self._solver.arm(self._samples.samples).note:
            self._parts.warn(note)
            result.message += f"\nNote: {note}"
        result.message = "\n".join([result.message, *sampler.troubles(self._samples.samples)])
        if not solved.success:
            raise CalibrationError(result.message)
        sigma_m = self._parts.suggester.sigmas(solved.calibration)[0]  # NaN if it is unknown.
        if self._accuracy and not sigma_m <= self._accuracy:
            raise CalibrationError(
                f"not published, since {len(self._samples)} samples do not reach the accuracy. "
                f"{solved.message}"
            )
        return solved

    async def _frame_prefix(self) -> str:
        """It may take a moment until tf and the joint states can be compared."""
        deadline = time.monotonic() + _LOOK_TIME
        while True:
            try:
                return self._parts.frame_prefix.find()
            except CalibrationError:
                if time.monotonic() > deadline:
                    raise
            self._progress.report("looking for the robot on tf")
            await self._parts.sampler.ticker.tick()

    async def _apply(self, solved: SolverResponse, result: action.Calibrate.Result) -> None:
        parts = self._parts
        self._progress.report("publishing")
        request = srv.ApplyCalibration.Request(
            name=self._goal.name, json=solved.calibration.json, force=self._goal.force
        )
        if any(thumbnails := parts.keep_thumbnails()):
            request.thumbnails = [convert.to_jpeg(data) for data in thumbnails]
        # Once it is sent, a cancel could no longer keep the result off tf.
        applied = await parts.call("apply", request, lambda: None)
        if not applied.success:
            raise CalibrationError(f"solved, but not published: {applied.message}")
        result.message, result.report = f"{result.message}\n{applied.message}", applied.report
        result.waits_for = applied.waits_for
        try:
            if rows := [
                sample.robot.joints for sample in self._samples.samples if sample.robot.joints
            ]:
                write_joint_poses(parts.store / f"{self._name}.poses.yaml", rows)
            self._samples.finish()
        except CalibrationError as error:
            parts.warn(str(error))

    async def _plan(self) -> Motion:
        parts = self._parts
        checks.one_of(self._goal.motion, "motion", MOTIONS)
        if not self._goal.dry_run:
            parts.controller.check_allowed()
        await parts.collisions.look_for_moveit(self._progress.pulse("planning"))
        chain, start = await parts.controller.here(self._progress.pulse("planning"))
        motion = Motion(parts, Planner(chain, start, parts.suggester.bounds), self._progress)
        await motion.plan(self._goal, self._kind, self._name, self._solver)
        return motion

    async def _drive(self, motion: Motion) -> None:
        parts, missed = self._parts, 0
        self._begin()
        for index, pose in enumerate(motion.poses):
            await motion.move(pose, f"moving to pose {index} of {len(motion.poses)}")
            try:
                seconds = parts.settings.settle_time + _LOOK_TIME
                pulse = self._progress.pulse("sampling")
                for sample in await parts.sampler.next_samples(self._goal.label, seconds, pulse):
                    self._samples.add(sample)
                missed = 0
            except NoSample as error:
                parts.warn(f"pose {index} is passed over: {error}")
                if (missed := missed + 1) == _MOST_MISSED:
                    raise CalibrationError(
                        f"the arm was stopped after {missed} poses in a row: {error}"
                    ) from None
            # An accuracy is judged only by a solve of all the samples, however slow that is.
            patience = parts.settings.solve_timeout if self._accuracy else _FEEDBACK_TIME
            await parts.sampler.ticker.until(
                self._solver.assess, patience, self._progress.pulse("solving")
            )
            if self._is_enough():
                break
        await motion.move_back()
