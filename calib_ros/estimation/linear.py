"""Problems that are linear in their parameters: a robust start, and what they leave free."""

import numpy as np

from calib_ros.estimation.core import Problem
from calib_ros.estimation.noise import NoiseModel
from calib_ros.geometry.se3 import Array, apply, norm, transpose

_SUBSETS, _ROWS = 100, 200
_AGREEING = 3.5  # Times the least median error, which is first widened for a small sample.
_DEGENERATE = 0.02  # Of what an average row sees, in the direction that a subset sees least.


def least_squares(design: Array, values: Array) -> Array:
    """The x for which ``design @ x`` (n, d, p) is nearest to ``values`` (n, d)."""
    return np.linalg.lstsq(design.reshape(values.size, -1), values.ravel(), rcond=None)[0]


def linear_problem(design: Array, values: Array, noise: NoiseModel) -> Problem[Array]:
    reach = 1e3 / np.sqrt(np.maximum((design**2).mean(axis=(0, 1)), 1e-12))
    return Problem(lambda x: (values - design @ x, design), np.add, noise, reach)


def robust_start(design: Array, values: Array, fewest: int) -> tuple[Array, Array]:
    """Least median of squares over seeded subsets of ``fewest`` rows, and the rows that agree."""
    count, rng = len(design), np.random.RandomState(0)
    if count < fewest + 2:
        return least_squares(design, values), np.ones(count, bool)
    rows = rng.permutation(count)[:_ROWS]
    subsets = rows[rng.random_sample((_SUBSETS, len(rows))).argsort(axis=1)[:, :fewest]]
    stacked = design[subsets].reshape(_SUBSETS, -1, design.shape[2])
    starts = apply(np.linalg.pinv(stacked), values[subsets].reshape(_SUBSETS, -1))
    # A subset that repeats a pose fits all that pose's rows, and leaves the rest to chance.
    steps, changes = weakest(design)
    seen = changes > 1e-7 * changes[-1]
    strengths = np.linalg.svd(stacked @ steps[seen].T / changes[seen], compute_uv=False)
    degenerate = strengths.min(axis=1, initial=1.0) < _DEGENERATE
    starts[0] = starts[degenerate] = least_squares(design, values)
    errors = norm(values[rows, None] - transpose(design[rows] @ starts.T)).T
    middle = (len(rows) + fewest) // 2 - 1
    reach = _AGREEING * (1 + fewest / middle) * max(np.sort(errors, axis=1)[:, middle].min(), 1e-9)
    # Counting every row within reach favours a start that explains the rare poses too.
    best = starts[(np.minimum(errors, reach) ** 2).sum(axis=1).argmin()]
    kept = norm(values - design @ best) <= reach
    return least_squares(design[kept], values[kept]), kept


def weakest(design: Array) -> tuple[Array, Array]:
    """Unit steps (p, p) by rows, and the RMS change that each makes in a row; the least first."""
    flat = design.reshape(-1, design.shape[2])
    strengths, steps = np.linalg.eigh(flat.T @ flat / max(len(design), 1))
    return steps.T, np.sqrt(np.maximum(strengths, 0.0))


def unexplained(columns: Array, vectors: Array) -> Array:
    """What the columns cannot make of the vectors."""
    return vectors - columns @ np.linalg.lstsq(columns, vectors, rcond=1e-6)[0]
