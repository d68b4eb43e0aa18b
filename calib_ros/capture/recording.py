"""Samples from a recording: where the robot rests, or else all along its way."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from calib_ros.capture.arm import arm_of
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.robot import JOINT_LAG, JointRobot, Robot, RobotState, TfRobot
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sample_set import SampleSet
from calib_ros.capture.sampler import Rules, Sampler
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.frame_tree import FrameTree
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND, Unavailable
from calib_ros.geometry.track import LONGEST_GAP
from calib_ros.solvers.hand_eye.streams import MOST_READINGS

# A reading, a label for those that follow, or the stamp of news from the robot.
Event = Reading | str | int
_ENOUGH_AT_REST = 8
_MOST_IMAGES = 200
_MOSTLY = 0.9  # If this share of a stream's poses have joints, the others are dropped.
_LOOK_AGAIN = SECOND // 110  # A little under the period of a robot at 100 Hz, which loses no pose.
_TIMED_POSES = 1000  # The first ones, from which the robot's period is told.
_SHORTEST_STREAM = 20  # Poses.


class Playback(Protocol):
    """One pass over a recording."""

    @property
    def robot(self) -> Robot: ...

    @property
    def has_sensor(self) -> bool: ...

    def events(self) -> Iterator[Event]: ...

    def silence(self) -> str:
        """Why there was no reading."""


@dataclass
class _Outcome:
    samples: list[Sample]
    readings: int
    robot_period: float
    status: str


def capture(
    play: Callable[[], Playback], kind: str, rules: Rules, setup: Setup
) -> tuple[dict[str, Any], str]:
    """The solving function's arguments, and a sentence on how the samples were chosen."""

    def with_arm(
        arguments: dict[str, Any], states: Sequence[RobotState], note: str
    ) -> tuple[dict[str, Any], str]:
        if not KINDS[kind].takes_arm:
            return arguments, note
        arm = arm_of(states, setup).require(setup.free)
        return arguments | arm.arguments, f"{note}; {arm.note}" if arm.note else note

    outcome = _at_rest(play(), rules)
    samples, note = outcome.samples, f"{len(outcome.samples)} samples were taken"
    if len(samples) < _ENOUGH_AT_REST and outcome.readings > len(samples):
        if outcome.robot_period > LONGEST_GAP:
            sparse = _at_rest(play(), replace(rules, settle_time=0.0)).samples
            if len(sparse) > len(samples):
                samples = sparse
                note = (
                    f"the robot's poses are too sparse to show rest, so its {len(sparse)} poses "
                    "are taken as they are"
                )
        elif KINDS[kind].takes_streams and (streams := _streams(play(), outcome.readings)):
            note = (
                "the robot hardly stands still, so the delay between the streams is estimated too"
            )
            return with_arm(*streams, note)
    if not samples:
        raise CalibrationError(f"the recording gives no sample: {outcome.status}")
    states = [sample.robot for sample in samples]
    return with_arm(KINDS[kind].arguments(samples, setup), states, note)


def _at_rest(playback: Playback, rules: Rules) -> _Outcome:
    sampler, held = Sampler(playback.robot, rules), SampleSet()
    label, readings, stamps, looked = "", 0, list[int](), 0

    def drain() -> None:
        while sampler.is_waiting and (sample := sampler.take(held.samples)):
            held.add(sample)

    for event in playback.events():
        if isinstance(event, str):
            label = event
        elif isinstance(event, Reading):
            readings += 1
            sampler.offer(replace(event, label=label) if label else event)
        elif abs(event - looked) >= _LOOK_AGAIN:
            looked = event
            if len(stamps) < _TIMED_POSES:
                with suppress(Unavailable):
                    stamps.append(playback.robot.newest())
            if not playback.has_sensor:
                readings += 1
                sampler.offer(Reading(event, label=label))
            drain()
    drain()
    gaps = np.diff(np.unique(stamps)) / SECOND
    status = sampler.status.text if sampler.status else playback.silence()
    return _Outcome(held.samples, readings, float(np.median(gaps)) if len(gaps) else np.inf, status)


def _streams(playback: Playback, count: int) -> tuple[dict[str, Any], list[RobotState]] | None:
    """The arguments of ``calibrate_from_streams`` and the robot's states, if there are enough."""
    robot, track, unjoined = playback.robot, dict[int, RobotState](), deque[int]()

    def join(until: float) -> None:
        """Poses from tf get their joints only once those have surely come."""
        while unjoined and unjoined[0] <= until:
            if (stamp := unjoined.popleft()) in track and isinstance(robot, TfRobot):
                track[stamp] = replace(track[stamp], joints=robot.joints_at(stamp))

    readings, seen, last, gap = list[Reading](), 0, 0, _LOOK_AGAIN
    for event in playback.events():
        if isinstance(event, Reading):
            stride = 1 + count // (_MOST_IMAGES if event.decode else MOST_READINGS)
            if seen % stride == 0 and (reading := event.decode() if event.decode else event):
                readings.append(reading)
            seen += 1
        elif isinstance(event, int) and abs(event - last) >= gap:
            with suppress(Unavailable):
                last = robot.newest()
                track[last] = robot.at(last)
                unjoined.append(last)
            join(last - JOINT_LAG)
            if len(track) == checks.MAX_SAMPLES:
                track, gap = dict(list(track.items())[::2]), 2 * gap
    join(np.inf)
    joined = {stamp: state for stamp, state in track.items() if state.joints}
    track = joined if len(joined) > _MOSTLY * len(track) else track
    if min(len(track), len(readings)) < _SHORTEST_STREAM:
        return None
    unpaired = [
        Sample(RobotState(np.eye(4)), replace(r, view=None, covariance=None)) for r in readings
    ]
    start = min(track)
    arguments = {
        **KINDS["hand-eye"].arguments(unpaired, Setup()),
        "T_base_flange": np.array([state.T_base_flange for state in track.values()]),
        "robot_stamps": np.array([(stamp - start) / SECOND for stamp in track]),
        "sensor_stamps": np.array([(reading.stamp - start) / SECOND for reading in readings]),
    }
    return arguments, list(track.values())


class PoseFiles:
    """Two lists of stamped poses, played like a bag. Stamps are in seconds.

    ``joints`` are a chain, and its values at the robot's stamps.
    """

    has_sensor = True

    def __init__(
        self,
        robot_stamps: Array,
        T_base_flange: Array,
        sensor_stamps: Array,
        readings: Array,
        joints: tuple[Chain, Array] | None = None,
    ) -> None:
        self._tree = FrameTree()
        self._joints = joints
        self.robot = TfRobot(self._tree, "base", "flange", joints and JointRobot("", joints[0]))
        self._vectors, self._readings = se3.to_vector(T_base_flange).tolist(), readings
        # A second more, since a stamp of zero would mean that there is none.
        self._stamps = np.round((np.r_[robot_stamps, sensor_stamps] + 1) * SECOND).astype(np.int64)

    def events(self) -> Iterator[Event]:
        for row in self._stamps.argsort(kind="stable").tolist():
            stamp = int(self._stamps[row])
            if row < len(self._vectors):
                self._tree.set("base", "flange", self._vectors[row], stamp)
                if self._joints and self.robot.arm:
                    chain, values = self._joints
                    self.robot.arm.add(stamp, chain.names, values[row].tolist())
                yield stamp
            else:
                yield Reading(stamp, self._readings[row - len(self._vectors)])

    def silence(self) -> str:
        return "the sensor's file is empty"
