"""Poses that keep the target at one place in the sensor's view, as on an orbit about it.

A target of the wrong size then reads just like a sensor that sits further back, and leaves no residual.
"""

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import doubted_at_least
from calib_ros.model.flaws import TARGET_SIZE
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.reach import middle

_ONE_PLACE = 0.03  # The places' RMS distance from their mean, of the viewing distance.
_UNMEASURED = 0.005  # By this share an ordinary print may be off.


def _size_columns(assembly: Assembly) -> list[int]:
    """The target's size, if the poses are an orbit."""
    places = se3.move(assembly.loop.readings, middle(assembly))
    centre = places.mean(axis=0)
    if np.sqrt((se3.norm(places - centre) ** 2).mean()) > _ONE_PLACE * se3.norm(centre):
        return []
    return [k for k, item in enumerate(assembly.cell.parameters) if item.flaw is TARGET_SIZE]


def allowing_for_an_orbit(assembly: Assembly, informed: Fit[Array], held: Array) -> Fit[Array]:
    times = _UNMEASURED / TARGET_SIZE.typical
    return doubted_at_least(assembly.cell, informed, _size_columns(assembly), times, held)


def unseen_size(assembly: Assembly, informed: Fit[Array]) -> list[Finding]:
    sigmas = [informed.covariance[k, k] ** 0.5 for k in _size_columns(assembly)]
    if max(sigmas, default=0.0) < _UNMEASURED / 2:
        return []
    message = (
        "The target is always at the same place in the sensor's view, so an error in its size looks "
        "like a sensor that sits further back. The ± takes the size to be right to about "
        f"{100 * max(sigmas):.2g}%. Take poses from nearer and further, and with the target off centre."
    )
    return [Finding("unchecked", message)]
