"""Several sensors in one run: whose reading a message is, and a sampler for each pair."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from calib_ros.capture.markers import MARKER_TYPES
from calib_ros.capture.messages import Reader, Thresholds, frame_name, read_marker
from calib_ros.capture.robot import JointRobot, Robot, RobotState
from calib_ros.capture.sample import Reading, Sample, flange_poses, joint_values
from calib_ros.capture.sampler import Rules, Sampler, Status
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.frame_tree import Frames, lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import read_chain, read_links
from calib_ros.vision.targets import parse_target

Pair = tuple[str, str]


@dataclass
class CellPlan:
    """The arguments of ``calibrate_cell`` that describe a cell, and where its readings come from.

    By sensor: its ``topics``, the target that its messages are of where they do not say
    (``usual_targets``), and each target's frame on tf (``tf_frames``). By target: its ``marker_ids``.
    """

    on: dict[str, str] = field(default_factory=dict)
    arms: dict[str, str] = field(default_factory=dict)
    known: dict[str, Any] = field(default_factory=dict)
    cameras: dict[str, Any] = field(default_factory=dict)
    camera_files: dict[str, Path] = field(default_factory=dict)  # Of those that came from one.
    boards: dict[str, str] = field(default_factory=dict)
    urdf: str = ""
    base_frame: str = ""
    flange_frame: str = ""
    topics: dict[str, list[str]] = field(default_factory=dict)
    usual_targets: dict[str, str] = field(default_factory=dict)
    tf_frames: dict[str, dict[str, str]] = field(default_factory=dict)
    marker_ids: dict[str, str] = field(default_factory=dict)

    @property
    def sensors(self) -> list[str]:
        return list({**self.topics, **self.tf_frames})

    @property
    def targets(self) -> list[str]:
        """The frames that can be meant by a message that names none."""
        others = {*self.sensors, *self.on.values()}
        named = [*self.marker_ids, *self.boards, *self.usual_targets.values()]
        return [name for name in self.on if name not in others or name in named]

    def check_sources(self) -> None:
        """Raise unless the readings can be recorded."""
        if not self.sensors:
            raise CalibrationError("no sensor of the cell has a topic, or frames on tf")
        if self.arms:
            raise CalibrationError(
                "several arms are recorded by their joint states: put them in one URDF, and name "
                "its links as the parents"
            )
        topics = [topic for each in self.topics.values() for topic in each]
        tags = [frame for each in self.tf_frames.values() for frame in each.values()]
        ids = list(self.marker_ids.values())
        for what, values in (("topic", topics), ("tf frame", tags), ("marker_id", ids)):
            if twice := [value for value in values if values.count(value) > 1]:
                raise CalibrationError(f"the cell gives the {what} {twice[0]} twice")

    def target_of(self, sensor: str, named: str = "", spec: str = "") -> str:
        """For a message that has this child frame, or is of this pattern."""
        alike = [name for name, board in self.boards.items() if spec and _is_same(board, spec)]
        if named in self.on and named != sensor:
            return named
        if len(alike) == 1 and alike[0] in self.on:
            return alike[0]
        if sensor in self.usual_targets:
            return self.usual_targets[sensor]
        if len(self.targets) == 1 and not named:
            return self.targets[0]
        which = f"its target '{named}' is not in the cell" if named else "it names no target"
        raise CalibrationError(
            f"{which}: give '{sensor}' a target, which is one of {listing(self.targets)}"
        )

    def boards_of(self, sensor: str) -> dict[str, str]:
        """The SPEC of each target that is looked for in this sensor's images."""
        names = [self.usual_targets[sensor]] if sensor in self.usual_targets else self.targets
        specs = {n: spec for n in names if (spec := self.boards.get(n, self.boards.get("*")))}
        if not specs:
            raise CalibrationError(
                f"the images of '{sensor}' need a SPEC for each target: give each a board in the "
                "cell, or --board NAME=SPEC"
            )
        for first, second in combinations(specs, 2):
            if parse_target(specs[first]).may_pass_for(parse_target(specs[second])):
                raise CalibrationError(
                    f"in the images of '{sensor}', '{first}' could pass for '{second}': use other "
                    "marker ids or dictionaries, or give the sensor the one target that it sees"
                )
        return specs

    def check_on_tf(self, sensor: str, frame: str, parents: Mapping[str, str]) -> None:
        """Raise unless tf has the frame as this sensor's, and not by way of another's mount."""
        above = lineage(parents, frame)[1:]
        if above and next((name for name in above if name in self.sensors), "") != sensor:
            raise CalibrationError(
                f"on tf, '{frame}' is in '{above[0]}', so it is no reading of '{sensor}'. Each "
                "camera's detector needs frame names of its own"
            )

    def chain(self, urdf: str, base: str, flange: str) -> Chain:
        """All the joints that carry a frame, one branch after the other.

        Its tip is no link's, but it moves whenever one of them does.
        """
        parents = read_links(urdf)[0]
        links = {*parents, *parents.values()}
        named = [flange, *self.on.values(), *self.sensors, *self.usual_targets.values()]
        ends = [name for name in dict.fromkeys(named) if name in links]
        tips = [end for end in ends if not any(end in lineage(parents, e)[1:] for e in ends)]
        joints = (joint for tip in tips for joint in read_chain(urdf, base, tip).joints)
        return Chain(base, flange, tuple(joints))


