"""The frames node: stores results, and keeps them on /tf_static."""

import time
from dataclasses import dataclass
from pathlib import Path

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

import calib_ros.srv as srv
from calib_ros.capture.messages import nanoseconds
from calib_ros.errors import CalibrationError
from calib_ros.estimation.layout import check_publishable, lay_out, retractions
from calib_ros.estimation.result import Result
from calib_ros.files.peers import load_any_result
from calib_ros.files.results import from_json
from calib_ros.files.robots import write_urdf
from calib_ros.files.store import Store, checked_name, store_folder
from calib_ros.geometry.placement import Placement
from calib_ros.nodes.common import convert, process, tf
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.report.comparison import compare, history
from calib_ros.report.page import write_report
from calib_ros.solvers.compensation.model import compensate, outside_findings


@dataclass(frozen=True)
class Parameters:
    store: str = parameter("", "Folder of the results; empty for $ROS_HOME/calib_ros/NAMESPACE.")
    file: str = parameter(
        "", "A result, or an easy_handeye2 .calib, to publish as well, without storing it."
    )
    listen_time: float = parameter(
        2.0, "Seconds to hear the cell's tf tree at start, before placing stored results in it."
    )


class Frames(Node):
    def __init__(self) -> None:
        super().__init__("frames", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._store = Store(store_folder(settings.store, self.get_namespace()))
        self._results: dict[str, Result] = {}  # Oldest first.
        self._placed: dict[str, list[Placement]] = {}
        self._sent: dict[str, Placement] = {}  # The last word on each child that we ever placed.
        self._own: set[tuple[str, str, int]] = set()
        self._listener = tf.Listener(self, ignore=lambda sent: _identity(sent) in self._own)
        self._send = tf.static_publisher(self)
        self._revision = -1
        self._quiet_until = time.monotonic() + settings.listen_time
        self._load()
        if settings.file:
            self._results["(file)"] = check_publishable(
                load_any_result(Path(settings.file).expanduser())
            )
        process.every(self, 0.25, self._follow_tree)
        process.serve(self, srv.ApplyCalibration, "apply", self._apply)
        process.serve(self, srv.GetCalibration, "get", self._get)
        process.serve(self, srv.Compensate, "compensate", self._compensate)
        process.serve(self, srv.ListCalibrations, "list", self._list)
        process.serve(self, srv.CompareCalibrations, "compare", self._compare)
        process.serve(self, srv.RollBack, "roll_back", self._roll_back)

    def _load(self) -> None:
        for entry in self._store.current():
            try:
                self._results[entry.name] = check_publishable(entry.load())
            except CalibrationError as error:
                self.get_logger().error(f"'{entry.name}' is not published: {error}")
        names = ", ".join(self._results) or "nothing yet"
        self.get_logger().info(f"stored in {self._store.folder}: {names}")

    def _follow_tree(self) -> None:
        """A driver that starts after us changes where a frame has to be attached."""
        self._listener.drain()
        if time.monotonic() >= self._quiet_until and self._revision != self._listener.revision:
            self._publish()

    def _publish(self) -> None:
        self._revision, tree = self._listener.revision, self._listener.links()
        placed = lay_out(self._results, tree)
        current = [placement for placements in placed.values() for placement in placements]
        before = [placement for placements in self._placed.values() for placement in placements]
        self._placed = placed
        if len(current) == len(before) and all(map(Placement.same, current, before)):
            return
        self._sent.update({placement.child: placement for placement in current})
        current += retractions(self._sent.values(), current, tree)
        self._sent.update({placement.child: placement for placement in current})
        transforms = self._stamped(current)
        self._own.update(map(_identity, transforms))
        self._send(transforms)
        for placement in current:
            self.get_logger().info(f"published {placement}")

    def _stamped(self, placements: list[Placement]) -> list[TransformStamped]:
        now = self.get_clock().now().to_msg()
        return [convert.to_transform(p.parent, p.child, p.pose, now) for p in placements]

    def _put_in_force(self, name: str, result: Result) -> tuple[str, Path]:
        """Store the result, and only then publish it. Returns what was done, and its report."""

        def beside(path: Path) -> None:
            write_report(result, path.with_suffix(".html"), self._results.get(name))
            if isinstance(result.details.get("urdf"), str):
                write_urdf(path.with_suffix(".urdf"), result.details["urdf"])

        path = self._store.add(name, check_publishable(result), beside).path
        self._results.pop(name, None)
        self._results[name] = result
        self._listener.drain()
        self._publish()
        lines = [
            f"stored as {path}",
            *(f"published {placement}" for placement in self._placed[name]),
        ]
        if "urdf" in result.details:
            lines.append(
                f"load {path.with_suffix('.urdf')} into the robot: these frames hold only with it"
            )
        report = path.with_suffix(".html")
        return "\n".join([*lines, f"report: {report}"]), report

    def _apply(
        self, request: srv.ApplyCalibration.Request, response: srv.ApplyCalibration.Response
    ) -> None:
        result = from_json(request.json, "json")
        name = checked_name(request.name or str(result.settings.get("region") or result.kind))
        response.message, report = self._put_in_force(name, result)
        response.report, response.published = str(report), self._stamped(self._placed[name])

    def _roll_back(self, request: srv.RollBack.Request, response: srv.RollBack.Response) -> None:
        if request.number:
            entry = self._store.numbered(request.number)
        else:
            newest = self._store.in_force(request.name)
            earlier = [entry for entry in self._store.history() if entry.name == newest.name][:-1]
            if not earlier:
                raise CalibrationError(f"'{newest.name}' has no earlier result")
            entry = earlier[-1]
        done = self._put_in_force(entry.name, entry.load())[0]
        response.message = f"number {entry.number} is in force again\n{done}"

    def _list(
        self, _: srv.ListCalibrations.Request, response: srv.ListCalibrations.Response
    ) -> None:
        entries, current = self._store.history(), self._store.current()
        response.numbers, response.names = [e.number for e in entries], [e.name for e in entries]
        response.in_force = [entry in current for entry in entries]
        response.message = history(self._store)

    def _compare(
        self, request: srv.CompareCalibrations.Request, response: srv.CompareCalibrations.Response
    ) -> None:
        response.message, response.agree = compare(
            *(self._store.numbered(number).load() for number in (request.first, request.second))
        )

    def _in_force(self, name: str) -> Result:
        if name not in self._results:
            names = ", ".join(self._results) or "none"
            raise CalibrationError(
                f"no calibration is named {name[:80]!r}; those in force: {names}"
            )
        return self._results[name]

    def _get(
        self, request: srv.GetCalibration.Request, response: srv.GetCalibration.Response
    ) -> None:
        if request.number:
            entry = self._store.numbered(request.number)
            name, result = entry.name, entry.load()
        else:
            name = request.name or next(reversed(self._results), "")
            result = self._in_force(name)
        response.message, response.calibration = name, convert.to_calibration(result)

    def _compensate(
        self, request: srv.Compensate.Request, response: srv.Compensate.Response
    ) -> None:
        targets = compensate(
            self._in_force(request.region), convert.from_poses(request.targets, "targets")
        )
        convert.put_targets(request, response, targets)
        response.outside = targets.outside.tolist()
        for finding in outside_findings(targets, request.region):
            response.success, response.message = False, finding.message


def _identity(transform: TransformStamped) -> tuple[str, str, int]:
    return transform.header.frame_id, transform.child_frame_id, nanoseconds(transform.header.stamp)


def main() -> int:
    return process.run(Frames)
