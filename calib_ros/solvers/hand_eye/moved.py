"""Whether a hand-eye cell changed while it was sampled, and what to tell its user."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import changes
from calib_ros.model.changes import Change, Run
from calib_ros.model.fitting import severity_of
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.informed import Informed
from calib_ros.solvers.hand_eye.loop import SCALE, SENSOR, TARGET, Loop, Mounting
from calib_ros.solvers.mistakes.moved import in_the_cell, moved, on_the_flange, use_the_later


def find_change(
    loop: Loop, plain: Fit[Mounting], options: Options, informed: Informed | None = None
) -> Change | None:
    """The likeliest change, if any is likelier than none. An ``informed`` fit saves making one."""

    def run_of(numbers: Array) -> Run:
        assembly = Assembly(replace(loop, views=None)[numbers], plain.state, flawed=True)
        return _run(assembly, numbers, plain.kept[numbers], plain, options)

    at_hand, is_quiet = None, False
    if informed:
        run = _run(informed.assembly, informed.numbers, informed.fit.kept, plain, options)
        at_hand, is_quiet = (run, informed.fit), changes.quiet(_errors(loop, plain, informed))
    return changes.find_change(loop.repeats, plain.kept, run_of, at_hand, is_quiet=is_quiet)


def _errors(loop: Loop, plain: Fit[Mounting], informed: Informed) -> Array:
    """Each kept pose's errors in both fits, along the sensor's axes and along the target's."""
    rows = informed.numbers[informed.fit.kept]
    errors = plain.residuals[rows]
    if not loop.views:  # Else the informed fit's are of corners.
        errors = np.c_[errors, informed.fit.residuals[informed.fit.kept]]
    in_target = errors.reshape(len(rows), -1, 3) @ loop.predict(plain.state)[rows, :3, :3]
    return np.c_[errors, in_target.reshape(errors.shape)]


def finding(recording: Recording, change: Change, kept: Array) -> Finding:
    """It blocks, unless all that the result ``kept`` is from after a step."""
    by_controller = recording.joints is None
    riding, standing = changes.MOVERS[::-1] if recording.mount == "eye-to-hand" else changes.MOVERS
    causes = {
        riding: on_the_flange(change, f"the {riding}", by_controller=by_controller),
        standing: in_the_cell(change, f"the {standing}", by_controller=by_controller),
    }
    if recording.mount == "motions":
        causes = dict.fromkeys(causes, on_the_flange(change, "the tool", by_controller=True))
    remedy = use_the_later(change, recording.given_rows("robot"), by_fix=not recording.views)
    return moved(change, causes, kept, remedy)


def doubt(loop: Loop, plain: Mounting, change: Change, informed: Informed) -> Array:
    """What an uncertain change adds to the covariance: the way to the cell at the run's end."""
    ends = plain.moved(np.r_[change.state[:SCALE], 0.0])  # An assembly's mounts come first.
    step = se3.perturb(np.eye(4), change.to_the_end)
    sensor, target = (
        pose @ step if loop.tied or mover == change.guess.mover else pose
        for mover, pose in zip(changes.MOVERS, (ends.sensor, ends.target), strict=True)
    )
    steady = informed.assembly.mounting(informed.fit.state)
    offset = Mounting(sensor, target, steady.scale).minus(steady)
    return np.outer(offset, offset)


def _run(
    assembly: Assembly, numbers: Array, kept: Array, plain: Fit[Mounting], options: Options
) -> Run:
    loop, own = assembly.loop, assembly.own
    length = loop.length / plain.state.scale
    misses = se3.norm(plain.residuals[plain.kept, :3]) / plain.state.scale
    return Run(
        assembly.cell,
        assembly.start,
        assembly.noise,
        numbers,
        kept,
        movers=(own[SENSOR], own[TARGET][: 6 if loop.tied else loop.size]),
        length=length,
        severity=severity_of(misses, length),
        held=assembly.widened(held_steps(loop, options)),
        tied=loop.tied,
    )
