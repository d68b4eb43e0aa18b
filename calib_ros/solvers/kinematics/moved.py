"""Whether the tool or what it touched moved while the contacts were taken."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry.se3 import Array
from calib_ros.model import changes
from calib_ros.model.changes import Run
from calib_ros.solvers.kinematics.doubts import Doubts
from calib_ros.solvers.kinematics.fitting import System
from calib_ros.solvers.mistakes.moved import moved, use_the_later


def steadiness(
    system: System,
    answer: Fit[Array],
    fitted: list[int],
    doubts: Doubts,
    held: Array | None,
    severity: float,
    numbers: Array,
) -> list[Finding]:
    """A finding if the run holds a step or a trend. ``answer`` is of the ``fitted`` parameters."""
    repeats, world = system.repeats, system.of("world")
    has_tracker = system.constraint.defines_world and not system.constraint.is_typed
    run = Run(
        system.cell,
        answer.state,
        system.noise,
        repeats.first,
        answer.kept,
        movers=(world if has_tracker else world[:3], system.of("tool")[:3]),
        length=system.length,
        severity=severity,
        free=sorted(fitted + doubts.doubted),
        held=held,
        in_the_answer=fitted,
    )
    informed = doubts.informed
    if changes.revisits(repeats):
        cell, kept = system.of_each_sample, system.for_each_sample(answer).kept
        run = replace(
            run, cell=cell, noise=cell.noise(system.start), numbers=np.arange(len(kept)), kept=kept
        )
        informed = run.fit()
    guesses = changes.set_aside_ends(run.numbers, run.kept) + changes.scan(run, informed)
    change = changes.confirm(run, guesses)
    if change is None or not change.certain:
        return []
    causes = {
        changes.SENSOR: f"{'the tracker' if has_tracker else 'the fixture'} or the robot's base moved",
        changes.TARGET: "the tool moved on the flange",
    }
    kept = system.for_each_sample(answer).kept
    return [moved(change, causes, kept, use_the_later(change, numbers))]
