"""The parameters that fit a surveyed cell, and a config file of them."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from calib_ros.capture.markers import MARKER_TYPES, POSE_ARRAY
from calib_ros.capture.messages import SENSOR_TYPES, SIGNAL_TYPES, frame_name
from calib_ros.errors import CalibrationError
from calib_ros.geometry.frame_tree import lineage, prefixes
from calib_ros.geometry.urdf import read_links
from calib_ros.nodes.common.topics import DETECTION
from calib_ros.nodes.doctor.survey import CAMERA_INFO, JOINT_STATE, Survey, Topic, camera_topics

# How ROS-Industrial, UR and Franka end the names of these links, the likeliest first.
_FLANGES, _BASES = ("tool0", "flange", "link8"), ("base_link", "link0")


class _Dumper(yaml.SafeDumper):
    """Writes a text of several lines, such as a cell, as a block that can be read and edited."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


@dataclass
class Config:
    """Parameters by name. The detector's are empty if it is not needed."""

    collector: dict[str, Any] = field(default_factory=dict)
    detector: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        sections = {"/**": self.collector, "/**/detector": self.detector}
        document = {
            name: {"ros__parameters": values} for name, values in sections.items() if values
        }
        header = "# Written by calib_ros. Check every line; docs/nodes.md lists the parameters.\n"
        if not self.collector.get("cell"):
            header += (
                "# mount is eye-in-hand if the sensor rides on the flange, else eye-to-hand.\n"
            )
        if "target" in self.detector:
            header += "# Launch with detector:=true. It needs the SPEC of the target.\n"
        return header + yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def guess_config(survey: Survey) -> Config:
    config = Config({"mount": ""})
    robot = _guess_robot(survey, config.collector)
    sensor = _guess_sensor(survey, config, robot)
    if sensor and robot:
        config.collector["mount"] = guess_mount(survey, sensor, robot[0])
    if survey.controllers:
        # UR's driver offers both, and activates the scaled one.
        config.collector["controller"] = min(
            survey.controllers, key=lambda name: ("gripper" in name, "scaled" not in name)
        )
    config.collector |= {"allow_motion": False, "settle_time": 0.5}
    return config


def guess_mount(survey: Survey, sensor: str, flange: str) -> str:
    """From where tf has the sensor's frame now; nothing if that is not in the robot's tree."""
    above = lineage(survey.tree, sensor)
    if len(above) < 2 or above[-1] != lineage(survey.tree, flange)[-1]:
        return ""
    return "eye-in-hand" if any(frame in survey.moving for frame in above) else "eye-to-hand"


def tags_on_tf(survey: Survey) -> list[str]:
    """The frames that move in a camera's frame, as a detector's do."""
    return sorted(frame for frame in survey.moving if survey.tree[frame] in _cameras(survey))


def _guess_robot(survey: Survey, values: dict[str, Any]) -> list[str]:
    """Returns the tf frames from the flange up to the root."""
    joints = [topic for topic in survey.of_type(JOINT_STATE) if topic.messages]
    for name, topic in sorted(survey.topics.items()):
        if not (name.endswith("robot_description") and topic.messages and joints):
            continue
        with suppress(CalibrationError, AttributeError):
            parents, moving = read_links(topic.messages[0].data)
            if moving:
                base, flange = _ends(parents, moving)
                found = prefixes((base, flange), survey.frames)
                prefix = found[0] if len(found) == 1 else ""
                values |= {"base_frame": base, "flange_frame": flange, "frame_prefix": prefix}
                values["joint_states_topic"] = max(joints, key=lambda t: _fit(t, topic)).name
                values["robot_description_topic"] = name
                return lineage(survey.tree, prefix + flange)
    moving = {f for f in survey.moving if survey.tree[f] not in _cameras(survey)}
    if not moving:
        return []
    base, flange = _ends(survey.tree, moving)
    values |= {"base_frame": base, "flange_frame": flange, "robot_source": "tf"}
    return lineage(survey.tree, flange)


def _fit(joints: Topic, description: Topic) -> tuple[int, float]:
    """How many of its joints the URDF has, and then how fast they come."""
    names = {name for message in joints.messages for name in message.name}
    return sum(f'"{name}"' in description.messages[0].data for name in names), joints.stream.rate


def _ends(parents: dict[str, str], moving: set[str]) -> tuple[str, str]:
    """A base and a flange: by their usual names, or else the ends of the longest moving chain."""

    def joints(frame: str) -> int:
        return len(moving.intersection(lineage(parents, frame)))

    links = sorted(frame for frame in parents if joints(frame))
    named = [link for ending in _FLANGES for link in links if link.endswith(ending)]
    flange = named[0] if named else max(links, key=joints)
    fixed = [frame for frame in lineage(parents, flange) if not joints(frame)] or [flange]
    return next((frame for frame in fixed if frame.endswith(_BASES)), fixed[-1]), flange


def _cameras(survey: Survey) -> set[str]:
    """The frames that a detector could publish a target in."""
    infos = [topic.messages[0] for topic in survey.of_type(CAMERA_INFO) if topic.messages]
    optical = {frame for frame in survey.frames if "optical" in frame}
    return optical | {frame_name(info.header.frame_id) for info in infos}


def _guess_sensor(survey: Survey, config: Config, robot: list[str]) -> str:
    """Returns the sensor's frame. A driver's own poses of the robot are no readings."""
    values = config.collector
    readings = [
        topic
        for topic in survey.of_type(*set(SENSOR_TYPES) - set(SIGNAL_TYPES))
        if topic.messages and not _is_robots(_frame(topic), survey, robot)
    ]
    tags = tags_on_tf(survey)
    if readings:
        topic = min(
            readings, key=lambda t: (t.types[0] == POSE_ARRAY, "Detection" not in t.types[0])
        )
        values["sensor_topic"] = topic.name
        if topic.types[0] in MARKER_TYPES:
            values["marker_id"] = next(iter(topic.marker_ids()), "")
        return _frame(topic)
    if tags:
        values |= {"sensor_frame": survey.tree[tags[0]], "target_frame": tags[0]}
        return survey.tree[tags[0]]
    for topic in camera_topics(survey)[:1]:
        values["sensor_topic"] = DETECTION
        config.detector = {"image_topic": topic.name, "target": ""}
        return _frame(topic) if topic.messages else ""
    return ""


def _is_robots(frame: str, survey: Survey, robot: list[str]) -> bool:
    """UR's driver publishes its TCP in ``base``, which hangs beside the chain."""
    is_base = frame.endswith("base") and survey.tree.get(frame) in robot
    return frame in robot or is_base


def _frame(topic: Topic) -> str:
    return frame_name(topic.messages[0].header.frame_id)
