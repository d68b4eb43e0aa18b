"""The misses of a stored result from clouds. It keeps its tiles, so its flaws are fitted again."""

from collections.abc import Callable
from functools import partial

from calib_ros.estimation.result import Result
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.api import informed_again
from calib_ros.solvers.clouds.reach import misses_at


def cloud_predictor(result: Result) -> Callable[[Array, Array], Array]:
    return partial(misses_at, informed_again(result, "no miss can be predicted from this result"))
