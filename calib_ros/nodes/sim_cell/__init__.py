"""The simulation: the sim_cell node, and the demo that runs against it."""

from calib_ros.nodes.sim_cell.node import Parameters, main

__all__ = ["Parameters", "main"]
