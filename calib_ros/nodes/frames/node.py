"""The frames node's services, and its store."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from rclpy.node import Node

import calib_ros.srv as srv
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.attachment import Attachment, result_frames
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.result import Result
from calib_ros.files import journal
from calib_ros.files.attachments import attachment_text, load_attachment
from calib_ros.files.holds import Hold, load_hold, save_hold
from calib_ros.files.peers import load_any_result
from calib_ros.files.results import from_json
from calib_ros.files.store import Entry, Store, checked_name, store_folder
from calib_ros.files.touches import add_touch, load_touches
from calib_ros.geometry.placement import Link
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.common.thumbnails import for_report
from calib_ros.nodes.frames.broadcaster import Broadcaster, InForce
from calib_ros.nodes.frames.guard import LENS, URDF, Guard, Stored
from calib_ros.nodes.frames.parts import write_parts
from calib_ros.nodes.frames.running import Running
from calib_ros.report.comparison import compare, history
from calib_ros.report.page import write_report
from calib_ros.report.touches import show_touches
from calib_ros.solvers.compensation.model import compensate, outside_findings
from calib_ros.solvers.prediction import predict_miss
from calib_ros.solvers.prerequisites import Prerequisites

_ASSUMED = {"": (), URDF: (URDF,), LENS: (LENS,), "both": (URDF, LENS)}
_Change: TypeAlias = "srv.ApplyCalibration.Request | srv.RollBack.Request"
_Changed: TypeAlias = "srv.ApplyCalibration.Response | srv.RollBack.Response"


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
    assume_loaded: str = parameter(
        "", "Publish without checking that a result's corrected URDF or lens is running.", _ASSUMED
    )
    robot_description_topic: str = parameter(
        "", "The running URDF; empty for any topic that ends in robot_description."
    )


class Frames(Node):
    def __init__(self) -> None:
        super().__init__("frames", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._store = Store(store_folder(settings.store, self.get_namespace()))
        self._tf = Broadcaster(self, settings.listen_time, settings.free_frames.split())
        topic = settings.robot_description_topic
        self._running = Running(
            self, topic and process.resolved(self, "robot_description_topic", topic)
        )
        assumed = _ASSUMED[settings.assume_loaded]
        self._guard = Guard(self, self._tf, self._running, assumed, self._recall)
        self._load()
        if settings.file:
            result = check_publishable(load_any_result(Path(settings.file).expanduser()))
            self._guard.resume("(file)", Stored(result, Prerequisites.of(result)))
        process.serve(self, srv.ApplyCalibration, "apply", self._apply, after=self._prepare)
        process.serve(self, srv.GetCalibration, "get", self._get)
        process.serve(self, srv.Compensate, "compensate", self._compensate)
        process.serve(self, srv.ListCalibrations, "list", self._list)
        process.serve(self, srv.CompareCalibrations, "compare", self._compare)
        process.serve(self, srv.RollBack, "roll_back", self._roll_back, after=self._prepare)
        process.serve(self, srv.PredictMiss, "predict_miss", self._predict_miss, slow=True)
        process.serve(self, srv.StoreTouch, "store_touch", self._store_touch)

    def _load(self) -> None:
        for entry in self._store.current():
            try:
                stored = self._stored(entry)
            except CalibrationError as error:
                self.get_logger().error(f"'{entry.name}' is not published: {error}")
                continue
            try:
                if stored.hold.waiting and stored.hold.stand_in:
                    stored.stand_in = self._stored(self._store.numbered(stored.hold.stand_in))
            except CalibrationError as error:
                self.get_logger().error(f"nothing stands in for '{entry.name}': {error}")
            self._guard.resume(entry.name, stored)
        names = ", ".join(self._guard.newest) or "nothing yet"
        self.get_logger().info(f"stored in {self._store.folder}: {names}")

    def _stored(self, entry: Entry) -> Stored:
        result, hold = check_publishable(entry.load()), Hold()
        try:
            hold = load_hold(entry.path)
        except CalibrationError as error:
            self.get_logger().warning(str(error))
        return Stored(result, Prerequisites.of(result), entry.path, hold)

    def _recall(self, stored: Stored) -> InForce:
        """A result that has yet to be published takes over its stand-in's place in the tree."""
        item, earlier = InForce(stored.result, stored.path), stored.stand_in
        if earlier and result_frames(earlier.result) == result_frames(stored.result):
            assert earlier.path is not None
            self._recall_attachment(item, earlier.path)
            item.saved = ""
        elif stored.path:
            self._recall_attachment(item, stored.path)
        return item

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

    def _requested(self, request: _Change) -> tuple[str, Result, str]:
        """The name, the result, and the first line of the response."""
        if isinstance(request, srv.ApplyCalibration.Request):
            result = from_json(request.json, "json")
            name = request.name or str(result.settings.get("region") or result.kind)
            return checked_name(name), result, ""
        if request.number:
            entry = self._store.numbered(request.number)
        else:
            newest = self._store.in_force(request.name)
            earlier = [entry for entry in self._store.history() if entry.name == newest.name][:-1]
            if not earlier:
                raise CalibrationError(f"'{newest.name}' has no earlier result")
            entry = earlier[-1]
        return entry.name, entry.load(), f"number {entry.number} is in force again\n"

    async def _prepare(self, request: _Change) -> None:
        await self._tf.settle()
        with suppress(Exception):  # The answer meets the same fault, and reports it.
            await self._guard.hear_out(Prerequisites.of(self._requested(request)[1]))

    def _put_in_force(self, request: _Change, response: _Changed) -> tuple[str, Path]:
        """Store the result, and only then publish it. Returns its name and its report."""
        name, result, opening = self._requested(request)
        self._tf.check_frames(check_publishable(result))
        earlier, needs = self._guard.newest.get(name), Prerequisites.of(result)
        hold, remarks = self._guard.hold_for(name, needs, request.force), list[str]()

        before = earlier.result if earlier else None
        images = for_report(result, [bytes(m.data) for m in getattr(request, "thumbnails", ())])

        def beside(path: Path) -> None:
            write_report(result, path.with_suffix(".html"), before, images=images)
            remarks.extend(write_parts(path, result, needs, self._running))
            if hold != Hold():
                save_hold(path, hold)

        path = self._store.add(name, result, beside).path
        self._guard.apply(name, stored := Stored(result, needs, path, hold))
        response.waits_for = self._guard.waits_for(stored)
        lines = [f"{opening}stored as {path}"]
        if not response.waits_for:
            item = self._tf.in_force[name]
            lines += [*(f"published {placement}" for placement in item.placements), item.warning]
        report = path.with_suffix(".html")
        lines += [*self._guard.remarks(name), *remarks, f"report: {report}"]
        response.message = "\n".join(filter(None, lines))
        return name, report

    def _apply(
        self, request: srv.ApplyCalibration.Request, response: srv.ApplyCalibration.Response
    ) -> None:
        name, report = self._put_in_force(request, response)
        response.report = str(report)
        if not response.waits_for:
            response.published = self._tf.stamped(self._tf.in_force[name].placements)

    def _roll_back(self, request: srv.RollBack.Request, response: srv.RollBack.Response) -> None:
        self._put_in_force(request, response)

    def _list(
        self, _: srv.ListCalibrations.Request, response: srv.ListCalibrations.Response
    ) -> None:
        entries, current = self._store.history(), self._store.current()
        response.numbers, response.names = [e.number for e in entries], [e.name for e in entries]
        response.in_force = [entry in current for entry in entries]
        warnings = [item.warning for item in self._tf.in_force.values() if item.warning]
        warnings += [line for name in self._guard.newest for line in self._guard.remarks(name)]
        response.message = "\n".join([history(self._store), *warnings])

    def _compare(
        self, request: srv.CompareCalibrations.Request, response: srv.CompareCalibrations.Response
    ) -> None:
        response.message, response.agree = compare(
            *(self._store.numbered(number).load() for number in (request.first, request.second))
        )

    def _in_force(self, name: str) -> Stored:
        if name not in self._guard.newest:
            names = ", ".join(self._guard.newest) or "none"
            raise CalibrationError(
                f"no calibration is named {name[:80]!r}; those in force: {names}"
            )
        return self._guard.newest[name]

    def _published(self, name: str) -> Stored:
        self._in_force(name)
        if (stored := self._guard.on_tf(name)) is None:
            raise CalibrationError("\n".join(self._guard.remarks(name)) or f"'{name}' is not on tf")
        return stored

    def _get(
        self, request: srv.GetCalibration.Request, response: srv.GetCalibration.Response
    ) -> None:
        path: Path | None
        if request.number:
            entry = self._store.numbered(request.number)
            name, result, path = entry.name, entry.load(), entry.path
        else:
            name = request.name or next(reversed(self._guard.newest), "")
            stored = self._published(name) if request.published else self._in_force(name)
            result, path = stored.result, stored.path
        response.message, response.calibration = name, convert.to_calibration(result)
        if (newest := self._guard.newest.get(name)) and newest.path == path:
            response.waits_for = self._guard.waits_for(newest)
        if path:
            response.number = int(path.stem)
            try:
                response.touches = [convert.to_touch(touch) for touch in load_touches(path)]
            except CalibrationError as error:
                self.get_logger().warning(str(error))

    def _predict_miss(
        self, request: srv.PredictMiss.Request, response: srv.PredictMiss.Response
    ) -> None:
        if bool(request.targets) == bool(request.positions):
            raise CalibrationError("give either targets or positions")
        targets = (
            convert.from_poses(request.targets, "targets")
            if request.targets
            else convert.from_points(request.positions, "positions")
        )
        result = self._published(request.name or "hand-eye").result
        tip, sensor = list(request.tool_tip) or None, request.sensor or None
        misses = predict_miss(result, targets, tool_tip=tip, sensor=sensor)
        response.misses_m, reached = misses.tolist(), misses[np.isfinite(misses)]
        parts = [f"the largest miss is {words.mm(reached.max())}"] if len(reached) else []
        if len(reached) < len(misses):
            parts.append(
                f"{len(misses) - len(reached)} of {len(misses)} are out of the arm's reach, or unseen"
            )
        response.message = "; ".join(parts)

    def _store_touch(
        self, request: srv.StoreTouch.Request, response: srv.StoreTouch.Response
    ) -> None:
        if not request.number:
            raise CalibrationError("a result from the parameter file has no place in the store")
        entry = self._store.numbered(request.number)
        response.message = f"stored in {add_touch(entry.path, convert.from_touch(request.touch))}"
        try:
            show_touches(entry.path)
        except CalibrationError as error:
            self.get_logger().warning(
                f"the touch test is stored, but is not in the report: {error}"
            )

    def _compensate(
        self, request: srv.Compensate.Request, response: srv.Compensate.Response
    ) -> None:
        targets = compensate(
            self._in_force(request.region).result, convert.from_poses(request.targets, "targets")
        )
        convert.put_targets(request, response, targets)
        response.outside = targets.outside.tolist()
        for finding in outside_findings(targets, request.region):
            response.success, response.message = False, finding.message


def main() -> int:
    return process.run("frames", Frames)
