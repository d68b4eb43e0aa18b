"""Which topics and frames of a bag to use: the one that can be meant, or an error with the candidates."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import islice

from calib_ros.capture.arm import ArmUse
from calib_ros.capture.markers import MARKER_TYPES, POSE_ARRAY
from calib_ros.capture.messages import IMAGE_TYPES, SENSOR_TYPES, SIGNAL_TYPES, frame_name
from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.files.notes import log
from calib_ros.geometry.frame_tree import FrameTree, is_sound, lineage
from calib_ros.geometry.urdf import find_chain, read_links

_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_JOINT_STATES = "sensor_msgs/msg/JointState"
_SURVEY = 5000  # The first tf messages, in which every frame of the robot shows.


@dataclass(frozen=True)
class Sources:
    """As the user gave them, with None for the rest. A ``urdf`` text means joint states.

    Where the robot's pose comes from tf, ``described`` is the bag's URDF if it has joint states too.
    """

    base_frame: str | None = None
    flange_frame: str | None = None
    urdf: str | None = None
    joint_states_topic: str | None = None
    sensor_topic: str | None = None
    marker_id: str | None = None
    sensor_frame: str | None = None
    target_frame: str | None = None
    image_topic: str | None = None
    target: str | None = None
    label_topic: str | None = None
    described: str | None = None


def choose(given: str | None, candidates: Iterable[str], flag: str) -> str:
    options = sorted(set(candidates))
    if given is None and len(options) == 1:
        log.info(f"using {flag} {options[0]}, the only one that can be meant")
        return options[0]
    if given is None or given not in options:
        problem = (
            f"{flag} is needed"
            if given is None
            else f"the bag has no {given!r} that would do for {flag}"
        )
        raise CalibrationError(f"{problem}; the candidates are: {', '.join(options) or 'none'}")
    return given


def topics_of(bag: Bag, *types: str) -> list[str]:
    return [topic for topic, kind in bag.types.items() if kind in types]


def _topic(bag: Bag, given: str | None, flag: str, *types: str) -> str:
    return choose(given and "/" + given.lstrip("/"), topics_of(bag, *types), flag)


def moving_topics(bag: Bag) -> list[str]:
    """``/tf``, in whatever namespace."""
    return [topic for topic in topics_of(bag, *_TF_TYPES) if not topic.endswith("_static")]


def static_tree(bag: Bag) -> FrameTree:
    """The static transforms, wherever in the bag they were recorded. The last on a frame counts."""
    tree, reader = FrameTree(), TransformReader(bag)
    topics = [topic for topic in topics_of(bag, *_TF_TYPES) if topic.endswith("_static")]
    for message in bag.messages(topics):
        for parent, child, vector, _ in reader.read(message):
            if is_sound(parent, child, vector):
                tree.set(parent, child, vector, None)
    return tree


def _survey(bag: Bag, whole: bool) -> tuple[dict[str, str], set[str]]:
    """Each frame's parent, and the frames that move."""
    parents, moving, reader = static_tree(bag).parents, set(), TransformReader(bag)
    for message in islice(bag.messages(moving_topics(bag)), None if whole else _SURVEY):
        for parent, child, _, _ in reader.read(message):
            parents[child] = parent
            moving.add(child)
    return parents, moving


def _measured(bag: Bag, given: Sources) -> list[str]:
    """The topics that can be the sensor's. Lists of markers come after single poses and tf."""
    single = topics_of(bag, *set(SENSOR_TYPES) - {*SIGNAL_TYPES, *MARKER_TYPES})
    # ros2_aruco publishes both, and only its own type has the ids.
    lists = topics_of(bag, *set(MARKER_TYPES) - {POSE_ARRAY}) or topics_of(bag, POSE_ARRAY)
    if given.marker_id:
        if not lists:
            raise CalibrationError(
                f"--marker-id needs a list of markers, and the bag holds: {_contents(bag)}"
            )
        return lists
    if single or not lists:
        return single
    parents, moving = _survey(bag, whole=False)
    first = next(filter(None, map(bag.decode, bag.messages(lists))), None)
    sensor = frame_name(first.header.frame_id) if first else ""
    is_on_tf = given.target_frame in moving or sensor in {parents[frame] for frame in moving}
    return [] if is_on_tf else lists


def resolve(
    bag: Bag,
    given: Sources,
    needs_sensor: bool,
    needs_joints: bool,
    sensor_types: Collection[str] = SENSOR_TYPES,
) -> Sources:
    """The sources with every choice made."""
    given = _with_sensor_topic(bag, given, needs_sensor, sensor_types)
    on_tf = needs_sensor and not (given.sensor_topic or given.image_topic)
    frames = [given.base_frame, given.flange_frame]
    if on_tf:
        frames += [given.sensor_frame, given.target_frame]
    if all(frames):  # There is nothing to find, so tf need not be read.
        parents, moving, has_tf = dict[str, str](), set[str](), bool(moving_topics(bag))
    else:
        parents, moving = _survey(bag, whole=on_tf)
        if on_tf:
            given = _with_target_on_tf(bag, given, parents, moving)
            moving -= {given.target_frame}
        has_tf = bool(moving)
    if given.urdf or given.joint_states_topic or needs_joints or not has_tf:
        if not topics_of(bag, _JOINT_STATES):
            raise CalibrationError(
                f"the robot's {'joint states are' if has_tf else 'pose is'} not in the bag, which "
                f"holds: {_contents(bag)}"
            )
        topic = _topic(bag, given.joint_states_topic, "--joint-states-topic", _JOINT_STATES)
        given = replace(given, joint_states_topic=topic, urdf=given.urdf or _description(bag))
        parents, moving = read_links(given.urdf or "")
    return _with_robot_frames(given, parents, moving)


