"""The finding for a cell that changed during its run."""

from collections.abc import Mapping

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.changes import MOVERS, Change
from calib_ros.solvers.mistakes.advice import advice, capitalised
from calib_ros.solvers.mistakes.rows import dropping

_ENOUGH_LATER = 5  # Samples.
_LARGEST_SLIP = 0.01  # Metres. What is bolted to a flange seldom slips further without falling off.


def on_the_flange(change: Change, thing: str, *, by_controller: bool) -> str:
    """What happened to it. Poses that come ``by_controller`` are of whichever TCP is active."""
    if not by_controller or change.guess.first is None:
        return f"{thing} moved on the flange"
    if se3.norm(change.step[:3]) > _LARGEST_SLIP:
        return f"the controller's TCP (its active tool) was changed, or else {thing} moved on the flange,"
    return f"{thing} moved on the flange, or the controller's TCP was changed,"


def in_the_cell(change: Change, thing: str, *, by_controller: bool) -> str:
    """Likewise for what stands in the cell."""
    if by_controller and change.guess.first is not None:
        return f"{thing} or the robot's base moved, or the controller's work frame was changed,"
    return f"{thing} or the robot's base moved"


def use_the_later(change: Change, numbers: Array, *, by_fix: bool = True) -> str:
    """What to do about a step. ``numbers`` are the user's own for the samples."""
    first = change.guess.first
    if not first or len(numbers) - first < _ENOUGH_LATER:
        return "Put that right, and take the samples again."
    fix = f" Solve again with {advice(dropping(numbers[:first]))}." if by_fix else ""
    return f"Put that right, and use only the later samples.{fix}"


def moved(change: Change, causes: Mapping[str, str], kept: Array, remedy: str) -> Finding:
    """``causes`` holds a clause for each mover. It blocks, unless all that was ``kept`` is from after."""
    spoilt = change.guess.first is None or bool(kept[: change.guess.first].any())
    shift, turn = se3.norm(change.step.reshape(2, 3)).tolist()
    size = words.mm(shift) + (f" and {words.degrees(turn)}" if turn else "")
    cause = capitalised(causes[change.guess.mover])
    if change.guess.first is None:
        message = f"{cause} little by little during the run, by about {size} in all."
        remedy = "Fasten it, let the robot and the sensor warm up, and take the samples again."
    else:
        message = (
            f"{cause} by about {size} just before sample {change.guess.first}: the samples on each "
            "side agree among themselves."
        )
    other = causes[next(mover for mover in MOVERS if mover != change.guess.mover)]
    if change.either_mover and other != causes[change.guess.mover]:
        message += f" It fits nearly as well that {other.rstrip(',')}."
    if not spoilt:
        remedy = "This result is of the cell after that. Fasten what moved."
    return Finding("moved", f"{message} {remedy}", blocking=spoilt)
