"""Writes bags for tests, in every format."""

from contextlib import contextmanager

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support import pose, to_rows

START = 1_700_000_000.0
STORES = {False: get_typestore(Stores.ROS2_HUMBLE), True: get_typestore(Stores.ROS1_NOETIC)}
STORES[True].register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


class Recorder:
    def __init__(self, writer, ros1):
        self._writer, self._ros1, self._store, self._links = writer, ros1, STORES[ros1], {}

    def make(self, kind, /, *values, **fields):
        return self._store.types[kind.replace("/", "/msg/")](*values, **fields)

    def header(self, seconds, frame=""):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(seconds * 1e6) * 1000, 10**9))
        return self.make("std_msgs/Header", *[0] * self._ros1, stamp, frame)

    def write(self, topic, seconds, message):
        kind = message.__msgtype__
        if topic not in self._links:
            self._links[topic] = self._writer.add_connection(topic, kind, typestore=self._store)
        serialize = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        self._writer.write(
            self._links[topic], round(seconds * 1e6) * 1000, serialize(message, kind)
        )

    def _placed(self, kind, position, vector):
        return self.make(
            kind,
            self.make(position, *vector[:3]),
            self.make("geometry_msgs/Quaternion", *vector[3:]),
        )

    def placed(self, T):
        return self._placed("geometry_msgs/Pose", "geometry_msgs/Point", to_rows(T))

    def tf(self, seconds, *links, topic="/tf"):
        """Each link is a parent, a child, and a matrix or its seven numbers."""
        transforms = [
            self.make(
                "geometry_msgs/TransformStamped",
                self.header(seconds, parent),
                child,
                self._placed(
                    "geometry_msgs/Transform",
                    "geometry_msgs/Vector3",
                    T if len(T) == 7 else to_rows(T),
                ),
            )
            for parent, child, T in links
        ]
        self.write(topic, seconds, self.make("tf2_msgs/TFMessage", transforms))

    def pose(self, seconds, T, topic="/seen"):
        placed = self._placed(
            "geometry_msgs/Pose", "geometry_msgs/Point", T if len(T) == 7 else to_rows(T)
        )
        self.write(
            topic,
            seconds + 0.03,
            self.make("geometry_msgs/PoseStamped", self.header(seconds, "sensor"), placed),
        )

    def point(self, seconds, position, topic="/seen"):
        point = self.make("geometry_msgs/Point", *position)
        self.write(
            topic,
            seconds,
            self.make("geometry_msgs/PointStamped", self.header(seconds, "sensor"), point),
        )

    def joints(self, seconds, names, values):
        state = self.make(
            "sensor_msgs/JointState",
            self.header(seconds),
            list(names),
            np.array(values),
            np.empty(0),
            np.empty(0),
        )
        self.write("/joint_states", seconds, state)

    def text(self, seconds, topic, text):
        self.write(topic, seconds, self.make("std_msgs/String", text))

    def image(self, seconds, grey, topic="/camera/image_raw"):
        header, (height, width) = self.header(seconds, "sensor"), grey.shape
        self.write(
            topic,
            seconds,
            self.make("sensor_msgs/Image", header, height, width, "mono8", 0, width, grey.ravel()),
        )

    def camera(self, seconds, fx, fy, cx, cy, distortion=()):
        matrices = (
            np.array(distortion, float),
            np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1.0]),
            np.eye(3).ravel(),
            np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1.0, 0]),
        )
        region = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        info = self.make(
            "sensor_msgs/CameraInfo",
            self.header(seconds),
            0,
            0,
            "plumb_bob",
            *matrices,
            0,
            0,
            region,
        )
        self.write("/camera/camera_info", seconds, info)


@contextmanager
def recorder(path, form="mcap", compression=None):
    """``compression`` is file, message or storage for ROS 2, and lz4 or bz2 for ROS 1."""
    if form == "bag":
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(
            path,
            version=8,
            storage_plugin=rosbag2.StoragePlugin["MCAP" if form == "mcap" else "SQLITE3"],
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        yield Recorder(writer, form == "bag")


def stations(count, start=START, ticks=10):
    """Each station's index, and the times of a rest there. The robot jumps from one to the next."""
    return [
        (index, start + 0.06 * (ticks * index + tick))
        for index in range(count)
        for tick in range(ticks)
    ]


MOUNTING = pose([0, 0.3, 0], [0, 0, 0.05])


def record_scene(bag, truth, rows=slice(None), start=START, on_tf=False):
    """base -> wrist moves, and wrist -> flange is static."""
    wrists = to_rows(truth.robot[rows] @ np.linalg.inv(MOUNTING))
    readings = to_rows(truth.sensor[rows])
    bag.tf(start, ("wrist", "flange", MOUNTING), topic="/tf_static")
    for index, seconds in stations(len(wrists), start):
        bag.tf(seconds, ("base", "wrist", wrists[index]))
        if on_tf:
            bag.tf(seconds, ("sensor", "target", readings[index]))
        else:
            bag.pose(seconds, readings[index])
