"""The parts of a running collector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.client import Client

from calib_ros.capture.sample_set import SampleSet
from calib_ros.nodes.collector.collisions import CollisionChecker
from calib_ros.nodes.collector.controller_client import ControllerClient
from calib_ros.nodes.collector.frame_prefix import FramePrefix
from calib_ros.nodes.collector.parameters import Parameters
from calib_ros.nodes.collector.suggestions import Suggester
from calib_ros.nodes.common.sampling import LiveSampler


@dataclass(frozen=True)
class Components:
    """What the collector's goals work with."""

    settings: Parameters
    sampler: LiveSampler
    samples: SampleSet
    controller: ControllerClient
    collisions: CollisionChecker
    suggester: Suggester
    frame_prefix: FramePrefix
    clients: Mapping[str, Client]  # By service name.
    store: Path
    warn: Callable[[str], None]

    def frame_names(self) -> dict[str, str]:
        named = (sample.reading for sample in self.samples.samples if sample.reading.sensor_frame)
        source = next(named, self.settings)
        base, flange = self.sampler.inputs.robot_frames()
        robot = {"base_frame": base, "flange_frame": flange}
        return {**robot, "sensor_frame": source.sensor_frame, "target_frame": source.target_frame}

    async def call(self, service: str, request: Any, pulse: Callable[[], None]) -> Any:
        timeouts = self.settings.fault_timeout, self.settings.solve_timeout
        return await self.sampler.ticker.call(self.clients[service], request, *timeouts, pulse)
