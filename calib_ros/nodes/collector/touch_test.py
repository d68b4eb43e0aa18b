"""The collector's touch test: the goal that finds the pose, and the service that records the miss."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.files.results import from_json
from calib_ros.geometry import checks, se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.goals import Progress
from calib_ros.nodes.collector.motion import Motion
from calib_ros.nodes.common import convert
from calib_ros.nodes.common.sampling import NoSample
from calib_ros.planning import touch
from calib_ros.planning.motion import Planner
from calib_ros.solvers.prerequisites import Prerequisites

_READINGS = 5  # So many are averaged,
_NEXT_READING_TIME = 2.0  # if each follows within these seconds.
_REACHED = 0.0005  # Metres and radians.
_TURNED = np.radians(5.0)


@dataclass(frozen=True, eq=False)
class _Started:
    """A test whose touch is still to come. ``waits_at`` are the flange's poses before any jog."""

    number: int
    corner: int
    tip: Array
    located: Array
    expected_miss: float
    waits_at: Array


class TouchTester:
    def __init__(self, parts: Components) -> None:
        self._parts = parts
        self._started: _Started | None = None

    async def start(
        self, goal: action.TouchTest.Goal, outcome: action.TouchTest.Result, progress: Progress
    ) -> None:
        parts, self._started = self._parts, None
        clearance = checks.as_number(
            goal.clearance or touch.USUAL_CLEARANCE, "clearance", positive=True
        )
        if goal.move:
            parts.controller.check_allowed()
        kind = "cell" if parts.settings.cell else "hand-eye"
        request = srv.GetCalibration.Request(name=goal.name or kind, published=True)
        stored = await parts.call("get", request, progress.pulse("reading the result"))
        if not stored.success:
            raise CalibrationError(stored.message)
        result = from_json(stored.calibration.json, "the result")
        if result.kind != kind:
            raise CalibrationError(
                f"this collector tests a {kind} result, not a {result.kind} result"
            )
        tip = touch.known_tip(result, goal.tool_tip)
        samples = touch.best_view(result, await self._look(progress), goal.sensor, goal.target)
        self._check_cell(result, samples[0])
        corner, here = touch.locate_corner(result, samples, goal.corner), samples[0].robot
        flange = touch.above(corner, here.T_base_flange, tip, clearance)
        values = self._joints_at(flange, samples[0])
        sensor = samples[0].reading.sensor_frame
        question = srv.PredictMiss.Request(name=request.name, sensor=sensor, tool_tip=tip.tolist())
        question.targets = [convert.to_pose(se3.pose(flange[:3, :3], corner.position))]
        predicted = await self._predict(question, progress)
        expected = math.hypot(predicted, corner.noise)

        outcome.flange_pose, outcome.expected_miss_m = convert.to_pose(flange), expected
        outcome.located = convert.to_points([corner.position])[0]
        outcome.joints = convert.to_joint_states([values] if values else [])
        state = f"Nothing has moved. At flange_pose the tip is {words.mm(clearance)} above"
        if goal.move:
            await parts.collisions.look_for_moveit(progress.pulse("planning"))
            chain, start = await parts.controller.here(progress.pulse("planning"))
            touch.check_way(corner, chain, start, chain.values(values), tip, expected)
            motion = Motion(parts, Planner(chain, start, parts.suggester.bounds), progress)
            await motion.plan_through([chain.values(values)])
            await motion.move(motion.poses[0], "moving above the corner")
            state = f"{motion.note()}. The tip is now {words.mm(clearance)} above"
        outcome.message = (
            f"{state} corner {goal.corner} as '{sensor}' sees it, and is expected to miss by "
            f"{words.mm(expected)}. Jog it onto the corner without turning the tool, and call "
            "record_touch"
        )
        poses = np.array([here.T_base_flange, flange])
        self._started = _Started(stored.number, goal.corner, tip, corner.position, expected, poses)

    async def _look(self, progress: Progress) -> list[Sample]:
        """Readings from the pose in which the robot rests."""
        sampler, pulse = self._parts.sampler, progress.pulse("locating the target")
        samples = await sampler.next_samples("", self._parts.settings.fault_timeout, pulse)
        with suppress(NoSample):
            for _ in range(_READINGS - 1):
                samples += await sampler.next_samples("", _NEXT_READING_TIME, pulse)
        poses = np.array([sample.robot.T_base_flange for sample in samples])
        if not sampler.rules.is_still(*se3.distance(poses, poses[0])).all():
            raise CalibrationError("the robot moved while the target was being located")
        return samples

    def _check_cell(self, result: Result, sample: Sample) -> None:
        inputs = self._parts.sampler.inputs
        ours = dict(zip(("base_frame", "flange_frame"), inputs.robot_frames(), strict=True))
        if result.kind != "cell":
            ours["sensor_frame"] = sample.reading.sensor_frame
        for role, own in ours.items():
            if (name := result.settings.get(role)) != own:
                raise CalibrationError(
                    f"the result's {role} is '{name}', and the collector's '{own}'"
                )
        needs = Prerequisites.of(result)
        if needs.corrects_arm and inputs.urdf and not needs.is_arm(inputs.urdf):
            raise CalibrationError(
                "the result holds only with its corrected URDF, and the collector has another"
            )

    def _joints_at(self, T_base_flange: Array, sample: Sample) -> dict[str, float]:
        """Nothing if the poses come from tf. A head that carries the sensor stays as it is."""
        inputs, here = self._parts.sampler.inputs, sample.robot.joints
        if not (isinstance(inputs.robot, JointRobot) and isinstance(inputs.robot.chain, Chain)):
            return {}
        joints = Joints.of(inputs.urdf, list(here), [list(here.values())], *inputs.links)
        assert joints is not None
        there = joints.reaching(T_base_flange[None])
        values, (lower, upper) = there.values[0], inputs.robot.chain.limits.T
        is_there = np.max(se3.distance(there.poses(), T_base_flange)) < _REACHED
        if not (is_there and (lower <= values).all() and (values <= upper).all()):
            raise CalibrationError("the arm cannot put the tip above that corner, turned as it is")
        return dict(zip(there.names, values.tolist(), strict=True))

    async def _predict(self, request: srv.PredictMiss.Request, progress: Progress) -> float:
        predicted = await self._parts.call("predict_miss", request, progress.pulse("predicting"))
        if not predicted.success:
            raise CalibrationError(predicted.message)
        if math.isnan(predicted.misses_m[0]):
            raise CalibrationError("the arm cannot put the tip on that corner, turned as it is")
        return float(predicted.misses_m[0])

    async def record(
        self, request: srv.RecordTouch.Request, response: srv.RecordTouch.Response
    ) -> None:
        parts, started = self._parts, self._started
        sigma = checks.as_number(request.sigma or touch.USUAL_TOUCH_SIGMA, "sigma", positive=True)
        if started is None:
            raise CalibrationError("no touch test is under way: send a touch_test goal first")
        seconds = parts.settings.fault_timeout
        sample = await parts.sampler.next_sample("", seconds, lambda: None, robot_only=True)
        flange = sample.robot.T_base_flange
        distances, angles = se3.distance(started.waits_at, flange)
        if parts.sampler.rules.is_still(distances, angles).any():
            raise CalibrationError("the tip has not been jogged onto the corner yet")
        recorded = touch.Touch(
            datetime.now().astimezone().isoformat(timespec="seconds"),
            started.corner,
            started.tip.tolist(),
            started.located.tolist(),
            se3.move(flange, started.tip).tolist(),
            math.hypot(started.expected_miss, sigma),
        )
        response.touch, lines = convert.to_touch(recorded), [recorded.verdict()]
        if angles[0] > _TURNED:
            lines.append(
                f"The tool was turned by {words.degrees(angles[0])}, and the prediction is for the "
                "orientation that it had."
            )
        keep = srv.StoreTouch.Request(number=started.number, touch=response.touch)
        kept = await parts.call("store_touch", keep, lambda: None)
        response.success = kept.success
        lines.append(kept.message if kept.success else f"It is not stored: {kept.message}")
        response.message = "\n".join(lines)
        if kept.success:
            self._started = None
