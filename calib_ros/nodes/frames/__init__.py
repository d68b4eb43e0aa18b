"""The frames node: stores results, and keeps them on /tf_static."""

from calib_ros.nodes.frames.node import Parameters, main

__all__ = ["Parameters", "main"]
