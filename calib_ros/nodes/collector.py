"""The collector node: gathers samples, and runs a calibration from first sample to tf."""

import sys
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample_set import SampleSet
from calib_ros.errors import CalibrationError
from calib_ros.files.journal import Journal
from calib_ros.files.store import store_folder
from calib_ros.nodes import convert, process
from calib_ros.nodes.cell import Cell
from calib_ros.nodes.gatherer import Gatherer
from calib_ros.nodes.goals import Goals, Progress
from calib_ros.nodes.guide import Guide
from calib_ros.nodes.mover import Mover
from calib_ros.nodes.parameters import declare
from calib_ros.nodes.requests import parse_options
from calib_ros.nodes.run import Run
from calib_ros.nodes.services import SERVICES
from calib_ros.nodes.settings import Parameters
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


class Collector(Node):
    def __init__(self) -> None:
        super().__init__("collector", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        mount = parse_options(settings.options, "parameter options").get("mount", settings.mount)
        gatherer = Gatherer(self, settings)
        store = store_folder(settings.store, self.get_namespace())
        if KINDS[settings.kind].needs_sensor and not gatherer.inputs.has_sensor:
            raise CalibrationError(
                "set the parameter sensor_topic, or both sensor_frame and target_frame to read tf"
            )
        self._samples = self._resume(
            Journal(store / "samples.jsonl", {name: getattr(settings, name) for name in _CELL})
        )
        robot = gatherer.inputs.robot
        bounds = Bounds(
            settings.max_distance, settings.max_angle, settings.view_angle, gatherer.rules
        )
        guide = Guide(self._samples, robot, bounds, settings.flange_frame)
        mover = Mover(self, settings, robot, gatherer.ticker)
        clients = {
            kind.service: self.create_client(SERVICES[kind.service].type, kind.service)
            for kind in KINDS.values()
        }
        clients["apply"] = self.create_client(srv.ApplyCalibration, "apply")
        self._cell = Cell(
            settings,
            gatherer,
            self._samples,
            mover,
            guide,
            clients,
            store,
            lambda text: self.get_logger().warning(text),
        )

        self.create_service(
            srv.TakeSample, "take_sample", self._take, callback_group=ReentrantCallbackGroup()
        )
        self.create_service(srv.ListSamples, "list_samples", self._list)
        process.serve(self, srv.DropSamples, "drop_samples", self._drop)
        process.serve(
            self, srv.SuggestPoses, "suggest_poses", partial(guide.suggest, settings.kind, mount)
        )
        goals = Goals(self, self._samples)
        goals.offer(action.Collect, "collect", self._collect)
        goals.offer(action.Calibrate, "calibrate", self._calibrate)

    def wind_down(self) -> None:
        """Called once before the process ends."""
        self._cell.mover.shut_down()

    def _resume(self, journal: Journal) -> SampleSet:
        samples, warning = journal.load()
        if warning:
            self.get_logger().warning(warning)
        elif samples:
            self.get_logger().warning(
                f"going on from {len(samples)} samples in {journal.path}; a fresh goal drops them"
            )
        return SampleSet(samples, journal)

    async def _collect(self, goal: Any, result: Any, progress: Progress) -> None:
        await Run(self._cell, goal, progress).collect()
        result.message = f"{len(self._samples)} samples are held"

    async def _calibrate(self, goal: Any, result: Any, progress: Progress) -> None:
        await Run(self._cell, goal, progress).calibrate(result)

    async def _take(self, request: Any, response: Any) -> Any:
        try:
            seconds = self._cell.settings.fault_timeout
            sample = await self._cell.gatherer.next_sample(
                request.label, seconds, lambda: None, request.robot_only
            )
            response.sample = convert.to_sample(self._samples.add(sample), sample)
            response.success, response.message = True, f"took sample {response.sample.id}"
        except Exception as error:
            response.message = process.explain(self, error)
        response.count = len(self._samples)
        return response

    def _list(self, _: Any, response: Any) -> Any:
        samples = [convert.to_sample(*item) for item in self._samples.by_id.items()]
        return type(response)(samples=samples, **self._cell.frame_names())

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
