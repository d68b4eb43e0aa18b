"""Pairs readings with the robot at their stamps, and picks those worth keeping."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from calib_ros.capture.robot import Robot
from calib_ros.capture.sample import Reading, Sample, flange_poses
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND, Unavailable

# A reading waits this long for the robot's stream to catch up with it.
_LONGEST_LEAD = 2 * SECOND
_SLOT, _RETRY = SECOND // 10, SECOND // 2
_OTHER_CLOCK = 30 * SECOND
_MOST_WAITING = 100  # Readings.
_LOOKS_BACK = (1.0, 2 / 3, 1 / 3)  # Shares of the settling time at which the robot is compared.
# A target that shifts by this share of its distance, while the robot reports no motion at all.
_FROZEN_SHIFT = 0.1


@dataclass(frozen=True)
class Rules:
    """When the robot counts as at rest, and a pose as new. Seconds, metres and radians."""

    settle_time: float = 0.3
    still_distance: float = 0.0005
    still_angle: float = 0.002
    new_distance: float = 0.02
    new_angle: float = 0.05

    def is_still(self, distances: Array, angles: Array) -> Array:
        return (distances <= self.still_distance) & (angles <= self.still_angle)

    def is_new(self, distances: Array, angles: Array) -> Array:
        return (distances >= self.new_distance) | (angles >= self.new_angle)


@dataclass(frozen=True)
class Status:
    """What the sampler is waiting for. A fault will not pass by moving the robot."""

    text: str
    fault: bool = False


class Sampler:
    """Feed it readings with ``offer``, and ask for samples with ``take``."""

    def __init__(self, robot: Robot, rules: Rules) -> None:
        self.status: Status | None = None  # None until a reading has been looked at.
        self._robot, self._rules = robot, rules
        self._readings: deque[Reading] = deque(maxlen=_MOST_WAITING)
        self._earlier, self._earlier_poses = list[Sample](), flange_poses([])
        self._slot: int | None = None
        self._asked: tuple[int, Array] | None = None  # The robot's stamp and pose at ``forget``.
        self._missed: int | None = None  # The stamp of the last image without the target.

    def offer(self, reading: Reading) -> None:
        """Only a contact, or the first reading in each tenth of a second, is looked at."""
        if reading.contact or reading.stamp // _SLOT != self._slot or reading.stamp == 0:
            self._slot = reading.stamp // _SLOT
            self._readings.append(reading)

    @property
    def is_waiting(self) -> bool:
        """Whether any reading has yet to be judged."""
        return bool(self._readings)

    def forget(self) -> None:
        """The next sample is from now on. A late reading counts only if it is of the present pose."""
        self._readings.clear()
        self.status = self._slot = self._asked = None
        with suppress(Unavailable):
            self._asked = (now := self._robot.newest()), self._robot.at(now).T_base_flange

    def take(self, unlike: Sequence[Sample] = ()) -> Sample | None:
        """The first waiting reading that found the robot at rest, in a pose unlike those given."""
        while self._readings:
            reading = self._readings[0]
            try:
                lead = reading.stamp - self._robot.newest()
            except Unavailable as cause:
                self.status = Status(str(cause), fault=True)
                self._readings.clear()
                break
            if 0 < lead <= _LONGEST_LEAD:
                self.status = self.status or Status("the robot's pose lags the sensor", fault=True)
                break
            self._readings.popleft()
            outcome = self._judge(reading, lead, unlike)
            if isinstance(outcome, Sample):
                self.status = Status("move the robot to a new pose")
                return outcome
            self.status = outcome
        return None

    def _judge(self, reading: Reading, lead: int, unlike: Sequence[Sample]) -> Sample | Status:
        if lead > 0 or lead < -_OTHER_CLOCK:
            return Status(_clock_trouble(reading.stamp, lead), fault=True)
        try:
            sample = Sample(self._robot.at(reading.stamp), reading, reading.label)
            if repeat := self._repeat(sample, unlike):
                return repeat
            if not reading.contact and not self._rested(sample):
                return Status("waiting for the robot to stand still")
        except Unavailable as cause:
            return Status(f"a reading is older than the robot's known poses: {cause}", fault=True)
        return self._decoded(sample)

    def _rested(self, sample: Sample) -> bool:
        rules, stamp = self._rules, sample.reading.stamp

        def is_here(pose: Array) -> bool:
            return bool(rules.is_still(*se3.distance(pose, sample.robot.T_base_flange)))

        if self._asked and self._asked[0] > self._robot.newest():  # The clock jumped back.
            self._asked = None
        before = (stamp - int(share * rules.settle_time * SECOND) for share in _LOOKS_BACK)
        if not all(is_here(self._robot.at(earlier).T_base_flange) for earlier in before):
            return False
        return self._asked is None or self._asked[0] <= stamp or is_here(self._asked[1])

    def _decoded(self, sample: Sample) -> Sample | Status:
        reading = sample.reading
        if reading.decode is None:
            return sample
        if self._missed is None or abs(reading.stamp - self._missed) >= _RETRY:
            if found := reading.decode():
                return replace(sample, reading=found)
            self._missed = reading.stamp
        return Status("the target is not found in the image")

    def _repeat(self, sample: Sample, earlier: Sequence[Sample]) -> Status | None:
        if not earlier:
            return None
        if (listed := list(earlier)) != self._earlier:  # Stacking them costs more than the rest.
            self._earlier, self._earlier_poses = listed, flange_poses(listed)
        distances, angles = se3.distance(self._earlier_poses, sample.robot.T_base_flange)
        if self._rules.is_new(distances, angles).all():
            return None
        then, now = earlier[-1].reading.position, sample.reading.position
        if self._rules.is_still(distances[-1], angles[-1]) and then is not None and now is not None:
            shift = se3.norm(now - then)
            if shift > max(_FROZEN_SHIFT * se3.norm(then), self._rules.new_distance):
                return Status(
                    f"the target has moved {1000 * shift:.0f} mm in the sensor's view, but the "
                    "robot's pose is frozen: does the driver report while the pendant has control?",
                    fault=True,
                )
        return Status("move the robot to a new pose")


def _clock_trouble(stamp: int, lead: int) -> str:
    if stamp == 0:
        return "the sensor's messages have no stamp, so they cannot be paired with the robot"
    gap = (
        f"the sensor's stamps are {abs(lead) / SECOND:.1f} s {'ahead of' if lead > 0 else 'behind'}"
    )
    cause = (
        "the clocks differ" if abs(lead) > _OTHER_CLOCK else "it has stopped or the clocks differ"
    )
    return (
        f"{gap} the robot's newest pose: {cause}. "
        "Check use_sim_time on every node, and that the computers' clocks are synchronised"
    )
