"""The frames node's services, and its store."""

from dataclasses import dataclass
from pathlib import Path

from rclpy.node import Node

import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.estimation.attachment import Attachment
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.result import Result
from calib_ros.files import journal
from calib_ros.files.attachments import attachment_text, load_attachment
from calib_ros.files.peers import load_any_result
from calib_ros.files.results import from_json
from calib_ros.files.robots import write_urdf
from calib_ros.files.store import Store, checked_name, store_folder
from calib_ros.geometry.placement import Link
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.frames.broadcaster import Broadcaster, InForce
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
        2.0,
        "Seconds for which the cell's tf tree must stay the same before a result is placed in it.",
    )
    free_frames: str = parameter(
        "", "Frames, with spaces between, that no driver gives a parent, and so are not waited for."
    )


class Frames(Node):
    def __init__(self) -> None:
        super().__init__("frames", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._store = Store(store_folder(settings.store, self.get_namespace()))
        self._tf = Broadcaster(self, settings.listen_time, settings.free_frames.split())
        self._load()
        if settings.file:
            result = check_publishable(load_any_result(Path(settings.file).expanduser()))
            self._tf.in_force["(file)"] = InForce(result, None)
        process.serve(self, srv.ApplyCalibration, "apply", self._apply, after=self._tf.settle)
        process.serve(self, srv.GetCalibration, "get", self._get)
        process.serve(self, srv.Compensate, "compensate", self._compensate)
        process.serve(self, srv.ListCalibrations, "list", self._list)
        process.serve(self, srv.CompareCalibrations, "compare", self._compare)
        process.serve(self, srv.RollBack, "roll_back", self._roll_back, after=self._tf.settle)

    def _load(self) -> None:
        for entry in self._store.current():
            try:
                item = InForce(check_publishable(entry.load()), entry.path)
            except CalibrationError as error:
                self.get_logger().error(f"'{entry.name}' is not published: {error}")
                continue
            self._recall_attachment(item, entry.path)
            self._tf.in_force[entry.name] = item
        names = ", ".join(self._tf.in_force) or "nothing yet"
        self.get_logger().info(f"stored in {self._store.folder}: {names}")

    def _recall_attachment(self, item: InForce, path: Path) -> None:
        try:
            attachment = load_attachment(path)
        except CalibrationError as error:
            attachment = None
            self.get_logger().warning(f"{error}. The result is attached anew")
        if attachment:
            item.attachment, item.is_attached = attachment, True
            item.saved = attachment_text(attachment)
        elif frames := journal.frames_read_from_tf(self._store.folder / journal.FILE_NAME):
            # That target is a detector's, which is silent until the target is in view.
            sensor, target = frames
            item.attachment = Attachment({target: Link(sensor, None)})

    def _put_in_force(self, name: str, result: Result) -> tuple[str, Path]:
        """Store the result, and only then publish it. Returns what was done, and its report."""
        earlier = self._tf.in_force.get(name)

        def beside(path: Path) -> None:
            write_report(result, path.with_suffix(".html"), earlier.result if earlier else None)
            if isinstance(result.details.get("urdf"), str):
                write_urdf(path.with_suffix(".urdf"), result.details["urdf"])

        self._tf.check_frames(check_publishable(result))
        path = self._store.add(name, result, beside).path
        item = self._tf.put_in_force(name, result, path)
        lines = [f"stored as {path}", *(f"published {placement}" for placement in item.placements)]
        if item.warning:
            lines.append(item.warning)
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
        response.report = str(report)
        response.published = self._tf.stamped(self._tf.in_force[name].placements)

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
        warnings = [item.warning for item in self._tf.in_force.values() if item.warning]
        response.message = "\n".join([history(self._store), *warnings])

    def _compare(
        self, request: srv.CompareCalibrations.Request, response: srv.CompareCalibrations.Response
    ) -> None:
        response.message, response.agree = compare(
            *(self._store.numbered(number).load() for number in (request.first, request.second))
        )

    def _in_force(self, name: str) -> Result:
        if name not in self._tf.in_force:
            names = ", ".join(self._tf.in_force) or "none"
            raise CalibrationError(
                f"no calibration is named {name[:80]!r}; those in force: {names}"
            )
        return self._tf.in_force[name].result

    def _get(
        self, request: srv.GetCalibration.Request, response: srv.GetCalibration.Response
    ) -> None:
        if request.number:
            entry = self._store.numbered(request.number)
            name, result = entry.name, entry.load()
        else:
            name = request.name or next(reversed(self._tf.in_force), "")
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


def main() -> int:
    return process.run("frames", Frames)
