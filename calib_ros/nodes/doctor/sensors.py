"""The checks of one sensor: its readings, its clouds, or its images and its lens."""

from collections.abc import Callable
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
    read_camera,
)
from calib_ros.errors import CalibrationError
from calib_ros.files.cameras import read_camera_file
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.examination import FAIL, OK, WARN, Examination
from calib_ros.nodes.doctor.survey import CAMERA_INFO, Stream, Topic
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import Rectification, both_cameras, stated
from calib_ros.vision.targets import parse_target

_LARGEST_BEST_EFFORT = 500_000  # Bytes, beyond which Fast DDS drops most such messages.


def check_sensor(exam: Examination) -> Stream | None:
    """Of a sensor that the collector reads itself. Returns its stamps, if it has any."""
    settings = exam.settings
    if settings.sensor_topic:
        return _check_clouds(exam) if settings.reads_clouds else _check_topic(exam)
    if settings.sensor_frame and settings.target_frame:
        advice = "Put the target in view, or check sensor_frame and target_frame"
        return exam.moving_link("sensor", settings.sensor_frame, settings.target_frame, advice)
    if KINDS[settings.kind].needs_sensor:
        advice = "start its driver with the target in view, or set sensor_topic"
        exam.say(FAIL, "sensor", f"no sensor is found: {advice}")
    return None


def check_readings(exam: Examination, topic: Topic, read: Callable[[object], object]) -> None:
    """That ``read`` finds something in one of the topic's messages."""
    trouble = "it lists no marker: is the target in view?"
    for message in topic.messages:
        try:
            if read(message):
                return
        except CalibrationError as error:
            trouble = str(error)
    exam.say(FAIL, "sensor", f"{topic.name} gives no reading: {trouble}")


def _check_topic(exam: Examination) -> Stream | None:
    topic = exam.topic("sensor", "sensor_topic", exam.settings.sensor_topic, SENSOR_TYPES)
    if topic is None or topic.types[0] in SIGNAL_TYPES:
        return None
    reader = Reader(topic.types[0], Thresholds(), exam.settings.marker_id)
    check_readings(exam, topic, lambda message: reader.read(message, 0))
    _check_frame(exam, topic)
    return topic.stream


def _check_clouds(exam: Examination) -> Stream | None:
    settings = exam.settings
    topic = exam.topic("sensor", "sensor_topic", settings.sensor_topic, CLOUD_TYPES)
    if topic is None:
        return None
    _check_frame(exam, topic)
    info = None
    if topic.types[0] in IMAGE_TYPES:
        name = settings.camera_info_topic or depth_info_beside(topic.name)
        if not (infos := exam.topic("sensor", "camera_info_topic", name, (CAMERA_INFO,))):
            return topic.stream
        info = infos.messages[0]
    lens = partial(depth_lens, partial(read_camera, info), topic.name, settings.rectified or None)
    check_readings(exam, topic, CloudReader(lens).read)
    return topic.stream


def _check_frame(exam: Examination, topic: Topic) -> None:
    frame, wanted = frame_name(topic.messages[0].header.frame_id), exam.settings.sensor_frame
    if frame and wanted and frame != wanted:
        advice = "set sensor_frame to that, or leave it empty"
        exam.say(FAIL, "sensor", f"{topic.name} is in '{frame}': {advice}")
    elif not (frame or wanted):
        exam.say(WARN, "sensor", f"{topic.name} names no frame: set sensor_frame")


def check_camera(exam: Examination, detector: DetectorParameters) -> Stream | None:
    """Of a camera that the detector reads. Returns its stamps, if it has any."""
    try:
        parse_target(detector.target)
    except CalibrationError as error:
        exam.say(FAIL if detector.target else WARN, "camera", f"set the detector's target: {error}")
    images = exam.topic("camera", "image_topic", detector.image_topic, IMAGE_TYPES)
    if images is None:
        return None
    check_image_size(exam, images)
    _check_frame(exam, images)
    file = Path(detector.camera).expanduser()
    check_lens(
        exam, detector, images.name, partial(read_camera_file, file) if detector.camera else None
    )
    return images.stream


def check_image_size(exam: Examination, images: Topic) -> None:
    size = len(images.messages[0].data)
    if not images.is_reliable and size > _LARGEST_BEST_EFFORT:
        fault = f"most best-effort images of {size / 1e6:.1f} MB get lost"
        advice = "make the publisher reliable, or use its compressed topic"
        exam.say(WARN, "camera", f"{fault}: {advice}")


def check_lens(
    exam: Examination,
    detector: DetectorParameters,
    image_topic: str,
    read: Callable[[bool], Camera] | None,
) -> None:
    """``read`` gives a camera that stands in for the CameraInfo."""
    if read is None:
        name = detector.camera_info_topic or camera_info_beside(image_topic)
        if not (infos := exam.topic("camera", "camera_info_topic", name, (CAMERA_INFO,))):
            return
        read = partial(read_camera, infos.messages[0])
    try:
        cameras = both_cameras(read, stated(detector.rectified, detector.raw))
        lens = Rectification(cameras, image_topic)
    except CalibrationError as error:
        exam.say(FAIL, "camera", str(error))
        return
    if lens.in_doubt:
        doubt = "the corners will decide whether the images are rectified"
        exam.say(OK, "camera", f"{doubt}, unless you set raw or rectified")
