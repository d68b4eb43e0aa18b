"""The console node: the operator's page, on top of the other nodes' services and actions."""

from calib_ros.nodes.console.node import Parameters, main

__all__ = ["Parameters", "main"]
