"""Which unit of length a side is really in."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.solvers.mistakes.advice import NO_MISTAKE, Mistake, advice

# The factor that gives metres. The last is for metres that were taken for millimetres.
_UNITS = {
    1.0: "metres",
    0.001: "millimetres",
    0.01: "centimetres",
    0.0254: "inches",
    1000.0: "kilometres, as when metres are taken for millimetres",
}
_SAME_RATIO = 0.08  # A marker's size or a focal length may be off by this much besides.
_USUAL_REACH, _REACH_DOUBT = 0.7, 4.0  # Metres, and the factor by which most arms differ from that.
_BOTH_SIDES = 1.0  # Two sides in other units are as strange as an arm that differs by that factor.
_LARGEST_ARM, _SMALLEST_ARM = 8.0, 0.002  # Metres.
# A gantry may be of any size. But its tool is not this long, nor its miss this large.
_LONGEST_TOOL, _WORST_MISS = 2.0, 0.03
IN_METRES = "scale-robot=1"


def _in_unit(side: str, factor: float) -> Mistake:
    if factor == 1.0:
        return NO_MISTAKE
    return Mistake("scale", f"the {side}'s are in {_UNITS[factor]}", (f"scale-{side}={factor:g}",))


def _strangeness(reach: float) -> float:
    return abs(float(np.log(max(reach, 1e-12) / _USUAL_REACH) / np.log(_REACH_DOUBT)))


def units_for(ratio: float, reach: float) -> Mistake | None:
    """The units in which the sensor's distances are ``ratio`` times the robot's, if there are any.

    ``reach`` is how far the flange is from the base, in the robot's numbers.
    """
    pairs = [
        (robot, sensor)
        for robot, sensor in product(_UNITS, repeat=2)
        if robot != sensor and abs(np.log(ratio * sensor / robot)) < _SAME_RATIO
    ]
    # One side in another unit is far likelier than both, and 2.5 is as likely a marker's size.
    likely = [pair for pair in pairs if 1.0 in pair or reach > _LARGEST_ARM]
    if not likely:
        return None

    def cost(pair: tuple[float, float]) -> float:
        return _strangeness(reach * pair[0]) + (0.0 if 1.0 in pair else _BOTH_SIDES)

    robot, sensor = min(likely, key=cost)
    return _in_unit("robot", robot) + _in_unit("sensor", sensor)


def not_in_metres(
    reach: float,
    tool: float,
    miss: float,
    sides: Sequence[str],
    given: Sequence[str],
    view: float = 0.0,
) -> list[Finding]:
    """A finding if a loop that closes is of no real cell's size, so that all ``sides`` share a unit.

    ``reach`` is the flange's distance from the base, ``tool`` TOOL's from the flange, and ``miss`` the
    typical error. A small stage still has a long ``view``.
    A scale among the ``given`` fixes settles the matter.
    """
    too_large = reach > _LARGEST_ARM and (tool > _LONGEST_TOOL or miss > _WORST_MISS)
    too_small = 0 < max(reach, tool, view) < _SMALLEST_ARM
    if not (too_large or too_small) or any(fix.startswith("scale-robot") for fix in given):
        return []
    best, *others = sorted(set(_UNITS) - {1.0}, key=lambda factor: _strangeness(reach * factor))
    message = (
        f"The flange is {reach:.3g} m from the robot's base, and TOOL {tool:.3g} m from the flange: "
        f"the positions look like {_UNITS[best]}, a factor of {1 / best:.4g}. Solve again with "
        f"{advice([f'scale-{side}={best:g}' for side in sides])}."
    )
    if rivals := [factor for factor in others if _strangeness(reach * factor) < 1]:
        choices = words.listing([f"{factor:g} for {_UNITS[factor]}" for factor in rivals])
        message += f" Only the cell's size tells the unit, so check it: the factor is {choices}."
    message += f" If they really are metres, say so with the fix '{IN_METRES}'."
    return [Finding("scale", message, blocking=True)]