def _is_same(first: str, second: str) -> bool:
    return replace(parse_target(first), spec="") == replace(parse_target(second), spec="")


def read_message(plan: CellPlan, sensor: str, type_name: str, message: Any) -> list[Reading]:
    """Each of the cell's targets in one of this sensor's messages."""
    header = frame_name(message.header.frame_id)
    if header and header != sensor:
        raise CalibrationError(f"its frame is '{header}', so that must be the name of '{sensor}'")
    if type_name not in MARKER_TYPES:
        reading = Reader(type_name, Thresholds()).read(message, 0)
        if reading is None:
            return []
        target = plan.target_of(
            sensor, reading.target_frame, reading.view.target if reading.view else ""
        )
        return [replace(reading, sensor_frame=sensor, target_frame=target)]
    markers, names = MARKER_TYPES[type_name](message), {v: k for k, v in plan.marker_ids.items()}
    ids = [marker.id for marker in markers]
    if markers and not names.keys() & ids:
        raise CalibrationError(f"no frame of the cell has a marker_id among {listing(ids)}")
    return [
        replace(read_marker(message, marker), sensor_frame=sensor, target_frame=names[marker.id])
        for marker in markers
        if marker.id in names and ids.count(marker.id) == 1
    ]


class TfReadings:
    """The targets that detectors publish on tf. ``troubles`` says why a sensor's were refused."""

    def __init__(self, plan: CellPlan, frames: Frames) -> None:
        self.troubles: dict[str, str] = {}
        self._plan, self._frames, self._stamps = plan, frames, dict[Pair, int]()

    def new(self) -> list[Reading]:
        readings = []
        for sensor, frames in self._plan.tf_frames.items():
            for target, frame in frames.items():
                try:
                    stamp = self._frames.newest(sensor, frame)
                    if stamp not in (0, self._stamps.get((sensor, target))):
                        self._plan.check_on_tf(sensor, frame, self._frames.parents)
                        pose, stamp = self._frames.lookup(sensor, frame)
                        self._stamps[sensor, target] = stamp
                        readings.append(Reading(stamp, pose, None, sensor, target))
                        self.troubles.pop(sensor, None)
                except Unavailable:
                    continue
                except CalibrationError as error:
                    self.troubles[sensor] = str(error)
        return readings


def pair_of(reading: Reading) -> Pair:
    return reading.sensor_frame, reading.target_frame


