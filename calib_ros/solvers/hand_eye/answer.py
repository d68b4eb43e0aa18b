"""From a closed loop to the answer, with a ± that allows for the arm, the lens and the target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Estimate, Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import NO_URDF_HOLDS_IT, shown_flaws
from calib_ros.model.fitting import honest_covariance, misjudged
from calib_ros.model.flaws import SENSOR_AXES, TARGET_SIZE
from calib_ros.solvers.budget import beyond_tolerance
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.hand_eye.budget import Weighing, budget
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.informed import Informed, inform
from calib_ros.solvers.hand_eye.loop import SCALE, Loop, Mounting
from calib_ros.solvers.hand_eye.reach import assumptions, steps_at_the_samples
from calib_ros.solvers.orbit import unseen_size

_OF_SIZE = (TARGET_SIZE, SENSOR_AXES)


@dataclass(frozen=True)
class Answer:
    """``fit`` has a row for each sample, and the covariance from noise alone.

    A loop that does not close, or leaves a direction free, has no ``informed`` fit.
    """

    fit: Fit[Mounting]
    informed: Informed | None = None
    findings: list[Finding] = field(default_factory=list)
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    details: Mapping[str, object] = field(default_factory=dict)

    def honest_covariance(self, mounting: Mounting) -> Array:
        """The expected square of that mounting's error."""
        best = self.informed.assembly.of_the_loop(self.informed.fit) if self.informed else self.fit
        offset = mounting.minus(best.state)
        sideways = np.r_[misjudged(offset[:SCALE]), 0.0] * (np.diag(best.covariance) > 0)
        return honest_covariance(offset, best.covariance) + np.diag(sideways)


def answer(loop: Loop, plain: Fit[Mounting], options: Options, paper: Mounting | None) -> Answer:
    """``plain`` is the fit of TOOL and BASE to the poses. It stands, unless more is to be fitted.

    The miss is that of a ``paper``'s mounting, if there is one.
    """
    misses = se3.norm(plain.residuals[plain.kept, :3]) / plain.state.scale
    informed = inform(loop, plain.state, plain.kept, misses, options)
    assembly, found = informed.assembly, Answer(plain, informed)
    x, weighing = assembly.at(paper or plain.state), Weighing.plain(informed, plain, options)
    if informed.of_every_pose:
        joint = together.fit(informed, options)
        x, weighing = joint.fit.state, Weighing(joint.free, joint.fit.variances, joint.noise)
        found = replace(
            found,
            fit=together.for_each_sample(assembly, joint.fit, loop),
            findings=together.wrong_size(informed, joint) + together.findings(joint),
            estimates=together.estimates(assembly, joint, plain, options),
            details=together.details(assembly, joint, loop),
        )
    doubted = [column for column in range(len(x)) if column not in weighing.free]
    if not options.trust_bearings:  # A finding has told of the range's bias already.
        doubted = [k for k in doubted if assembly.cell.parameters[k].flaw not in _OF_SIZE]
    flaws = shown_flaws(assembly.cell, informed.fit, doubted, _remedies(loop, options))
    flaws += unseen_size(assembly.cell, informed.fit, [assembly.loop.readings])
    found = replace(found, findings=[*found.findings, *flaws])
    return found if loop.tied else _with_the_miss(found, informed, x, weighing, options)


def _with_the_miss(
    found: Answer, informed: Informed, x: Array, weighing: Weighing, options: Options
) -> Answer:
    steps = steps_at_the_samples(informed.assembly, x, np.array(options.tool_tip))
    estimate = informed.doubt(x).reach(steps)
    miss = estimate.value
    causes, remedies = budget(informed, weighing, steps, miss, options)
    reach = {"tip": list(options.tool_tip), "assumes": assumptions(informed.assembly)}
    findings = beyond_tolerance(miss, options.tolerance, remedies) + found.findings
    return replace(
        found,
        findings=findings,
        estimates={"reach": estimate, **found.estimates},
        details={**found.details, "reach": reach, "budget": causes, "remedies": remedies},
    )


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
