"""Keeps the results in force on /tf_static, and never gives a frame a second parent."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from calib_ros.capture.messages import nanoseconds
from calib_ros.errors import CalibrationError
from calib_ros.estimation import attachment as attachments
from calib_ros.estimation.attachment import Attachment, frames_of, result_frames, robot_frames
from calib_ros.estimation.layout import lay_out, retractions
from calib_ros.estimation.result import Result
from calib_ros.files.attachments import attachment_text, save_attachment
from calib_ros.geometry.frame_tree import prefixes
from calib_ros.geometry.placement import Link, Placement
from calib_ros.nodes.common import convert, tf
from calib_ros.nodes.common.twins import SLOW_DISCOVERY
from calib_ros.nodes.common.waiting import Ticker
from calib_ros.nodes.frames.drivers import FramesInUse, has_joint_states

_PERIOD = 0.25
_RESTLESS = 3  # A request waits this many listen times at most for a tree that keeps changing.


@dataclass
class InForce:
    """A result, and how far it may be published."""

    result: Result
    path: Path | None  # Its file in the store.
    attachment: Attachment = field(default_factory=Attachment)
    is_attached: bool = False  # To a running cell, now or in an earlier run.
    is_requested: bool = False  # Applied in this run, and so published on the caller's word.
    placements: list[Placement] = field(default_factory=list)
    saved: str = ""
    warning: str = ""


class Broadcaster:
    def __init__(self, node: Node, listen_time: float, free_frames: Collection[str]) -> None:
        self.in_force: dict[str, InForce] = {}  # Oldest first.
        self._node, self._listen_time, self._free_frames = node, listen_time, set(free_frames)
        self._current: list[Placement] = []
        self._sent: dict[str, Placement] = {}  # The last word on each child that we ever placed.
        self._own: set[tuple[str, str, int]] = set()
        self._listener = tf.Listener(node, ignore=lambda sent: _identity(sent) in self._own)
        self._send = tf.static_publisher(node)
        self._in_use = FramesInUse(node)
        self._revision = -1
        self._shape: object = None
        # Counted in ticks, since a process that was held up has heard nothing meanwhile.
        self._quiet_time = self._run_time = 0.0
        self._ticker = Ticker(node, self._follow_tree, _PERIOD)

    async def settle(self) -> None:
        """Wait until the tree has been heard out. If it is empty, DDS may have yet to find it."""
        while self._listen_time and not self._listener.revision and self._run_time < SLOW_DISCOVERY:
            await self._ticker.tick()
        give_up = self._run_time + _RESTLESS * self._listen_time
        while not self._is_quiet() and self._run_time < give_up:
            await self._ticker.tick()

    def check_frames(self, result: Result) -> None:
        """Refuse a result whose robot is on tf in a namespace. Another prefix may be chance."""
        if any(prefix.endswith("/") for prefix in self._prefixes(result)):
            raise CalibrationError(f"its frames would connect to nothing: {self._hint(result)}")

    def put_in_force(self, name: str, result: Result, path: Path) -> InForce:
        self._listener.drain()
        heard, earlier = self._listener.links(), self.in_force.get(name)
        has_robot = robot_frames(result) <= frames_of(heard)
        new = InForce(result, path, is_requested=True)
        new.is_attached = has_robot or has_joint_states(self._node)
        links = attachments.still_plausible(earlier.attachment.links, heard) if earlier else {}
        if earlier and result_frames(earlier.result) == result_frames(result):
            new.is_attached |= earlier.is_attached
            below_base = earlier.attachment.below_base
        else:
            below_base = not has_robot
        new.attachment = Attachment(links, below_base)
        self.in_force.pop(name, None)
        self.in_force[name] = new
        self._publish()
        self._warn()
        return new

    def withdraw(self, name: str) -> None:
        del self.in_force[name]
        self._publish()

    def put_in_order(self, names: Sequence[str]) -> None:
        """Oldest first. The results go out anew, as soon as the tree is settled."""
        self.in_force = {name: self.in_force[name] for name in names if name in self.in_force}
        self._revision = -1

    def is_settled(self) -> bool:
        return self._is_quiet() or self._run_time > _RESTLESS * self._listen_time

    def stamped(self, placements: list[Placement]) -> list[TransformStamped]:
        now = self._node.get_clock().now().to_msg()
        return [convert.to_transform(p.parent, p.child, p.pose, now) for p in placements]

    def _is_quiet(self) -> bool:
        return self._quiet_time >= self._listen_time

    def _follow_tree(self) -> None:
        """A driver that starts after us changes where a frame has to be attached."""
        self._listener.drain()
        publishers = self._node.count_publishers("/tf_static")
        shape = (self._listener.parents, publishers, len(self._in_use.frames))
        self._quiet_time = self._quiet_time + _PERIOD if shape == self._shape else 0.0
        self._shape, self._run_time = shape, self._run_time + _PERIOD
        waiting = [item for item in self.in_force.values() if not item.is_attached]
        if waiting:
            self._in_use.listen()
        else:
            self._in_use.stop()
        attached = [item for item in waiting if self._is_quiet() and not self._unheard(item)]
        for item in attached:
            item.is_attached = True
        is_outdated = attached or self._revision != self._listener.revision
        if is_outdated and (self.is_settled() or self._current):
            self._publish()
        if self._is_quiet() and (waiting or is_outdated):
            self._warn()

    def _unheard(self, item: InForce) -> list[str]:
        frames = attachments.unheard(item.result, self._listener.links(), self._in_use.frames)
        return [frame for frame in frames if frame not in self._free_frames]

    def _publish(self) -> None:
        self._revision = self._listener.revision
        tree = self._tree()
        results = {name: item.result for name, item in self.in_force.items()}
        below = [name for name, item in self.in_force.items() if item.attachment.below_base]
        for name, placements in lay_out(results, tree, below).items():
            item = self.in_force[name]
            item.placements = placements if item.is_attached or item.is_requested else []
            self._remember(item, tree)
        current = [placement for item in self.in_force.values() for placement in item.placements]
        if len(current) == len(self._current) and all(map(Placement.same, current, self._current)):
            return
        self._current = current
        everything = current + retractions(self._sent.values(), current, tree)
        self._sent.update({placement.child: placement for placement in everything})
        transforms = self.stamped(everything)
        self._own.update(map(_identity, transforms))
        self._send(transforms)
        for placement in everything:
            self._node.get_logger().info(f"published {placement}")

    def _tree(self) -> dict[str, Link]:
        """Others' links: those heard, and those remembered from drivers that have yet to start."""
        remembered = [
            {c: link for c, link in item.attachment.links.items() if c not in self._free_frames}
            for item in reversed(self.in_force.values())
        ]
        return attachments.merged(self._listener.links(), remembered)

    def _remember(self, item: InForce, tree: dict[str, Link]) -> None:
        links = attachments.links_above(item.result, tree)
        item.attachment = Attachment(links, item.attachment.below_base)
        text = attachment_text(item.attachment)
        if item.is_attached and item.path and item.result.transforms and text != item.saved:
            item.saved = text
            try:
                save_attachment(item.path, item.attachment)
            except CalibrationError as error:
                self._node.get_logger().warning(f"the next start will wait for tf: {error}")

    def _prefixes(self, result: Result) -> list[str]:
        """Those behind which tf has the result's robot, if it has it only so."""
        found = prefixes(robot_frames(result), frames_of(self._listener.links()))
        return [] if "" in found else found

    def _hint(self, result: Result) -> str:
        wanted, found = robot_frames(result), self._prefixes(result)
        if not found:
            return ""
        return (
            f"tf has {' and '.join(sorted(wanted))} only behind the prefix "
            f"{' or '.join(map(repr, found))}. Calibrate with the collector's frame_prefix, or "
            "solve with tf's names for the frames"
        )

    def _warn(self) -> None:
        for name, item in self.in_force.items():
            warning = self._warning(name, item)
            if warning and warning != item.warning:
                self._node.get_logger().warning(warning)
            item.warning = warning

    def _warning(self, name: str, item: InForce) -> str:
        if not (item.is_attached or item.is_requested):
            missing = ", ".join(self._unheard(item)) or "the cell's tf tree"
            advice = self._hint(item.result) or (
                "Start the drivers, or list in the parameter free_frames the frames that no "
                "driver places"
            )
            return f"'{name}' is not on tf yet: it waits for {missing}. {advice}"
        absent = robot_frames(item.result) - frames_of(self._listener.links())
        if absent:
            return (
                f"'{name}' connects to no robot yet: nothing else publishes "
                f"{' or '.join(sorted(absent))} on tf. {self._hint(item.result)}"
            ).rstrip()
        return ""


def _identity(transform: TransformStamped) -> tuple[str, str, int]:
    return transform.header.frame_id, transform.child_frame_id, nanoseconds(transform.header.stamp)
