"""Takes samples from all the sensors of a cell."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

import calib_ros.msg as msg
from calib_ros.capture.cell import CellSampler, Pair, TfReadings, pair_of, read_message
from calib_ros.capture.markers import MARKER_TYPES
from calib_ros.capture.messages import (
    DETECTION_TYPE,
    IMAGE_TYPES,
    POSITION_TYPES,
    frame_name,
    nanoseconds,
)
from calib_ros.capture.robot import JointRobot, RobotState
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sampler import Status
from calib_ros.errors import CalibrationError
from calib_ros.files.cells import read_cell_setting
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.common import process, tf
from calib_ros.nodes.common.batches import MOST_WAITING, batched, drain
from calib_ros.nodes.common.sampling import LiveSampler, SamplingParameters
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.nodes.common.topics import DETECTION

READING_TYPES = (*POSITION_TYPES, *MARKER_TYPES)
_QOS = QoSProfile(depth=MOST_WAITING, reliability=ReliabilityPolicy.BEST_EFFORT)
_SILENT_TIME = 2.0
# Seconds that the other pairs get, once one has given its sample of a pose: any, and those that
# are expected but slow, as behind a busy detector or one that DDS has only just found.
_LINGER, _LONGEST_LINGER = 0.7, 5.0


def live_sampler(node: Node, settings: SamplingParameters) -> LiveSampler:
    """Of a cell's sensors if the parameter ``cell`` is set, and else of the one sensor."""
    return LiveCellSampler(node, settings) if settings.cell else LiveSampler(node, settings)


def _sensors_of(pairs: Collection[Pair]) -> set[str]:
    return {sensor for sensor, _ in pairs}


