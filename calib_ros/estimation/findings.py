"""Findings that mean the same for every solver."""

from typing import Any

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import FEW_RESIDUALS
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

_LARGEST_CELL, _LARGEST_TASK = 50.0, 10.0  # Metres.
_IN_METRES = "Give metres, or for a file name its unit, in the header or with --robot-unit."


def too_few(count: int, needed: int, advice: str) -> Finding:
    message = f"Too few samples: {count}, where at least {needed} are needed. {advice}"
    return Finding("unobservable", message, blocking=True)


def about_fit(fit: Fit[Any], check: str, rows: Array | None = None) -> list[Finding]:
    """What was set aside, what nothing checks, and a fit that never settled.

    ``check`` tells the user what to look at in a sample that was set aside. ``rows`` are the
    user's numbers for the samples, if only some of theirs were fitted.
    """
    numbers = np.arange(len(fit.kept)) if rows is None else rows
    findings, aside = [], np.flatnonzero(~fit.kept)
    if len(aside):
        errors = se3.norm(fit.residuals[:, :3])
        angles = se3.norm(fit.residuals[aside, 3:]).max()
        worst = words.mm(errors[aside].max()) + (f" and {words.degrees(angles)}" if angles else "")
        message = (
            f"{len(aside)} of {len(errors)} samples disagree with the rest and were set aside: "
            f"{words.listing(numbers[aside].tolist())} (counted from 0). They are up to {worst} "
            f"off, where {words.mm(float(np.median(errors[fit.kept])))} is typical. {check}"
        )
        findings.append(Finding("outliers", message))
    alone = np.flatnonzero(fit.kept & np.isnan(fit.held_out).any(axis=1))
    if len(alone):
        message = (
            "Part of the result rests on single samples that no other can check: "
            f"{words.listing(numbers[alone].tolist())} (counted from 0). A mistake in one of them "
            "would not show. Add more samples like them."
        )
        findings.append(Finding("unchecked", message))
    if not fit.converged:
        message = (
            "The fit did not settle. Check the samples for mistakes, and add more varied ones."
        )
        findings.append(Finding("no-convergence", message, blocking=True))
    return findings


def assumed_noise(sigma: float | None, usual: float, redundancy: float) -> list[Finding]:
    """A finding if the error bars rest on a guess at the noise."""
    if sigma is not None or redundancy >= FEW_RESIDUALS:
        return []
    message = (
        "These readings say almost nothing about their noise, so the ± assumes "
        f"{words.mm(usual)}. Give your sensor's as sigma (--sigma), or take more readings."
    )
    return [Finding("assumed-noise", message)]


def is_local(positions: Array) -> bool:
    """Whether positions (n, 3) lie as close together as those of one task do, in metres."""
    return len(positions) > 1 and 0 < np.ptp(positions, axis=0).max() < _LARGEST_TASK


def in_millimetres(
    positions: Array, what: str, remedy: str = _IN_METRES, *, unless: bool = False
) -> list[Finding]:
    """A finding if positions (n, 3) lie further from the robot's base than any arm reaches.

    A gantry reaches that far. So there is none if something that stays small in a cell of any size
    shows the unit to be metres, which the caller tells by ``unless``.
    """
    if unless or 2 * (se3.norm(positions) > _LARGEST_CELL).sum() <= len(positions):
        return []
    message = (
        f"{what} lie more than {_LARGEST_CELL:.0f} m from the robot's base: they look like "
        f"millimetres, a factor of 1000. {remedy}"
    )
    return [Finding("scale", message, blocking=True)]
