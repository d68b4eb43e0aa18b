"""The choices on the Set up screen, and the config that they make."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cv2
import yaml

from calib_ros.capture.cell import CellPlan
from calib_ros.capture.kinds import KINDS
from calib_ros.errors import CalibrationError
from calib_ros.files.cells import names_a_file, read_cell_setting
from calib_ros.geometry import checks
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.collector.requests import parse_options
from calib_ros.nodes.common.parameters import checked
from calib_ros.nodes.common.topics import DETECTION
from calib_ros.nodes.console.cell_form import CellForm, spec_trouble
from calib_ros.nodes.console.options import Option, options_of, request_fields
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.guess import Config
from calib_ros.vision import printable
from calib_ros.vision.targets import parse_target

# A page may set these and no others: none is a path, and none allows or bounds a motion.
COLLECTOR_CHOICES = (
    *("kind", "mount", "robot_source", "base_frame", "flange_frame", "frame_prefix"),
    *("joint_states_topic", "robot_description_topic", "controller"),
    *("sensor_topic", "marker_id", "sensor_frame", "target_frame", "label_topic"),
    *("settle_time", "new_distance", "contact_force", "contact_range"),
)
DETECTOR_CHOICES = ("image_topic", "camera_info_topic", "target", "raw", "rectified")
SOURCES = ("camera", "topic", "tf", "none")
_PREVIEW_SIDE = 300


def reads_clouds(kind: str) -> bool:
    return Parameters(kind=kind).reads_clouds


def check_choice(name: str, value: Any) -> None:
    checks.one_of(name, "the choice", ("source", *COLLECTOR_CHOICES, *DETECTOR_CHOICES))
    if name == "source":
        checks.one_of(value, name, SOURCES)
    else:
        checked(Parameters if name in COLLECTOR_CHOICES else DetectorParameters, {name: value})


@dataclass(frozen=True)
class Draft:
    """A ``basis`` with the operator's ``choices``, solver ``options`` and ``cell`` on top."""

    basis: Config
    choices: Mapping[str, Any]
    options: Mapping[str, Any]
    cell: str = ""

    def values(self) -> dict[str, Any]:
        """Every choice as the page shows it."""
        collector = checked(Parameters, self.basis.collector)
        detector = checked(DetectorParameters, {"image_topic": "", **self.basis.detector})
        values = {name: getattr(collector, name) for name in COLLECTOR_CHOICES}
        values |= {name: getattr(detector, name) for name in DETECTOR_CHOICES}
        values |= {"source": self._source_of(collector), **self.choices}
        if reads_clouds(values["kind"]):
            values["source"] = "topic"
            if values["sensor_topic"] == DETECTION:
                values["sensor_topic"] = ""
        if values["kind"] == "cell":
            values["source"] = "cell"
        return values

    def cell_setting(self) -> str:
        """The parameter ``cell``, whichever kind is chosen."""
        given = str(self.basis.collector.get("cell", ""))
        return given if names_a_file(given) else self.cell or given

    def has_changes(self) -> bool:
        is_cell = self.values()["source"] == "cell"
        return bool(self.choices or self.options or (is_cell and self.cell))

    def plan(self) -> CellPlan:
        """An empty one for another kind, or for a cell that cannot be read."""
        with suppress(CalibrationError):
            if self.values()["kind"] == "cell" and self.cell_setting():
                return read_cell_setting(self.cell_setting())
        return CellPlan()

    def has_images(self) -> bool:
        """Whether the detector is needed."""
        return self.values()["source"] == "camera" or bool(self.plan().boards)

    def _source_of(self, collector: Parameters) -> str:
        if collector.sensor_topic.rpartition("/")[2] == DETECTION and self.basis.detector:
            return "camera"
        if collector.sensor_topic:
            return "topic"
        if collector.sensor_frame and collector.target_frame:
            return "tf"
        return "topic" if KINDS[collector.kind].needs_sensor else "none"

    def offered_options(self) -> dict[str, Option]:
        return options_of(self.values()["kind"], self.has_images())

    def option_values(self) -> dict[str, Any]:
        """Those of another kind are left out."""
        values = self.values()
        merged = parse_options(self.basis.collector.get("options", ""), "options")
        merged |= self.options
        fields = set(request_fields(values["kind"]))
        if "mount" in self.choices:
            fields.discard("mount")
        if not self.has_images():
            fields.discard("fit_intrinsics")
        return {name: item for name, item in merged.items() if name in fields and item is not None}

    def config(self) -> Config:
        values, options = self.values(), self.option_values()
        source = values["source"]
        collector = self.basis.collector | {name: values[name] for name in COLLECTOR_CHOICES}
        collector["options"] = yaml.safe_dump(options, default_flow_style=True, width=2**20).strip()
        collector["allow_motion"] = False
        if source == "camera":
            collector["sensor_topic"] = DETECTION
        elif source != "topic":
            collector["sensor_topic"] = ""
        if source in ("none", "cell"):
            collector["sensor_frame"] = collector["target_frame"] = ""
        collector.pop("cell", None)
        if source == "cell":
            collector["cell"] = self.cell_setting()
        detector = self.basis.detector | {name: values[name] for name in DETECTOR_CHOICES}
        if source == "cell":  # With no target of its own, it takes the cell's.
            lens = {"target": "", "raw": values["raw"], "rectified": values["rectified"]}
            detector = lens if self.has_images() else {}
        elif source != "camera":  # The image is then only looked at.
            detector = {"image_topic": values["image_topic"]} if values["image_topic"] else {}
        return Config(collector, detector)

    def lack(self) -> str:
        """What must still be chosen before the nodes can start, if anything."""
        values = self.values()
        source = values["source"]
        if source == "cell":
            return self._cell_lack()
        if "mount" in request_fields(values["kind"]) and not values["mount"]:
            return "Choose the mount."
        if source == "none" and KINDS[values["kind"]].needs_sensor:
            return "This kind needs a sensor."
        if source == "topic" and not values["sensor_topic"]:
            return "Choose the sensor's topic."
        if source == "tf" and not (values["sensor_frame"] and values["target_frame"]):
            return "Choose the sensor's frame and the target's."
        if source == "camera" and not values["image_topic"]:
            return "Choose the camera's topic."
        return spec_trouble(values["target"]) if source == "camera" else ""

    def _cell_lack(self) -> str:
        try:
            return "" if names_a_file(self.cell_setting()) else CellForm(self.cell_setting()).lack()
        except CalibrationError as error:
            return str(error)

    def printed_target(self, name: str, as_pdf: bool) -> bytes:
        """The target, or a cell's of that name: to print, or else as a small PNG."""
        target = parse_target(self.plan().boards.get(name, "") if name else self.values()["target"])
        if as_pdf:
            return printable.pdf(target)[0]
        return cv2.imencode(".png", printable.picture(target, side=_PREVIEW_SIDE)[0])[1].tobytes()
