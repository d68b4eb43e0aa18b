"""A few seconds of a running cell's graph and messages. It publishes nothing, and calls nothing."""

import math
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.action import get_action_server_names_and_types_by_node
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
from tf2_msgs.msg import TFMessage

from calib_ros.capture.cloud_reader import CLOUD_TYPES
from calib_ros.capture.markers import MARKER_TYPES
from calib_ros.capture.messages import IMAGE_TYPES, SENSOR_TYPES, frame_name, nanoseconds
from calib_ros.errors import CalibrationError
from calib_ros.geometry.timeline import SECOND
from calib_ros.nodes.common.client import Client
from calib_ros.nodes.common.subscriptions import is_reliable, matching_qos, message_class
from calib_ros.nodes.common.twins import SLOW_DISCOVERY

JOINT_STATE, CAMERA_INFO = "sensor_msgs/msg/JointState", "sensor_msgs/msg/CameraInfo"
STRING = "std_msgs/msg/String"
_TF_TOPICS = ("/tf", "/tf_static")
_LOOK_PERIOD = 0.25
_MOST_IMAGE_TOPICS = 3  # Each costs the cell's network a camera's whole bandwidth.
_DEPTH = 20


@dataclass
class Stream:
    """The stamps of one source. ``age`` is the least by which one lay behind this computer's clock."""

    stamps: list[int] = field(default_factory=list)
    age: float = math.inf

    def add(self, stamp: int) -> None:
        self.stamps.append(stamp)
        self.age = min(self.age, (time.time_ns() - stamp) / SECOND)

    @property
    def rate(self) -> float:
        """In hertz, by the stamps; 0 if they do not advance."""
        distinct = set(self.stamps)
        if len(distinct) < 2:
            return 0.0
        return (len(distinct) - 1) * SECOND / (max(distinct) - min(distinct))


@dataclass
class Topic:
    name: str
    types: list[str]
    is_reliable: bool
    is_latched: bool
    stream: Stream = field(default_factory=Stream)
    messages: list[Any] = field(default_factory=list)  # The last few.
    trouble: str = ""

    @property
    def short_type(self) -> str:
        return self.types[0].rpartition("/")[2]

    def marker_ids(self) -> list[str]:
        """Of a topic of markers: each id that was heard, in that order."""
        read = MARKER_TYPES[self.types[0]]
        with suppress(CalibrationError):
            return list(dict.fromkeys(marker.id for item in self.messages for marker in read(item)))
        return []


@dataclass
class Survey:
    seconds: float
    topics: dict[str, Topic] = field(default_factory=dict)  # Those that are published.
    parents: dict[str, list[str]] = field(default_factory=dict)  # All that each tf frame was given.
    moving: dict[str, Stream] = field(default_factory=dict)  # By child frame.
    nodes: list[str] = field(default_factory=list)
    services: list[str] = field(default_factory=list)
    controllers: list[str] = field(default_factory=list)

    def of_type(self, *types: str) -> list[Topic]:
        return [topic for _, topic in sorted(self.topics.items()) if topic.types[0] in types]

    @property
    def tree(self) -> dict[str, str]:
        return {child: parents[-1] for child, parents in self.parents.items()}

    @property
    def frames(self) -> set[str]:
        return set(self.parents).union(*self.parents.values())


def take_survey(client: Client, seconds: float, named: Collection[str]) -> Survey:
    """``named`` topics are listened to whatever they are, and each topic for ``seconds``."""
    survey, subscribed = Survey(seconds), set[str]()
    start, looked, end = time.monotonic(), 0.0, max(SLOW_DISCOVERY, seconds)
    while (now := time.monotonic() - start) < end:
        if now > looked + _LOOK_PERIOD:
            looked = now
            _list_topics(client.node, survey)
            for topic in _of_interest(survey, named):
                if topic.name not in subscribed:
                    subscribed.add(topic.name)
                    _subscribe(client.node, survey, topic)
                    end = max(end, min(now, 2 * SLOW_DISCOVERY) + seconds)
        client.executor.spin_once(timeout_sec=0.02)
    _list_nodes(client.node, survey)
    return survey


def _list_topics(node: Node, survey: Survey) -> None:
    for name, _ in node.get_topic_names_and_types():
        if publishers := node.get_publishers_info_by_topic(name):
            topic = survey.topics.setdefault(name, Topic(name, [], False, False))
            topic.types = sorted({item.topic_type for item in publishers})
            topic.is_reliable = is_reliable(publishers)
            topic.is_latched = (
                matching_qos(publishers, 1).durability == DurabilityPolicy.TRANSIENT_LOCAL
            )


def _of_interest(survey: Survey, named: Collection[str]) -> list[Topic]:
    topics = survey.of_type(JOINT_STATE, CAMERA_INFO, *SENSOR_TYPES)
    topics += [
        topic
        for name, topic in survey.topics.items()
        if name in (*named, *_TF_TOPICS) or name.endswith("robot_description")
    ]
    return topics if named else topics + camera_topics(survey)[:_MOST_IMAGE_TOPICS]


def camera_topics(survey: Survey) -> list[Topic]:
    """The images that a target could be found in, the likeliest first."""
    topics = [
        topic
        for topic in survey.of_type(*IMAGE_TYPES)
        if not any(word in topic.name.lower() for word in ("depth", "debug", "result"))
    ]
    return sorted(topics, key=lambda t: (t.types[0] != IMAGE_TYPES[0], "infra" in t.name))


def _subscribe(node: Node, survey: Survey, topic: Topic) -> None:
    try:
        kind = message_class(topic.types[0])
    except CalibrationError as error:
        topic.trouble = str(error)
        return
    depth = 1 if topic.types[0] in CLOUD_TYPES else 100
    qos = matching_qos(node.get_publishers_info_by_topic(topic.name), depth)
    if topic.name == "/tf_static":  # One volatile publisher must not hide the others' transforms.
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    hear = partial(_hear_tf, survey) if topic.name in _TF_TOPICS else _hear
    node.create_subscription(kind, topic.name, partial(hear, topic), qos)


def _hear(topic: Topic, message: Any) -> None:
    kept = 0 if topic.types[0] in CLOUD_TYPES else _DEPTH
    topic.messages = [message, *topic.messages[:kept]]
    if hasattr(message, "header"):
        topic.stream.add(nanoseconds(message.header.stamp))


def _hear_tf(survey: Survey, topic: Topic, message: TFMessage) -> None:
    for transform in getattr(message, "transforms", ()):
        parent, child = frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)
        if parent not in survey.parents.setdefault(child, []):
            survey.parents[child].append(parent)
        if topic.name == "/tf":
            survey.moving.setdefault(child, Stream()).add(nanoseconds(transform.header.stamp))


def _list_nodes(node: Node, survey: Survey) -> None:
    for name, namespace in node.get_node_names_and_namespaces():
        survey.nodes.append(f"{namespace.rstrip('/')}/{name}")
        with suppress(RuntimeError):  # It has just left.
            services = node.get_service_names_and_types_by_node(name, namespace)
            survey.services += [service for service, _ in services]
            survey.controllers += [
                action
                for action, types in get_action_server_names_and_types_by_node(
                    node, name, namespace
                )
                if "control_msgs/action/FollowJointTrajectory" in types
            ]
    survey.controllers = sorted(set(survey.controllers))