class CellSampler(Sampler):
    """Each pair takes its own sample of a pose, and so no sensor crowds out another.

    ``robot`` may be one of ``CellPlan.chain``, by which every arm has to rest. ``arm`` then gives
    the chain to the flange, whose pose the samples hold.
    """

    def __init__(self, robot: Robot, rules: Rules, arm: Callable[[], Chain | None]) -> None:
        super().__init__(robot, rules)
        self._arm, self._each = arm, dict[Pair, Sampler]()
        self._judged_at: WeakKeyDictionary[Sample, Array] = WeakKeyDictionary()

    def offer(self, reading: Reading) -> None:
        pair = pair_of(reading)
        if pair not in self._each:
            self._each[pair] = Sampler(self._robot, self._rules)
            self._each[pair].forget()
        self._each[pair].offer(reading)

    def forget(self) -> None:
        self.status = None
        for sampler in self._each.values():
            sampler.forget()

    def take(self, unlike: Sequence[Sample] = ()) -> Sample | None:
        earlier: dict[Pair, list[Sample]] = {}
        for sample in unlike:
            earlier.setdefault(pair_of(sample.reading), []).append(sample)
        for pair, sampler in self._each.items():
            if not sampler.is_waiting:
                continue
            taken = sampler.take([self._judged(sample) for sample in earlier.get(pair, ())])
            self.status = self._overall(sampler.status)
            if taken:
                return self._at_the_flange(taken, pair)
        return None

    def faults(self) -> dict[str, str]:
        """By sensor, what keeps its readings from becoming samples."""
        statuses = ((sensor, each.status) for (sensor, _), each in self._each.items())
        return {sensor: status.text for sensor, status in statuses if status and status.fault}

    def _overall(self, newest: Status | None) -> Status | None:
        """The newest status that is no fault: one sensor's must not end the run of the others."""
        statuses = [newest, *(each.status for each in self._each.values())]
        return min(filter(None, statuses), key=lambda status: status.fault, default=None)

    def _at_the_flange(self, taken: Sample, pair: Pair) -> Sample:
        reading = replace(taken.reading, sensor_frame=pair[0], target_frame=pair[1])
        state, arm = taken.robot, self._arm()
        if arm and state.joints:
            state = RobotState(arm.pose(arm.values(state.joints)), state.joints)
        return Sample(state, reading, taken.label)

    def _judged(self, sample: Sample) -> Sample:
        """With the pose by which it is told from others."""
        chain = self._robot.chain if isinstance(self._robot, JointRobot) else None
        if not (isinstance(chain, Chain) and set(chain.names) <= set(sample.robot.joints)):
            return sample
        if sample not in self._judged_at:
            self._judged_at[sample] = chain.pose(chain.values(sample.robot.joints))
        return replace(sample, robot=RobotState(self._judged_at[sample]))


def cell_arguments(samples: Sequence[Sample], setup: Setup) -> dict[str, Any]:
    """The samples as ``calibrate_cell`` takes them, with their joints if there is a URDF."""
    readings = [sample.reading for sample in samples]
    views = [(reading, reading.view) for reading in readings if reading.view]
    arguments = {
        "T_base_flange": flange_poses(samples),
        "readings": [
            reading.view.corners if reading.view else reading.value for reading in readings
        ],
        "sensors": [reading.sensor_frame for reading in readings],
        "targets": [reading.target_frame for reading in readings],
        "cameras": _one_each(((r.sensor_frame, view.camera) for r, view in views), "intrinsics"),
        "boards": _one_each(((r.target_frame, view.target) for r, view in views), "pattern"),
    }
    if setup.urdf:
        arguments["joint_names"] = list(setup.joint_names)
        arguments["joint_values"] = joint_values(samples, setup.joint_names)
    return arguments


def _one_each(items: Iterable[tuple[str, Any]], what: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in items:
        if found.setdefault(name, value) != value:
            raise CalibrationError(f"the {what} of '{name}' changed between two of its images")
    return found
