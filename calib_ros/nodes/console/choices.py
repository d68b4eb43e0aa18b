"""What the Set up screen offers in its lists: the topics and frames that are really there."""

from typing import Any

from calib_ros.capture.cloud_reader import CLOUD_TYPES
from calib_ros.capture.messages import SENSOR_TYPES
from calib_ros.errors import CalibrationError
from calib_ros.geometry.urdf import read_links
from calib_ros.nodes.doctor.survey import (
    CAMERA_INFO,
    JOINT_STATE,
    STRING,
    Survey,
    Topic,
    camera_topics,
)


def found_in(survey: Survey) -> dict[str, Any]:
    def listed(topics: list[Topic]) -> list[list[str]]:
        return [[topic.name, topic.short_type] for topic in topics]

    texts = survey.of_type(STRING)
    descriptions = [topic for topic in texts if topic.name.endswith("robot_description")]
    links: dict[str, list[str]] = {}
    for topic in descriptions:
        try:
            parents = read_links(topic.messages[0].data)[0] if topic.messages else {}
        except CalibrationError:
            continue
        links[topic.name] = sorted({*parents, *parents.values()})
    return {
        "frames": sorted(survey.frames),
        "links": links,
        "joint_states": listed(survey.of_type(JOINT_STATE)),
        "descriptions": listed(descriptions),
        "labels": listed([topic for topic in texts if topic not in descriptions]),
        "sensors": listed(survey.of_type(*SENSOR_TYPES)),
        "clouds": listed(survey.of_type(*CLOUD_TYPES)),
        "images": listed(camera_topics(survey)),
        "camera_infos": listed(survey.of_type(CAMERA_INFO)),
        "controllers": survey.controllers,
    }
