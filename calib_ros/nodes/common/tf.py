"""The one seam to tf: tf2_ros where it is installed, else our frame tree and a latched topic."""

from collections.abc import Callable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from calib_ros.capture.messages import frame_name, nanoseconds, transform_vector
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import FrameTree, is_sound, route
from calib_ros.geometry.placement import Link
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND, Unavailable
from calib_ros.nodes.common.batches import MOST_WAITING, batched, drain
from calib_ros.nodes.common.process import LATCHED

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class _Tf2Backend:
    def __init__(self) -> None:
        self._buffer = tf2_ros.Buffer()
        self._static: dict[str, TransformStamped] = {}
        self._stamps: dict[str, int] = {}

    def listen(self, node: Node, sink: "Listener", depth: int) -> Subscription:
        self._listener = tf2_ros.TransformListener(sink, node, qos=QoSProfile(depth=depth))
        return self._listener.tf_sub

    def add(self, transform: TransformStamped, static: bool) -> None:
        child, stamp = transform.child_frame_id, nanoseconds(transform.header.stamp)
        if static:
            self._static[child] = transform
            self._buffer.set_transform_static(transform, "calib_ros")
            return
        if stamp < self._stamps.get(child, 0) - SECOND:
            # The clock jumped back, after which the buffer would refuse everything as old.
            self._stamps.clear()
            self._buffer.clear()
            for fixed in self._static.values():
                self._buffer.set_transform_static(fixed, "calib_ros")
        self._stamps[child] = stamp
        self._static.pop(child, None)
        self._buffer.set_transform(transform, "calib_ros")

    def newest(self, parent: str, child: str) -> int:
        return self.lookup(parent, child, None)[1]

    def lookup(self, parent: str, child: str, stamp: int | None) -> tuple[Array, int]:
        try:
            found = self._buffer.lookup_transform(
                parent, child, Time(nanoseconds=max(stamp or 0, 0))
            )
        except tf2_ros.TransformException as error:
            raise Unavailable(str(error)) from None
        return se3.from_vector(transform_vector(found.transform)), nanoseconds(found.header.stamp)


class _TreeBackend(FrameTree):
    def listen(self, node: Node, sink: "Listener", depth: int) -> Subscription:
        def forward(insert: Callable[[TransformStamped, str], None]) -> Callable[[TFMessage], None]:
            def callback(message: TFMessage) -> None:
                for transform in message.transforms:
                    insert(transform, "")

            return callback

        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(
            TFMessage, "/tf_static", forward(sink.set_transform_static), latched
        )
        return node.create_subscription(TFMessage, "/tf", forward(sink.set_transform), depth)

    def add(self, transform: TransformStamped, static: bool) -> None:
        stamp = None if static else nanoseconds(transform.header.stamp)
        self.set(*_frames(transform), transform_vector(transform.transform), stamp)


def _frames(transform: TransformStamped) -> tuple[str, str]:
    return frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)


class Listener:
    """Hears /tf_static, but for the transforms that ``ignore`` picks out, and /tf when drained."""

    def __init__(
        self,
        node: Node,
        ignore: Callable[[TransformStamped], bool] | None = None,
        depth: int = MOST_WAITING,
    ) -> None:
        self.revision = 0  # Goes up whenever the tree's shape or a static transform changes.
        self._ignore = ignore
        self._parents: dict[str, str] = {}
        self._static: dict[str, TransformStamped] = {}
        self._backend = _Tf2Backend() if tf2_ros else _TreeBackend()
        self._moving = batched(self._backend.listen(node, self, depth))

    def drain(self) -> None:
        """Read what has come on /tf. Call it many times a second."""
        drain(self._moving)

    def lookup(self, parent: str, child: str, stamp: int | None = None) -> tuple[Array, int]:
        """See ``Frames.lookup``."""
        route(self._parents, parent, child)  # Its errors list the frames that exist.
        return self._backend.lookup(parent, child, stamp)

    def newest(self, parent: str, child: str) -> int:
        """See ``Frames.newest``."""
        route(self._parents, parent, child)
        return self._backend.newest(parent, child)

    @property
    def parents(self) -> dict[str, str]:
        return dict(self._parents)

    def links(self) -> dict[str, Link]:
        """Every frame that has a parent."""
        poses = {c: se3.from_vector(transform_vector(t.transform)) for c, t in self._static.items()}
        return {child: Link(parent, poses.get(child)) for child, parent in self._parents.items()}

    def set_transform(self, transform: TransformStamped, _authority: str) -> None:
        parent, child = _frames(transform)
        if not _is_sound(transform):
            return
        if self._parents.get(child) != parent or child in self._static:
            self._parents[child] = parent
            self._static.pop(child, None)
            self.revision += 1
        self._backend.add(transform, static=False)

    def set_transform_static(self, transform: TransformStamped, _authority: str) -> None:
        if not _is_sound(transform) or (self._ignore and self._ignore(transform)):
            return
        parent, child = _frames(transform)
        self._parents[child], self._static[child] = parent, transform
        self.revision += 1
        self._backend.add(transform, static=True)


def _is_sound(transform: TransformStamped) -> bool:
    return is_sound(*_frames(transform), transform_vector(transform.transform))


def static_publisher(node: Node) -> Callable[[list[TransformStamped]], None]:
    """A function that makes its argument all that this node has on /tf_static."""
    if tf2_ros:
        # Its sendTransform ignores a new value for a child that it has sent before.
        publisher = tf2_ros.StaticTransformBroadcaster(node).pub_tf
    else:
        publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)
    return lambda transforms: publisher.publish(TFMessage(transforms=transforms))
