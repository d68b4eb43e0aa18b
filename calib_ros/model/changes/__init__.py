"""Whether the sensor or the target moved during a run: by a step, or by a steady trend.

A change adds ``sᵢ Gᵢ c`` to row i, where G is the Jacobian by the mover's pose, and the share s is 0 or
1 for a step and rises evenly for a trend. Whatever else is fitted, such as an arm's smooth errors,
competes with it. The test has two stages:

1. ``scan`` takes the score of every such change from the fit without any. That is cheap, but a real
   change has inflated the learned noise, and partly hides behind it.
2. ``confirm`` fits the likeliest ones, and learns the noise anew.

Both weigh a change by its odds against none, with c normal about zero (Zellner's g-prior). The odds
allow for the number of changes that are tried, and for directions that the samples cannot show.
"""

from collections.abc import Callable

from calib_ros.estimation.core import Fit
from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry.se3 import Array
from calib_ros.model.changes.confirming import confirm
from calib_ros.model.changes.run import (
    FEWEST_ON_A_SIDE,
    FEWEST_SAMPLES,
    MOVERS,
    SENSOR,
    SHIFT,
    TARGET,
    Change,
    Guess,
    Run,
)
from calib_ros.model.changes.scanning import (
    quiet,
    revisits,
    scan,
    set_aside_ends,
    steps_before,
    visits,
)

__all__ = [
    "FEWEST_ON_A_SIDE",
    "FEWEST_SAMPLES",
    "MOVERS",
    "SENSOR",
    "SHIFT",
    "TARGET",
    "Change",
    "Guess",
    "Run",
    "confirm",
    "find_change",
    "quiet",
    "revisits",
    "scan",
    "set_aside_ends",
    "steps_before",
]


def find_change(
    repeats: Repeats,
    kept: Array,
    run_of: Callable[[Array], Run],
    informed: tuple[Run, Fit[Array]] | None,
    *,
    is_quiet: bool = False,
) -> Change | None:
    """The likeliest change, if any is likelier than none. ``run_of`` makes a run of some samples.

    An ``informed`` fit of the ``kept`` poses that is at hand saves making one, in most sound runs.
    A run that ``is_quiet`` is not even scanned.
    """
    numbers = visits(repeats)
    if len(numbers) < FEWEST_SAMPLES:
        return None
    guesses = set_aside_ends(numbers, kept[numbers])
    if informed and not revisits(repeats):
        guesses += [] if is_quiet else scan(*informed)
        return confirm(run_of(numbers), guesses) if guesses else None
    run = run_of(numbers)
    return confirm(run, guesses + scan(run, run.fit()))
