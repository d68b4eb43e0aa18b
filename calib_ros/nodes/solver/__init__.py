"""The solver node: one service for each problem."""

from calib_ros.nodes.solver.node import main

__all__ = ["main"]
