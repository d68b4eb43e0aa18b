"""Whether the sphere is as large as was said. To a depth camera, a larger one is a nearer one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import honest_covariance
from calib_ros.solvers.clouds.answer import Answer
from calib_ros.solvers.clouds.detection import SIGMAS_IN_MEDIAN
from calib_ros.solvers.clouds.shapes import shape_of

_CLEAR = 4.0  # Sigmas by which the views must differ from what was said.
_SLIGHT, _GROSS = 0.01, 0.1  # Shares of the radius.
_STEPS = 3


def radius_shown(views: Sequence[Array], radius: float) -> float | None:
    """The radius that a depth camera's points (m, 3) show, if it is clearly another."""
    radii = np.array([_own_radius(points, radius) for points in views])
    shown = float(np.median(radii))
    sigma = SIGMAS_IN_MEDIAN * np.median(abs(radii - shown)) * np.sqrt(np.pi / 2 / len(radii))
    return shown if abs(shown - radius) > max(_CLEAR * sigma, _SLIGHT * radius) else None


def _own_radius(points: Array, radius: float) -> float:
    centre = shape_of(points, radius).centre
    for _ in range(_STEPS):
        modes = np.c_[se3.unit(points - centre), np.ones(len(points))]
        step = np.linalg.lstsq(modes, se3.norm(points - centre) - radius, rcond=None)[0]
        centre, radius = centre + step[:3], abs(radius + float(step[3]))
    return radius


def allowing_for(found: Answer, other: Answer, given: float, shown: float) -> Answer:
    """The answer for the given radius, with a ± that reaches the one for the radius shown."""
    transforms = {}
    for role, own in found.transforms.items():
        offset = se3.difference(own.matrix, other.transforms[role].matrix)
        covariance = honest_covariance(offset, own.covariance)
        transforms[role] = replace(own, covariance=covariance)
    is_gross = abs(shown - given) > _GROSS * given
    message = (
        f"The views show a sphere of radius {words.mm(shown)}, and not {words.mm(given)}. That moves "
        f"the sensor by {words.mm(float(se3.distance(found.sensor, other.sensor)[0]))}, which the ± "
        "allows for. Measure the sphere. A shiny or translucent one looks smaller than it is."
    )
    finding = Finding("target-shape", message, blocking=is_gross)
    return replace(found, transforms=transforms, findings=[finding, *found.findings])
