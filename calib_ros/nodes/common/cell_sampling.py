"""Takes samples from all the sensors of a cell."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from calib_ros.capture.cell import CellSampler, TfReadings, pair_of, read_message
from calib_ros.capture.markers import MARKER_TYPES
from calib_ros.capture.messages import POSITION_TYPES, nanoseconds
from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Sample
from calib_ros.capture.sampler import Status
from calib_ros.errors import CalibrationError
from calib_ros.files.cells import read_cell_setting
from calib_ros.geometry.chain import Chain
from calib_ros.nodes.common import process, tf
from calib_ros.nodes.common.batches import MOST_WAITING, batched, drain
from calib_ros.nodes.common.sampling import LiveSampler, SamplingParameters
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.nodes.common.waiting import Ticker

_TYPES = (*POSITION_TYPES, *MARKER_TYPES)
_QOS = QoSProfile(depth=MOST_WAITING, reliability=ReliabilityPolicy.BEST_EFFORT)
_SILENT_TIME = 2.0
_LINGER = 0.7  # Seconds that the other sensors get once one has given its sample of a pose.


def live_sampler(node: Node, settings: SamplingParameters) -> LiveSampler:
    """Of a cell's sensors if the parameter ``cell`` is set, and else of the one sensor."""
    return LiveCellSampler(node, settings) if settings.cell else LiveSampler(node, settings)


class LiveCellSampler(LiveSampler):
    """The inputs give the robot alone. A sensor that sees nothing holds up none of the others."""

    def __init__(self, node: Node, settings: SamplingParameters) -> None:
        self.plan = plan = read_cell_setting(settings.cell)
        plan.check_sources()
        for name in ("base_frame", "flange_frame"):
            if getattr(plan, name) not in ("", getattr(settings, name)):
                raise CalibrationError(f"the cell's {name} must also be the parameter {name}")
        super().__init__(node, replace(settings, sensor_topic="", sensor_frame="", target_frame=""))
        self.inputs.has_sensor = True
        self._troubles, self._heard = dict[str, str](), -_SILENT_TIME
        self._drains: list[Callable[[], None]] = [self.inputs.drain]

        # The inputs follow only the joints that move the flange.
        self._described, self._joints = "", None
        if isinstance(self.inputs.robot, JointRobot):
            topic = process.resolved(node, "joint_states_topic", settings.joint_states_topic)
            self._joints = JointRobot(topic, self.inputs.robot.chain)
            states = node.create_subscription(JointState, topic, self._record, _QOS)
            self._drains += [self._follow_urdf, partial(drain, batched(states))]
        self._sampler = self._pairs = CellSampler(
            self._joints or self.inputs.robot, self.rules, self._arm
        )

        self._subscriptions: dict[str, MatchedSubscription] = {}
        self._sensors: dict[str, str] = {}
        for sensor, topics in plan.topics.items():
            for name in topics:
                topic = process.resolved(node, f"the topic of '{sensor}'", name)
                receive, self._sensors[topic] = partial(self._receive, topic), sensor
                each = MatchedSubscription(node, topic, _TYPES, receive, MOST_WAITING, _TYPES)
                self._subscriptions[topic] = each
                self._drains.append(each.drain)
        if plan.tf_frames:
            listener = tf.Listener(node)
            self._on_tf = TfReadings(plan, listener)
            self._drains += [listener.drain, self._read_tf]
        self.ticker = Ticker(node, self._drain)

    def robot_arguments(self) -> dict[str, Any]:
        """What the solver needs to know of the robot."""
        base, flange = self.inputs.robot_frames()
        self._follow_urdf()
        arguments: dict[str, Any] = {"base_frame": base, "flange_frame": flange}
        if self._joints is None:
            return arguments
        if not isinstance(self._joints.chain, Chain):
            raise CalibrationError(self._joints.chain)
        return arguments | {"urdf": self._described, "joint_names": list(self._joints.chain.names)}

    def troubles(self, samples: Sequence[Sample]) -> list[str]:
        """For each sensor that has none of these samples, why."""
        causes = {
            self._sensors[topic]: each.trouble or f"nothing publishes on {topic}"
            for topic, each in self._subscriptions.items()
            if each.trouble or not each.is_published()
        }
        causes = self._troubles | self._pairs.faults() | causes
        sampled = {sample.reading.sensor_frame for sample in samples}
        return [
            f"'{sensor}' gives no sample: {causes.get(sensor, 'is a target in view?')}"
            for sensor in self.plan.sensors
            if sensor not in sampled
        ]

    def status(self) -> Status:
        status = self._pairs.status
        if status and (status.fault or time.monotonic() < self._heard + _SILENT_TIME):
            return status
        is_gone = not any(each.is_published() for each in self._subscriptions.values())
        is_fault = status is None or (is_gone and not self.plan.tf_frames)
        return Status("; ".join(self.troubles([])), fault=is_fault)

    def start_afresh(self) -> None:
        self._drain()
        self._pairs.forget()

    def look(self, label: str, unlike: Sequence[Sample], robot_only: bool = False) -> Sample | None:
        if robot_only:
            raise CalibrationError("a cell's samples need readings: leave robot_only off")
        self._drain()
        return super().look(label, unlike)

    async def next_samples(
        self, label: str, seconds: float, pulse: Callable[[], None], robot_only: bool = False
    ) -> list[Sample]:
        """One of each pair that is in view in this pose."""
        first = await self.next_sample(label, seconds, pulse, robot_only)
        taken, self.is_taking = {pair_of(first.reading): first}, True
        deadline = time.monotonic() + _LINGER
        try:
            while time.monotonic() < deadline:
                await self.ticker.tick()
                while sample := self.look(label, list(taken.values())):
                    taken.setdefault(pair_of(sample.reading), sample)
        finally:
            self.is_taking = False
        return list(taken.values())

    def _drain(self) -> None:
        for read in self._drains:
            read()

    def _arm(self) -> Chain | None:
        chain = self.inputs.robot.chain if isinstance(self.inputs.robot, JointRobot) else None
        return chain if isinstance(chain, Chain) else None

    def _follow_urdf(self) -> None:
        if self._joints is None or not isinstance(self.inputs.robot, JointRobot):
            return
        if self._arm() is None:
            self._joints.chain = self.inputs.robot.chain
        elif self._described != self.inputs.urdf:
            self._described = self.inputs.urdf
            try:
                self._joints.chain = self.plan.chain(self._described, *self.inputs.links)
            except CalibrationError as error:
                self._joints.chain = str(error)

    def _record(self, message: JointState) -> None:
        assert self._joints is not None
        self._joints.add(nanoseconds(message.header.stamp), message.name, message.position)

    def _read_tf(self) -> None:
        for reading in self._on_tf.new():
            self._heard = time.monotonic()
            self._offer(reading)

    def _receive(self, topic: str, message: Any) -> None:
        sensor, type_name = self._sensors[topic], self._subscriptions[topic].type_name
        try:
            readings = read_message(self.plan, sensor, type_name, message)
        except CalibrationError as error:
            self._troubles[sensor] = f"on {topic}, {error}"
            return
        for reading in readings:
            self._heard = time.monotonic()
            self._offer(reading)
