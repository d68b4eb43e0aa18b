"""One run of the doctor, from the survey to its text."""

import os
from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import write_whole
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.client import Client
from calib_ros.nodes.common.config import absolute, read_parameters
from calib_ros.nodes.common.parameters import checked
from calib_ros.nodes.common.topics import DETECTION, TARGET_POSE
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.cell import cell_topics
from calib_ros.nodes.doctor.checks import check_config
from calib_ros.nodes.doctor.examination import FAIL, WARN
from calib_ros.nodes.doctor.guess import Config, guess_config
from calib_ros.nodes.doctor.survey import take_survey


def examine(
    namespace: str, seconds: float, config_file: Path | None, output: Path | None
) -> tuple[int, str]:
    """The exit status, which is 1 for a fault, and the text. Without a config, one is guessed."""
    if output and os.path.lexists(output):
        raise CalibrationError(f"{output} exists already; name a new file")
    given, named = None, []
    if config_file:
        given = _read_config(config_file, namespace)
        settings, detector = _settings(given, namespace)
        named = [settings.robot_description_topic, *cell_topics(settings.cell)]
        if settings.reads_clouds:
            named.append(settings.sensor_topic)
        elif detector and not settings.cell:
            named.append(detector.image_topic)
    with Client(namespace) as client:
        survey = take_survey(client, seconds, [absolute(name, namespace) for name in named])
    if not survey.topics.keys() - {"/rosout", "/parameter_events"}:
        domain = os.environ.get("ROS_DOMAIN_ID") or "0"
        advice = "start the drivers, or check ROS_DOMAIN_ID"
        return 1, f"Nothing is published in domain {domain}: {advice}.\n"
    guessed = guess_config(survey)
    lines = check_config(survey, namespace, *_settings(given or guessed, namespace))
    faults, warnings = (sum(line.level == level for line in lines) for level in (FAIL, WARN))
    text = "".join(f"{line.level:<6}{line.subject:<8}{line.text}\n" for line in lines)
    text += f"\nFaults: {faults}. Warnings: {warnings}.\n"
    if output:
        write_whole(output, guessed.text())
        text += f"Wrote {output}. Check it, then give it to calibrate.launch.py as config:=FILE.\n"
    return 1 if faults else 0, text


def _read_config(path: Path, namespace: str) -> Config:
    collector, detector = (read_parameters(path, namespace, n) for n in ("collector", "detector"))
    if not collector:
        raise CalibrationError(f"{path} has no parameters for {absolute('collector', namespace)}")
    return Config(collector, detector)


def _settings(config: Config, namespace: str) -> tuple[Parameters, DetectorParameters | None]:
    """The detector counts if the collector reads one of its topics, or a cell."""
    settings = checked(Parameters, config.collector)
    outputs = [absolute(name, namespace) for name in (DETECTION, TARGET_POSE)]
    is_read = absolute(settings.sensor_topic, namespace) in outputs
    if settings.cell or ("target" in config.detector and is_read):
        return settings, checked(DetectorParameters, config.detector)
    return settings, None