class LiveCellSampler(LiveSampler):
    """The inputs give the robot alone. A sensor that sees nothing stops none of the others."""

    def __init__(self, node: Node, settings: SamplingParameters) -> None:
        self.plan = plan = read_cell_setting(settings.cell)
        plan.check_sources()
        for name in ("base_frame", "flange_frame"):
            if getattr(plan, name) not in ("", getattr(settings, name)):
                raise CalibrationError(f"the cell's {name} must also be the parameter {name}")
        super().__init__(node, replace(settings, sensor_topic="", sensor_frame="", target_frame=""))
        self.inputs.has_sensor = True
        self._troubles: dict[str, str] = {}  # What was wrong with each sensor's last message.
        self._heard: dict[Pair, float] = {}  # When each pair last gave a reading.
        self._expected = set(plan.sensors)  # At first all; then those that gave the last pose.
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
        self._sensors: dict[str, str] = {}  # By topic.
        for sensor, names in plan.topics.items():
            for name in names:
                topic = process.resolved(node, f"the topic of '{sensor}'", name)
                self._sensors[topic] = sensor
                receive = partial(self._receive_from, topic)
                self._subscriptions[topic] = self._subscribe(node, topic, READING_TYPES, receive)
        # The images on a sensor's topic are the detector's to read.
        self._detections = process.resolved(node, "the detector's topic", DETECTION)
        self._count_publishers = node.count_publishers
        if plan.boards and self._detections not in self._sensors:
            self._subscribe(node, self._detections, [DETECTION_TYPE], self._receive_detection)
        if plan.tf_frames:
            listener = tf.Listener(node)
            self._on_tf = TfReadings(plan, listener)
            self._drains += [listener.drain, self._read_tf]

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

    def silent_sensors(self) -> dict[str, str]:
        """Each sensor that has given no reading of late, and why."""
        reading = _sensors_of(self._in_view())
        return {sensor: cause for sensor, cause in self._causes().items() if sensor not in reading}

    def troubles(self, samples: Sequence[Sample]) -> list[str]:
        sampled = {sample.reading.sensor_frame for sample in samples}
        return [
            f"'{sensor}' gives no sample: {cause}"
            for sensor, cause in self._causes().items()
            if sensor not in sampled
        ]

    def _causes(self) -> dict[str, str]:
        """For each sensor, the likeliest reason if it gives no sample."""
        causes = dict.fromkeys(self.plan.sensors, "is a target in view?")
        causes |= self._troubles | self._pairs.faults()
        for topic, each in self._subscriptions.items():
            if not each.is_published():
                causes[self._sensors[topic]] = f"nothing publishes on {topic}"
            elif not set(each.offered) & set(IMAGE_TYPES):
                if each.trouble:
                    causes[self._sensors[topic]] = each.trouble
            elif cause := self._why_undetected(topic):
                causes[self._sensors[topic]] = cause
        return causes

    def _why_undetected(self, image_topic: str) -> str:
        try:
            self.plan.boards_of(self._sensors[image_topic])
        except CalibrationError as error:
            return str(error)
        if not self._count_publishers(self._detections):
            return f"{image_topic} carries images: run the detector"
        return ""

    def status(self) -> Status:
        status = self._pairs.status
        if status and (status.fault or self._in_view()):
            return status
        is_gone = not any(each.is_published() for each in self._subscriptions.values())
        is_fault = status is None or (is_gone and not self.plan.tf_frames)
        return Status("; ".join(self.troubles([])), fault=is_fault)

    def drain(self) -> None:
        for read in self._drains:
            read()

    def state_at(self, stamp: int) -> RobotState:
        """With the joints of every link that carries a frame, if they have come."""
        state = super().state_at(stamp)
        with suppress(Unavailable):
            if self._joints:
                return replace(
                    state, joints=self._joints.at(min(stamp, self._joints.newest())).joints
                )
        return state

    def look(self, label: str, unlike: Sequence[Sample], robot_only: bool = False) -> Sample | None:
        self.drain()
        return super().look(label, unlike, robot_only)

    async def next_samples(
        self, label: str, seconds: float, pulse: Callable[[], None], robot_only: bool = False
    ) -> list[Sample]:
        """One of each pair that is in view in this pose."""
        if robot_only:
            raise CalibrationError("a cell's samples need readings: leave robot_only off")
        first = await self.next_sample(label, seconds, pulse)
        taken, self.is_taking = {pair_of(first.reading): first}, True
        began = time.monotonic()
        try:
            while time.monotonic() - began < self._linger(taken):
                await self.ticker.tick()
                while sample := self.look(label, list(taken.values())):
                    taken.setdefault(pair_of(sample.reading), sample)
        finally:
            self.is_taking = False
        self._expected = _sensors_of(taken)
        return list(taken.values())

    def _linger(self, taken: Collection[Pair]) -> float:
        is_whole = self._in_view() <= set(taken) and self._expected <= _sensors_of(taken)
        return _LINGER if is_whole else _LONGEST_LINGER

    def _in_view(self) -> set[Pair]:
        """The pairs that have given a reading of late."""
        since = time.monotonic() - _SILENT_TIME
        return {pair for pair, heard in self._heard.items() if heard > since}

    def _subscribe(
        self, node: Node, topic: str, types: Sequence[str], receive: Callable[[Any], None]
    ) -> MatchedSubscription:
        subscription = MatchedSubscription(node, topic, types, receive, MOST_WAITING, types)
        self._drains.append(subscription.drain)
        return subscription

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
        self._hear(self._on_tf.new())
        self._troubles |= self._on_tf.troubles

    def _receive_from(self, topic: str, message: Any) -> None:
        self._receive(topic, self._sensors[topic], self._subscriptions[topic].type_name, message)

    def _receive_detection(self, detection: msg.Detection) -> None:
        frame = frame_name(detection.header.frame_id)
        if frame in self.plan.topics:
            self._receive(self._detections, frame, DETECTION_TYPE, detection)
            return
        for topic, each in self._subscriptions.items():
            if set(each.offered) & set(IMAGE_TYPES) and self._sensors[topic] not in self.latest:
                self._troubles[self._sensors[topic]] = (
                    f"a camera's images have the frame '{frame}', so that must be its name"
                )

    def _receive(self, topic: str, sensor: str, type_name: str, message: Any) -> None:
        try:
            self._hear(read_message(self.plan, sensor, type_name, message))
        except CalibrationError as error:
            self._troubles[sensor] = f"on {topic}, {error}"

    def _hear(self, readings: list[Reading]) -> None:
        for reading in readings:
            self._heard[pair_of(reading)] = time.monotonic()
            self._troubles.pop(reading.sensor_frame, None)
            self._offer(reading)
