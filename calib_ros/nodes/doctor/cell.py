"""The checks of a cell with several sensors: what carries each frame, and what each sensor gives."""

from contextlib import suppress
from functools import partial

from calib_ros.capture.cell import CellPlan, read_message
from calib_ros.capture.markers import POSE_ARRAY
from calib_ros.capture.messages import IMAGE_TYPES, frame_name
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.cells import given_lens, read_cell_setting
from calib_ros.geometry.urdf import read_links
from calib_ros.nodes.common.cell_sampling import READING_TYPES
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.examination import FAIL, OK, WARN, Examination
from calib_ros.nodes.doctor.robot import running_urdf
from calib_ros.nodes.doctor.sensors import check_image_size, check_lens, check_readings
from calib_ros.nodes.doctor.survey import Stream, Topic
from calib_ros.vision.targets import parse_target

ONE_FRAME = "give each camera a frame_id of its own, and use one topic of each"


def cell_topics(setting: str) -> list[str]:
    """Those that the parameter ``cell`` names; none if it cannot be read."""
    with suppress(CalibrationError):
        if setting:
            return [name for names in read_cell_setting(setting).topics.values() for name in names]
    return []


def check_cell(exam: Examination, detector: DetectorParameters) -> dict[str, Stream]:
    """Returns the stamps of each sensor that has any."""
    try:
        plan = read_cell_setting(exam.settings.cell)
        plan.check_sources()
    except CalibrationError as error:
        exam.say(FAIL, "cell", str(error))
        return {}
    _check_parents(exam, plan)
    streams = {}
    for sensor, names in plan.topics.items():
        parameter, types = f"the topic of '{sensor}'", (*READING_TYPES, *IMAGE_TYPES)
        topics = [t for name in names if (t := exam.topic("sensor", parameter, name, types))]
        images = [topic.name for topic in topics if topic.types[0] in IMAGE_TYPES]
        if len(images) > 1:
            exam.say(FAIL, "camera", f"'{sensor}' has the images of {listing(images)}: {ONE_FRAME}")
        for topic in topics:
            streams[sensor] = topic.stream
            if topic.name in images:
                _check_images(exam, plan, sensor, topic, detector)
            else:
                _check_topic(exam, plan, sensor, topic)
    for sensor, frames in plan.tf_frames.items():
        for frame in frames.values():
            if stream := _check_tag(exam, plan, sensor, frame):
                streams[sensor] = stream
    return streams


def _check_topic(exam: Examination, plan: CellPlan, sensor: str, topic: Topic) -> None:
    check_readings(exam, topic, partial(read_message, plan, sensor, topic.types[0]))
    if topic.types[0] == POSE_ARRAY:
        fault = f"{topic.name} has no ids, so a marker's is its place in the list"
        exam.say(WARN, "sensor", f"{fault}: use another topic, unless that never changes")


def _check_tag(exam: Examination, plan: CellPlan, sensor: str, frame: str) -> Stream | None:
    try:
        plan.check_on_tf(sensor, frame, exam.survey.tree)
    except CalibrationError as error:
        exam.say(FAIL, "sensor", str(error))
        return None
    return exam.moving_link("sensor", sensor, frame, "Put the target in view")


def _check_parents(exam: Examination, plan: CellPlan) -> None:
    settings = exam.settings
    known = {"base", "flange", settings.base_frame, settings.flange_frame, *plan.on}
    if settings.robot_source == "joint_states":
        try:
            parents = read_links(running_urdf(exam))[0]
        except CalibrationError:  # The robot's checks say so.
            return
        known |= {*parents, *parents.values()}
    strays = {name: parent for name, parent in plan.on.items() if parent not in known}
    for name, parent in strays.items():
        fault = (
            f"'{name}' is on '{parent}', which is no frame" if parent else f"'{name}' is on nothing"
        )
        exam.say(FAIL, "cell", f"{fault}; the frames are {listing(sorted(known))}")
    if not strays:
        exam.say(OK, "cell", f"sensors: {len(plan.sensors)}; targets: {len(plan.targets)}")


def _check_images(
    exam: Examination, plan: CellPlan, sensor: str, images: Topic, detector: DetectorParameters
) -> None:
    check_image_size(exam, images)
    if (frame := frame_name(images.messages[0].header.frame_id)) not in ("", sensor):
        exam.say(FAIL, "camera", f"{images.name} is in '{frame}': give '{sensor}' that name")
    try:
        for spec in plan.boards_of(sensor).values():
            parse_target(spec)
    except CalibrationError as error:
        exam.say(FAIL, "camera", str(error))
    flags = DetectorParameters(rectified=detector.rectified, raw=detector.raw)
    check_lens(exam, flags, images.name, given_lens(plan, sensor))
