"""A cell's sensors and targets as the Set up screen edits them: the YAML of the parameter ``cell``."""

from collections.abc import Collection, Iterator, Mapping
from itertools import count
from typing import Any

import yaml

from calib_ros.errors import CalibrationError
from calib_ros.files.cells import names_a_file, read_cell_setting
from calib_ros.files.yaml_text import parse_yaml
from calib_ros.geometry import checks
from calib_ros.solvers.cell.tree import MAX_FRAMES
from calib_ros.vision.targets import parse_target

# A page may set these and no others. The keys that name a file are left as they were given.
_KEYS = ("name", "parent", "target", "marker_id", "board")
_ROBOT_WORDS = ("base", "flange")

Entry = dict[str, Any]


def spec_trouble(spec: str) -> str:
    """What is wrong with a target's SPEC, if anything."""
    try:
        parse_target(spec)
    except CalibrationError as error:
        return str(error) if spec else "Choose the target."
    return ""


class CellForm:
    """``frames`` holds each frame's entry, as docs/cell.md lists the keys."""

    def __init__(self, setting: str, robot_frames: Collection[str] = ()) -> None:
        self.reserved = {*_ROBOT_WORDS, *robot_frames}  # No sensor or target gets these names.
        if names_a_file(setting):
            raise CalibrationError(f"this cell is described in {setting}: edit it there")
        self._document: dict[str, Any] = {"frames": {}}
        if setting:
            read_cell_setting(setting)  # Refuses what is no cell.
            self._document = parse_yaml(setting, "parameter cell")
        self.frames: dict[str, Entry] = {
            str(name): dict(entry) if isinstance(entry, Mapping) else {"parent": entry}
            for name, entry in self._document["frames"].items()
        }

    def text(self) -> str:
        document = self._document | {"frames": self.frames}
        return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=2**20)

    @property
    def sensors(self) -> dict[str, Entry]:
        return {name: e for name, e in self.frames.items() if "topic" in e or "tf" in e}

    @property
    def targets(self) -> dict[str, Entry]:
        return {name: entry for name, entry in self.frames.items() if name not in self.sensors}

    def topics_of(self, sensor: str) -> list[str]:
        return checks.as_texts(self.frames[sensor].get("topic", []), "topic")

    def add(self, name: str, **entry: Any) -> str:
        """Returns the name, which gets a number if it is taken."""
        if len(self.frames) >= MAX_FRAMES:
            raise CalibrationError(f"a cell has {MAX_FRAMES} frames at most")
        name = next(free for free in _numbered(name) if free not in (*self.frames, *self.reserved))
        self.frames[name] = {"parent": "", **entry}
        return name

    def remove(self, name: str) -> None:
        self._entry(name)
        del self.frames[name]
        self._refer(name, "")

    def change(self, name: str, key: str, value: str) -> None:
        """An empty value leaves the key out."""
        entry = self._entry(name)
        if checks.one_of(key, "the key", _KEYS) == "name":
            self._rename(name, value)
        elif key == "target" and value:
            entry[key] = checks.one_of(value, key, self.targets)
        elif value or key == "parent":
            entry[key] = value
        else:
            entry.pop(key, None)

    def change_tf_target(self, sensor: str, frame: str, target: str) -> None:
        """Say which target a detector's frame on tf is."""
        frames = self._entry(sensor).get("tf", {})
        checks.one_of(frame, "the frame", list(frames.values()))
        checks.one_of(target, "target", self.targets)
        if frames.get(target, frame) != frame:
            raise CalibrationError(f"'{sensor}' sees '{target}' already, as '{frames[target]}'")
        self.frames[sensor]["tf"] = {target if f == frame else t: f for t, f in frames.items()}

    def lack(self) -> str:
        """What must still be chosen. The doctor checks the rest against the running cell."""
        if not self.sensors:
            return "Add a sensor."
        if not self.targets:
            return "Add a target."
        for name, entry in self.frames.items():
            if not entry.get("parent"):
                return f"Choose what carries '{name}'."
            if "board" in entry and (trouble := spec_trouble(str(entry["board"]))):
                return f"'{name}': {trouble}"
        return ""

    def _entry(self, name: str) -> Entry:
        return self.frames[checks.one_of(name, "the frame", self.frames)]

    def _rename(self, old: str, new: str) -> None:
        if new == old:
            return
        if not new or " " in new:
            raise CalibrationError("a frame needs a name without spaces")
        if new in (*self.frames, *self.reserved):
            raise CalibrationError(f"the name '{new}' is taken")
        self.frames = {new if name == old else name: entry for name, entry in self.frames.items()}
        self._refer(old, new)

    def _refer(self, old: str, new: str) -> None:
        """The other entries follow a frame's new name, or forget it if that is empty."""
        for entry in self.frames.values():
            if entry.get("parent") == old:
                entry["parent"] = new
            if entry.get("target") == old:
                del entry["target"]
                entry |= {"target": new} if new else {}
            if old in entry.get("tf", {}):
                frame = entry["tf"].pop(old)
                entry["tf"] |= {new: frame} if new else {}


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}_{number}" for number in count(2))
