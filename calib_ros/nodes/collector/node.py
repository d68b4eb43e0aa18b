"""The collector's services and actions."""

from collections.abc import Callable
from functools import partial

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup, ReentrantCallbackGroup
from rclpy.client import Client
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample_set import SampleSet
from calib_ros.errors import CalibrationError
from calib_ros.files.journal import FILE_NAME, Journal
from calib_ros.files.store import store_folder
from calib_ros.nodes.collector.collisions import CollisionChecker
from calib_ros.nodes.collector.components import Components
from calib_ros.nodes.collector.controller_client import ControllerClient
from calib_ros.nodes.collector.frame_prefix import FramePrefix
from calib_ros.nodes.collector.goal_execution import GoalExecution
from calib_ros.nodes.collector.goals import Goals, Progress
from calib_ros.nodes.collector.parameters import Parameters
from calib_ros.nodes.collector.requests import parse_options
from calib_ros.nodes.collector.suggestions import Suggester, aim_of
from calib_ros.nodes.collector.touch_test import TouchTester
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.cell_sampling import live_sampler
from calib_ros.nodes.common.parameters import declare
from calib_ros.nodes.common.thumbnails import Thumbnails
from calib_ros.nodes.common.topics import THUMBNAIL
from calib_ros.nodes.solver.services import SERVICES
from calib_ros.planning.suggest import Bounds

# Samples are taken up after a restart only if these are as they were.
_CELL = (
    "kind",
    "mount",
    "base_frame",
    "flange_frame",
    "sensor_topic",
    "sensor_frame",
    "target_frame",
)
_CELL_IF_SET = ("frame_prefix", "marker_id", "cell")
_THUMBNAIL_PERIOD = 1.0


