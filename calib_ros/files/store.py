"""The folder of applied results: ``NAME/000001.json`` and so on, the highest number in force.

Numbers run across all names, so they also say which result is the newest. Nothing is ever
overwritten, and a file appears whole or not at all.
"""

import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.disk import make_folder, read_text, write_whole
from calib_ros.files.results import load_result, to_json

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


@dataclass(frozen=True)
class Entry:
    name: str
    number: int
    path: Path

    def applied(self) -> str:
        """When, in local time. A file that was put here by hand has only its own date."""
        try:
            when = datetime.fromisoformat(json.loads(read_text(self.path))["applied"]).astimezone()
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            when = datetime.fromtimestamp(self.path.lstat().st_mtime)
        return f"{when:%Y-%m-%d %H:%M}"

    def load(self) -> Result:
        return load_result(self.path)


def store_folder(setting: str, namespace: str) -> Path:
    """The folder that a parameter names, or else the namespace's own."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros", "calib_ros")
    return Path(
        os.path.expanduser(setting or home / (namespace.strip("/").replace("/", ".") or "root"))
    )


def checked_name(name: str) -> str:
    """A name that is safe as a folder's."""
    if not _NAME.fullmatch(name):
        raise CalibrationError(
            f"{name[:80]!r} cannot name a calibration: use up to 64 letters, digits, _ and -"
        )
    return name


@dataclass(frozen=True)
class Store:
    folder: Path

    def history(self) -> list[Entry]:
        """Every result that was applied, oldest first."""
        entries = [
            Entry(path.parent.name, int(path.stem), path)
            for path in self.folder.glob("*/*.json")
            if re.fullmatch("[0-9]{1,9}", path.stem) and _NAME.fullmatch(path.parent.name)
        ]
        return sorted(entries, key=lambda entry: (entry.number, entry.name))

    def current(self) -> list[Entry]:
        """The result in force under each name, oldest first."""
        newest = {entry.name: entry for entry in self.history()}
        return sorted(newest.values(), key=lambda entry: entry.number)

    def in_force(self, name: str) -> Entry:
        """The result in force under that name, or the newest of all for no name."""
        entries = [entry for entry in self.current() if name in ("", entry.name)]
        if not entries:
            names = ", ".join(entry.name for entry in self.current()) or "none"
            raise CalibrationError(
                f"no calibration is named {name[:80]!r}; those in force: {names}"
            )
        return entries[-1]

    def numbered(self, number: int) -> Entry:
        for entry in self.history():
            if entry.number == number:
                return entry
        raise CalibrationError(f"no stored calibration has the number {number}")

    def add(
        self, name: str, result: Result, beside: Callable[[Path], None] = lambda path: None
    ) -> Entry:
        """``beside`` writes what belongs with the result. The result comes last, and settles it."""
        number = max((entry.number for entry in self.history()), default=0) + 1
        entry = Entry(name, number, self.folder / checked_name(name) / f"{number:06d}.json")
        make_folder(entry.path.parent)
        with suppress(OSError):  # What an interrupted attempt left.
            for path in [
                *entry.path.parent.glob(".*.partial"),
                *self.folder.glob(f"*/{entry.path.stem}.*"),
            ]:
                if path.suffix != ".json":
                    path.unlink()
        beside(entry.path)
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        write_whole(entry.path, to_json(result, applied=now))
        return entry
