"""The fit that frees every flaw of the arm, the lens and the target, as far as the samples show it."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import FirstOrder
from calib_ros.model.fitting import MOST_WITNESSES, fit_cell, fit_flaws, severity_of
from calib_ros.model.reach import Doubt
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.orbit import allowing_for_orbits

# Up to this many poses all tell of the flaws. Of more, every second to fourth does, for speed.
_ALL_UP_TO, _LONGEST_STRIDE = 64, 4
_LAST = 6  # These always do, so that a knock just before the end shows.


@dataclass(frozen=True)
class Informed:
    """The assembly's loop has each pose once. Unless ``of_every_pose``, it has only kept ones.

    ``numbers`` holds the first sample of each of those poses.
    """

    assembly: Assembly
    fit: Fit[Array]
    held: Array
    of_every_pose: bool
    numbers: Array

    def doubt(self, x: Array) -> Doubt:
        """How far the truth is from an answer with these parameters."""
        return Doubt(self.fit.state - x, self.fit.covariance)


def inform(
    loop: Loop, mounting: Mounting, kept: Array, misses: Array, options: Options
) -> Informed:
    """From a plain fit's mounting, the samples that it kept, and its misses in metres.

    Where the answer is to come from this cell too, the samples are judged anew.
    """
    of_every_pose = loop.views is not None or options.free != "tool"
    pooled, kept = loop.pooled(), loop.repeats.mean(kept) >= 0.5
    numbers = loop.repeats.first
    if not of_every_pose:
        rows = _witnesses(kept)
        pooled, kept, numbers = pooled[rows], kept[rows], numbers[rows]
    assembly = Assembly(pooled, mounting, flawed=True, trust_the_lens=not options.fit_intrinsics)
    held = assembly.widened(held_steps(loop, options))
    severity = severity_of(misses, loop.length / mounting.scale)
    cell, noise, fitted = assembly.cell, assembly.noise, None
    if of_every_pose or loop.joints:
        fitted = fit_cell(
            cell,
            assembly.start,
            noise=noise,
            held=held,
            kept=kept,
            severity=severity,
            resist_outliers=of_every_pose,
        )
    if fitted is None or not fitted.converged:
        # Without joints or corners, the flaws are modelled only to first order anyway.
        linear = FirstOrder(cell, assembly.start)
        fitted = fit_flaws(linear, noise=noise, held=held, kept=kept, severity=severity)
        assembly.cell = cell if of_every_pose else linear
    fitted = allowing_for_orbits(assembly.cell, fitted, held, [pooled.readings])
    return Informed(assembly, fitted, held, of_every_pose, numbers)


def _witnesses(kept: Array) -> Array:
    rows = np.flatnonzero(kept)
    stride = max(min(1 + len(rows) // _ALL_UP_TO, _LONGEST_STRIDE), 1 + len(rows) // MOST_WITNESSES)
    return np.union1d(rows[::stride], rows[-_LAST:])
