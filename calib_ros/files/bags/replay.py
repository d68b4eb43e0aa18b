"""Plays a bag into the capture code, as the collector's subscriptions would."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from calib_ros.capture.cloud_reader import CloudReader
from calib_ros.capture.markers import AmbiguousMarkers, NotInView
from calib_ros.capture.messages import Reader, Thresholds, nanoseconds, read_camera, read_image
from calib_ros.capture.recording import Event
from calib_ros.capture.robot import JointRobot, Robot, TfRobot
from calib_ros.capture.sample import Reading
from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.sources import Sources, moving_topics, static_tree, topics_of
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.files.notes import progress
from calib_ros.geometry.frame_tree import is_sound, route
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import find_chain
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import Rectification
from calib_ros.vision.targets import Target, parse_target
from calib_ros.vision.thumbnails import Album


def bag_camera(bag: Bag, image_topic: str, rectified: bool) -> Camera:
    """From the CameraInfo nearest to the image's topic."""
    topics, folder = topics_of(bag, "sensor_msgs/msg/CameraInfo"), image_topic
    while folder and f"{folder}/camera_info" not in topics:
        folder = folder.rpartition("/")[0]
    beside = [topic for topic in topics if topic == f"{folder}/camera_info"] or topics
    if len(beside) == 1:
        for message in bag.messages(beside):
            if info := bag.decode(message):
                return read_camera(info, rectified)
    raise CalibrationError(f"--camera is needed, since no one CameraInfo belongs to {image_topic}")


def look_for(
    image: Any, camera: Camera, lens: Rectification, album: Album | None, target: Target
) -> Reading | None:
    """The target in an image message, by that ``camera``.

    Its corners vote on the ``lens``, and the ``album`` keeps a thumbnail.
    """
    from calib_ros.vision.images import decode_message  # It loads OpenCV.

    stamp, frame = nanoseconds(image.header.stamp), image.header.frame_id
    grey = decode_message(image)
    reading = read_image(grey, stamp, frame, target, camera)
    if reading and reading.view:
        lens.add(reading.view.corners, target.points)
        if album:
            album.add(reading.view.corners, grey)
    return reading


class Replay:
    """One pass over the bag. ``robot`` knows the time around each event as it comes."""

    def __init__(
        self,
        bag: Bag,
        sources: Sources,
        thresholds: Thresholds,
        lens: Rectification | None,
        reader: CloudReader | None = None,
        album: Album | None = None,
    ) -> None:
        self._bag, self._sources, self._lens, self._album = bag, sources, lens, album
        # For this whole pass, however the corners vote.
        self._camera = lens.camera if lens else None
        self._on_tf = bool(
            sources.sensor_frame
            and sources.target_frame
            and not (sources.sensor_topic or sources.image_topic)
        )
        self._tree = static_tree(bag)
        self._transforms = TransformReader(bag)
        self._last_stamp = 0
        self._now = 0
        self._reader = reader or Reader(
            bag.types.get(sources.sensor_topic or "", ""), thresholds, sources.marker_id or ""
        )
        self._trouble = ""
        frames = sources.base_frame or "", sources.flange_frame or ""
        self._arm: JointRobot | None = None
        if urdf := sources.urdf or sources.described:
            self._arm = JointRobot(sources.joint_states_topic or "", find_chain(urdf, *frames))
        self.robot: Robot = (
            self._arm if self._arm and sources.urdf else TfRobot(self._tree, *frames, self._arm)
        )
        self.has_sensor = self._on_tf or bool(sources.sensor_topic or sources.image_topic)

    def events(self) -> Iterator[Event]:
        bag, sources = self._bag, self._sources
        moving = moving_topics(bag)
        named = [
            sources.joint_states_topic,
            sources.sensor_topic,
            sources.image_topic,
            sources.label_topic,
        ]
        topics = set(filter(None, named))
        if self._on_tf or not sources.urdf:
            topics.update(moving)
        for message in progress(
            bag.messages(topics), bag.path.name, sum(bag.counts[topic] for topic in topics)
        ):
            if message[0] in moving:
                for parent, child, vector, stamp in self._transforms.read(message):
                    if is_sound(parent, child, vector):
                        self._tree.set(parent, child, vector, stamp)
                        self._now = stamp
                yield self._now
                if self._on_tf:
                    yield from self._target_on_tf()
            elif (decoded := bag.decode(message)) is not None:
                try:
                    yield self._hear(message[0], decoded)
                except NotInView as error:
                    self._trouble = f"on {message[0]}, {error}"
                except AmbiguousMarkers as error:
                    raise CalibrationError(
                        f"{message[0]} lists the markers {error.ids}: choose one with --marker-id"
                    ) from None
                except CalibrationError as error:
                    bag.warn(message[0], str(error))

    def _target_on_tf(self) -> Iterator[Reading]:
        frames = self._sources.sensor_frame or "", self._sources.target_frame or ""
        with suppress(Unavailable):
            if (stamp := self._tree.newest(*frames)) not in (0, self._last_stamp):
                self._last_stamp = stamp
                yield Reading(stamp, self._tree.lookup(*frames)[0], None, *frames)

    def _hear(self, topic: str, message: Any) -> Event:
        sources = self._sources
        if topic == sources.label_topic:
            return str(message.data)
        if topic == sources.joint_states_topic and self._arm:
            stamp = nanoseconds(message.header.stamp)
            self._arm.add(stamp, message.name, message.position.tolist())
            if self._arm is self.robot:
                self._now = stamp
            return self._now
        if topic == sources.image_topic and self._camera and self._lens:
            target = parse_target(sources.target or "")
            look = partial(look_for, message, self._camera, self._lens, self._album, target)
            return Reading(nanoseconds(message.header.stamp), decode=look)
        reading = self._reader.read(message, self._now)
        if reading is None or (
            reading.target_frame and sources.target_frame not in (None, reading.target_frame)
        ):
            return self._now
        return reading

    def silence(self) -> str:
        """Why there was no reading."""
        sources = self._sources
        try:
            if self._on_tf:
                route(self._tree.parents, sources.sensor_frame or "", sources.target_frame or "")
            self.robot.newest()
        except Unavailable as cause:
            return str(cause)
        return self._trouble or "the sensor gave no reading"
