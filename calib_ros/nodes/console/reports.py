"""The report of the run's result, or of a stored one."""

import asyncio
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sensor_msgs.msg import CompressedImage

import calib_ros.srv as srv
from calib_ros.capture.messages import nanoseconds
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.disk import read_text
from calib_ros.files.results import from_json, to_json
from calib_ros.files.store import Store
from calib_ros.nodes.common import convert
from calib_ros.nodes.common.thumbnails import Thumbnails, for_report
from calib_ros.nodes.common.topics import THUMBNAIL
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.run import Run
from calib_ros.report.page import write_report
from calib_ros.report.touches import with_touches


class Reports:
    def __init__(self, bridge: Bridge, run: Run, history: History, store: Path) -> None:
        self._run, self._history, self._store = run, history, Store(store)
        self._thumbnails = Thumbnails()
        hear = bridge.relay(self._thumbnails.hear)
        bridge.node.create_subscription(CompressedImage, THUMBNAIL, hear, 10)

    async def look(self) -> None:
        self._keep_thumbnails()

    async def page(self, number: int) -> str:
        """Of a stored result, or for 0 of the run's."""
        if number:
            return await asyncio.to_thread(self._stored_page, await self._history.get(number))
        solved = self._run.solved
        if solved is None or solved.result is None:
            raise CalibrationError("There is no result yet.")
        by_id = dict(zip([s.id for s in self._run.samples], self._keep_thumbnails(), strict=True))
        thumbnails = [by_id.get(identifier, b"") for identifier in solved.ids]
        before = self._history.replaced_by(solved.result)
        return await asyncio.to_thread(_page, solved.result, before, thumbnails)

    def _keep_thumbnails(self) -> list[bytes]:
        samples = self._run.samples
        return self._thumbnails.keep((s.sensor_frame, nanoseconds(s.stamp)) for s in samples)

    def _stored_page(self, stored: srv.GetCalibration.Response) -> str:
        """Only the frames node's own page has thumbnails, and that node may have another store."""
        with suppress(CalibrationError):
            entry = self._store.numbered(stored.number)
            if to_json(entry.load()) == stored.calibration.json:
                return read_text(entry.path.with_suffix(".html"))
        result = from_json(stored.calibration.json, f"result {stored.number}")
        touches = [convert.from_touch(touch) for touch in stored.touches]
        return with_touches(_page(result, None, []), touches)


def _page(result: Result, before: Result | None, thumbnails: Sequence[bytes]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        write_report(result, path, before, images=for_report(result, thumbnails))
        return path.read_text(encoding="utf-8")
