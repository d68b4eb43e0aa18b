"""Takes samples from the live inputs, keeps them safe, and says what it is waiting for."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

from rclpy.node import Node

from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.sampler import Rules, Sampler, Status
from calib_ros.errors import CalibrationError
from calib_ros.nodes.common.inputs import InputParameters, Inputs
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.waiting import Ticker


@dataclass(frozen=True)
class SamplingParameters(InputParameters):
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
        self.ticker = Ticker(node, self.inputs.drain)
        self.is_taking = False
        self._sampler = Sampler(self.inputs.robot, self.rules)

    def _offer(self, reading: Reading) -> None:
        self._sampler.offer(replace(reading, label=self.inputs.label))

    def start_afresh(self) -> None:
        """Only readings from now on count."""
        self.inputs.drain()
        self._sampler.forget()

    def status(self) -> Status:
        if self._sampler.status is None and self.inputs.awaits_contact():
            return Status("waiting for a contact")
        return self._sampler.status or Status(self.inputs.silence(), fault=True)

    def look(self, label: str, unlike: Sequence[Sample], robot_only: bool = False) -> Sample | None:
        """A sample, if a reading has found the robot at rest in a pose unlike those given."""
        self.inputs.poll(robot_only)
        sample = self._sampler.take(unlike)
        return sample and replace(sample, label=label or sample.label)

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
