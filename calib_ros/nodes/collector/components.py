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
from calib_ros.nodes.common.thumbnails import Thumbnails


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
    thumbnails: Thumbnails
    clients: Mapping[str, Client]  # By service name.
    store: Path
    warn: Callable[[str], None]

    def frame_names(self) -> dict[str, str]:
        named = (sample.reading for sample in self.samples.samples if sample.reading.sensor_frame)
        source = next(named, self.settings)
        base, flange = self.sampler.inputs.robot_frames()
        robot = {"base_frame": base, "flange_frame": flange}
        return {**robot, "sensor_frame": source.sensor_frame, "target_frame": source.target_frame}

    def keep_thumbnails(self) -> list[bytes]:
        """Returns each sample's."""
        readings = (sample.reading for sample in self.samples.samples)
        return self.thumbnails.keep((item.sensor_frame, item.stamp) for item in readings)

    async def call(self, service: str, request: Any, pulse: Callable[[], None]) -> Any:
        timeouts = self.settings.fault_timeout, self.settings.solve_timeout
        return await self.sampler.ticker.call(self.clients[service], request, *timeouts, pulse)
