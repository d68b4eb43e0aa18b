"""What a survey says of a config: each line is a fact, or a fault with what to change."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from calib_ros.capture.cloud_reader import CLOUD_TYPES, CloudReader, depth_info_beside, depth_lens
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.messages import (
    IMAGE_TYPES,
    SENSOR_TYPES,
    SIGNAL_TYPES,
    Reader,
    Thresholds,
    camera_info_beside,
    frame_name,
    nanoseconds,
    read_camera,
)
from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.robots import read_urdf
from calib_ros.geometry.frame_tree import lineage, prefixes, route
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import find_links, read_chain
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.survey import CAMERA_INFO, JOINT_STATE, Stream, Survey, Topic
from calib_ros.vision.rectification import Rectification, both_cameras, stated
from calib_ros.vision.targets import parse_target

OK, WARN, FAIL = "ok", "warn", "FAIL"
_OUR_NODES = ("collector", "solver", "frames", "detector", "monitor", "sim_cell")
_LARGEST_BEST_EFFORT = 500_000  # Bytes, beyond which Fast DDS drops most such messages.
_SLOW_ROBOT = 10.0  # Hz
_AHEAD, _OTHER_CLOCK = 0.1, 2.0  # Seconds between the sensor's stamps and the robot's.


@dataclass(frozen=True)
class Line:
    level: str
    subject: str
    text: str


class Examination:
    """``lines`` holds the outcome."""

    def __init__(
        self,
        survey: Survey,
        namespace: str,
        settings: Parameters,
        detector: DetectorParameters | None,
    ) -> None:
        self.lines: list[Line] = []
        self._survey, self._namespace, self._settings = survey, namespace, settings
        self._check_nodes()
        self._check_tree()
        robot = (
            self._check_joints()
            if settings.robot_source == "joint_states"
            else self._check_tf_robot()
        )
        sensor = self._check_camera(detector) if detector else self._check_sensor()
        self._check_clocks(robot, sensor)
        self._check_motion()
        if (
            not settings.mount
            and "mount" not in settings.options
            and settings.kind in ("hand-eye", "tcf")
        ):
            self._say(
                WARN,
                "mount",
                "set mount: eye-in-hand if the sensor rides on the flange, else eye-to-hand",
            )

    def _say(self, level: str, subject: str, text: str) -> None:
        self.lines.append(Line(level, subject, text))

    def _check_nodes(self) -> None:
        counts = Counter(self._survey.nodes)
        twins = [name for name, count in counts.items() if count > 1]
        for name in twins:
            level = FAIL if name.rpartition("/")[2] in _OUR_NODES else WARN
            self._say(
                level,
                "nodes",
                f"{counts[name]} nodes are named {name}: stop all but one, or change their namespaces",
            )
        running = [name for name in _OUR_NODES if absolute(name, self._namespace) in counts]
        if running == ["frames"] or set(running) == {"frames", "monitor"}:
            self._say(
                OK,
                "nodes",
                "frames is running already: launch calibrate.launch.py with frames:=false",
            )
        elif not twins:
            self._say(
                OK,
                "nodes",
                f"no twins; running in {absolute('', self._namespace)}: {', '.join(running) or 'none'}",
            )

    def _check_tree(self) -> None:
        tree = self._survey.tree
        for child, parents in sorted(self._survey.parents.items()):
            if len(parents) > 1:
                self._say(
                    FAIL,
                    "tf",
                    f"'{child}' has the parents {' and '.join(map(repr, parents))}: "
                    "stop all but one of their publishers, then restart every listener",
                )
        tops = {lineage(tree, frame)[-1] for frame in tree}
        if loop := sorted(tops & set(tree)):
            self._say(FAIL, "tf", f"{', '.join(loop)} form a loop: remove one of those transforms")
        elif tree:
            self._say(
                OK, "tf", f"{len(self._survey.frames)} frames, below {', '.join(sorted(tops))}"
            )

    def _topic(
        self, subject: str, parameter: str, name: str, types: tuple[str, ...]
    ) -> Topic | None:
        """The topic, if messages of one of those types have come on it."""
        name = absolute(name, self._namespace)
        topic = self._survey.topics.get(name)
        others = ", ".join(
            other.name for other in self._survey.of_type(*types) if other is not topic
        )
        advice = f"set {parameter} to one of {others}" if others else "start its driver"
        if topic is None:
            self._say(FAIL, subject, f"nothing publishes on {name}: {advice}")
        elif not set(topic.types) <= set(types):
            self._say(
                FAIL,
                subject,
                f"{name} carries {' and '.join(topic.types)}, which cannot be used: {advice}",
            )
        elif topic.trouble:
            self._say(FAIL, subject, f"{name} cannot be read: {topic.trouble}")
        elif not topic.messages:
            level = WARN if topic.types[0] in SIGNAL_TYPES else FAIL
            self._say(
                level,
                subject,
                f"nothing came on {name} in {self._survey.seconds:g} s: {_why_silent(topic)}",
            )
        else:
            rate = f"{topic.stream.rate:.3g} Hz, " if topic.stream.rate else ""
            quality = "reliable" if topic.is_reliable else "best effort"
            self._say(OK, subject, f"{name}: {topic.types[0].rpartition('/')[2]}, {rate}{quality}")
            return topic
        return None

    def _urdf(self) -> str:
        settings = self._settings
        if settings.urdf:
            return read_urdf(Path(settings.urdf).expanduser())
        name = absolute(settings.robot_description_topic, self._namespace)
        topic = self._survey.topics.get(name)
        if topic and topic.is_latched and topic.messages and topic.types == ["std_msgs/msg/String"]:
            return str(topic.messages[0].data)
        others = [
            other
            for other in self._survey.topics
            if other != name and other.endswith("robot_description")
        ]
        advice = (
            f"set robot_description_topic to {' or '.join(others)}"
            if others
            else "start robot_state_publisher"
        )
        raise CalibrationError(f"no latched URDF is on {name}: {advice}, or name a file in urdf")

    def _check_joints(self) -> Stream | None:
        settings = self._settings
        topic = self._topic(
            "robot", "joint_states_topic", settings.joint_states_topic, (JOINT_STATE,)
        )
        try:
            urdf = self._urdf()
            prefix, links = find_links(urdf, settings.base_frame, settings.flange_frame, "the URDF")
            chain = read_chain(urdf, *links)
        except CalibrationError as error:
            self._say(FAIL, "URDF", str(error))
            return topic.stream if topic else None
        self._say(OK, "URDF", f"{len(chain.names)} joints from {chain.base} to {chain.tip}")
        self._check_prefix(links, settings.frame_prefix or prefix)
        if topic is None:
            return None
        robot = JointRobot(topic.name, chain)
        for message in topic.messages[::-1]:
            robot.add(nanoseconds(message.header.stamp), message.name, message.position)
        try:
            robot.newest()
        except Unavailable as cause:
            self._say(
                FAIL, "robot", f"{cause}. Check joint_states_topic, base_frame and flange_frame"
            )
        self._check_rate(topic.stream)
        return topic.stream

    def _check_prefix(self, links: tuple[str, str], given: str) -> None:
        found, names = prefixes(links, self._survey.frames), " and ".join(links)
        if not found:
            self._say(
                WARN,
                "tf",
                f"{names} are not on tf, so a result would connect to nothing: start robot_state_publisher",
            )
        elif given and given not in found:
            self._say(
                FAIL, "tf", f"frame_prefix is {given!r}: set it to {' or '.join(map(repr, found))}"
            )
        elif given not in found:
            level = OK if len(found) == 1 else WARN
            self._say(
                level,
                "tf",
                f"{names} are on tf behind the frame_prefix {' or '.join(map(repr, found))}",
            )

    def _check_rate(self, robot: Stream) -> None:
        if len(robot.stamps) > 1 and not robot.rate:
            self._say(
                FAIL,
                "robot",
                "the robot's stamps do not advance: its driver must stamp each message",
            )
        elif robot.rate < _SLOW_ROBOT:
            self._say(
                WARN,
                "robot",
                f"{robot.rate:.2g} Hz hardly shows whether the robot stands still: "
                "publish faster, or raise settle_time",
            )

    def _link_stream(self, subject: str, first: str, second: str, advice: str) -> Stream | None:
        """The slowest of the moving links between two frames."""
        try:
            up, down = route(self._survey.tree, first, second)
        except Unavailable as cause:
            self._say(FAIL, subject, f"on tf, {cause}. {advice}")
            return None
        streams = [
            self._survey.moving[frame] for frame in up + down if frame in self._survey.moving
        ]
        if not streams:
            self._say(
                FAIL, subject, f"nothing moves between '{first}' and '{second}' on tf. {advice}"
            )
            return None
        slowest = min(streams, key=lambda stream: stream.rate)
        self._say(OK, subject, f"'{second}' in '{first}' on tf, {slowest.rate:.3g} Hz")
        return slowest

    def _check_tf_robot(self) -> Stream | None:
        settings, prefix = self._settings, self._settings.frame_prefix
        base, flange = (
            prefix + name.removeprefix(prefix)
            for name in (settings.base_frame, settings.flange_frame)
        )
        if stream := self._link_stream("robot", base, flange, "Check base_frame and flange_frame"):
            self._check_rate(stream)
        return stream

    def _check_sensor(self) -> Stream | None:
        settings = self._settings
        if not settings.sensor_topic:
            if settings.sensor_frame and settings.target_frame:
                advice = "Put the target in view, or check sensor_frame and target_frame"
                return self._link_stream(
                    "sensor", settings.sensor_frame, settings.target_frame, advice
                )
            if KINDS[settings.kind].needs_sensor and not settings.cell:
                self._say(
                    FAIL,
                    "sensor",
                    "no sensor is found: start its driver with the target in view, or set sensor_topic",
                )
            return None
        if settings.reads_clouds:
            return self._check_clouds()
        topic = self._topic("sensor", "sensor_topic", settings.sensor_topic, SENSOR_TYPES)
        if topic is None or topic.types[0] in SIGNAL_TYPES:
            return None
        reader = Reader(topic.types[0], Thresholds(), settings.marker_id)
        readings, trouble = list[Reading](), "it lists no marker: is the target in view?"
        for message in topic.messages:
            try:
                readings += filter(None, [reader.read(message, 0)])
            except CalibrationError as error:
                trouble = str(error)
        if not readings:
            self._say(FAIL, "sensor", f"{topic.name} gives no reading: {trouble}")
        self._check_sensor_frame(topic)
        return topic.stream

    def _check_clouds(self) -> Stream | None:
        settings = self._settings
        topic = self._topic("sensor", "sensor_topic", settings.sensor_topic, CLOUD_TYPES)
        if topic is None:
            return None
        self._check_sensor_frame(topic)
        read = partial(read_camera, None)
        if topic.types[0] in IMAGE_TYPES:
            name = settings.camera_info_topic or depth_info_beside(topic.name)
            if not (info := self._topic("sensor", "camera_info_topic", name, (CAMERA_INFO,))):
                return topic.stream
            read = partial(read_camera, info.messages[0])
        try:
            lens = partial(depth_lens, read, topic.name, settings.rectified or None)
            CloudReader(lens).read(topic.messages[0])
        except CalibrationError as error:
            self._say(FAIL, "sensor", f"{topic.name} gives no reading: {error}")
        return topic.stream

    def _check_sensor_frame(self, topic: Topic) -> None:
        frame, wanted = frame_name(topic.messages[0].header.frame_id), self._settings.sensor_frame
        if frame and wanted and frame != wanted:
            self._say(
                FAIL,
                "sensor",
                f"{topic.name} is in '{frame}': set sensor_frame to that, or leave it empty",
            )
        elif not (frame or wanted):
            self._say(WARN, "sensor", f"{topic.name} names no frame: set sensor_frame")

    def _check_camera(self, detector: DetectorParameters) -> Stream | None:
        try:
            parse_target(detector.target)
        except CalibrationError as error:
            level = FAIL if detector.target else WARN
            self._say(level, "camera", f"set the detector's target: {error}")
        images = self._topic("camera", "image_topic", detector.image_topic, IMAGE_TYPES)
        if images is None:
            return None
        if not images.is_reliable and (size := len(images.messages[0].data)) > _LARGEST_BEST_EFFORT:
            self._say(
                WARN,
                "camera",
                f"most best-effort images of {size / 1e6:.1f} MB get lost: "
                "make the publisher reliable, or use its compressed topic",
            )
        self._check_sensor_frame(images)
        self._check_lens(detector, images.name)
        return images.stream

    def _check_lens(self, detector: DetectorParameters, image_topic: str) -> None:
        name = detector.camera_info_topic or camera_info_beside(image_topic)
        if detector.camera:
            read = partial(read_camera_file, Path(detector.camera).expanduser())
        elif info := self._topic("camera", "camera_info_topic", name, (CAMERA_INFO,)):
            read = partial(read_camera, info.messages[0])
        else:
            return
        try:
            lens = Rectification(
                both_cameras(read, stated(detector.rectified, detector.raw)), image_topic
            )
        except CalibrationError as error:
            self._say(FAIL, "camera", str(error))
            return
        if lens.in_doubt:
            self._say(
                OK,
                "camera",
                "the corners will decide whether the images are rectified, unless you set raw or rectified",
            )

    def _check_clocks(self, robot: Stream | None, sensor: Stream | None) -> None:
        if "/clock" in self._survey.topics:
            self._say(WARN, "clocks", "/clock is published: launch with use_sim_time:=true")
        if robot is None or sensor is None or not math.isfinite(robot.age + sensor.age):
            return
        lag = sensor.age - robot.age
        gap = f"the sensor's stamps are {abs(lag):.3f} s {'behind' if lag > 0 else 'ahead of'} the robot's"
        if not any(sensor.stamps):
            self._say(
                FAIL, "clocks", "the sensor's messages have no stamp: its driver must set one"
            )
        elif abs(lag) > _OTHER_CLOCK:
            self._say(
                FAIL,
                "clocks",
                f"{gap}: synchronise the computers' clocks, and give every driver the same use_sim_time",
            )
        elif lag < -_AHEAD or lag > self._settings.settle_time:
            self._say(
                WARN,
                "clocks",
                f"{gap}: unless that is latency, synchronise the clocks or raise settle_time above it",
            )
        else:
            self._say(OK, "clocks", gap)

    def _check_motion(self) -> None:
        settings, offered = self._settings, self._survey.controllers
        controller = absolute(settings.controller, self._namespace)
        if settings.allow_motion and controller not in offered:
            advice = (
                f"set controller to {' or '.join(offered)}"
                if offered
                else "start a trajectory controller"
            )
            self._say(FAIL, "motion", f"nothing offers {controller}: {advice}")
        else:
            self._say(
                OK, "motion", f"controllers on offer, active or not: {', '.join(offered) or 'none'}"
            )
        service = absolute(settings.state_validity_service, self._namespace)
        if settings.collision_check != "never" and service in self._survey.services:
            self._say(OK, "motion", f"MoveIt will check each move, through {service}")
        elif settings.allow_motion and settings.collision_check == "always":
            self._say(
                FAIL, "motion", f"nothing offers {service}, so nothing will move: start MoveIt"
            )
        elif settings.allow_motion:
            self._say(
                WARN,
                "motion",
                "no collisions will be checked: start MoveIt, or clear the space around the arm",
            )


def _why_silent(topic: Topic) -> str:
    if topic.types[0] in IMAGE_TYPES and not topic.is_reliable:
        return "large best-effort images get lost, so make its publisher reliable"
    return "is the target in view?" if topic.types[0] in SENSOR_TYPES else "is its driver active?"
