"""The region, and the simplest model that held-out error cannot tell from the best."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit, fit
from calib_ros.estimation.findings import about_fit, in_millimetres
from calib_ros.estimation.linear import least_squares, linear_problem, robust_start, weakest
from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.compensation.model import MODELS, PARTS, monomials

_FEWEST = 3
# As shares of the region's radius: a thinner axis is no axis, and a target may be this far out.
_FLAT, _MARGIN = 0.05, 0.1
_REPEATABILITY, _LARGEST_ERROR, _SMALLEST_REGION = 3e-5, 0.02, 1e-3  # Metres.
_LARGEST_TURN = np.radians(10.0)
_LEAST_EFFECT = 1e-3  # Of a model's weakest mixture of terms, below which the features miss it.
_SPARE_FOR_OUTLIERS = 4  # Features beyond twice a model's terms.
_UNPREDICTED = 1e3  # Stands for the miss of a feature that the others cannot predict.
_FINEST_IN_MILLIMETRES = 0.02  # No robot misses by less, so a smaller number is in metres.


def solve(positions: Array, errors: Array) -> Result:
    """From the commanded positions (n, 3), and the errors there, (n, 3) or (n, 6)."""
    repeats = Repeats.of(positions, errors[:, :3], _REPEATABILITY)
    findings = repeats.too_few(_FEWEST, "Map a dozen features across the region.")
    if findings := findings or _not_local(positions, errors):
        return Result("compensation", {}, tuple(findings))
    places = repeats.mean(positions)
    centre = places.mean(axis=0)
    offsets = places - centre
    directions, spreads = weakest(offsets[:, None])
    radius, wide = float(se3.norm(offsets).max()), spreads > _FLAT * spreads[2]
    if radius < _SMALLEST_REGION or wide.sum() < 2:
        message = "The mapped features are collinear, so they enclose no region. Spread them out."
        return Result("compensation", {}, (Finding("unobservable", message, blocking=True),))

    axes, faces = directions[wide] / radius, _faces(offsets, directions, wide, radius)
    details: dict[str, Any] = {"centre": centre, "axes": axes, "faces": faces}
    fits = []
    for name, part in list(PARTS.items())[: errors.shape[1] // 3]:
        terms, fitted = _select(offsets @ axes.T, repeats.mean(errors[:, part]))
        details[name] = {
            "model": MODELS[terms],
            "coefficients": fitted.state,
            "covariance": fitted.covariance.ravel(),
        }
        predicted = monomials((positions - centre) @ axes.T, terms) @ fitted.state
        fits.append(repeats.spread(fitted, errors[:, part] - predicted))
    kept, lengths = fits[0].kept, se3.norm(errors[:, :3])
    residuals = Residuals.of(
        np.hstack([f.residuals for f in fits]), np.hstack([f.held_out for f in fits]), kept
    )
    before = float(lengths[kept].mean())
    message = (
        "The simplest model that the held-out error supports is "
        f"'{details['position']['model']}'. It takes the mean error from {words.mm(before)} to "
        f"{words.mm(residuals.held_out_m)}."
    )
    findings = about_fit(fits[0], "Measure those features again.") + repeats.findings()
    return Result(
        "compensation",
        {},
        (Finding("model", message), *findings),
        replace(residuals, before_m=lengths),
        {"error_before": Estimate(before, np.nan, "m")},
        details=details,
    )


def _not_local(positions: Array, errors: Array) -> list[Finding]:
    typical = float(np.median(se3.norm(errors[:, :3])))
    if findings := in_millimetres(
        positions, "The features", unless=0 < typical < _FINEST_IN_MILLIMETRES
    ):
        return findings
    turn = float(np.median(se3.norm(errors[:, 3:])))
    if typical > _LARGEST_ERROR:
        miss, alike = words.mm(typical), "frame and unit"
    elif turn > _LARGEST_TURN:
        miss, alike = words.degrees(turn), "notation and of the same tool frame"
    else:
        return []
    message = (
        f"The robot misses by {miss}, which is no local error. Check that both sides are in the "
        f"same {alike}, and calibrate TOOL and BASE first."
    )
    return [Finding("no-closure", message, blocking=True)]


def _select(local: Array, errors: Array) -> tuple[int, Fit[Array]]:
    """The simplest model within one standard error of the best: its index and its fit."""
    count, fits = len(local), []
    columns = np.broadcast_to(np.eye(3), (count, 3, 3))
    noise = NoiseModel([Component(columns[:, :, [axis]], doubt=2.0) for axis in range(3)])
    for terms in range(1, len(MODELS)):
        design = monomials(local, terms)
        size = design.shape[2] // 3
        if terms > 1 and (count <= size or weakest(design)[1][0] < _LEAST_EFFECT):
            break
        problem = linear_problem(design, errors, noise)
        if count >= 2 * size + _SPARE_FOR_OUTLIERS:
            start, kept = robust_start(design, errors, size)
            fits.append(fit(problem, start, kept=kept))
        else:  # With few features to spare, a curved error must not pass for some false readings.
            fits.append(fit(problem, least_squares(design, errors), resist_outliers=False))
    nothing = replace(fits[0], state=np.empty(0), covariance=np.empty((0, 0)))
    fits.insert(0, replace(nothing, residuals=errors, held_out=errors))

    misses = np.nan_to_num([se3.norm(fitted.held_out) for fitted in fits], nan=_UNPREDICTED)
    judged = fits[int(np.median(misses, axis=1).argmin())].kept
    scores = misses[:, judged].mean(axis=1)
    allowance = misses[scores.argmin(), judged].std() / np.sqrt(judged.sum()) + 1e-12
    terms = int(np.flatnonzero(scores <= scores.min() + allowance)[0])
    return terms, fits[terms]


def _faces(offsets: Array, directions: Array, wide: Array, radius: float) -> Array:
    """The region's hull with its margin, as rows (normal, d) for which inside is n·x + d <= 0."""
    from scipy.spatial import ConvexHull  # Slow to load, and only this needs it.

    hull = ConvexHull(offsets @ directions[wide].T).equations
    normals = np.r_[hull[:, :-1] @ directions[wide], directions[~wide], -directions[~wide]]
    return np.c_[normals, -(offsets @ normals.T).max(axis=0) - _MARGIN * radius]
