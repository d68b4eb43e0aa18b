"""Local compensation: a robot's error within one small region, as a low polynomial.

The error, reached minus commanded, is modelled in the region's principal axes, so a flat region
needs no terms across it. The simplest model that held-out error cannot tell from the best wins.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Fit, fit
from calib_ros.estimation.findings import about_fit, too_few
from calib_ros.estimation.linear import least_squares, linear_problem, robust_start, weakest
from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result, Targets
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

MODELS = ("none", "offset", "affine", "quadratic", "cubic")
_FEWEST = 3
# As shares of the region's radius: a thinner axis is no axis, and a target may be this far out.
_FLAT, _MARGIN = 0.05, 0.1
_LARGEST_ERROR = 0.02


def fit_compensation(
    nominal: ArrayLike,
    reached: ArrayLike,
    *,
    region: str = "region",
    targets: ArrayLike = (),
    base_frame: str = "base",
) -> Result:
    """The robot's error in a region, for ``compensate``.

    Args:
        nominal: Where the robot was sent, in the base: positions (n, 3) or poses (n, 4, 4).
        reached: Where it really went. If both are poses, the orientation is compensated too.
        region: The name that the result is stored under.
        targets: Poses to compensate straight away, into ``result.targets``.
        base_frame: The frame that all of these are in.
    """
    settings = {"region": region, "base_frame": base_frame}
    checks.frame_names(settings)
    if not isinstance(region, str):
        raise CalibrationError(f"region must be a name; got {region!r}")
    samples = {
        name: checks.as_poses_or_points(values, name)
        for name, values in (("nominal", nominal), ("reached", reached))
    }
    checks.same_length(**samples)
    sent, went = (checks.as_frames(values, name) for name, values in samples.items())
    size = 6 if all(values.ndim == 3 for values in samples.values()) else 3
    samples["targets"] = checks.as_frames(targets, "targets")
    result = replace(
        _solve(sent[:, :3, 3], se3.difference(went, sent)[:, :size]),
        samples=samples,
        settings=settings,
    )
    if not result.usable or len(samples["targets"]) == 0:
        return result
    moved = compensate(result, samples["targets"])
    return replace(
        result, targets=moved, findings=(*result.findings, *outside_findings(moved, region))
    )


def compensate(result: Result, targets: ArrayLike) -> Targets:
    """The poses to command so that the robot reaches the targets, (m, 4, 4) or (m, 3).

    A target outside the mapped region is marked in ``outside``, and left as it was.
    """
    goals = checks.as_frames(targets, "targets")
    if result.kind != "compensation" or not result.usable:
        raise CalibrationError(f"this is no usable compensation; it is a {result.kind} result")
    try:
        return _compensate(result.details, goals)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise CalibrationError(f"the compensation's model is damaged: {error!r}") from None


def outside_findings(targets: Targets, region: str) -> list[Finding]:
    rows = np.flatnonzero(targets.outside).tolist()
    message = (
        f"Targets {words.listing(rows)} (counted from 0) lie outside the mapped region '{region}', "
        "and are not corrected. Map features around them."
    )
    return [Finding("outside-region", message)] if rows else []


def _compensate(model: Mapping[str, Any], goals: Array) -> Targets:
    centre, axes, faces = (np.array(model[key], dtype=float) for key in ("centre", "axes", "faces"))
    offsets = goals[:, :3, 3] - centre
    outside = (offsets @ faces[:, :3].T + faces[:, 3]).max(axis=1) > 0
    errors, covariances = np.zeros((len(goals), 6)), np.zeros((len(goals), 6, 6))
    for _ in range(6):  # The error belongs to the commanded position, which it shifts.
        local = (offsets - errors[:, :3]) * ~outside[:, None] @ axes.T
        for part, name in ((slice(0, 3), "position"), (slice(3, 6), "rotation")):
            if name in model:
                design = (
                    _design(local, MODELS.index(model[name]["model"])) * ~outside[:, None, None]
                )
                errors[:, part] = design @ np.array(model[name]["coefficients"], dtype=float)
                spread = np.reshape(model[name]["covariance"], (design.shape[2],) * 2)
                covariances[:, part, part] = design @ spread @ se3.transpose(design)
    return Targets(se3.perturb(goals, -errors), covariances, outside)


def _design(local: Array, terms: int) -> Array:
    """The monomials of degree below ``terms``, for each of three outputs: (n, 3, 3 k)."""
    axes = range(local.shape[1])
    powers = [
        list(p) for degree in range(terms) for p in combinations_with_replacement(axes, degree)
    ]
    monomials = np.array([local[:, power].prod(axis=1) for power in powers]).reshape(
        len(powers), len(local)
    )
    return np.einsum("ij,kn->nijk", np.eye(3), monomials).reshape(len(local), 3, 3 * len(powers))


def _solve(positions: Array, errors: Array) -> Result:
    if len(positions) < _FEWEST:
        return Result(
            "compensation",
            {},
            (too_few(len(positions), _FEWEST, "Map a dozen features across the region."),),
        )
    centre = positions.mean(axis=0)
    directions, spreads = weakest((positions - centre)[:, None])
    radius, wide = float(se3.norm(positions - centre).max()), spreads > _FLAT * spreads[2]
    typical = float(np.median(se3.norm(errors[:, :3])))
    if radius < 1e-3 or wide.sum() < 2:
        message = "The mapped features are collinear, so they enclose no region. Spread them out."
        return Result("compensation", {}, (Finding("unobservable", message, blocking=True),))
    if typical > _LARGEST_ERROR:
        message = (
            f"The robot misses by {words.mm(typical)}, which is no local error. Check that both "
            "sides are in the same frame and unit, and calibrate TOOL and BASE first."
        )
        return Result("compensation", {}, (Finding("no-closure", message, blocking=True),))

    axes = directions[wide] / radius
    local = (positions - centre) @ axes.T
    details: dict[str, Any] = {
        "centre": centre,
        "axes": axes,
        "faces": _faces(positions - centre, directions, wide, radius),
    }
    fits = []
    for name, part in zip(
        ("position", "rotation"), np.hsplit(errors, errors.shape[1] // 3), strict=False
    ):
        terms, fitted = _select(local, part)
        details[name] = {
            "model": MODELS[terms],
            "coefficients": fitted.state,
            "covariance": fitted.covariance.ravel(),
        }
        fits.append(fitted)
    residuals = Residuals.of(
        np.hstack([f.residuals for f in fits]), np.hstack([f.held_out for f in fits]), fits[0].kept
    )
    residuals = replace(residuals, before_m=se3.norm(errors[:, :3]))
    before = float(se3.norm(errors[fits[0].kept, :3]).mean())
    message = (
        "The simplest model that the held-out error supports is "
        f"'{details['position']['model']}'. It takes the mean error from {words.mm(before)} to "
        f"{words.mm(residuals.held_out_m)}."
    )
    findings = (Finding("model", message), *about_fit(fits[0], "Measure those features again."))
    return Result(
        "compensation",
        {},
        findings,
        residuals,
        {"error before": Estimate(before, np.nan, "m")},
        details=details,
    )


def _select(local: Array, errors: Array) -> tuple[int, Fit[Array]]:
    """The simplest model within one standard error of the best: its index and its fit."""
    count = len(local)
    factors = [
        Component(np.broadcast_to(column[:, None], (count, 3, 1)), doubt=2.0)
        for column in np.eye(3)
    ]
    fits = []
    for terms in range(1, len(MODELS)):
        design = _design(local, terms)
        size = design.shape[2] // 3
        if terms > 1 and (count < size + 1 or weakest(design)[1][0] < 1e-3):
            break
        # With few features to spare, a curved error must not pass for some false readings.
        robust = count >= 2 * size + 4
        start, kept = (
            robust_start(design, errors, size) if robust else (least_squares(design, errors), None)
        )
        fits.append(
            fit(
                linear_problem(design, errors, NoiseModel(factors)),
                start,
                kept=kept,
                resist_outliers=robust,
            )
        )
    fits.insert(
        0,
        replace(
            fits[0],
            state=np.empty(0),
            covariance=np.empty((0, 0)),
            residuals=errors,
            held_out=errors,
        ),
    )

    misses = np.nan_to_num([se3.norm(fitted.held_out) for fitted in fits], nan=1e3)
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
