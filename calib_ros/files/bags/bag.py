"""A bag's topics and messages, whatever its format and however it is split or packed."""

import re
import shutil
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from calib_ros.capture.messages import DETECTION_TYPE
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.bags import BAG_FILE
from calib_ros.files.bags.chunks import ordered_chunks, read_chunks
from calib_ros.files.bags.salvage import Message, scan, unpacked, zstd
from calib_ros.files.disk import natural_order
from calib_ros.files.notes import log

_ZSTD = b"\x28\xb5\x2f\xfd"
_ROS1_FILE = re.compile(r"\.bag(\.zstd|\.active)?$")
_NUMBERED = re.compile(r"(.*)_(0|[1-9]\d{0,3})(\.\w+)")  # A part of a split bag.
_DETECTION = (
    "std_msgs/Header header\ngeometry_msgs/Pose pose\nstring target\nuint32[] ids\nfloat64[] "
    "pixels\nfloat64[4] intrinsics\nstring distortion_model\nfloat64[] distortion"
)
# Detectors' lists of markers, each type after those that it holds.
_MARKERS = {
    "ros2_aruco_interfaces/msg/ArucoMarkers": (
        "std_msgs/Header header\nint64[] marker_ids\ngeometry_msgs/Pose[] poses"
    ),
    "aruco_msgs/msg/Marker": (
        "std_msgs/Header header\nuint32 id\ngeometry_msgs/PoseWithCovariance pose\nfloat64 confidence"
    ),
    "aruco_msgs/msg/MarkerArray": "std_msgs/Header header\nMarker[] markers",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id\ngeometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/BoardPose": "string board_name\ngeometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/ArucoDetection": (
        "std_msgs/Header header\nMarkerPose[] markers\nBoardPose[] boards"
    ),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetection": (
        "string family\nint32 id\ngeometry_msgs/Point center\ngeometry_msgs/Point[4] corners\n"
        "geometry_msgs/PoseWithCovarianceStamped pose"
    ),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": (
        "std_msgs/Header header\nAprilTagDetection[] detections"
    ),
}


@cache
def _types(store: Stores) -> Any:
    """Only these types are ever decoded, so a bag's own definitions cannot get in the way."""
    types = get_typestore(store)
    for name, fields in {DETECTION_TYPE: _DETECTION, **_MARKERS}.items():
        types.register(get_types_from_msg(fields, name))
    for package in ("tf", "tf2_msgs") if store == Stores.ROS1_NOETIC else ():
        name = "tf/msg/tfMessage" if package == "tf" else "tf2_msgs/msg/TFMessage"
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


def storage_files(path: Path) -> list[Path]:
    """The bag's files in the order in which they were recorded; none if this is no bag."""
    found = [
        file for file in (path.glob("*") if path.is_dir() else [path]) if BAG_FILE.search(file.name)
    ]
    packed_copies = {file.with_name(f"{file.name}.zstd") for file in found}
    return sorted(set(found) - packed_copies, key=natural_order)


def missing_parts(path: Path, files: list[Path]) -> list[str]:
    """Those that a folder's metadata lists, or that the numbers of the others skip."""
    if not path.is_dir():
        return []
    listed: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError, yaml.YAMLError):
        metadata = yaml.safe_load((path / "metadata.yaml").read_text(encoding="utf-8"))
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [Path(name).name for name in paths]
    present = {file.name.removesuffix(".zstd") for file in files}
    numbered = [match for name in present if (match := _NUMBERED.fullmatch(name))]
    if not listed and len({match.group(1, 3) for match in numbered}) == 1 and len(files) > 1:
        (stem, ending), numbers = numbered[0].group(1, 3), [int(match[2]) for match in numbered]
        listed = [f"{stem}_{number}{ending}" for number in range(min(numbers), max(numbers))]
    return [name for name in listed if name.removesuffix(".zstd") not in present]


