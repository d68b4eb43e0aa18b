"""The lines of one examination, and the checks of a topic or a tf link that all others build on."""

from dataclasses import dataclass

from calib_ros.capture.messages import IMAGE_TYPES, SENSOR_TYPES, SIGNAL_TYPES
from calib_ros.geometry.frame_tree import route
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.doctor.survey import Stream, Survey, Topic

OK, WARN, FAIL = "ok", "warn", "FAIL"


@dataclass(frozen=True)
class Line:
    """A fact, or a fault with what to change."""

    level: str
    subject: str
    text: str


class Examination:
    """What was heard of the cell, the collector's ``settings``, and the ``lines`` so far."""

    def __init__(self, survey: Survey, namespace: str, settings: Parameters) -> None:
        self.survey, self.namespace, self.settings = survey, namespace, settings
        self.lines: list[Line] = []

    def say(self, level: str, subject: str, text: str) -> None:
        self.lines.append(Line(level, subject, text))

    def topic(
        self, subject: str, parameter: str, name: str, types: tuple[str, ...]
    ) -> Topic | None:
        """The topic that the parameter names, if messages of one of those types have come on it."""
        name = absolute(name, self.namespace)
        topic = self.survey.topics.get(name)
        others = [other.name for other in self.survey.of_type(*types) if other is not topic]
        advice = f"set {parameter} to one of {', '.join(others)}" if others else "start its driver"
        if topic is None:
            self.say(FAIL, subject, f"nothing publishes on {name}: {advice}")
        elif not set(topic.types) <= set(types):
            carried = " and ".join(topic.types)
            self.say(FAIL, subject, f"{name} carries {carried}, which cannot be used: {advice}")
        elif topic.trouble:
            self.say(FAIL, subject, f"{name} cannot be read: {topic.trouble}")
        elif not topic.messages:
            level = WARN if topic.types[0] in SIGNAL_TYPES else FAIL
            silence = f"nothing came on {name} in {self.survey.seconds:g} s"
            self.say(level, subject, f"{silence}: {_why_silent(topic)}")
        else:
            rate = f"{topic.stream.rate:.3g} Hz, " if topic.stream.rate else ""
            quality = "reliable" if topic.is_reliable else "best effort"
            self.say(OK, subject, f"{name}: {topic.short_type}, {rate}{quality}")
            return topic
        return None

    def moving_link(self, subject: str, first: str, second: str, advice: str) -> Stream | None:
        """The slowest of the moving links between two frames on tf."""
        moving = self.survey.moving
        try:
            up, down = route(self.survey.tree, first, second)
        except Unavailable as cause:
            self.say(FAIL, subject, f"on tf, {cause}. {advice}")
            return None
        streams = [moving[frame] for frame in up + down if frame in moving]
        if not streams:
            self.say(
                FAIL, subject, f"nothing moves between '{first}' and '{second}' on tf. {advice}"
            )
            return None
        slowest = min(streams, key=lambda stream: stream.rate)
        self.say(OK, subject, f"'{second}' in '{first}' on tf, {slowest.rate:.3g} Hz")
        return slowest


def _why_silent(topic: Topic) -> str:
    if topic.types[0] in IMAGE_TYPES and not topic.is_reliable:
        return "large best-effort images get lost, so make its publisher reliable"
    return "is the target in view?" if topic.types[0] in SENSOR_TYPES else "is its driver active?"
