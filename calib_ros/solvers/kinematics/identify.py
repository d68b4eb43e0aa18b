"""Which parameters the data can tell apart."""

from collections.abc import Sequence

import numpy as np

from calib_ros.geometry.se3 import Array

# A parameter counts if a step of it changes the rows by this share of the step, RMS, in a way that
# no parameter before it can.
_LEAST_EFFECT = 1e-3
_HEAD_START = 1.001  # Of a tier's first column over its last, so that rounding never breaks a tie.


def identifiable(columns: Array, count: int, tiers: Sequence[Sequence[int]]) -> list[int]:
    """Pick columns tier by tier, the most telling first, until the rest add nothing.

    ``columns`` (rows, p) is a Jacobian of ``count`` samples, with all steps in metres. This is
    Cholesky's factorisation with pivoting.
    """
    gram, chosen = columns.T @ columns / count, []
    for tier in (np.array(tier, dtype=int) for tier in tiers if len(tier)):
        preference = np.linspace(_HEAD_START, 1.0, len(tier))
        while True:
            best = int(tier[(gram[tier, tier] * preference).argmax()])
            if gram[best, best] < _LEAST_EFFECT**2:
                break
            chosen.append(best)
            gram = gram - gram[:, best, None] * (gram[best] / gram[best, best])
    return sorted(chosen)
