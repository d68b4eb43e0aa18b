"""Takes samples from the live inputs, keeps them safe, and says what it is waiting for."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from rclpy.node import Node

from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sampler import Rules, Sampler, Status
from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.common.inputs import InputParameters, Inputs
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.waiting import Ticker

# The readings have stopped after a silence of this many seconds, and this many of their periods.
_SILENT_TIME, _SILENT_PERIODS = 1.0, 4
_STREAM = 5  # So many readings in a row, each within _SILENT_TIME, are a stream.
_BATCH = 0.01  # Readings closer than this were read in one batch.


@dataclass(frozen=True)
class SamplingParameters(InputParameters):
    cell: str = parameter(
        "", "For several sensors, in place of sensor_topic: a cell's file, or that YAML itself."
    )
    settle_time: float = parameter(
        Rules.settle_time, "Seconds that the robot must have been still."
    )
    still_distance: float = parameter(Rules.still_distance, "Metres that a still flange may stray.")
    still_angle: float = parameter(Rules.still_angle, "Radians that a still flange may turn.")
    new_distance: float = parameter(Rules.new_distance, "Metres that make a pose a new one.")
    new_angle: float = parameter(Rules.new_angle, "Radians that make a pose a new one.")


class NoSample(CalibrationError):
    """No reading found the robot at rest in time."""


class LiveSampler:
    """The inputs, the sampler and the ticker of one node."""

    def __init__(self, node: Node, settings: SamplingParameters) -> None:
        self.inputs = Inputs(node, settings, self._offer)
        self.rules = Rules(**{item.name: getattr(settings, item.name) for item in fields(Rules)})
        self.ticker = Ticker(node, self.drain)
        self.is_taking = False
        self.latest: dict[str, Reading] = {}  # The newest reading in each sensor's frame.
        self._sampler = Sampler(self.inputs.robot, self.rules)
        self._arrivals: deque[float] = deque(maxlen=_STREAM)
        self._pose: Array | None = None  # The flange's, when it was last seen to have moved.

    def _offer(self, reading: Reading) -> None:
        self.latest[reading.sensor_frame], now = reading, time.monotonic()
        if not self._arrivals or now - self._arrivals[-1] > _BATCH:
            self._arrivals.append(now)
        self._sampler.offer(replace(reading, label=self.inputs.label))

    def drain(self) -> None:
        """Read all that has piled up."""
        self.inputs.drain()

    def state_at(self, stamp: int) -> RobotState:
        """The robot as a sample of that stamp would hold it."""
        return self.inputs.robot.at(stamp)

    def start_afresh(self) -> None:
        """Only readings from now on count."""
        self.drain()
        self._sampler.forget()

    def status(self) -> Status:
        """What the last reading showed, or why there is none."""
        status, gaps = self._sampler.status, np.diff(self._arrivals)
        period = float(np.median(gaps)) if len(gaps) else 0.0
        silence = time.monotonic() - self._arrivals[-1] if self._arrivals else np.inf
        if status and silence < max(_SILENT_TIME, _SILENT_PERIODS * min(period, _SILENT_TIME)):
            return status
        if self.inputs.awaits_contact():
            return status if status and status.fault else Status("waiting for a contact")
        if status is None:
            return Status(self.inputs.silence(), fault=True)
        # Losing the target on the way to a pose is no fault, nor is a sensor that reads on request.
        was_streaming = len(self._arrivals) == _STREAM and period < _SILENT_TIME
        if status.fault and not was_streaming:
            return status
        return Status(self.inputs.silence(), fault=was_streaming and not self._has_moved())

    def troubles(self, samples: Sequence[Sample]) -> list[str]:
        """Where there are several sensors: for each that has none of these samples, why."""
        return []

    def _has_moved(self) -> bool:
        robot = self.inputs.robot
        try:
            pose = robot.at(robot.newest()).T_base_flange
        except Unavailable:
            return False
        if self._pose is not None and self.rules.is_still(*se3.distance(pose, self._pose)):
            return False
        self._pose = pose
        return True

    def look(self, label: str, unlike: Sequence[Sample], robot_only: bool = False) -> Sample | None:
        """A sample, if a reading has found the robot at rest in a pose unlike those given."""
        self.inputs.poll(robot_only)
        sample = self._sampler.take(unlike)
        return sample and replace(sample, label=label or sample.label)

    async def next_samples(
        self, label: str, seconds: float, pulse: Callable[[], None], robot_only: bool = False
    ) -> list[Sample]:
        """All the samples of the next pose in which the robot rests."""
        return [await self.next_sample(label, seconds, pulse, robot_only)]

    async def next_sample(
        self, label: str, seconds: float, pulse: Callable[[], None], robot_only: bool = False
    ) -> Sample:
        """The next reading that finds the robot at rest, in any pose."""
        if self.is_taking:
            raise CalibrationError("another sample is still waiting for its reading")
        self.is_taking, deadline = True, time.monotonic() + seconds
        self.start_afresh()
        try:
            while not (sample := self.look(label, [], robot_only)):
                if time.monotonic() > deadline:
                    raise NoSample(f"no sample was taken: {self.status().text}")
                pulse()
                await self.ticker.tick()
            return sample
        finally:
            self.is_taking = False
            self.inputs.poll()
