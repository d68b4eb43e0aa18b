"""The samples of several sensors, from one pass over a bag."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from calib_ros.capture.cell import CellPlan, CellSampler, TfReadings, cell_arguments, read_message
from calib_ros.capture.messages import (
    IMAGE_TYPES,
    SENSOR_TYPES,
    SIGNAL_TYPES,
    frame_name,
    nanoseconds,
    read_image,
)
from calib_ros.capture.robot import JointRobot, Robot, TfRobot
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sampler import Rules
from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.replay import bag_camera
from calib_ros.files.bags.sources import TF_TYPES, Sources, choose, resolve, static_tree, topics_of
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.files.notes import log, progress
from calib_ros.geometry.frame_tree import is_sound
from calib_ros.geometry.timeline import SECOND
from calib_ros.geometry.urdf import read_chain
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import Target, parse_target

_ENOUGH_AT_REST = 6  # Poses, of the pair that has the most.
_LOOK_AGAIN = SECOND // 20


def read_cell_bag(
    path: Path, plan: CellPlan, rules: Rules, joint_states_topic: str | None
) -> dict[str, Any]:
    """The arguments of ``calibrate_cell``: where the robot rests, or else all along its way."""
    if not plan.sensors:
        raise CalibrationError(
            "a bag needs each sensor's topic: give --topic NAME=TOPIC, or --cell"
        )
    plan.check_sources()
    with Bag(path) as bag:
        replay = _Replay(bag, plan, joint_states_topic)
        samples = replay.samples(rules)
        pairs = [(sample.reading.sensor_frame, sample.reading.target_frame) for sample in samples]
        if max(map(pairs.count, set(pairs)), default=0) < _ENOUGH_AT_REST:
            moving = _Replay(bag, plan, joint_states_topic).samples(replace(rules, settle_time=0.0))
            if len(moving) > 2 * len(samples):
                log.warning(
                    "the robot hardly stands still, so it is sampled while it moves. A delay "
                    "between its clock and a sensor's is then an error: move slowly"
                )
                samples = moving
    troubles = [
        f"'{sensor}' gives no sample: {replay.trouble(sensor)}"
        for sensor in plan.sensors
        if all(sample.reading.sensor_frame != sensor for sample in samples)
    ]
    if not samples:
        raise CalibrationError(f"the recording gives no sample. {'; '.join(troubles)}")
    for trouble in troubles:
        log.warning(trouble)
    log.info(f"{len(samples)} samples were taken")
    return {**replay.robot_arguments, **cell_arguments(samples, replay.robot_arguments)}


class _Replay:
    """One pass over the bag."""

    def __init__(self, bag: Bag, plan: CellPlan, joint_states_topic: str | None) -> None:
        self._bag, self._plan, self._troubles = bag, plan, dict[str, str]()
        readable = topics_of(bag, *IMAGE_TYPES, *set(SENSOR_TYPES) - set(SIGNAL_TYPES))
        self._sensors = {
            choose("/" + topic.lstrip("/"), readable, f"the topic of '{sensor}'"): sensor
            for sensor, topics in plan.topics.items()
            for topic in topics
        }
        given = Sources(
            plan.base_frame or None,
            plan.flange_frame or None,
            plan.urdf or None,
            joint_states_topic,
        )
        robot_frames = {"base", "flange", plan.base_frame, plan.flange_frame, *plan.on}
        needs_joints = not set(plan.on.values()) <= robot_frames
        sources = resolve(bag, given, needs_sensor=False, needs_joints=needs_joints)
        base, flange = sources.base_frame or "", sources.flange_frame or ""
        self._tree, self._joints_topic = static_tree(bag), sources.joint_states_topic
        self._robot: Robot = TfRobot(self._tree, base, flange)
        self._arm = None
        self.robot_arguments: dict[str, Any] = {"base_frame": base, "flange_frame": flange}
        if sources.urdf:
            chain = plan.chain(sources.urdf, base, flange)
            self._robot = JointRobot(self._joints_topic or "", chain)
            self._arm = read_chain(sources.urdf, base, flange)
            self.robot_arguments |= {"urdf": sources.urdf, "joint_names": list(chain.names)}
        self._cameras: dict[str, Camera] = {}

    def trouble(self, sensor: str) -> str:
        return self._troubles.get(sensor, "it has no reading of a target while the robot rests")

    def samples(self, rules: Rules) -> list[Sample]:
        sampler, held, looked = (
            CellSampler(self._robot, rules, lambda: self._arm),
            list[Sample](),
            0,
        )
        for event in self._events():
            if isinstance(event, Reading):
                sampler.offer(event)
            elif abs(event - looked) >= _LOOK_AGAIN:
                looked = event
                while sample := sampler.take(held):
                    held.append(sample)
        while sample := sampler.take(held):
            held.append(sample)
        self._troubles |= sampler.faults()
        return held

    def _events(self) -> Iterator[Reading | int]:
        """Readings, and the stamps of news from the robot."""
        bag, robot, on_tf = self._bag, self._robot, TfReadings(self._plan, self._tree)
        moving = [topic for topic in topics_of(bag, *TF_TYPES) if not topic.endswith("_static")]
        topics, transforms = set(self._sensors), TransformReader(bag)
        topics |= {self._joints_topic or ""} if isinstance(robot, JointRobot) else set(moving)
        topics |= set(moving) if self._plan.tf_frames else set()
        total = sum(bag.counts[topic] for topic in topics)
        for message in progress(bag.messages(topics), bag.path.name, total):
            if (topic := message[0]) in moving:
                for parent, child, vector, stamp in transforms.read(message):
                    if is_sound(parent, child, vector):
                        self._tree.set(parent, child, vector, stamp)
                        yield stamp
                yield from on_tf.new()
            elif (decoded := bag.decode(message)) is None:
                continue
            elif topic in self._sensors:
                yield from self._readings(topic, decoded)
            elif isinstance(robot, JointRobot):
                robot.add(
                    stamp := nanoseconds(decoded.header.stamp),
                    decoded.name,
                    decoded.position.tolist(),
                )
                yield stamp

    def _readings(self, topic: str, message: Any) -> list[Reading]:
        sensor, type_name = self._sensors[topic], self._bag.types[topic]
        if type_name in IMAGE_TYPES:
            return self._images(topic, sensor, message)
        try:
            return read_message(self._plan, sensor, type_name, message)
        except CalibrationError as error:
            self._troubles[sensor] = f"on {topic}, {error}"
            return []

    def _images(self, topic: str, sensor: str, message: Any) -> list[Reading]:
        """One reading for each target, which is looked for only if the robot rests."""
        plan = self._plan
        if topic not in self._cameras:
            if (header := frame_name(message.header.frame_id)) not in ("", sensor):
                raise CalibrationError(
                    f"the images of {topic} have the frame '{header}', so that must be the name of "
                    f"'{sensor}'"
                )
            given = plan.cameras.get(sensor, plan.cameras.get("*"))
            is_rectified = "rect" in topic.removesuffix("/compressed").rpartition("/")[2]
            self._cameras[topic] = (
                Camera.of(given) if given else bag_camera(self._bag, topic, is_rectified)
            )
        specs = plan.boards_of(sensor)
        stamp, look = (
            nanoseconds(message.header.stamp),
            partial(_look, message, self._cameras[topic]),
        )
        return [
            Reading(stamp, None, None, sensor, name, decode=partial(look, parse_target(spec)))
            for name, spec in specs.items()
        ]


def _look(message: Any, camera: Camera, target: Target) -> Reading | None:
    from calib_ros.vision.images import decode_message  # It loads OpenCV.

    return read_image(
        decode_message(message), nanoseconds(message.header.stamp), "", target, camera
    )
