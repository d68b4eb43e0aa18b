"""The monitor node: checks a stored result against what the sensors see now."""

import sys
import time
from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

import calib_ros.srv as srv
from calib_ros.capture.cell import cell_arguments, pair_of
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample import Sample
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.holds import in_use
from calib_ros.files.store import Entry, Store, checked_name, store_folder
from calib_ros.geometry import se3
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.cell_sampling import live_sampler
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.common.sampling import SamplingParameters
from calib_ros.solvers.cell.drift import check_cell
from calib_ros.solvers.checking import FALSE_ALARM
from calib_ros.solvers.clouds.drift import check_clouds
from calib_ros.solvers.hand_eye.drift import check_hand_eye

_WINDOW = 6  # The poses that a check looks at.
_CONFIRMED = 3  # Fewer poses cannot tell a false detection from a drift.
_BUSIEST = 0.5  # The share of the time that may go into checks.
_SHORTEST_PERIOD, _LARGEST_FALSE_ALARM = 0.05, 0.5


@dataclass(frozen=True)
class Parameters(SamplingParameters):
    name: str = parameter("hand-eye", "The stored calibration to watch.")
    kind: str = parameter(
        "hand-eye", "The collector's. With clouds or cell, it is also the default name.", KINDS
    )
    store: str = parameter("", "The frames node's folder; empty for $ROS_HOME/calib_ros/NAMESPACE.")
    false_alarm: float = parameter(
        FALSE_ALARM / 10, "How often one check of a sound cell may fail."
    )
    memory: float = parameter(30.0, "Seconds for which a sample counts.")
    period: float = parameter(1.0, "Seconds between two verdicts on /diagnostics.")

    @property
    def reads_clouds(self) -> bool:
        return self.kind == "clouds"

    @property
    def watched(self) -> str:
        is_default = self.name == Parameters.name
        return self.kind if is_default and self.kind in ("clouds", "cell") else self.name


class Monitor(Node):
    def __init__(self) -> None:
        super().__init__("monitor", namespace=process.NAMESPACE)
        self._settings = settings = declare(self, Parameters)
        self._sampler = live_sampler(self, settings)
        self._store = Store(store_folder(settings.store, self.get_namespace()))
        if not self._sampler.inputs.has_sensor:
            raise CalibrationError("set sensor_topic, or both sensor_frame and target_frame")
        if not 0 < settings.false_alarm < _LARGEST_FALSE_ALARM:
            raise CalibrationError(f"false_alarm must lie between 0 and {_LARGEST_FALSE_ALARM}")
        if settings.period < _SHORTEST_PERIOD:
            raise CalibrationError(f"period must be {_SHORTEST_PERIOD} s or more")
        checked_name(settings.name)
        self._recent: list[tuple[float, Sample]] = []
        self._loaded: tuple[Entry, Result] | None = None
        self._status, self._next_check = DiagnosticStatus(), 0.0
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        process.every(self, settings.period, self._watch)
        process.serve(self, srv.CheckCalibration, "check", self._check)

    def _stored(self, name: str) -> Result:
        entry = in_use(self._store, name)
        if self._loaded is None or self._loaded[0] != entry:
            self._loaded = entry, entry.load()
        return self._loaded[1]

    def _refresh(self) -> None:
        """Keep the newest sample of each of the last few poses. One pose twice is no second opinion."""
        now, rules, newest = time.monotonic(), self._sampler.rules, {}
        while sample := self._sampler.look("", []):
            newest[pair_of(sample.reading)] = sample

        def stays(then: float, old: Sample) -> bool:
            new = newest.get(pair_of(old.reading))
            replaced = new and not rules.is_new(
                *se3.distance(old.robot.T_base_flange, new.robot.T_base_flange)
            )
            return now - then < self._settings.memory and not replaced

        by_pair: dict[tuple[str, str], list[tuple[float, Sample]]] = {}
        for item in self._recent:
            if stays(*item):
                by_pair.setdefault(pair_of(item[1].reading), []).append(item)
        self._recent = [item for items in by_pair.values() for item in items[-_WINDOW + 1 :]]
        self._recent += [(now, sample) for sample in newest.values()]

    def _check_recent(self, name: str, false_alarm: float) -> Result:
        result = self._stored(name)
        if not self._recent:
            raise CalibrationError(f"there is no recent sample: {self._sampler.status().text}")
        return _checked(result, [sample for _, sample in self._recent], false_alarm)

    def _watch(self) -> None:
        """A slow check, as of clouds, is repeated less often than its verdict."""
        began = time.monotonic()
        if began >= self._next_check:
            self._status = self._verdict()
            self._next_check = began + (time.monotonic() - began) / _BUSIEST
        message = DiagnosticArray(status=[self._status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _verdict(self) -> DiagnosticStatus:
        status = DiagnosticStatus(
            name=f"{self.get_fully_qualified_name()}: {self._settings.watched}",
            level=DiagnosticStatus.STALE,
        )
        try:
            self._refresh()
            checked = self._check_recent(self._settings.watched, self._settings.false_alarm)
            looks = len({then for then, _ in self._recent})
            alarm = DiagnosticStatus.ERROR if looks >= _CONFIRMED else DiagnosticStatus.WARN
            status.level = DiagnosticStatus.OK if checked.usable else alarm
            status.message = checked.findings[0].message
            values = {"samples": len(self._recent), **checked.details}
            status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        except Exception as error:
            status.message = process.explain(self, error)
        return status

    def _check(
        self, request: srv.CheckCalibration.Request, response: srv.CheckCalibration.Response
    ) -> None:
        name = request.name or self._settings.watched
        false_alarm = request.false_alarm or self._settings.false_alarm
        if request.flange_poses or request.sensor_poses:
            poses = (
                convert.from_poses(getattr(request, field), field)
                for field in ("flange_poses", "sensor_poses")
            )
            checked = check_hand_eye(self._stored(name), *poses, false_alarm=false_alarm)
        else:
            checked = self._check_recent(name, false_alarm)
        response.success = checked.usable
        response.drifted = not checked.usable
        response.message = checked.findings[0].message
        if "moved" in checked.details:
            response.suspect = " ".join(checked.details["moved"])
        elif response.drifted:
            response.suspect = checked.details["suspect"]
        if response.drifted and {"shift", "turn"} <= checked.estimates.keys():
            response.shift_m = checked.estimates["shift"].value
            response.turn_rad = checked.estimates["turn"].value


def _checked(result: Result, samples: list[Sample], false_alarm: float) -> Result:
    if result.kind == "clouds":
        fresh = KINDS["clouds"].arguments(samples, Setup())
        views, segmented = fresh["clouds"], bool(result.settings.get("segmented"))
        return check_clouds(
            result, fresh["T_base_flange"], views, segmented=segmented, false_alarm=false_alarm
        )
    if result.kind == "cell":
        fresh = cell_arguments(samples, Setup.of(result.samples))
        rows = fresh["T_base_flange"], fresh["readings"], fresh["sensors"], fresh["targets"]
        values = fresh.get("joint_values")
        return check_cell(result, *rows, joint_values=values, false_alarm=false_alarm)
    fresh = KINDS["hand-eye"].arguments(samples, Setup())
    readings = np.array([sample.reading.value for sample in samples])
    if "corners" in fresh and "corners" in result.samples:
        readings = fresh["corners"]
    return check_hand_eye(result, fresh["T_base_flange"], readings, false_alarm=false_alarm)


def main() -> int:
    return process.run("monitor", Monitor)


if __name__ == "__main__":
    sys.exit(main())
