"""The default method: TOOL and BASE together on the estimator core."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import fit_cell
from calib_ros.model.reach import USUAL_TIP
from calib_ros.solvers.hand_eye import observability
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.loop import PARAMETERS, SCALE, SENSOR, TARGET, Loop, Mounting
from calib_ros.solvers.hand_eye.seed import Seed, robust_seed

_MOVES_TOOL = 0.3  # TOOL's part of a free step of length one, from which holding TOOL stops it.


@dataclass(frozen=True)
class Options:
    """``known`` maps an axis of the flange, 0 to 2, to TOOL's supplied position along it."""

    fit_scale: bool
    known: Mapping[int, float]
    trust_bearings: bool = True
    free: str = "tool"
    fit_intrinsics: bool = False
    tool_tip: Sequence[float] = USUAL_TIP
    tolerance: float | None = None

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Options":
        given = {axis: settings.get(f"tool_{name}") for axis, name in enumerate("xyz")}
        return Options(
            bool(settings.get("fit_scale")),
            {axis: value for axis, value in given.items() if value is not None},
            free=settings.get("free", "tool"),
            fit_intrinsics=bool(settings.get("fit_intrinsics")),
            tool_tip=settings.get("tool_tip") or USUAL_TIP,
            tolerance=settings.get("tolerance"),
        )


@dataclass(frozen=True)
class Solution:
    """The fit, and the steps (k, 13) that the data leaves free."""

    fit: Fit[Mounting]
    free: Array


def held_steps(loop: Loop, options: Options) -> Array:
    """What is not to be estimated, as rows that every step must be orthogonal to."""
    rows = np.eye(PARAMETERS)
    held = [rows[loop.tool_slice][list(options.known)]]
    if not options.fit_scale:
        held.append(rows[[SCALE]])
    if loop.tied:
        held.append(rows[SENSOR] - rows[TARGET])
    elif not loop.oriented:
        held.append(rows[TARGET][3:])
    return np.concatenate(held)


def estimate(loop: Loop, options: Options, seed: Seed | None = None) -> Solution:
    """Fit what the samples determine, and hold the rest still. Each pose counts once."""
    repeats, pooled = loop.repeats, loop.pooled()
    seed = replace(seed, kept=repeats.mean(seed.kept) >= 0.5) if seed else None
    solution = _estimate(pooled, options, seed or robust_seed(pooled, options.fit_scale))
    if not repeats.occur:
        return solution
    residuals = loop.residuals(solution.fit.state)
    return replace(solution, fit=repeats.spread(solution.fit, residuals, loop.weights))


def _estimate(loop: Loop, options: Options, seed: Seed) -> Solution:
    held = held_steps(loop, options)
    mounting = _pinned(loop, seed.mounting, seed.kept, options, np.empty((0, PARAMETERS)))
    kept = seed.kept
    free = observability.free_directions(loop, mounting, held, kept)
    while True:
        mounting = _pinned(loop, mounting, kept, options, free)
        scales = observability.units(loop, mounting)
        constraints = np.concatenate([held, _gauge(loop, free, scales)])
        assembly = Assembly(loop, mounting, trust_bearings=options.trust_bearings)
        fitted = assembly.of_the_loop(
            fit_cell(assembly.cell, assembly.start, held=constraints, kept=kept)
        )
        mounting, kept = fitted.state, fitted.kept
        if kept.all():
            return Solution(fitted, free)
        # The only samples that turned about a second axis may just have been set aside.
        now_free = observability.free_directions(loop[kept], mounting, held, kept[kept])
        if len(now_free) <= len(free):
            return Solution(fitted, free)
        free = now_free


def _gauge(loop: Loop, free: Array, scales: Array) -> Array:
    """Constraints that stop the free steps: on TOOL alone where they move it enough."""
    steps = free / scales
    on_tool = np.zeros_like(steps)
    on_tool[:, loop.tool_slice] = steps[:, loop.tool_slice]
    enough = len(free) == 0 or np.linalg.svd(on_tool, compute_uv=False).min() > _MOVES_TOOL
    return (on_tool if enough else steps) / scales


def _pinned(loop: Loop, mounting: Mounting, kept: Array, options: Options, free: Array) -> Mounting:
    """The mounting with TOOL at its supplied positions, and at zero along the free ones."""
    if not options.known and len(free) == 0:
        return mounting
    position = loop.tool_and_world(mounting)[0][:3, 3]
    slides = observability.split(free, loop.tool_slice, loop.length / mounting.scale)[1]
    wanted = position - slides.T @ (slides @ position)
    wanted[list(options.known)] = list(options.known.values())
    shift, step = wanted - position, np.zeros(PARAMETERS)
    mean_turn = loop.robot[kept, :3, :3].mean(axis=0)
    step[loop.tool_slice][:3] = shift
    step[loop.world_slice][:3] = (mean_turn if loop.mount == "eye-to-hand" else mean_turn.T) @ shift
    moved = mounting.moved(step)
    return replace(moved, target=moved.sensor) if loop.tied else moved