class Bag(ExitStack):
    """``types`` and ``counts`` are by topic."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        if not path.exists():
            raise CalibrationError(f"the bag {path} does not exist")
        self.path, self.types, self.counts = path, dict[str, str](), Counter[str]()
        self._scratch = Path(self.enter_context(TemporaryDirectory()))
        files = storage_files(path)
        if missing := missing_parts(path, files):
            lack = f"the bag {path} lacks {listing(missing)}"
            if not files:
                self.close()
                raise CalibrationError(f"{lack}: only its metadata is there")
            log.warning(f"{lack}; the parts that are there are used")
        self.is_ros1 = any(_ROS1_FILE.search(file.name) for file in files)
        self._parts = [self._open(file) for file in files]
        self._undecodable: set[str] = set()
        if not self.counts:
            self.close()
            raise CalibrationError(f"the bag {path} holds no messages that can be read")

    def _open(self, file: Path) -> tuple[Path, Any]:
        """The file, and its reader, which is None if it has to be salvaged."""
        source = file
        if file.suffix == ".zstd":
            source = self._scratch / file.stem
            with (
                suppress(OSError, EOFError, zstd.ZstdError),
                source.open("wb") as plain,
                zstd.open(file) as packed,
            ):
                shutil.copyfileobj(packed, plain, 4096)
        try:
            reader: Any = self.enter_context((rosbag1 if self.is_ros1 else rosbag2).Reader(source))
            found = [(link.topic, link.msgtype, link.msgcount) for link in reader.connections]
        except Exception:  # A damaged file can make rosbags raise almost anything.
            reader = None
            counts = Counter((topic, kind) for topic, kind, _ in scan(source, self._scratch))
            found = [(topic, kind, count) for (topic, kind), count in counts.items()]
            log.warning(
                f"{file} is cut short or damaged; the {counts.total()} messages that "
                "it still holds are used"
            )
        for topic, kind, count in found:
            if count > 0:
                self.types[_rooted(topic)] = kind
                self.counts[_rooted(topic)] += count
        return source, reader

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of recording."""
        for source, reader in self._parts:
            try:
                yield from self._read(source, reader, topics)
            except Exception as error:  # As above.
                log.warning(
                    f"{source.name} is damaged ({error}); the messages before that place are used"
                )

    def _read(self, source: Path, reader: Any, topics: Collection[str]) -> Iterator[Message]:
        if reader is None:
            rows = (
                (_rooted(topic), kind, data) for topic, kind, data in scan(source, self._scratch)
            )
            return (row for row in rows if row[0] in topics)
        links = [link for link in reader.connections if _rooted(link.topic) in topics]
        names = {link.id: (_rooted(link.topic), link.msgtype) for link in links}
        if not links:
            return iter(())
        if source.suffix == ".mcap" and (chunks := ordered_chunks(source)):
            return chain.from_iterable(read_chunks(source, chunks, names))
        return ((*names[link.id], data) for link, _, data in reader.messages(links))

    def decode(self, message: Message) -> Any:
        """The message, or None with one warning for its topic if it is damaged."""
        topic, kind, data = message
        data = _unpacked(data) if data[:4] == _ZSTD else data
        stores = [Stores.ROS1_NOETIC] if self.is_ros1 else [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY]
        for types in map(_types, stores):
            deserialize = types.deserialize_ros1 if self.is_ros1 else types.deserialize_cdr
            try:
                return deserialize(data, kind)
            except Exception:  # As above. Range gained a field after Humble, hence the second try.
                continue
        self.warn(topic, "it is damaged")
        return None

    def warn(self, topic: str, problem: str) -> None:
        if topic not in self._undecodable:
            self._undecodable.add(topic)
            log.warning(f"at least one message on {topic} is passed over: {problem}")


def _rooted(topic: str) -> str:
    return topic if topic[:1] == "/" else f"/{topic}"


def _unpacked(data: bytes) -> bytes:
    try:
        return unpacked("zstd", data)
    except zstd.ZstdError:
        return data
