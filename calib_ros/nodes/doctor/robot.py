"""The checks of the robot: its joint states and URDF, or its pose on tf."""

from pathlib import Path

from calib_ros.capture.messages import nanoseconds
from calib_ros.capture.robot import JointRobot
from calib_ros.errors import CalibrationError
from calib_ros.files.robots import read_urdf
from calib_ros.geometry.frame_tree import prefixes
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import find_links, read_chain
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.doctor.examination import FAIL, OK, WARN, Examination
from calib_ros.nodes.doctor.survey import JOINT_STATE, STRING, Stream

_SLOWEST_RATE = 10.0  # Hz


def check_robot(exam: Examination) -> Stream | None:
    """Returns the stamps of the robot's pose, if it has any."""
    if exam.settings.robot_source == "joint_states":
        return _check_joints(exam)
    settings, prefix = exam.settings, exam.settings.frame_prefix
    base = prefix + settings.base_frame.removeprefix(prefix)
    flange = prefix + settings.flange_frame.removeprefix(prefix)
    if stream := exam.moving_link("robot", base, flange, "Check base_frame and flange_frame"):
        _check_rate(exam, stream)
    return stream


def running_urdf(exam: Examination) -> str:
    """The one that the collector would use. Raises with what to change if there is none."""
    if exam.settings.urdf:
        return read_urdf(Path(exam.settings.urdf).expanduser())
    name = absolute(exam.settings.robot_description_topic, exam.namespace)
    topic = exam.survey.topics.get(name)
    if topic and topic.is_latched and topic.messages and topic.types == [STRING]:
        return str(topic.messages[0].data)
    others = [t for t in exam.survey.topics if t != name and t.endswith("robot_description")]
    advice = "start robot_state_publisher"
    if others:
        advice = f"set robot_description_topic to {' or '.join(others)}"
    raise CalibrationError(f"no latched URDF is on {name}: {advice}, or name a file in urdf")


def _check_joints(exam: Examination) -> Stream | None:
    settings = exam.settings
    topic = exam.topic("robot", "joint_states_topic", settings.joint_states_topic, (JOINT_STATE,))
    try:
        urdf = running_urdf(exam)
        prefix, links = find_links(urdf, settings.base_frame, settings.flange_frame, "the URDF")
        chain = read_chain(urdf, *links)
    except CalibrationError as error:
        exam.say(FAIL, "URDF", str(error))
        return topic.stream if topic else None
    exam.say(OK, "URDF", f"{len(chain.names)} joints from {chain.base} to {chain.tip}")
    _check_prefix(exam, links, settings.frame_prefix or prefix)
    if topic is None:
        return None
    robot = JointRobot(topic.name, chain)
    for message in reversed(topic.messages):
        robot.add(nanoseconds(message.header.stamp), message.name, message.position)
    try:
        robot.newest()
    except Unavailable as cause:
        exam.say(FAIL, "robot", f"{cause}. Check joint_states_topic, base_frame and flange_frame")
    _check_rate(exam, topic.stream)
    return topic.stream


def _check_prefix(exam: Examination, links: tuple[str, str], given: str) -> None:
    found, names = prefixes(links, exam.survey.frames), " and ".join(links)
    choices = " or ".join(map(repr, found))
    if not found:
        effect = "so a result would connect to nothing: start robot_state_publisher"
        exam.say(WARN, "tf", f"{names} are not on tf, {effect}")
    elif given and given not in found:
        exam.say(FAIL, "tf", f"frame_prefix is {given!r}: set it to {choices}")
    elif given not in found:
        level = OK if len(found) == 1 else WARN
        exam.say(level, "tf", f"{names} are on tf behind the frame_prefix {choices}")


def _check_rate(exam: Examination, robot: Stream) -> None:
    if len(robot.stamps) > 1 and not robot.rate:
        advice = "its driver must stamp each message"
        exam.say(FAIL, "robot", f"the robot's stamps do not advance: {advice}")
    elif robot.rate < _SLOWEST_RATE:
        fault = f"{robot.rate:.2g} Hz hardly shows whether the robot stands still"
        exam.say(WARN, "robot", f"{fault}: publish faster, or raise settle_time")
