"""How far a tool tip will miss, anywhere in the workspace."""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import USUAL_TIP
from calib_ros.solvers.cell.api import predictors as cell_predictors
from calib_ros.solvers.clouds.prediction import cloud_predictor
from calib_ros.solvers.hand_eye.prediction import predictor
from calib_ros.solvers.transfer import one_or_many

MAX_TARGETS = 10_000
_AT_ONCE = 250

# From the tips' poses (m, 4, 4) or positions (m, 3), and the tip in the flange, to the misses (m,).
Predictor = Callable[[Array, Array], Array]
_OF_ONE_SENSOR: dict[str, Callable[[Result], Predictor]] = {
    "hand-eye": predictor,
    "clouds": cloud_predictor,
}
_known: "WeakKeyDictionary[Result, dict[str, Predictor]]" = WeakKeyDictionary()


def predict_miss(
    result: Result,
    targets: ArrayLike,
    *,
    tool_tip: Sequence[float] | None = None,
    sensor: str | None = None,
) -> Array:
    """By how much, in metres, a tip that is sent to what the sensor located there will miss: (m,).

    It is the expected distance, without the noise of that one reading, and NaN where the arm cannot
    reach or a camera cannot see. The first call for a result takes about as long as solving it did.

    Args:
        result: A hand-eye, cell or clouds result that holds its samples, and has ``estimates["reach"]``.
        targets: The tip's poses in the robot's base, with the flange's axes, (m, 4, 4). Or its
            positions, (m, 3), which it then comes to with the flange turned as in the samples.
            One alone counts as a list of one.
        tool_tip: The tip in the flange; by default the result's own.
        sensor: The frame of the sensor that locates the object. By default, at each target, the
            worst of those that can.
    """
    if result.kind not in ("cell", *_OF_ONE_SENSOR) or not result.samples:
        raise CalibrationError(
            "a miss is predicted from a hand-eye, cell or clouds result with its samples, not from this "
            f"{result.kind} result"
        )
    wanted = checks.as_poses_or_points(one_or_many(targets, "targets"), "targets")
    if len(wanted) > MAX_TARGETS:
        raise CalibrationError(f"there are {len(wanted)} targets; the limit is {MAX_TARGETS}")
    given = (result.settings.get("tool_tip") or USUAL_TIP) if tool_tip is None else tool_tip
    tip = checks.as_rows([given], "tool_tip", (3,))[0]
    chosen = _predictors(result)
    if sensor is not None:
        chosen = {sensor: chosen[checks.one_of(sensor, "sensor", list(chosen))]}
    worst = np.full(len(wanted), np.nan)
    for first in range(0, len(wanted), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        for misses in chosen.values():
            worst[rows] = np.fmax(worst[rows], misses(wanted[rows], tip))
    return worst


def _predictors(result: Result) -> dict[str, Predictor]:
    """By sensor."""
    if result in _known:
        return _known[result]
    if result.kind == "cell":
        _known[result] = cell_predictors(result)
    else:
        sensor = str(result.settings.get("sensor_frame", "sensor"))
        _known[result] = {sensor: _OF_ONE_SENSOR[result.kind](result)}
    return _known[result]
