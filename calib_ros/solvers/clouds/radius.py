"""Whether the sphere is as large as was said. To a depth camera, a larger one is a nearer one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import honest_covariance
from calib_ros.solvers.budget import Cause, beyond_tolerance, remedy_leaving, with_cause
from calib_ros.solvers.clouds.answer import Answer
from calib_ros.solvers.clouds.detection import SIGMAS_IN_MEDIAN
from calib_ros.solvers.clouds.shapes import shape_of

_CLEAR = 4.0  # Sigmas by which the views must differ from what was said.
_SLIGHT, _GROSS = 0.01, 0.1  # Shares of the radius.
_STEPS = 3
_MEASURE = "Measure the sphere, and solve again with its real radius."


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
    """The answer for the given radius, with a ± and a miss that reach the one for the radius shown."""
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
    found = replace(found, transforms=transforms, findings=[finding, *found.findings])
    return _with_the_miss(found, other)


def _with_the_miss(found: Answer, other: Answer) -> Answer:
    """A point that is measured rightly lands as far off as the two answers put it apart."""
    if found.informed is None or other.informed is None:
        return found
    seen = found.informed.sightings.patches.probes.mean(axis=1)
    apart = float(se3.norm(se3.move(found.sensor, seen) - se3.move(other.sensor, seen)).mean())
    reach = found.estimates["reach"]
    miss = float(np.hypot(reach.value, apart))
    cause = Cause(cause="target", miss_m=apart, detail="The sphere's radius is not the given one.")
    remedies = [remedy_leaving("target", _MEASURE, other.estimates["reach"].value)]
    causes = cast(list[Cause], found.details["budget"])
    findings = [item for item in found.findings if item.code != "out-of-tolerance"]
    return replace(
        found,
        estimates={**found.estimates, "reach": replace(reach, value=miss)},
        findings=beyond_tolerance(miss, found.informed.request.tolerance, remedies) + findings,
        details={**found.details, "budget": with_cause(causes, cause), "remedies": remedies},
        informed=replace(found.informed, by_the_radius=apart),
    )
