"""From a closed loop to the answer, with a ± that allows for the arm, the lens and the target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Estimate, Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import NO_URDF_HOLDS_IT, shown_flaws
from calib_ros.model.fitting import MOST_WITNESSES, fit_cell, honest_covariance, severity_of
from calib_ros.model.flaws import SENSOR_AXES, TARGET_SIZE
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.loop import SCALE, Loop, Mounting

_MISJUDGED = 0.12  # Of the offset from the informed fit, on each axis.
_OF_SIZE = (TARGET_SIZE, SENSOR_AXES)


@dataclass(frozen=True)
class Answer:
    """``fit`` has a row for each sample, and the covariance from noise alone.

    ``informed`` is the mounting with every flaw fitted, and ``covariance`` its covariance.
    """

    fit: Fit[Mounting]
    informed: Mounting
    covariance: Array
    findings: list[Finding] = field(default_factory=list)
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    details: Mapping[str, object] = field(default_factory=dict)

    def honest_covariance(self, mounting: Mounting) -> Array:
        """The expected square of that mounting's error."""
        offset = mounting.minus(self.informed)
        # The informed model is not exact either, so the offset's direction is in doubt too.
        sizes = np.r_[se3.norm(offset[:SCALE].reshape(4, 3)).repeat(3), 0.0]
        sideways = (_MISJUDGED * sizes) ** 2 * (np.diag(self.covariance) > 0)
        return honest_covariance(offset, self.covariance) + np.diag(sideways)


def answer(loop: Loop, plain: Fit[Mounting], options: Options) -> Answer:
    """``plain`` is the fit of TOOL and BASE to the poses. It stands, unless more is to be fitted."""
    refitting = loop.views is not None or options.free != "tool"
    pooled, kept = loop.pooled(), loop.repeats.mean(plain.kept) >= 0.5
    if not refitting:
        rows = np.flatnonzero(kept)[:: 1 + len(pooled) // MOST_WITNESSES]
        pooled, kept = pooled[rows], kept[rows]
    assembly = Assembly(pooled, plain.state, flawed=True, trust_the_lens=not options.fit_intrinsics)
    cell, held = assembly.cell, assembly.widened(held_steps(loop, options))
    noise = cell.noise(assembly.start)
    misses = se3.norm(plain.residuals[plain.kept, :3]) / plain.state.scale
    severity = severity_of(misses, loop.length / plain.state.scale)

    informed = fit_cell(
        cell,
        assembly.start,
        noise=noise,
        held=held,
        kept=kept,
        severity=severity,
        resist_outliers=refitting,
    )
    of_the_loop, fitted = assembly.of_the_loop(informed), assembly.own
    found = Answer(plain, of_the_loop.state, of_the_loop.covariance)
    if refitting:
        joint = together.fit(assembly, informed, noise, held, options)
        fitted = joint.free
        found = replace(
            found,
            fit=together.for_each_sample(assembly, joint.fit, loop, pooled),
            findings=together.findings(joint),
            estimates=together.estimates(assembly, joint, plain, options),
            details=together.details(assembly, joint, loop),
        )
    doubted = [column for column in range(len(cell)) if column not in fitted]
    if not options.trust_bearings:  # A finding has told of the range's bias already.
        doubted = [column for column in doubted if cell.parameters[column].flaw not in _OF_SIZE]
    flaws = shown_flaws(cell, informed, doubted, _remedies(loop, options))
    return replace(found, findings=[*found.findings, *flaws])


def _remedies(loop: Loop, options: Options) -> dict[str, str]:
    """What to do about each family of flaws. None is an option that is given already."""
    fit_the_arm = "--free geometry (free='geometry')"
    remedies = {
        "lens": "Calibrate the camera, or give the images and solve with --fit-intrinsics.",
        "target": "Measure the target along both sides, and glue it to something flat.",
        "sensor": "Check the sensor's own calibration, and the marker's size.",
        "arm": f"To correct the arm, give the joints and the URDF, and solve with {fit_the_arm}.",
    }
    if loop.views:
        remedies["lens"] = "Calibrate the camera, or solve again with --fit-intrinsics."
    if loop.joints:
        remedies["arm"] = (
            f"Load the factory's calibration if it has one, or solve with {fit_the_arm}."
        )
    if options.free == "geometry":
        remedies["arm"] = NO_URDF_HOLDS_IT
    return remedies
