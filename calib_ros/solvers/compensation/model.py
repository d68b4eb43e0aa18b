"""The stored model, and targets corrected with it.

The error, reached minus commanded, is a polynomial in the region's principal axes, so a flat region
needs no terms across it.
"""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result, Targets
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

MODELS = ("none", "offset", "affine", "quadratic", "cubic")
PARTS = {"position": slice(0, 3), "rotation": slice(3, 6)}
_ROUNDS = 6  # Each shrinks the command's own error by the slope of the robot's, which is small.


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
    for _ in range(_ROUNDS):  # The error belongs to the commanded position, which it shifts.
        local = np.where(outside[:, None], 0.0, offsets - errors[:, :3]) @ axes.T
        for name, part in PARTS.items():
            if name in model:
                design = monomials(local, MODELS.index(model[name]["model"]))
                design[outside] = 0.0
                errors[:, part] = design @ np.array(model[name]["coefficients"], dtype=float)
                spread = np.reshape(model[name]["covariance"], (design.shape[2],) * 2)
                covariances[:, part, part] = design @ spread @ se3.transpose(design)
    return Targets(se3.perturb(goals, -errors), covariances, outside)


def monomials(local: Array, terms: int) -> Array:
    """The monomials of degree below ``terms``, for each of three outputs: (n, 3, 3 k)."""
    axes = range(local.shape[1])
    powers = [
        list(p) for degree in range(terms) for p in combinations_with_replacement(axes, degree)
    ]
    values = np.reshape(
        [local[:, power].prod(axis=1) for power in powers], (len(powers), len(local))
    )
    return np.einsum("ij,kn->nijk", np.eye(3), values).reshape(len(local), 3, 3 * len(powers))