class Collector(Node):
    def __init__(self) -> None:
        super().__init__("collector", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        options = parse_options(settings.options, "parameter options")
        mount = options.get("mount", settings.mount)
        if bool(settings.cell) != (settings.kind == "cell"):
            raise CalibrationError("the parameter cell and the kind cell go together: set both")
        sampler = live_sampler(self, settings)
        sampler.inputs.follow_arm()
        store = store_folder(settings.store, self.get_namespace())
        if KINDS[settings.kind].needs_sensor and not sampler.inputs.has_sensor:
            raise CalibrationError(
                "set the parameter sensor_topic, or both sensor_frame and target_frame to read tf"
            )
        cell = {name: getattr(settings, name) for name in _CELL}
        cell |= {name: value for name in _CELL_IF_SET if (value := getattr(settings, name))}
        self._samples = self._resume(Journal(store / FILE_NAME, cell), bool(settings.cell))
        robot = sampler.inputs.robot
        bounds = Bounds(
            settings.max_distance, settings.max_angle, settings.view_angle, sampler.rules
        )
        suggester = Suggester(self._samples, sampler.inputs, bounds, aim_of(options))
        controller = ControllerClient(self, settings, robot, sampler.ticker)
        self._parts = Components(
            settings,
            sampler,
            self._samples,
            controller,
            CollisionChecker(self, settings, sampler.ticker),
            suggester,
            FramePrefix(self, sampler.inputs, settings.robot_source == "joint_states"),
            Thumbnails(),
            self._create_clients(),
            store,
            lambda text: self.get_logger().warning(text),
        )
        if settings.kind in ("hand-eye", "cell"):
            self.create_subscription(CompressedImage, THUMBNAIL, self._parts.thumbnails.hear, 10)
            process.every(self, _THUMBNAIL_PERIOD, self._parts.keep_thumbnails)
        self._touch_tester = TouchTester(self._parts)
        self._offer(partial(suggester.suggest, settings.kind, mount))

    def _create_clients(self) -> dict[str, Client]:
        services = {kind.service: SERVICES[kind.service].type for kind in KINDS.values()}
        services |= {"apply": srv.ApplyCalibration, "get": srv.GetCalibration}
        services |= {"predict_miss": srv.PredictMiss, "store_touch": srv.StoreTouch}
        return {name: self.create_client(service, name) for name, service in services.items()}

    def _offer(
        self, suggest: Callable[[srv.SuggestPoses.Request, srv.SuggestPoses.Response], None]
    ) -> None:
        self.create_service(
            srv.TakeSample, "take_sample", self._take, callback_group=ReentrantCallbackGroup()
        )
        self.create_service(srv.ListSamples, "list_samples", self._list)
        process.serve(self, srv.DropSamples, "drop_samples", self._drop)
        process.serve(self, srv.SuggestPoses, "suggest_poses", suggest)
        goals = Goals(self, self._samples)
        goals.offer(action.Collect, "collect", self._collect)
        goals.offer(action.Calibrate, "calibrate", self._calibrate)
        goals.offer(action.TouchTest, "touch_test", self._touch_tester.start)
        self.create_service(
            srv.RecordTouch,
            "record_touch",
            self._record_touch,
            callback_group=MutuallyExclusiveCallbackGroup(),
        )

    def wind_down(self) -> None:
        """Called once before the process ends."""
        self._parts.controller.shut_down()

    def _resume(self, journal: Journal, may_mix: bool) -> SampleSet:
        samples, warning = journal.load()
        if warning:
            self.get_logger().warning(warning)
        elif samples:
            self.get_logger().warning(
                f"going on from {len(samples)} samples in {journal.path}; a fresh goal drops them"
            )
        return SampleSet(samples, journal, may_mix)

    async def _collect(
        self, goal: action.Collect.Goal, result: action.Collect.Result, progress: Progress
    ) -> None:
        shared = {name: getattr(goal, name) for name in goal.get_fields_and_field_types()}
        await GoalExecution(self._parts, action.Calibrate.Goal(**shared), progress).collect()
        result.message = f"{len(self._samples)} samples are held"

    async def _calibrate(
        self, goal: action.Calibrate.Goal, result: action.Calibrate.Result, progress: Progress
    ) -> None:
        await GoalExecution(self._parts, goal, progress).calibrate(result)

    async def _take(
        self, request: srv.TakeSample.Request, response: srv.TakeSample.Response
    ) -> srv.TakeSample.Response:
        try:
            seconds = self._parts.settings.fault_timeout
            samples = await self._parts.sampler.next_samples(
                request.label, seconds, lambda: None, request.robot_only
            )
            for sample in samples:
                response.sample = convert.to_sample(self._samples.add(sample), sample)
            lines = [f"took sample {response.sample.id}", *self._parts.sampler.troubles(samples)]
            response.success, response.message = True, "\n".join(lines)
        except Exception as error:
            response.message = process.explain(self, error)
        response.count = len(self._samples)
        return response

    async def _record_touch(
        self, request: srv.RecordTouch.Request, response: srv.RecordTouch.Response
    ) -> srv.RecordTouch.Response:
        try:
            await self._touch_tester.record(request, response)
        except Exception as error:
            response.message = process.explain(self, error)
        return response

    def _list(
        self, _: srv.ListSamples.Request, response: srv.ListSamples.Response
    ) -> srv.ListSamples.Response:
        samples = [convert.to_sample(*item) for item in self._samples.by_id.items()]
        return srv.ListSamples.Response(samples=samples, **self._parts.frame_names())

    def _drop(self, request: srv.DropSamples.Request, response: srv.DropSamples.Response) -> None:
        held = list(self._samples.by_id)
        response.count = len(held)
        if not (len(request.ids) or request.last or request.all):
            raise CalibrationError("give ids, or set last or all")
        doomed = list(request.ids)
        if request.all:
            doomed += held
        if request.last:
            doomed += held[-1:]
        self._samples.drop(doomed)
        response.count = len(self._samples)
        response.message = f"dropped {len(held) - response.count}; {response.count} remain"


def main() -> int:
    return process.run("collector", Collector)
