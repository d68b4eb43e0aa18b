"""The samples of several sensors, from one pass over a bag."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from calib_ros.capture.cell import (
    CellPlan,
    CellSampler,
    TfReadings,
    cell_arguments,
    pair_of,
    read_message,
)
from calib_ros.capture.messages import (
    IMAGE_TYPES,
    SENSOR_TYPES,
    SIGNAL_TYPES,
    frame_name,
    nanoseconds,
)
from calib_ros.capture.robot import JointRobot, Robot, TfRobot
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sampler import Rules
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.replay import bag_camera, look_for
from calib_ros.files.bags.sources import (
    Sources,
    choose,
    moving_topics,
    resolve,
    static_tree,
    topics_of,
)
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.files.cells import given_lens
from calib_ros.files.notes import log, progress
from calib_ros.geometry.frame_tree import is_sound
from calib_ros.geometry.timeline import SECOND
from calib_ros.geometry.urdf import read_chain
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import Rectification, both_cameras
from calib_ros.vision.targets import parse_target
from calib_ros.vision.thumbnails import Album

_ENOUGH_AT_REST = 6  # Poses, of the pair that has the most.
_LOOK_AGAIN = SECOND // 20


def read_cell_bag(
    path: Path,
    plan: CellPlan,
    rules: Rules,
    joint_states_topic: str | None,
    album: Album | None = None,
) -> dict[str, Any]:
    """The arguments of ``calibrate_cell``: where the robot rests, or else all along its way."""
    if not plan.sensors:
        raise CalibrationError(
            "a bag needs each sensor's topic: give --topic NAME=TOPIC, or --cell"
        )
    plan.check_sources()
    with Bag(path) as bag:
        lenses: dict[str, Rectification] = {}

        def play(rules: Rules) -> tuple[_Replay, list[Sample]]:
            replay = _Replay(bag, plan, joint_states_topic, lenses, album)
            samples = replay.samples(rules)
            if replay.has_wrong_lens:
                replay = _Replay(bag, plan, joint_states_topic, lenses, album)
                samples = replay.samples(rules)
            return replay, samples

        replay, samples = play(rules)
        counts = Counter(pair_of(sample.reading) for sample in samples)
        if max(counts.values(), default=0) < _ENOUGH_AT_REST:
            moving = play(replace(rules, settle_time=0.0))[1]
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
    for topic, lens in lenses.items():
        if lens.in_doubt:
            log.info(f"on {topic}, {lens.verdict()}")
    log.info(f"{len(samples)} samples were taken")
    return replay.robot_arguments | cell_arguments(samples, Setup.of(replay.robot_arguments))


class _Replay:
    """One pass over the bag. It adds to the ``lenses``, by topic, and to their corners' votes."""

    def __init__(
        self,
        bag: Bag,
        plan: CellPlan,
        joint_states_topic: str | None,
        lenses: dict[str, Rectification],
        album: Album | None,
    ) -> None:
        self._lenses, self._album = lenses, album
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
        self._cameras: dict[str, Camera] = {}  # For this whole pass, however the corners vote.

    @property
    def has_wrong_lens(self) -> bool:
        """Whether the corners have overruled a topic's name during this pass."""
        return any(self._lenses[topic].camera is not used for topic, used in self._cameras.items())

    def trouble(self, sensor: str) -> str:
        return self._troubles.get(sensor, "it has no reading of a target while the robot rests")

    def samples(self, rules: Rules) -> list[Sample]:
        sampler = CellSampler(self._robot, rules, lambda: self._arm)
        held, looked = list[Sample](), 0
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
        moving = moving_topics(bag)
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
                stamp = nanoseconds(decoded.header.stamp)
                robot.add(stamp, decoded.name, decoded.position.tolist())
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
        if topic not in self._cameras:
            if (header := frame_name(message.header.frame_id)) not in ("", sensor):
                raise CalibrationError(
                    f"the images of {topic} have the frame '{header}', so that must be the name of "
                    f"'{sensor}'"
                )
            if topic not in self._lenses:
                self._lenses[topic] = self._lens(topic, sensor)
            self._cameras[topic] = self._lenses[topic].camera
        stamp = nanoseconds(message.header.stamp)
        look = partial(look_for, message, self._cameras[topic], self._lenses[topic], self._album)
        return [
            Reading(stamp, None, None, sensor, name, decode=partial(look, parse_target(spec)))
            for name, spec in self._plan.boards_of(sensor).items()
        ]

    def _lens(self, topic: str, sensor: str) -> Rectification:
        """From the plan's camera, or else from the bag's CameraInfo."""
        read = given_lens(self._plan, sensor) or partial(bag_camera, self._bag, topic)
        return Rectification(both_cameras(read, None), topic)
