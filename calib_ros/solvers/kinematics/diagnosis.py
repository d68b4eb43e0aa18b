"""Whether the contacts suffice, whether the fit helps, and whether its changes are plausible."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.kinematics.constraints import Defect
from calib_ros.solvers.kinematics.fitting import System

_MOST_LISTED = 40
_SPARE = 5  # Readings beyond the parameters, so that some can be held out.
_FINEST_CONTACT, _WORST_MISS, _LEAST_GAIN = 5e-6, 0.02, 0.98
_NOTED_EXCESS, _GRAVE_EXCESS = 1.5, 3.0  # Times the held-out error that known planes may cost.
_ADVISED = 3  # Times the fewest contacts.
_LARGE_LENGTH, _LARGE_ANGLE = 0.01, np.radians(3.0)


@dataclass(frozen=True)
class Shortfall:
    """How many parameters there are to fit, and those that the contacts do not show."""

    unknowns: int
    of_tool: list[str]
    lost: list[str]


def unobservable(
    system: System, x: Array, fitted: Fit[Array], free: str, shortfall: Shortfall
) -> list[Finding]:
    lost = list(dict.fromkeys(shortfall.of_tool + shortfall.lost))
    needed = shortfall.unknowns + _SPARE
    defects = system.constraint.layout(system.tips(x))
    if too_few := fitted.residuals[fitted.kept].size < needed:
        contacts = int(np.ceil(needed / fitted.residuals.shape[1]))
        text = f"Too few contacts: {fitted.kept.sum()}, where at least {contacts} are needed."
        defects = [Defect(f"{text} Take {_ADVISED * contacts} or so, at different poses.")]
    if lost and not defects:
        text = "The poses vary too little. Tilt the tool to several sides, and move every joint widely."
        defects = [Defect(text, grave=False)]
    loss = "No parameter is lost outright, but some are weakly seen."
    if lost:
        loss = f"Lost, and held at nominal: {words.listing(lost, _MOST_LISTED)}."
    if shortfall.of_tool and not too_few:
        loss += " If the arm cannot tilt, as a SCARA, give the tip's lost axis, as with --tool-z."
    hopeless, demanding = bool(shortfall.of_tool or too_few), bool(lost or free == "geometry")
    return [
        Finding("unobservable", f"{defect.text} {loss}", hopeless or (defect.grave and demanding))
        for defect in defects
        if demanding or too_few or (defect.grave and free != "tip")
    ]


def no_gain(system: System, before: float, after: float, free: str) -> list[Finding]:
    """A finding unless the held-out error falls, and ends small."""
    if after > _WORST_MISS:
        message = (
            f"The tip still misses by {words.mm(after)}. Check the joint values' units and signs, "
            f"the tip's link, {system.constraint.advice}."
        )
        return [Finding("no-closure", message, blocking=True)]
    if after < _LEAST_GAIN * before:
        return []
    advice = "Keep the model that you have" + ("." if free == "tip" else ", and free only the tip.")
    message = (
        f"The held-out error does not improve: {words.mm(before)} before and {words.mm(after)} "
        f"after. {advice}"
    )
    return [Finding("no-improvement", message, blocking=True)]


def wrong_planes(known: float, unknown: float) -> list[Finding]:
    """From the held-out errors with the planes as given, and with the planes fitted."""
    excess = known / max(unknown, _FINEST_CONTACT)
    message = (
        f"The known planes do not fit the contacts: the held-out error is {words.mm(known)} with "
        f"them, and {words.mm(unknown)} without. The fit bends the arm to meet them, by many times "
        "that. Measure them again, or leave them out."
    )
    if excess > _NOTED_EXCESS:
        return [Finding("known-planes", message, blocking=excess > _GRAVE_EXCESS)]
    return []


def misplaced_base(fixed: float, fitted: float, blocking: bool) -> Finding:
    """From the held-out errors of known planes with the base fixed, and with BASE fitted."""
    message = (
        "The known planes fit the contacts, but not where the base is fixed: the held-out error is "
        f"{words.mm(fixed)} there, and {words.mm(fitted)} with BASE fitted. Either the arm's first "
        "joint is not quite where its model has it in the base frame, as is usual, or a plane's "
        "distance is off. The fit bends the arm to make up for that. Solve again without "
        "--fixed-base (fixed_base=False)."
    )
    return Finding("known-planes", message, blocking=blocking)


def large_changes(system: System, x: Array, parameters: list[int]) -> list[Finding]:
    changes = [
        f"{system.names[k]} by {(words.degrees if system.turns[k] else words.mm)(x[k])}"
        for k in parameters
        if abs(x[k]) > (_LARGE_ANGLE if system.turns[k] else _LARGE_LENGTH)
    ]
    message = (
        f"The fit changes {words.listing(changes)}, which is more than most arms are off. Check "
        "that the model is this arm's, and try the corrected one slowly."
    )
    return [Finding("large-change", message)] if changes else []
