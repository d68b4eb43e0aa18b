"""A subscription that follows its publishers' type and quality of service."""

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.topic_endpoint_info import TopicEndpointInfo

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common import process
from calib_ros.nodes.common.batches import batched, drain

_LOOK_PERIOD = 0.2


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise CalibrationError(
            f"{type_name} is not installed here: source the workspace that holds {package}"
        ) from None


def is_reliable(publishers: Collection[TopicEndpointInfo]) -> bool:
    return all(item.qos_profile.reliability == ReliabilityPolicy.RELIABLE for item in publishers)


def matching_qos(publishers: Collection[TopicEndpointInfo], depth: int) -> QoSProfile:
    """The strongest profile that hears all of them.

    Best effort hears a reliable publisher too, but loses a large message with any one fragment.
    """
    qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    if is_reliable(publishers):
        qos.reliability = ReliabilityPolicy.RELIABLE
        durabilities = {item.qos_profile.durability for item in publishers}
        if durabilities == {DurabilityPolicy.TRANSIENT_LOCAL}:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return qos


class MatchedSubscription:
    """Subscribes once something publishes one of ``types``, and anew if a driver comes back changed.

    Messages of the ``batched_types`` wait for ``drain``.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Collection[str],
        callback: Callable[[Any], None],
        depth: int,
        batched_types: Collection[str] = (),
    ) -> None:
        self.topic, self.type_name = topic, ""
        self.offered: list[str] = []  # The types that are published on it.
        self.trouble = ""  # Why what is published cannot be read.
        self._node, self._types, self._callback = node, types, callback
        self._depth, self._batched_types = depth, batched_types
        self._subscription: Subscription | None = None
        self._qos: QoSProfile | None = None
        self._match()
        process.every(node, _LOOK_PERIOD, self._match)

    def is_published(self) -> bool:
        return bool(self._node.count_publishers(self.topic))

    def is_best_effort(self) -> bool:
        return self._qos is not None and self._qos.reliability == ReliabilityPolicy.BEST_EFFORT

    def drain(self) -> None:
        if self._subscription is not None:
            drain(self._subscription)

    def _match(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.offered = offered = [item.topic_type for item in publishers]
        readable = [name for name in (self.type_name, *self._types) if name in offered]
        self.trouble = ""
        if readable:
            qos = matching_qos([p for p in publishers if p.topic_type == readable[0]], self._depth)
            if readable[0] != self.type_name or qos != self._qos:
                self._subscribe(readable[0], qos)
        elif offered:
            known = ", ".join(name.split("/")[-1] for name in self._types)
            self.trouble = f"{self.topic} carries {offered[0]}, not one of {known}"

    def _subscribe(self, type_name: str, qos: QoSProfile) -> None:
        try:
            kind = message_class(type_name)
        except CalibrationError as error:
            self.trouble = f"{self.topic} cannot be read: {error}"
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._node.create_subscription(kind, self.topic, self._callback, qos)
        self.type_name, self._qos = type_name, qos
        if type_name in self._batched_types:
            batched(self._subscription)
