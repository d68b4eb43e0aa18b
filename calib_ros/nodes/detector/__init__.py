"""The detector node: finds a target in a camera's images, or a cell's in all of its cameras'."""

from calib_ros.nodes.detector.node import Parameters, main

__all__ = ["Parameters", "main"]
