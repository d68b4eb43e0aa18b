"""From patches that agree to the answer, with a ± that allows for the arm and the sensor's flaws."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import robust_start
from calib_ros.estimation.result import Estimate, Finding, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.changes import Change
from calib_ros.model.evidence import shown_flaws
from calib_ros.model.fitting import fit_cell, honest_covariance, misjudged
from calib_ros.model.reach import USUAL_TIP
from calib_ros.model.response import Estimator, Response
from calib_ros.solvers.budget import NOISE, Action, Budget, beyond_tolerance, usual_action
from calib_ros.solvers.clouds.assembly import DEPTH_SCALE, MOUNT, Assembly, Sightings
from calib_ros.solvers.clouds.informed import Informed, inform
from calib_ros.solvers.clouds.moved import find_change
from calib_ros.solvers.clouds.observability import Advice, free_directions
from calib_ros.solvers.clouds.outputs import estimates_of, transforms_of
from calib_ros.solvers.clouds.reach import steps_at_the_samples
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.hand_eye.observability import unknown_covariance

_TURNS = 4  # At least so many of the parameters are told by the rest of each row.
_UNSEEN = 0.7  # Of a typical depth scale error: the doubt that views from one distance leave.
_REMEDIES = {
    "depth": (
        "Calibrate the sensor, or solve with --fit-scale and --fit-offset and correct its depths."
    ),
    "arm": "Load the factory's calibration if it has one, or use the kinematics command.",
}
_LESS_NOISE = "Halve the noise with four times the views, or with views that are tilted further."


@dataclass(frozen=True)
class Answer:
    """``fit`` has a row for each patch. Where a direction is free, there is no ``informed`` fit."""

    fit: Fit[Array]
    transforms: dict[str, Transform]
    estimates: dict[str, Estimate]
    findings: list[Finding]
    sensor: Array  # Its pose on its carrier.
    informed: Informed | None = None
    change: Change | None = None
    details: dict[str, object] = field(default_factory=dict)

    @property
    def is_determined(self) -> bool:
        return self.informed is not None


def answer(request: Request, sightings: Sightings) -> Answer:
    """The sensor as it best serves the arm and the depths as they are."""
    of_points = float(np.median(sightings.patches.sigmas))
    rough = Assembly(request, sightings, of_points)
    miss = float(np.median(se3.norm(rough.cell.residuals(rough.start))))
    plain = Assembly(request, sightings, max(of_points, miss / 2))
    free = free_directions(plain, miss)
    fitted = fit_cell(
        plain.cell,
        plain.start,
        plain.fitted,
        noise=plain.noise,
        held=plain.widened(free / plain.units() ** 2),
        kept=None if len(free) else _trusted_at_first(plain),
    )
    values, noise = fitted.state[plain.own], fitted.covariance[np.ix_(plain.own, plain.own)]
    motions = request.motions(sightings.T_base_flange[fitted.kept])
    advice = Advice(request, plain, motions, sightings.sensor.is_laser)

    def told(honest: Array, noise: Array, findings: list[Finding]) -> Answer:
        transforms = transforms_of(request, plain, values, honest, noise)
        estimates = estimates_of(request, plain, values, honest)
        return Answer(fitted, transforms, estimates, findings, plain.mount.pose(values[MOUNT]))

    if len(free):
        unknown = noise + unknown_covariance(free, plain.units())
        return told(unknown, unknown, advice.free(free))
    informed = inform(request, sightings, plain.level, values, fitted)
    flawed, change = informed.assembly, find_change(informed)
    doubted = [column for column in range(len(flawed.cell)) if column not in flawed.fitted]
    flaws = shown_flaws(flawed.cell, informed.fit, doubted, _REMEDIES)
    found = told(
        _honest(informed, change), noise, advice.weak(noise) + flaws + _unseen_scale(informed)
    )
    found = replace(found, informed=informed, change=change)
    return _with_the_miss(found, request, plain, informed)


def _trusted_at_first(plain: Assembly) -> Array:
    """Else a view that is a little off would pass, by making all the others look noisy."""
    residuals, jacobian = plain.cell.linearize(plain.start)
    # A plane's distance tells of its shift and the sensor's position, with one number a view.
    fewest = len(plain.fitted) - _TURNS
    return robust_start(jacobian[:, :, plain.fitted], residuals, fewest)[1]


def _unseen_scale(informed: Informed) -> list[Finding]:
    """From one distance, a wrong depth scale looks like a sensor that sits further back."""
    column = informed.assembly.own[DEPTH_SCALE]
    parameter = informed.cell.parameters[column]
    if parameter.flaw is None:
        return []
    typical = parameter.flaw.typical * parameter.size
    sigma = informed.fit.covariance[column, column] ** 0.5
    if sigma < _UNSEEN * typical:
        return []
    message = (
        "These views cannot tell the sensor's depth scale from its position along the line of "
        f"sight. The ± takes the scale to be right to about {100 * sigma:.2g}%. Take views from "
        "a quarter nearer and a quarter further too."
    )
    return [Finding("unchecked", message)]


def _honest(informed: Informed, change: Change | None) -> Array:
    """The expected square of the error of the shared parameters."""
    own = informed.assembly.own
    offset = informed.doubt.offset[own]
    honest = honest_covariance(offset, informed.fit.covariance[np.ix_(own, own)])
    honest[MOUNT, MOUNT] += np.diag(misjudged(offset[MOUNT]))
    if change:  # The ± also reaches the answer that a change would mean.
        honest = honest_covariance((change.state - informed.fit.state)[own], honest)
    return honest


def _with_the_miss(found: Answer, request: Request, plain: Assembly, informed: Informed) -> Answer:
    tip, flawed = np.array(request.tool_tip or USUAL_TIP), informed.assembly
    steps = steps_at_the_samples(informed, tip)
    miss = informed.doubt.reach(steps)
    whiteners = plain.noise.whiten(found.fit.variances) * found.fit.kept[:, None, None]
    estimator = Estimator(flawed.fitted, np.empty((0, len(flawed.cell))), whiteners)
    noise_roots = flawed.noise.roots(informed.fit.variances)
    now = Response(informed.cell, informed.fit, estimator, noise_roots, steps)
    budget = Budget(informed.cell, informed.fit, now, miss.value)
    remedies = budget.remedies(_action)
    about = {"tip": tip.tolist(), "assumes": ""}
    return replace(
        found,
        estimates={"reach": miss, **found.estimates},
        findings=beyond_tolerance(miss.value, request.tolerance, remedies) + found.findings,
        details={"reach": about, "budget": budget.causes(), "remedies": remedies},
    )


def _action(cause: str) -> Action:
    usual = usual_action(cause)
    return replace(usual, text={**_REMEDIES, NOISE: _LESS_NOISE}.get(cause, usual.text))
