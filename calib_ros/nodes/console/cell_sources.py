"""What a running cell offers as sensors, and the entries that each one adds to the form."""

from typing import Any

from calib_ros.capture.markers import MARKER_TYPES, POSE_ARRAY
from calib_ros.capture.messages import IMAGE_TYPES, camera_info_beside, frame_name
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.cell_sampling import READING_TYPES
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.common.topics import DETECTION, TARGET_POSE
from calib_ros.nodes.console.cell_form import CellForm, spec_trouble
from calib_ros.nodes.doctor.cell import ONE_FRAME
from calib_ros.nodes.doctor.guess import guess_mount, tags_on_tf
from calib_ros.nodes.doctor.survey import Survey, Topic, camera_topics

_ON_TF = "tf:"  # Before a frame's name, which could also be a topic's.


class CellSources:
    """``settings`` name the robot's frames."""

    def __init__(
        self, form: CellForm, survey: Survey, namespace: str, settings: Parameters
    ) -> None:
        self._form, self._survey, self._namespace = form, survey, namespace
        self._flange_on_tf = settings.frame_prefix + settings.flange_frame
        # A URDF may have links that are named base and flange, and are not these.
        self._base, self._flange = "base", "flange"
        if settings.robot_source == "joint_states":
            self._base, self._flange = settings.base_frame, settings.flange_frame

    def described(self) -> dict[str, Any]:
        """The form as the page draws it."""
        form = self._form
        sensors = [
            {
                "name": name,
                "parent": entry.get("parent", ""),
                "target": entry.get("target", ""),
                "topics": form.topics_of(name),
                "gives": sorted({self._gives(topic) for topic in form.topics_of(name)}),
                "tf": [[str(frame), str(target)] for target, frame in entry.get("tf", {}).items()],
            }
            for name, entry in form.sensors.items()
        ]
        targets = [
            {key: str(entry.get(key, "")) for key in ("parent", "marker_id", "board")}
            | {"name": name, "is_valid": not spec_trouble(str(entry.get("board", "")))}
            for name, entry in form.targets.items()
        ]
        return {
            "sensors": sensors,
            "targets": targets,
            "unused": list(self._unused().items()),
            "base": self._base,
            "flange": self._flange,
        }

    def add_sensor(self, source: str) -> None:
        """With the targets that it is seen to read, and its parent if tf tells it."""
        checks.one_of(source, "the sensor", self._unused())
        if source.startswith(_ON_TF):
            frame = source.removeprefix(_ON_TF)
            entry = self._form.frames[self._sensor(self._survey.tree[frame])]
            # The detector goes on publishing its own frame, so the result's needs another name.
            entry.setdefault("tf", {})[self._form.add("target")] = frame
            return
        topic = self._survey.topics[source]
        sensor = self._sensor(self._frame_of(topic))
        topics = [*self._form.topics_of(sensor), source]
        if [self._gives(name) for name in topics].count("images") > 1:
            raise CalibrationError(f"the frame '{sensor}' has images already: {ONE_FRAME}")
        self._form.frames[sensor]["topic"] = topics if len(topics) > 1 else source
        self._add_targets(sensor, topic)

    def _unused(self) -> dict[str, str]:
        """Each source that no sensor has yet, and its words for the list."""
        form, survey = self._form, self._survey
        names = [
            DETECTION,
            TARGET_POSE,
            *(t for name in form.sensors for t in form.topics_of(name)),
        ]
        taken = {absolute(name, self._namespace) for name in names}
        frames = {
            frame for entry in form.sensors.values() for frame in entry.get("tf", {}).values()
        }
        readings = [
            t for t in survey.of_type(*READING_TYPES) if self._frame_of(t) not in form.reserved
        ]
        topics = [*camera_topics(survey), *sorted(readings, key=lambda t: t.types[0] == POSE_ARRAY)]
        offered = {t.name: f"{t.name} ({t.short_type})" for t in topics if t.name not in taken}
        for tag in tags_on_tf(survey):
            if tag not in frames:
                offered[_ON_TF + tag] = f"'{tag}' in '{survey.tree[tag]}' (tf)"
        return offered

    def _gives(self, name: str) -> str:
        topic = self._survey.topics.get(absolute(name, self._namespace))
        if topic and topic.types[0] in IMAGE_TYPES:
            return "images"
        return "markers" if topic and topic.types[0] in MARKER_TYPES else "readings"

    def _frame_of(self, topic: Topic) -> str:
        """Its messages' frame. A silent topic is named after itself, until the doctor hears it."""
        info = self._survey.topics.get(camera_info_beside(topic.name))
        is_image = topic.types[0] in IMAGE_TYPES
        messages = [*topic.messages, *(info.messages if info and is_image else [])]
        frames = [frame_name(message.header.frame_id) for message in messages]
        return next(filter(None, frames), topic.name.strip("/").replace("/", "_"))

    def _sensor(self, frame: str) -> str:
        if frame in self._form.sensors:
            return frame
        mount = guess_mount(self._survey, frame, self._flange_on_tf)
        parents = {"eye-in-hand": self._flange, "eye-to-hand": self._base, "": ""}
        return self._form.add(frame, parent=parents[mount])

    def _add_targets(self, sensor: str, topic: Topic) -> None:
        form, kind = self._form, topic.types[0]
        targets = form.targets.values()
        if kind in IMAGE_TYPES:
            if not any("board" in entry for entry in targets) and "board" not in form.targets:
                form.add("board")
        elif kind in MARKER_TYPES:
            known = {str(entry.get("marker_id")) for entry in targets}
            for number in topic.marker_ids():
                if number not in known:
                    form.add(f"marker_{number}", marker_id=number)
        elif named := {frame_name(getattr(m, "child_frame_id", "")) for m in topic.messages} - {""}:
            for name in sorted(named - set(form.frames)):
                form.add(name)
        elif "target" not in form.frames[sensor]:  # A shared one is for the operator to choose.
            form.frames[sensor]["target"] = form.add("target")
