"""The misses of a stored result from clouds. It keeps its tiles, so its flaws are fitted again."""

from collections.abc import Callable

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.api import solve_again


def cloud_predictor(result: Result) -> Callable[[Array, Array], Array]:
    again, reach = solve_again(result)
    blocking = [
        item.message
        for item in (*result.findings, *again.findings)
        if item.blocking and item.code != "out-of-tolerance"
    ]
    if blocking or reach is None:
        raise CalibrationError(f"no miss can be predicted from this result. {blocking[0]}")
    return reach.at
