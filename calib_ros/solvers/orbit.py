"""Poses that keep one point of the target at one place in the sensor's view, as on an orbit about it.

A target of the wrong size then reads just like a sensor that sits further back, and leaves no residual.
"""

from collections.abc import Iterable

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.fitting import doubted_at_least
from calib_ros.model.flaws import TARGET_SIZE

_ONE_PLACE = 0.03  # That point's RMS distance from its mean place, of the viewing distance.
_UNMEASURED = 0.005  # By this share an ordinary print may be off.


def is_orbit(T_sensor_target: Array) -> bool:
    """Whether ``R p + t = c`` nearly holds for some point p of the target, and some place c."""
    R, t = se3.split(T_sensor_target)
    design, wanted = (R - R.mean(axis=0)).reshape(-1, 3), (t.mean(axis=0) - t).ravel()
    misses = design @ np.linalg.lstsq(design, wanted, rcond=None)[0] - wanted
    return bool(np.sqrt(misses @ misses / len(t)) < _ONE_PLACE * np.median(se3.norm(t)))


def allowing_for_orbits(
    cell: Cell, informed: Fit[Array], held: Array, pairs: Iterable[Array]
) -> Fit[Array]:
    """``pairs`` has the readings of each sensor and target. One that is no orbit shows the size."""
    if not all(map(is_orbit, pairs)):
        return informed
    return doubted_at_least(cell, informed, _sizes(cell), _UNMEASURED / TARGET_SIZE.typical, held)


def unseen_size(cell: Cell, informed: Fit[Array], pairs: Iterable[Array]) -> list[Finding]:
    sigma = max((informed.covariance[k, k] ** 0.5 for k in _sizes(cell)), default=0.0)
    if sigma < _UNMEASURED / 2 or not all(map(is_orbit, pairs)):
        return []
    message = (
        "The target is always at the same place in the sensor's view, so an error in its size looks "
        "like a sensor that sits further back. The ± takes the size to be right to about "
        f"{100 * sigma:.2g}%. Take poses from nearer and further, and with the target off centre."
    )
    return [Finding("unchecked", message)]


def _sizes(cell: Cell) -> list[int]:
    return [column for column, item in enumerate(cell.parameters) if item.flaw is TARGET_SIZE]
