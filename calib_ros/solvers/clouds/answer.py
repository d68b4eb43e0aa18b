"""From patches that agree to the answer, with a ± that allows for the arm and the sensor's flaws."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import robust_start
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Estimate, Finding, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import shown_flaws
from calib_ros.model.fitting import fit_cell, honest_covariance, severity_of
from calib_ros.model.reach import USUAL_TIP, Doubt
from calib_ros.model.surfaces import Plane
from calib_ros.solvers.clouds.assembly import (
    DEPTH_OFFSET,
    DEPTH_SCALE,
    MOUNT,
    SURFACE,
    Assembly,
    Sightings,
)
from calib_ros.solvers.clouds.observability import Advice, free_directions
from calib_ros.solvers.clouds.reach import Reach
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.hand_eye.observability import unknown_covariance

_MISJUDGED = (
    0.12  # Of the offset from the informed fit, on each axis: that fit is not exact either.
)
_TURNS = 4  # At least so many of the parameters are told by the rest of each row.
_REMEDIES = {
    "depth": (
        "Calibrate the sensor, or solve with --fit-scale and --fit-offset and correct its depths."
    ),
    "arm": "Load the factory's calibration if it has one, or use the kinematics command.",
}


@dataclass(frozen=True)
class Answer:
    """``fit`` has a row for each patch."""

    fit: Fit[Array]
    transforms: dict[str, Transform]
    estimates: dict[str, Estimate]
    findings: list[Finding]
    sensor: Array  # Its pose on its carrier.
    reach: Reach | None  # None if a direction is free.

    @property
    def is_determined(self) -> bool:
        return self.reach is not None


def answer(request: Request, sightings: Sightings) -> Answer:
    """The sensor as it best serves the arm and the depths as they are."""
    of_points = float(np.median(sightings.patches.sigmas))
    rough = Assembly(request, sightings, of_points)
    miss = float(np.median(se3.norm(rough.cell.residuals(rough.start))))
    level = max(of_points, miss / 2)
    plain = Assembly(request, sightings, level)
    free = free_directions(plain, miss)
    held = free / plain.units() ** 2
    fitted = fit_cell(
        plain.cell,
        plain.start,
        plain.fitted,
        noise=plain.noise,
        held=plain.widened(held),
        kept=None if len(free) else _trusted_at_first(plain),
    )
    values, noise = fitted.state[plain.own], fitted.covariance[np.ix_(plain.own, plain.own)]
    motions = request.motions(sightings.T_base_flange[fitted.kept])
    advice = Advice(request, plain, motions, sightings.sensor.is_laser)
    reach, estimates = None, {}
    if len(free):
        honest = noise = noise + unknown_covariance(free, plain.units())
        findings = advice.free(free)
    else:
        flawed = Assembly(request, sightings, level, flawed=True)
        x = flawed.widened(values)
        informed = _informed(flawed, x, fitted)
        reach = Reach(flawed, sightings, x, Doubt(informed.state - x, informed.covariance))
        honest = _honest(reach.doubt, flawed.own)
        estimates["reach"] = reach.at_the_samples(np.array(request.tool_tip or USUAL_TIP))
        doubted = [column for column in range(len(x)) if column not in flawed.fitted]
        findings = advice.weak(noise) + _beyond_tolerance(request, estimates["reach"])
        findings += shown_flaws(flawed.cell, informed, doubted, _REMEDIES)
    return Answer(
        fitted,
        _transforms(request, plain, values, honest, noise),
        estimates | _estimates(request, plain, values, honest),
        findings,
        reach=reach,
        sensor=plain.mount.pose(values[MOUNT]),
    )


def _trusted_at_first(plain: Assembly) -> Array:
    """Else a view that is a little off would pass, by making all the others look noisy."""
    residuals, jacobian = plain.cell.linearize(plain.start)
    # A plane's distance tells of its shift and the sensor's position, with one number a view.
    fewest = len(plain.fitted) - _TURNS
    return robust_start(jacobian[:, :, plain.fitted], residuals, fewest)[1]


def _informed(flawed: Assembly, x: Array, plain: Fit[Array]) -> Fit[Array]:
    """The fit that frees every flaw of the arm and the sensor, as far as the views show it."""
    severity = severity_of(se3.norm(plain.residuals[plain.kept]), flawed.length)
    return fit_cell(
        flawed.cell,
        x,
        noise=flawed.noise,
        kept=plain.kept,
        severity=severity,
        resist_outliers=False,
    )


def _honest(doubt: Doubt, own: list[int]) -> Array:
    """The expected square of the error of the shared parameters."""
    offset = doubt.offset[own]
    honest = honest_covariance(offset, doubt.covariance[np.ix_(own, own)])
    sideways = _MISJUDGED * se3.norm(offset[MOUNT].reshape(2, 3)).repeat(3)
    honest[MOUNT, MOUNT] += np.diag(sideways**2)
    return honest


def _beyond_tolerance(request: Request, reach: Estimate) -> list[Finding]:
    if request.tolerance is None or reach.value <= request.tolerance:
        return []
    message = (
        f"A tool tip is expected to miss by {words.mm(reach.value)}, and the tolerance is "
        f"{words.mm(request.tolerance)}. Add views that are tilted further, and mend the arm or the "
        "depths if a finding names them."
    )
    return [Finding("out-of-tolerance", message, blocking=True)]


def _transforms(
    request: Request, assembly: Assembly, values: Array, honest: Array, noise: Array
) -> dict[str, Transform]:
    steps = assembly.mount.steps(values[MOUNT])
    wide, narrow = (steps @ each[MOUNT, MOUNT] @ steps.T for each in (honest, noise))
    pose = assembly.mount.pose(values[MOUNT])
    sensor = Transform(request.carrier, request.sensor_frame, pose, wide, narrow)
    if request.is_in_hand:
        return {"tool": sensor}
    if isinstance(assembly.surface, Plane):
        return {"base": sensor.inverse()}
    # A sphere has no orientation, and is given the flange's axes.
    wide, narrow = UNKNOWN_VARIANCE * np.eye(6), UNKNOWN_VARIANCE * np.eye(6)
    wide[:3, :3], narrow[:3, :3] = honest[SURFACE, SURFACE], noise[SURFACE, SURFACE]
    centre = se3.pose(None, assembly.surface.centre.points(values[SURFACE])[0])
    tool = Transform(request.flange_frame, request.target_frame, centre, wide, narrow)
    return {"base": sensor.inverse(), "tool": tool}


def _estimates(
    request: Request, assembly: Assembly, values: Array, honest: Array
) -> dict[str, Estimate]:
    """The surface on its holder, and what was fitted of the depth."""
    surface, own = assembly.surface, values[SURFACE]
    if isinstance(surface, Plane):
        names = {"plane_nx": "", "plane_ny": "", "plane_nz": "", "plane_distance": "m"}
        numbers = surface.planes.equations(own)[0]
        # The heights at the origin and at the axes' ends hold the plane's equation.
        by_own = surface.heights(own, np.r_[np.eye(3), np.zeros((1, 3))])[2]
        steps = np.r_[by_own[:3] - by_own[3], -by_own[3:]]
    else:
        names = {f"sphere_{axis}": "m" for axis in "xyz"}
        numbers, steps = surface.centre.points(own)[0], np.eye(3)
    sigmas = np.sqrt(np.maximum(np.diag(steps @ honest[SURFACE, SURFACE] @ steps.T), 0.0))
    estimates = {
        name: Estimate(float(number), float(sigma), unit)
        for (name, unit), number, sigma in zip(names.items(), numbers, sigmas, strict=True)
    }
    # The model has true = (1 − a) measured − b, and users have measured = scale true + offset.
    scale, sigmas = 1 / (1 - float(values[DEPTH_SCALE])), np.sqrt(np.diag(honest))
    if request.fit_scale:
        estimates["scale"] = Estimate(scale, scale**2 * float(sigmas[DEPTH_SCALE]))
    if request.fit_offset:
        offset, sigma = float(values[DEPTH_OFFSET]), float(sigmas[DEPTH_OFFSET])
        estimates["offset"] = Estimate(scale * offset, scale * sigma, "m")
    return estimates
