"""From an arm and a constraint to a result: what can be found, how well, and whether it helps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.findings import about_fit
from calib_ros.estimation.result import Estimate, Finding, Residuals
from calib_ros.estimation.step import allowed_steps
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import severity_of
from calib_ros.solvers.kinematics import diagnosis
from calib_ros.solvers.kinematics.doubts import doubt_the_rest
from calib_ros.solvers.kinematics.fitting import Linear, System
from calib_ros.solvers.kinematics.identify import identifiable
from calib_ros.solvers.kinematics.moved import steadiness
from calib_ros.solvers.kinematics.scale import Scale

FREE = {"tip": (), "offsets": ("offset",), "geometry": ("offset", "geometry", "mount")}


@dataclass(frozen=True)
class Solution:
    x: Array
    covariance: Array  # Over all of x.
    noise_covariance: Array
    fitted: list[int]
    findings: list[Finding]
    residuals: Residuals
    estimates: dict[str, Estimate]
    details: dict[str, object]


class _Selection:
    """The parameters that are asked for, in the order in which they get to explain the data."""

    def __init__(
        self, system: System, free: str, known_tip: Sequence[str], fixed_base: bool
    ) -> None:
        self._system = system
        # Without a world the base's place is arbitrary: it is tested against, and never fitted.
        self.world = [] if fixed_base else system.of("world")
        self.phantoms = [] if system.constraint.defines_world else self.world
        self.tool = [k for k in system.of("tool") if system.names[k] not in known_tip]
        groups = [group for group in FREE[free] if not (fixed_base and group == "mount")]
        self.robot = [system.of(*groups[:1]), system.of(*groups[1:])]

    def pick(
        self, at: Linear, kept: Array, tiers: list[list[int]], held: Array | None = None
    ) -> list[int]:
        system = self._system
        rows = np.r_[kept, np.ones(len(at.residuals) - len(kept), bool)]
        columns = (at.jacobian[rows] * system.metres).reshape(-1, len(system.names))
        features, count = system.of("feature"), int(kept.sum())
        if held is not None:
            columns = np.r_[columns, np.sqrt(count) * se3.unit(held)]
        chosen = identifiable(columns, count, [features, self.world, *tiers])
        return [k for k in chosen if k not in self.phantoms]

    def by_tracker(self, at: Linear) -> list[int]:
        """What a tracker of the tip would identify at these same joint values."""
        columns = at.tip_jacobian * self._system.metres
        return identifiable(
            columns.reshape(-1, columns.shape[2]),
            len(columns),
            [self.world, self.tool, *self.robot],
        )


def solve(
    system: System, free: str, known_tip: Sequence[str], fixed_base: bool, numbers: Array
) -> Solution:
    """First the tip and the features on the nominal arm; then all that the data identifies.

    ``numbers`` are the user's rows of the samples.
    """
    selection, x = _Selection(system, free, known_tip, fixed_base), system.start
    at, everything = system.linear(x), np.ones(system.count, bool)
    # The fit to improve on has the tip free, unless the tip is all that is to be found.
    rough = selection.pick(at, everything, [] if free == "tip" else [selection.tool])
    before = system.fit(x, rough)

    at = system.linear(before.state)
    scale = Scale(system, at, rough, selection.robot[1])
    chosen = selection.pick(at, before.kept, [selection.tool, *selection.robot], scale.held)
    severity = severity_of(se3.norm(before.residuals[before.kept]), system.length)
    after = system.fit(before.state, chosen, before.kept, scale.held, severity)
    x, before = after.state, system.for_each_sample(before)
    doubts = doubt_the_rest(system, after, chosen, scale, severity)
    noise = after.covariance + scale.covariance(chosen)

    asked = [*selection.tool, *selection.robot[0], *selection.robot[1]]
    found = [k for k in sorted(asked) if k in chosen]
    possible = [k for k in selection.by_tracker(at) if k in asked]
    # A lost parameter may have a stand-in among those found, so only the shortfall is named.
    shortfall = [k for k in possible if k not in chosen][: max(len(possible) - len(found), 0)]
    lost = [system.names[k] for k in shortfall]
    details = {
        "identified": [system.names[k] for k in found],
        "held": [system.names[k] for k in sorted(asked) if k not in chosen],
        "lost": lost,
        **_conditioning(system, at, chosen, scale.held),
    }
    lacking = diagnosis.Shortfall(
        max(len(possible) + len(system.of("feature")), len(chosen)),
        [system.names[k] for k in selection.tool if k not in chosen],
        lost,
    )
    findings = diagnosis.unobservable(system, x, after, free, lacking)

    if not any(finding.blocking for finding in findings):
        findings += steadiness(system, after, chosen, doubts, scale.held, severity, numbers)

    after = system.for_each_sample(after)
    residuals = Residuals.of(after.residuals, after.held_out, after.kept)
    residuals = replace(residuals, before_m=se3.norm(before.residuals))
    baseline = Residuals.of(before.residuals, before.held_out, after.kept).held_out_m
    changed = [k for k in found if system.groups[k] != "tool"]
    if not any(finding.blocking for finding in findings):
        findings += scale.implausible(x, after.converged)
    if not any(finding.blocking for finding in findings):
        gain = diagnosis.no_gain(system, baseline, residuals.held_out_m, free)
        findings += gain or diagnosis.large_changes(system, x, changed)
    if not any(finding.blocking for finding in findings):
        findings += doubts.findings(system, free)
    findings += about_fit(
        after, "They look like false contacts: a slip, a bounce or a wrong label."
    )
    findings += [*system.repeats.findings(), scale.source()]
    estimates = {
        "held_out_before": Estimate(baseline, np.nan, "m"),
        "held_out_after": Estimate(residuals.held_out_m, np.nan, "m"),
    }
    placed = fixed_base or set(system.of("world")) <= set(chosen)
    estimates["tip_error"] = Estimate(doubts.tip_error(at, placed), np.nan, "m")
    for k in changed:
        unit = "rad" if system.turns[k] else "m"
        estimates[system.names[k]] = Estimate(float(x[k]), float(noise[k, k] ** 0.5), unit)
    return Solution(
        x, doubts.covariance, after.covariance, chosen, findings, residuals, estimates, details
    )


def _conditioning(
    system: System, at: Linear, chosen: list[int], held: Array | None
) -> dict[str, object]:
    basis = allowed_steps(None if held is None else held[:, chosen], system.metres[chosen])
    columns = at.jacobian[:, :, chosen].reshape(at.residuals.size, len(chosen)) @ basis
    strengths = np.linalg.eigvalsh(columns.T @ columns)
    condition = np.sqrt(strengths[-1] / max(strengths[0], 1e-300)) if len(strengths) else np.nan
    return {"rank": basis.shape[1], "condition_number": float(condition)}
