"""Between a hand-eye result and the solver's own terms, for whatever builds on a result."""

from dataclasses import replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Estimate, Result, Transform
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.loop import MOUNTS, SCALE, Loop, Mounting


def restate(result: Result) -> tuple[Mounting, Options]:
    """The mounting that a result stands for, and the options that it was solved with."""
    if result.kind != "hand-eye" or not {"tool", "base"} <= set(result.transforms):
        raise CalibrationError(
            f"this needs a hand-eye result with TOOL and BASE, not a {result.kind} result"
        )
    in_hand = (
        checks.one_of(result.settings.get("mount"), "the result's mount", MOUNTS) == "eye-in-hand"
    )
    ends = result.tool.matrix, se3.inverse(result.base.matrix)
    scale = result.estimates.get("scale", Estimate(1.0, 0.0)).value
    scale = checks.as_number(scale, "scale", positive=True)
    return Mounting(*(ends if in_hand else ends[::-1]), scale), Options.of(result.settings)


def with_mounting(
    result: Result, loop: Loop, mounting: Mounting, covariance: Array, noise: Array
) -> Result:
    """The result with these numbers, over the 13 parameters, under its own frame names."""
    tool, T_base_world = loop.tool_and_world(mounting)

    def transform(parent: str, child: str, pose: Array, part: slice) -> Transform:
        return Transform(
            parent, child, pose, covariance[part, part].copy(), noise[part, part].copy()
        )

    transforms = {"tool": transform(result.tool.parent, result.tool.child, tool, loop.tool_slice)}
    if not loop.tied:
        world = transform(result.base.child, result.base.parent, T_base_world, loop.world_slice)
        transforms["base"] = world.inverse()
        if not loop.oriented:  # The target's axes are then its carrier's, by convention.
            target = transforms["tool" if loop.mount == "eye-to-hand" else "base"]
            for each in (target.covariance, target.repeatability):
                each[3:, 3:] += UNKNOWN_VARIANCE * np.eye(3)
    estimates = dict(result.estimates)
    if result.settings.get("fit_scale"):
        estimates["scale"] = Estimate(
            mounting.scale, mounting.scale * float(covariance[SCALE, SCALE]) ** 0.5
        )
    return replace(result, transforms=transforms, estimates=estimates)