def _with_sensor_topic(
    bag: Bag, given: Sources, needs_sensor: bool, sensor_types: Collection[str]
) -> Sources:
    """With the topic of the images, the readings or a contact signal. A sensor on tf has none."""
    if given.target:
        topic = _topic(bag, given.image_topic, "--image-topic", *IMAGE_TYPES)
        return replace(given, image_topic=topic)
    if given.image_topic:
        raise CalibrationError("--image-topic needs --target, such as chessboard:9x6:23.6mm")
    if given.sensor_topic:
        topic = _topic(bag, given.sensor_topic, "--sensor-topic", *sensor_types)
        return replace(given, sensor_topic=topic)
    candidates = _measured(bag, given) if needs_sensor else topics_of(bag, *SIGNAL_TYPES)
    if not candidates or (needs_sensor and given.sensor_frame and given.target_frame):
        return given
    return replace(given, sensor_topic=choose(None, candidates, "--sensor-topic"))


def _with_target_on_tf(
    bag: Bag, given: Sources, parents: dict[str, str], moving: set[str]
) -> Sources:
    """The target is a moving frame with no children that is not the robot's. Its parent sees it."""
    robot = lineage(parents, given.flange_frame) if given.flange_frame else []
    leaves = [
        frame
        for frame in moving - set(robot)
        if frame not in parents.values() and given.sensor_frame in (None, parents[frame])
    ]
    if not (given.flange_frame or given.sensor_frame):
        leaves = [frame for frame in leaves if not _ends_the_robot(bag, frame, parents, moving)]
    if not leaves and not given.target_frame:
        raise CalibrationError(
            "no sensor is found: no topic has poses or markers, and on tf only the robot moves. "
            "Give --target SPEC for images, or --sensor-frame and --target-frame for a target "
            f"on tf. The bag holds: {_contents(bag)}"
        )
    target = given.target_frame or choose(None, leaves, "--target-frame")
    sensor = given.sensor_frame or choose(None, lineage(parents, target)[1:2], "--sensor-frame")
    return replace(given, sensor_frame=sensor, target_frame=target)


def _ends_the_robot(bag: Bag, leaf: str, parents: dict[str, str], moving: set[str]) -> bool:
    """A target hangs from a sensor, which is fixed to something. And the robot must be there too."""
    has_joints = bool(topics_of(bag, _JOINT_STATES))
    return parents[leaf] in moving or (moving == {leaf} and not has_joints)


def with_arm(bag: Bag, sources: Sources) -> Sources:
    """With the joint states and the URDF beside a robot's poses on tf, if the bag has both."""
    topics = topics_of(bag, _JOINT_STATES)
    if sources.urdf or not topics:
        return sources
    usual = [topic for topic in topics if topic == "/joint_states"] or topics
    try:
        topic = usual[0] if len(usual) == 1 else choose(None, usual, "--joint-states-topic")
        urdf = _description(bag)
        find_chain(urdf, sources.base_frame or "", sources.flange_frame or "")
    except CalibrationError as error:
        log.info(ArmUse(cause=str(error)).note)
        return sources
    return replace(sources, joint_states_topic=topic, described=urdf)


def _contents(bag: Bag) -> str:
    return ", ".join(
        f"{topic} ({kind.split('/')[-1]})" for topic, kind in sorted(bag.types.items())
    )


def _description(bag: Bag) -> str:
    topics = [
        topic
        for topic in topics_of(bag, "std_msgs/msg/String")
        if topic.endswith("robot_description")
    ]
    for message in bag.messages(topics if len(topics) == 1 else []):
        if decoded := bag.decode(message):
            return decoded.data
    raise CalibrationError(
        "joint states need --urdf, since the bag has no single robot_description"
    )


def _with_robot_frames(given: Sources, parents: dict[str, str], moving: set[str]) -> Sources:
    """A flange has moving joints above it and none below. A base is fixed to the root above it."""
    frames = {*parents, *parents.values()} - {given.sensor_frame, given.target_frame}

    def joints(frame: str) -> frozenset[str]:
        return frozenset(moving.intersection(lineage(parents, frame)))

    chains = {joints(frame) for frame in frames}
    ends = [
        frame
        for frame in frames
        if joints(frame) and not any(joints(frame) < other for other in chains)
    ]
    flange = given.flange_frame or choose(None, ends, "--flange-frame")
    roots = [
        f
        for f in frames
        if not joints(f) and lineage(parents, f)[-1] == lineage(parents, flange)[-1]
    ]
    if given.urdf and not given.base_frame:
        roots = lineage(parents, flange)[-1:]  # As everywhere, a URDF's chain starts at its root.
    return replace(
        given,
        flange_frame=flange,
        base_frame=given.base_frame or choose(None, roots, "--base-frame"),
    )
