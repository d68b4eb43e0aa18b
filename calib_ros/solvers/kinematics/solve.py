"""From an arm and a constraint to a result: what can be found, how well, and whether it helps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit, allowed_steps
from calib_ros.estimation.findings import about_fit
from calib_ros.estimation.result import Estimate, Finding, Residuals
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.kinematics.fitting import Linear, System
from calib_ros.solvers.kinematics.identify import identifiable, unexplained

FREE = {"tip": (), "offsets": ("offset",), "geometry": ("offset", "geometry", "mount")}
_SPARE = 5  # Readings beyond the parameters, so that some can be held out.
_SCALE_DOUBT = 1e-3  # How far a real arm's size is from its drawing's, one sigma.
_LEAST_YARDSTICK = 0.003
_WORST_MISS, _LEAST_GAIN = 0.02, 0.98


@dataclass(frozen=True)
class Solution:
    x: Array
    covariance: Array  # Over all of x.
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
        columns = at.tip_jacobian * self._system.metres[: self._system.size]
        return identifiable(
            columns.reshape(-1, self._system.size),
            len(columns),
            [self.world, self.tool, *self.robot],
        )


def solve(system: System, free: str, known_tip: Sequence[str], fixed_base: bool) -> Solution:
    """First the tip and the features on the nominal arm; then all that the data identifies."""
    selection, x = _Selection(system, free, known_tip, fixed_base), system.start
    at, everything = system.linear(x), np.ones(system.count, bool)
    rough = selection.pick(at, everything, [selection.tool * (free != "tip")])
    before = system.fit(x, at, rough)
    x = system.merged(x, rough, before.state)

    at = system.linear(x)
    held, scale = (
        _scale(system, at, rough, selection.robot[1]) if free == "geometry" else (None, "")
    )
    chosen = selection.pick(at, before.kept, [selection.tool, *selection.robot], held)
    after = system.fit(x, at, chosen, before.kept, held)
    x, covariance = system.merged(x, chosen, after.state), np.zeros((len(x), len(x)))
    covariance[np.ix_(chosen, chosen)] = after.covariance
    if held is not None:
        growth = _SCALE_DOUBT * _unseen_growth(at, chosen, held)
        covariance[np.ix_(chosen, chosen)] += np.outer(growth, growth)

    asked = [*selection.tool, *selection.robot[0], *selection.robot[1]]
    found = [k for k in sorted(asked) if k in chosen]
    possible = [k for k in selection.by_tracker(at) if k in asked]
    # A lost parameter may have a stand-in among those found, so only the shortfall is named.
    shortfall = [k for k in possible if k not in chosen][: max(len(possible) - len(found), 0)]
    details: dict[str, Any] = {
        "identified": [system.names[k] for k in found],
        "held": [system.names[k] for k in sorted(asked) if k not in chosen],
        "lost": [system.names[k] for k in shortfall],
        **_conditioning(system, at, chosen, held),
    }
    residuals = replace(
        Residuals.of(after.residuals, after.held_out, after.kept),
        before_m=se3.norm(before.residuals),
    )
    baseline = Residuals.of(before.residuals, before.held_out, after.kept).held_out_m
    findings = _observability(
        system, at, after, free, len(possible), details["lost"], selection.tool, chosen
    )
    if not any(finding.blocking for finding in findings):
        findings += _gain(baseline, residuals.held_out_m, free)
    findings += about_fit(
        after, "They look like false contacts: a slip, a bounce or a wrong label."
    )
    findings += [
        Finding("scale-source", scale or "The link lengths, and so the scale, stay nominal.")
    ]
    estimates = {
        "held-out error before": Estimate(baseline, np.nan, "m"),
        "held-out error after": Estimate(residuals.held_out_m, np.nan, "m"),
    }
    for k in (k for k in found if system.groups[k] != "tool"):
        estimates[system.names[k]] = Estimate(
            float(x[k]), float(covariance[k, k] ** 0.5), "rad" if system.turns[k] else "m"
        )
    return Solution(x, covariance, chosen, findings, residuals, estimates, details)


def _scale(
    system: System, at: Linear, rough: list[int], geometry: list[int]
) -> tuple[Array | None, str]:
    """The row that keeps the arm's size, unless something known fixes it, and which it is.

    A smaller arm misses by less, so without either the fit would shrink it. The row times a step
    is the share by which the step grows the arm.
    """
    first_link = sum(not isinstance(item, np.ndarray) for item in system.arm.links[0])
    lengths = [k for k in geometry if not system.turns[k] and k >= first_link]
    placing = [
        k
        for k in sorted({*rough, *geometry, *system.of("offset")})
        if not system.turns[k] and k not in lengths
    ]
    travel = system.arm.measured_travel(at.by_joints)
    growth = at.tips - system.start[:3] - travel
    # What growing the arm would do to the rows if they were met exactly, less what can undo it.
    effect = np.zeros_like(at.residuals)
    effect[: system.count] = se3.apply(at.by_tip, growth) + at.residuals[: system.count]
    visible = unexplained(
        at.jacobian[:, :, placing].reshape(effect.size, len(placing)), effect.ravel()
    )
    if np.linalg.norm(visible) > _LEAST_YARDSTICK * np.sqrt(system.count):
        sources = [system.constraint.scale_source] * (
            system.constraint.defines_world or len(effect) > system.count
        )
        sources += ["the measured slides or ranges"] * bool(
            np.ptp(se3.norm(travel)) > _LEAST_YARDSTICK
        )
        return None, f"The scale is fixed by {words.listing(sources or ['the probe radius'])}."

    message = (
        "Nothing known fixes the scale, so the arm's overall size is held at nominal, and the ± "
        f"allows {_SCALE_DOUBT:.2%} for it. To calibrate it too, give a known distance, or known "
        "planes that do not all meet in one point."
    )
    columns = at.tip_jacobian.reshape(growth.size, -1)
    others = columns[:, [k for k in range(system.size) if not system.turns[k] and k not in lengths]]
    sizes = np.linalg.lstsq(
        unexplained(others, columns[:, lengths]), unexplained(others, growth.ravel()), rcond=1e-6
    )[0]
    row = np.zeros((1, len(system.names)))
    row[0, lengths] = sizes / max(float(sizes @ sizes), 1e-12)
    return (row if sizes @ sizes > 1e-6 else None), message


def _unseen_growth(at: Linear, chosen: list[int], held: Array) -> Array:
    """The step that grows the arm by one part in one while changing the rows least."""
    columns = at.jacobian[:, :, chosen].reshape(at.residuals.size, -1)
    system = np.r_[columns, 1e3 * held[:, chosen]]
    return np.linalg.lstsq(system, np.r_[np.zeros(len(columns)), 1e3], rcond=None)[0]


def _conditioning(
    system: System, at: Linear, chosen: list[int], held: Array | None
) -> dict[str, object]:
    basis = allowed_steps(None if held is None else held[:, chosen], system.metres[chosen])
    columns = at.jacobian[:, :, chosen].reshape(at.residuals.size, len(chosen)) @ basis
    strengths = np.linalg.eigvalsh(columns.T @ columns)
    condition = np.sqrt(strengths[-1] / max(strengths[0], 1e-300)) if len(strengths) else np.nan
    return {"rank": basis.shape[1], "condition_number": float(condition)}


def _observability(
    system: System,
    at: Linear,
    after: Fit[Array],
    free: str,
    possible: int,
    lost: list[str],
    tool: list[int],
    chosen: list[int],
) -> list[Finding]:
    causes = system.constraint.layout(at.tips)
    readings = after.residuals[after.kept].size
    needed = max(possible + len(system.of("feature")), len(chosen)) + _SPARE
    if readings < needed:
        contacts = int(np.ceil(needed / after.residuals.shape[1]))
        causes = [
            (
                f"Too few contacts: {after.kept.sum()}, where at least {contacts} are needed. "
                f"Take {3 * contacts} or so.",
                True,
            )
        ]
    tipless = [system.names[k] for k in tool if k not in chosen]
    lost = list(dict.fromkeys(tipless + lost))
    if not causes and lost:
        causes = [
            (
                "The poses vary too little. Tilt the tool to several sides, and move every joint "
                "widely.",
                False,
            )
        ]
    loss = (
        f"Lost, and held at nominal: {words.listing(lost, 40)}."
        if lost
        else "No parameter is lost outright, but some are weakly seen."
    )
    return [
        Finding(
            "unobservable",
            f"{cause} {loss}",
            blocking=bool(tipless or readings < needed or (grave and (lost or free == "geometry"))),
        )
        for cause, grave in causes
        if lost or (grave and (free != "tip" or readings < needed)) or free == "geometry"
    ]


def _gain(before: float, after: float, free: str) -> list[Finding]:
    if after > _WORST_MISS:
        message = (
            f"The tip still misses by {words.mm(after)}. Check the joint values' units and signs, "
            "the labels, the tip's link, and that known planes' normals point towards the probe."
        )
        return [Finding("no-closure", message, blocking=True)]
    if after < _LEAST_GAIN * before:
        return []
    advice = "Keep the model that you have" + (", and free only the tip." if free != "tip" else ".")
    message = (
        f"The held-out error does not improve: {words.mm(before)} before and {words.mm(after)} "
        f"after. {advice}"
    )
    return [Finding("no-improvement", message, blocking=True)]
