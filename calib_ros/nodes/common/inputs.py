"""The subscriptions to the robot's pose and the sensor's readings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from calib_ros.capture.arm import ArmUse
from calib_ros.capture.cloud_reader import CLOUD_TYPES, CloudReader, depth_info_beside
from calib_ros.capture.markers import NotInView
from calib_ros.capture.messages import SENSOR_TYPES, SIGNAL_TYPES, Reader, Thresholds, nanoseconds
from calib_ros.capture.robot import JointRobot, Robot, TfRobot
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.robots import read_urdf
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import find_chain, find_links, read_chain
from calib_ros.nodes.common import process, tf
from calib_ros.nodes.common.batches import MOST_WAITING, batched, drain
from calib_ros.nodes.common.clouds import DepthLens
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.subscriptions import MatchedSubscription

# A best-effort subscriber hears every publisher, and loses few messages as small as joint states.
_QOS = QoSProfile(depth=MOST_WAITING, reliability=ReliabilityPolicy.BEST_EFFORT)


@dataclass(frozen=True)
class InputParameters:
    base_frame: str = parameter("base_link", "The robot's base.")
    flange_frame: str = parameter("tool0", "The robot's flange.")
    frame_prefix: str = parameter(
        "", "robot_state_publisher's frame_prefix; empty to find it on tf, given joint states."
    )
    robot_source: str = parameter(
        "joint_states", "Where the flange's pose comes from.", ("joint_states", "tf")
    )
    joint_states_topic: str = parameter("/joint_states", "The robot's sensor_msgs/JointState.")
    robot_description_topic: str = parameter("/robot_description", "The latched URDF.")
    urdf: str = parameter(
        "", "A URDF, or a xacro file and its name:=value arguments, for robot_description_topic."
    )
    sensor_topic: str = parameter(
        "", "The sensor's readings or a contact signal; empty to look up the two frames on tf."
    )
    marker_id: str = parameter(
        "",
        "Which of a list of markers: its id, a board's name, or its place in a PoseArray.",
        numeric=True,
    )
    sensor_frame: str = parameter("", "The sensor's frame; empty for the one in its messages.")
    target_frame: str = parameter(
        "", "The target's frame; empty for the one in the messages, or else 'target'."
    )
    label_topic: str = parameter("", "A std_msgs/String that names what is being touched, if any.")
    contact_force: float = parameter(
        Thresholds.contact_force, "Newtons beyond the free tool's force that make a contact."
    )
    contact_range: float = parameter(
        Thresholds.contact_range,
        "Metres below which a Range is a contact; 0 to take it as a laser pen's reading.",
    )
    camera_info_topic: str = parameter(
        "", "For depth images; empty for the camera_info beside sensor_topic."
    )
    rectified: bool = parameter(
        False, "The depth images are rectified, even if their topic's name does not say so."
    )

    @property
    def reads_clouds(self) -> bool:
        return False


class Inputs:
    """Offers ``robot``, ``urdf`` and ``label``, and hands each reading to ``on_reading``.

    With no sensor set up, ``poll`` gives readings of nothing at the robot's newest stamp.
    """

    def __init__(
        self, node: Node, settings: InputParameters, on_reading: Callable[[Reading], None]
    ) -> None:
        self._node, self._settings, self._on_reading = node, settings, on_reading
        self.urdf = self.label = ""
        self._last_stamp = 0
        self._trouble = ""  # Why the last message gave no reading.
        self.frame_prefix = settings.frame_prefix
        self._urdf_beside_tf = ""
        base, flange = settings.base_frame, settings.flange_frame
        # The base and the flange as the URDF names them.
        self.links = base.removeprefix(self.frame_prefix), flange.removeprefix(self.frame_prefix)
        self._sensor: MatchedSubscription | None = None
        self._muted = False
        self._drains: list[Callable[[], None]] = []
        self._reader: Reader | None = None
        self._cloud_reader: CloudReader | None = None
        has_frames = bool(settings.sensor_frame and settings.target_frame)
        self._on_tf = has_frames and not settings.sensor_topic
        self.has_sensor = self._on_tf or bool(settings.sensor_topic)
        if settings.contact_force == 0:
            raise CalibrationError("parameter contact_force must be more than zero")
        if settings.label_topic:
            topic = process.resolved(node, "label_topic", settings.label_topic)
            labels = node.create_subscription(String, topic, self._hear_label, 10)
            self._drains.append(partial(drain, labels))
        if settings.robot_source == "tf" or self._on_tf:
            self._tf = tf.Listener(node)
            self._drains.append(self._tf.drain)
        base, flange = (self.frame_prefix + link for link in self.links)
        self.robot: Robot = (
            TfRobot(self._tf, base, flange, JointRobot(settings.joint_states_topic, "no URDF"))
            if settings.robot_source == "tf"
            else self._joint_robot()
        )
        if settings.sensor_topic:
            self._topic = process.resolved(node, "sensor_topic", settings.sensor_topic)
            self._sensor = self._subscribe_to_sensor()
            self._drains.append(self._sensor.drain)

    def _subscribe_to_sensor(self) -> MatchedSubscription:
        subscribe = partial(MatchedSubscription, self._node, self._topic)
        if self._settings.reads_clouds:  # They are large, and only the newest matters.
            self._cloud_reader = CloudReader(self._depth_lens())
            return subscribe(CLOUD_TYPES, self._receive, depth=1, batched_types=CLOUD_TYPES)
        # A Bool has no stamp but its arrival, and a reading takes the label then in force.
        can_wait = set(SENSOR_TYPES) - {"std_msgs/msg/Bool"}
        if self._settings.label_topic:
            can_wait = set()
        return subscribe(SENSOR_TYPES, self._receive, depth=MOST_WAITING, batched_types=can_wait)

    def _depth_lens(self) -> DepthLens:
        name = self._settings.camera_info_topic or depth_info_beside(self._topic)
        info_topic = process.resolved(self._node, "camera_info_topic", name)
        return DepthLens(self._node, self._topic, info_topic, self._settings.rectified or None)

    def _hear_label(self, message: String) -> None:
        self.label = message.data

    def drain(self) -> None:
        """Read all that has piled up, so that the newest that we know of is the present."""
        for read in self._drains:
            read()

    def robot_frames(self) -> tuple[str, str]:
        """The base and the flange, as the source of the robot's pose names them."""
        if isinstance(self.robot, TfRobot):
            return self.robot.base_frame, self.robot.flange_frame
        return self.links

    def arm_urdf(self) -> str:
        """The URDF, whether the flange's pose comes from it or from tf."""
        return self.urdf or self._urdf_beside_tf

    def sensor_type(self) -> str:
        """The type of the sensor's messages, or nothing while that is not known."""
        if self._on_tf:
            return "tf"
        return self._sensor.type_name if self._sensor else ""

    def follow_arm(self) -> None:
        """Give the poses from tf their joints, where there are joint states and a URDF."""
        robot, node, settings = self.robot, self._node, self._settings
        if not (isinstance(robot, TfRobot) and robot.arm):
            return
        arm = robot.arm

        def describe(urdf: str) -> None:
            self._urdf_beside_tf = urdf
            try:
                arm.chain = find_chain(urdf, *self.robot_frames())
            except CalibrationError as error:
                arm.chain = str(error)

        try:
            if settings.urdf:
                describe(read_urdf(Path(settings.urdf).expanduser()))
            else:
                source = self._description_topic()
                node.create_subscription(
                    String, source, lambda text: describe(text.data), process.LATCHED
                )
            self._record_joints(arm)
        except CalibrationError as error:
            node.get_logger().warning(ArmUse(cause=str(error)).note)

    def awaits_urdf(self) -> bool:
        """Whether one is needed or on offer, and has yet to come."""
        if self.arm_urdf() or self._settings.urdf:
            return False
        return self.lacks_urdf() or bool(self._node.count_publishers(self._description_topic()))

    def lacks_urdf(self) -> bool:
        return isinstance(self.robot, JointRobot) and not self.urdf

    def awaits_contact(self) -> bool:
        """Whether a signal is there, whose silence between contacts is no fault."""
        if self._sensor is None or self._trouble:
            return False
        return self._sensor.type_name in SIGNAL_TYPES and self._sensor.is_published()

    def silence(self) -> str:
        """Why no reading has come."""
        if self._sensor and not self._sensor.is_published():
            return f"nothing publishes on {self._topic}"
        if self._sensor and self._sensor.trouble:
            return self._sensor.trouble
        if self._trouble:
            return self._trouble
        if not self.has_sensor:
            return "the robot's pose is no longer being published"
        if self._on_tf:
            frames = f"'{self._settings.sensor_frame}' to '{self._settings.target_frame}'"
            return f"no new transform from {frames} has arrived on tf: is the target in view?"
        return f"no reading has arrived on {self._topic}: is the target in view?"

    def poll(self, robot_only: bool = False) -> None:
        """Look for a new reading where there is no callback for one."""
        settings = self._settings
        self._muted = robot_only
        self.drain()
        if robot_only or not self.has_sensor:
            self._poll_robot()
        if robot_only or not self._on_tf:
            return
        try:
            pose, stamp = self._tf.lookup(settings.sensor_frame, settings.target_frame)
        except Unavailable as cause:
            self._trouble = str(cause)
            return
        self._trouble = "" if stamp else f"'{settings.target_frame}' is static on tf, not measured"
        if stamp and stamp != self._last_stamp:
            self._last_stamp = stamp
            self._accept(Reading(stamp, pose))

    def _poll_robot(self) -> None:
        try:
            stamp, self._trouble = self.robot.newest(), ""
        except Unavailable as cause:
            stamp, self._trouble = self._last_stamp, str(cause)
        if stamp != self._last_stamp:
            self._last_stamp = stamp
            self._on_reading(Reading(stamp))

    def _joints_topic(self) -> str:
        return process.resolved(self._node, "joint_states_topic", self._settings.joint_states_topic)

    def _description_topic(self) -> str:
        topic = self._settings.robot_description_topic
        return process.resolved(self._node, "robot_description_topic", topic)

    def _record_joints(self, robot: JointRobot) -> None:
        def record(message: JointState) -> None:
            robot.add(nanoseconds(message.header.stamp), message.name, message.position)

        states = self._node.create_subscription(JointState, self._joints_topic(), record, _QOS)
        self._drains.append(partial(drain, batched(states)))

    def _joint_robot(self) -> JointRobot:
        node, settings = self._node, self._settings
        topic, source = self._joints_topic(), self._description_topic()
        robot = JointRobot(topic, f"no URDF has arrived on {source}; set the parameter urdf")

        def chain_of(urdf: str, source: str) -> Chain:
            prefix, self.links = find_links(urdf, *self.links, source)
            self.frame_prefix = self.frame_prefix or prefix
            return read_chain(urdf, *self.links, source)

        def describe(message: String) -> None:
            try:
                robot.chain, self.urdf = chain_of(message.data, source), message.data
            except CalibrationError as error:
                robot.chain = str(error)
                node.get_logger().error(str(error))

        if settings.urdf:
            self.urdf = read_urdf(Path(settings.urdf).expanduser())
            robot.chain = chain_of(self.urdf, settings.urdf)
        else:
            node.create_subscription(String, source, describe, process.LATCHED)
        self._record_joints(robot)
        return robot

    def _receive(self, message: Any) -> None:
        assert self._sensor is not None
        settings, type_name = self._settings, self._sensor.type_name
        if self._reader is None or self._reader.type_name != type_name:
            thresholds = Thresholds(settings.contact_force, settings.contact_range)
            self._reader = Reader(type_name, thresholds, settings.marker_id)
        try:
            reader = self._cloud_reader or self._reader
            reading = reader.read(message, self._node.get_clock().now().nanoseconds)
        except NotInView as error:
            self._trouble = f"on {self._topic}, {error}"
            return
        except CalibrationError as error:
            self._trouble = f"{self._topic} carries no valid reading: {error}"
            return
        if reading is None or self._muted:
            return
        for role in ("sensor_frame", "target_frame"):
            wanted, given = getattr(self._settings, role), getattr(reading, role)
            if wanted and given and wanted != given:
                self._trouble = f"{self._topic} has the {role} '{given}', not '{wanted}'"
                return
        self._trouble = ""
        self._accept(reading)

    def _accept(self, reading: Reading) -> None:
        sensor_frame = reading.sensor_frame or self._settings.sensor_frame or "sensor"
        target_frame = reading.target_frame or self._settings.target_frame or "target"
        self._on_reading(replace(reading, sensor_frame=sensor_frame, target_frame=target_frame))
