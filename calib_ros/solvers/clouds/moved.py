"""Whether the sensor or the surface moved while the views were taken."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import changes
from calib_ros.model.changes import Change, Guess, Run
from calib_ros.model.surfaces import Plane
from calib_ros.solvers.clouds.assembly import MOUNT, SURFACE
from calib_ros.solvers.clouds.informed import Informed
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.mistakes.moved import moved

# The readings' "sensor" is the frame that holds the surface, and their "target" that of the points.
_OF_SURFACE, _OF_SENSOR = changes.MOVERS
_REMEDY = "Fasten it, and take the views again, or solve with those of one side alone."
_TOLD_BY_HEIGHTS = 5  # The sensor's position, the plane's distance, and a step.
_WORTH_FITTING = 3.0  # Sigmas.
_RUN = 3  # So many bad views in a row are no coincidence.


def find_change(informed: Informed) -> Change | None:
    """The likeliest step or trend, if any is likelier than none."""
    assembly, kept = informed.assembly, informed.fit.kept
    surface = assembly.surface
    run = Run(
        informed.cell,
        informed.cell.anchor,
        assembly.noise,
        informed.sightings.numbers,
        kept,
        movers=(assembly.own[SURFACE], assembly.own[MOUNT]),
        length=assembly.length,
        severity=informed.severity,
        sensor_steps=_steps_that_show(surface) if isinstance(surface, Plane) else None,
    )
    guesses = changes.set_aside_ends(run.numbers, kept) + changes.scan(run, informed.fit)
    if isinstance(surface, Plane) and (steps := _steps_of_height(informed)):
        guesses = steps + [guess for guess in guesses if guess not in steps]
    change = changes.confirm(run, guesses)
    if change and change.guess.mover == _OF_SURFACE and isinstance(surface, Plane):
        # A user thinks of the shift where the plane was seen, and not at the robot's base.
        there = change.step[:3] + np.cross(change.step[3:], surface.planes.centres[0])
        return replace(change, step=np.r_[there, change.step[3:]])
    return change


def _steps_of_height(informed: Informed) -> list[Guess]:
    """Where a shift of the plane would take most off the plain errors, if that is more than chance.

    A view has only one height, so a step among a few views passes for noise, and the scan misses it.
    """
    assembly, kept = informed.assembly, informed.fit.kept
    numbers = informed.sightings.numbers[kept]
    if len(numbers) < changes.FEWEST_SAMPLES:
        return []
    firsts = numbers[changes.FEWEST_ON_A_SIDE : 1 - changes.FEWEST_ON_A_SIDE]
    residuals, jacobian = (each[kept] for each in informed.cell.linearize(informed.cell.anchor))
    by_shift = jacobian[:, :, assembly.own[SURFACE][-1], None]
    steps = (by_shift * (numbers[:, None, None] >= firsts)).reshape(residuals.size, -1)
    design = jacobian[:, :, assembly.fitted].reshape(residuals.size, -1)
    errors, steps = unexplained(design, residuals.ravel()), unexplained(design, steps)
    explained = (errors @ se3.unit(steps.T).T) ** 2
    left = (errors @ errors - explained.max()) / max(len(numbers) - _TOLD_BY_HEIGHTS, 1)
    if explained.max() <= _WORTH_FITTING**2 * left:
        return []
    return changes.steps_before(int(firsts[explained.argmax()]), changes.SHIFT, len(numbers))


def _steps_that_show(plane: Plane) -> Array:
    """ROS steps (6, 3) of its holder: a shift along its normal, and tilts about its middle."""
    (normal, *within), middle = plane.planes.axes[0], plane.planes.centres[0]
    tilts = [np.r_[se3.skew(middle) @ axis, axis] for axis in within]
    return np.transpose([np.r_[normal, np.zeros(3)], *tilts])


def findings(request: Request, change: Change | None, kept: Array, showing: Array) -> list[Finding]:
    """``kept`` marks the views in the answer, and ``showing`` those that show any such surface."""
    if change and change.certain:
        in_the_cell, on_the_flange = "{} or the robot's base moved", "{} moved on the flange"
        surface, sensor = (
            (in_the_cell, on_the_flange) if request.is_in_hand else (on_the_flange, in_the_cell)
        )
        causes = {
            _OF_SURFACE: surface.format(f"the {request.surface}"),
            _OF_SENSOR: sensor.format("the sensor"),
        }
        return [moved(change, causes, kept, _REMEDY)]
    # Views that are far off never come to the fit. The result is of the cell as it was before them.
    later = np.flatnonzero(showing & (np.arange(len(kept)) > np.flatnonzero(kept).max()))
    if len(later) < _RUN:
        return []
    message = (
        f"All the views from number {later[0]} on (counted from 0) disagree with those before. If "
        "the sensor was knocked then, this result is out of date: fasten it, and take new views. If "
        f"only the {request.surface} moved or left the view, solve again without those."
    )
    return [Finding("moved", message, blocking=True)]
