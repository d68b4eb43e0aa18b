"""What the operator has chosen but no other node keeps, on disk, so that a restart loses nothing."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from calib_ros.files.disk import read_text, write_whole

FILE_NAME = "console.json"


@dataclass
class Notes:
    choices: dict[str, Any] = field(default_factory=dict)  # On Set up, and not yet saved.
    chosen_options: dict[str, Any] = field(default_factory=dict)
    run_options: dict[str, Any] = field(default_factory=dict)  # Fixes and the like, for this run.
    label: str = ""
    progress: list[list[float]] = field(default_factory=list)  # Rows of a count and its sigma, m.
    applied: list[str] = field(default_factory=list)  # The samples that have been published.
    tip: list[float] = field(default_factory=list)  # In the flange frame, m.
    corner: int = 0  # Of the touch test.
    cell: str = ""  # The sensors and targets on Set up, if they are not yet saved.
    camera: str = ""  # The topic of the one among a cell's cameras that is looked at.
    touched: str = ""  # The one among a cell's targets that the touch test is of.


class Notebook:
    def __init__(self, store: Path) -> None:
        self._path, self.notes = store / FILE_NAME, Notes()
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            stored = json.loads(read_text(self._path))
            for item in fields(Notes):
                if type(stored[item.name]) is type(getattr(self.notes, item.name)):
                    setattr(self.notes, item.name, stored[item.name])
        self._written = json.dumps(asdict(self.notes))

    def save(self) -> None:
        text = json.dumps(asdict(self.notes))
        if text != self._written:
            self._written = text  # A full disk is reported once, not at every round.
            write_whole(self._path, text)
