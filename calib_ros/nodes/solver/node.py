"""The solver node: one service for each problem. It keeps no state."""

from functools import partial
from typing import Any

from rclpy.node import Node

from calib_ros.estimation.distributions import chi2_limit
from calib_ros.nodes.common import convert, process
from calib_ros.nodes.solver.services import SERVICES, Service, SolverResponse
from calib_ros.report.summary import verdict


class Solver(Node):
    def __init__(self) -> None:
        super().__init__("solver", namespace=process.NAMESPACE)
        for name, service in SERVICES.items():
            process.serve(self, service.type, name, partial(_answer, service), service.slow)
        # SciPy loads on first use, which a planner's first call should not wait for.
        chi2_limit(1, 0.5)


def _answer(service: Service, request: Any, response: SolverResponse) -> None:
    result = service.solve(request)
    response.calibration = convert.to_calibration(result, getattr(request, "with_json", True))
    response.success, response.message = result.usable, verdict(result)
    if result.usable:
        service.extras(result, request, response)


def main() -> int:
    return process.run("solver", Solver)
