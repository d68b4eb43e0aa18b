"""The collector node: takes samples, and runs a calibration from the first sample to tf."""

from calib_ros.nodes.collector.node import main
from calib_ros.nodes.collector.parameters import Parameters

__all__ = ["Parameters", "main"]
