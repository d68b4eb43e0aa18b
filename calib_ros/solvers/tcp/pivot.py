"""The tip from touches of one fixed point: ``Rᵢ tip + tᵢ = point``. The state is those two."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit, fit
from calib_ros.estimation.linear import least_squares, linear_problem, robust_start, weakest
from calib_ros.estimation.noise import EvenNoise, stated_noise
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

USUAL_SIGMA = 0.0003
_FEWEST = 4
_LEAST_TILT = np.radians(2.0)
_WORST_MISS = 0.01


class Touches:
    """Touches at one orientation are repeats, since the flange must then be in one place."""

    def __init__(self, poses: Array, sigma: float | None) -> None:
        self._sigma = sigma
        R, self._positions = se3.split(poses)
        self._design = np.concatenate([-R, np.broadcast_to(np.eye(3), R.shape)], axis=2)
        self._repeats = Repeats.of(R, self._positions, sigma or USUAL_SIGMA)

    def hopeless(self, flange_frame: str) -> list[Finding]:
        """Why no fit is worth trying, if none is."""
        enough = len(self._design) >= _FEWEST
        alike = _too_alike(self._design[self._repeats.first], flange_frame) if enough else []
        advice = "Touch the point from six or so well-tilted sides."
        return alike or self._repeats.too_few(_FEWEST, advice)

    def fit(self, method: str) -> tuple[Fit[Array], float]:
        """The fit, and the sigma of one touch."""
        design, positions = map(self._repeats.mean, (self._design, self._positions))
        stated = stated_noise(self._sigma, USUAL_SIGMA, positions.size - 6)
        problem = linear_problem(
            design, positions, EvenNoise(np.ones(positions.shape, bool), stated)
        )
        if method == "default":
            start, kept = robust_start(design, positions, 3)
            fitted = fit(problem, start, kept=kept)
        else:  # Every touch counts alike in the answer, though not in its ±.
            plain = least_squares(self._design, self._positions)
            fitted = fit(problem, plain, resist_outliers=False)
            gap = plain - fitted.state
            fitted = replace(fitted, state=plain, covariance=fitted.covariance + np.outer(gap, gap))
        share = fitted.redundancy / fitted.residuals[fitted.kept].size
        fitted = self._repeats.spread(fitted, self._positions - self._design @ fitted.state)
        if method != "default":
            fitted = replace(fitted, kept=np.ones(len(self._design), bool))
        noise = float(np.sqrt((fitted.residuals[fitted.kept] ** 2).mean() / share))
        return fitted, max(noise, self._sigma or 0.0)

    def judge(
        self, fitted: Fit[Array], noise: float, method: str, flange_frame: str
    ) -> list[Finding]:
        """Whether the touches that were kept suffice and meet, and whether a bad one could hide."""
        poses = self._repeats.among(fitted.kept)
        if alike := _too_alike(self._design[poses], flange_frame):
            return alike
        if noise > max(_WORST_MISS, 3 * (self._sigma or 0.0)):
            message = (
                f"The touches miss each other by {words.mm(noise)}. Check that they are all of one "
                "point, that the poses are the flange's in the base, and their units and notation."
            )
            return [Finding("no-closure", message, blocking=True)]
        findings = self._repeats.findings()
        if len(poses) <= _FEWEST and method == "default":
            message = "Among four touches a bad one can hide. Take six or more."
            findings.append(Finding("few-samples", message))
        return findings


def _too_alike(design: Array, flange_frame: str) -> list[Finding]:
    steps, changes = weakest(design)
    free = steps[np.sqrt(2) * changes < _LEAST_TILT]
    if len(free) == 0:
        return []
    cause = "The touches all have the same orientation, so the tip is unknown."
    if len(free) == 1:
        axis = words.direction(free[0, :3], flange_frame)
        cause = f"The tool only turned about {axis}, so the tip's position along it is unknown."
    message = (
        f"{cause} Tilt the tool by 30° or more to several sides. For a SCARA, use the tcf command."
    )
    return [Finding("unobservable", message, blocking=True)]
