"""From a start to the frames, with a ± that allows for the arms, the lenses and the targets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import NoiseModel
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell, FirstOrder
from calib_ros.model.fitting import fit_cell, fit_flaws, severity_of
from calib_ros.solvers.cell.assembly import Assembly, Evidence
from calib_ros.solvers.cell.loops import medians, members
from calib_ros.solvers.cell.sightings import CORNERS
from calib_ros.solvers.cell.start import Unknowns
from calib_ros.solvers.orbit import allowing_for_orbits

_BIASED = 0.3  # Of the median miss: how far the ranges may be off on the whole.
_ROUNDING = 1e-9  # Metres.
_CLEAR_GAIN = 0.9  # Of the held-out error: what counting all axes alike must bring it below.


@dataclass(frozen=True)
class Options:
    fit_scale: bool = False
    fit_intrinsics: bool = False
    trust_bearings: bool = True


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit of an assembly's ``free`` parameters, with the ``cell`` and the noise that it used."""

    assembly: Assembly
    cell: Cell
    fit: Fit[Array]
    free: list[int]
    noise: NoiseModel

    @property
    def poses(self) -> Array:
        return self.assembly.poses(self.fit.state)

    @property
    def kept(self) -> Array:
        """By pool."""
        return self.fit.kept[self.assembly.order.argsort()]

    @property
    def scales(self) -> Mapping[str, float]:
        cell, x = self.assembly.cell, self.fit.state
        loops, sensors = self.assembly.evidence.loops, self.assembly.evidence.sightings.sensors
        started = dict(zip(sensors[loops.rows].tolist(), loops.scales, strict=True))
        return {
            name: float(started[name] * np.exp(cell.values(x, part)[0]))
            for name, part in self.assembly.scales.items()
        }

    def covariances(self) -> Array:
        """Of each frame's ROS step: (f, 6, 6)."""
        columns = self.assembly.frames
        steps = np.tile(np.eye(6), (len(columns), 1, 1))
        steps[:, 3:, 3:] = [se3.left_jacobian(turn) for turn in self.fit.state[columns[:, 3:]]]
        own = self.fit.covariance[columns[:, :, None], columns[:, None, :]]
        return steps @ own @ se3.transpose(steps)


@dataclass(frozen=True, eq=False)
class Answer:
    """The ``plain`` fit gives the frames, and the ``informed`` one their ±.

    ``fitted_columns`` are the plain fit's parameters among the informed one's. Neither fit steps
    along the rows of ``held``, which are over the frames' steps.
    """

    plain: Fitted
    informed: Fitted
    fitted_columns: list[int]
    held: Array
    options: Options


def fit_frames(
    evidence: Evidence, unknowns: Unknowns, held: Array, options: Options, kept: Array | None = None
) -> Fitted:
    """``held`` has rows over the frames' steps. Given the pools to be ``kept``, it doubts none."""
    assembly = Assembly(
        evidence, trust_bearings=options.trust_bearings, trust_the_lens=not options.fit_intrinsics
    )
    cell, free = assembly.cell, _free_columns(assembly, unknowns, options)
    noise = cell.noise(assembly.start)
    fitted = fit_cell(
        cell,
        assembly.start,
        free,
        noise=noise,
        held=assembly.widened(held),
        kept=(evidence.pools.trusted if kept is None else kept)[assembly.order],
        resist_outliers=kept is None,
    )
    return Fitted(assembly, cell, fitted, free, noise)


def _free_columns(assembly: Assembly, unknowns: Unknowns, options: Options) -> list[int]:
    """The frames that any sample passes, and what else is to be fitted."""
    cell = assembly.cell
    is_passed = np.isin(np.arange(len(unknowns)), assembly.evidence.loops.frames)
    free = assembly.frames[unknowns.movable & is_passed[:, None]].tolist()
    free += cell.columns(*assembly.scales.values()) if options.fit_scale else []
    free += cell.columns(*assembly.lenses.values()) if options.fit_intrinsics else []
    return sorted(free)


def plain_fit(
    evidence: Evidence, unknowns: Unknowns, held: Array, options: Options
) -> tuple[Fitted, Options]:
    """The best frames for the arms, the lenses and the targets as they are given.

    A camera knows bearings far better than ranges. But if its ranges are biased, matching the
    bearings no longer predicts what it will read, and then all three axes count alike.
    """
    fitted = fit_frames(evidence, unknowns, held, options)
    if not _has_biased_ranges(fitted):
        return fitted, options
    even = replace(options, trust_bearings=False)
    other = fit_frames(evidence, unknowns, held, even)
    both = fitted.kept & other.kept
    before, after = (np.nanmean(se3.norm(held_out(each)[both, :3])) for each in (fitted, other))
    return (other, even) if after < _CLEAR_GAIN * before else (fitted, options)


def held_out(fitted: Fitted) -> Array:
    """Each pool's residual in a fit without it, as a step of its target's pose."""
    return fitted.assembly.to_poses(fitted.fit.state, fitted.fit.held_out)


def _has_biased_ranges(fitted: Fitted) -> bool:
    evidence = fitted.assembly.evidence
    middles, misses = evidence.loops[evidence.pools.middles], held_out(fitted)[:, :3]
    rows = fitted.kept & (middles.kinds != CORNERS) & np.isfinite(misses).all(axis=1)
    if not rows.any():
        return False
    along = (misses * se3.unit(evidence.pools.poses[:, :3, 3])).sum(axis=1)[rows]
    bias = np.median(abs(medians(along, middles.sensors[rows])))
    return bool(bias > max(_BIASED * np.median(se3.norm(misses[rows])), _ROUNDING))


def readings_by_pair(evidence: Evidence) -> Iterator[Array]:
    pools = evidence.pools
    return (pools.poses[rows] for rows in members(evidence.loops.pairs[pools.middles]))


def inform(plain: Fitted, unknowns: Unknowns, held: Array, options: Options) -> Answer:
    """Fit the same pools with every flaw free under its prior, to first order about the plain fit."""
    evidence = replace(plain.assembly.evidence, poses=plain.poses)
    steps = plain.assembly.to_poses(plain.fit.state, plain.fit.residuals)
    severity = severity_of(se3.norm(steps[plain.kept, :3]), evidence.loops.length)
    assembly = Assembly(evidence, flawed=True, trust_the_lens=not options.fit_intrinsics)
    start = assembly.taken_from(plain.assembly, plain.fit.state)
    flaws = [column for column, item in enumerate(assembly.cell.parameters) if item.flaw]
    fitted_columns = _free_columns(assembly, unknowns, options)
    free = sorted({*fitted_columns, *flaws})
    noise, kept = assembly.cell.noise(start), plain.kept[assembly.order]

    def about(anchor: Array) -> Fitted:
        cell = FirstOrder(assembly.cell, anchor)
        rows = assembly.widened(held)
        fitted = fit_flaws(cell, free, noise=noise, held=rows, kept=kept, severity=severity)
        fixed = np.r_[rows, np.delete(np.eye(len(cell)), free, axis=0)]
        fitted = allowing_for_orbits(cell, fitted, fixed, readings_by_pair(evidence))
        return Fitted(assembly, cell, fitted, free, noise)

    informed = about(start)
    if assembly.lenses:  # Corners are exact enough to show the square of a lens's error.
        parameters = assembly.cell.parameters
        of_arms = [bool(item.flaw and item.flaw.family == "arm") for item in parameters]
        informed = about(np.where(of_arms, 0.0, informed.fit.state))
    return Answer(plain, informed, fitted_columns, held, options)
