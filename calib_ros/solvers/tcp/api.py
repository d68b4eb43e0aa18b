"""The TCP function: it checks the input, and puts the tip, the axes and the work frame together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.findings import about_fit, assumed_noise, in_millimetres
from calib_ros.estimation.result import Estimate, Residuals, Result, Transform, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcp import axes, work_frame
from calib_ros.solvers.tcp.pivot import USUAL_SIGMA, Touches

METHODS = ("default", "least-squares")
_LABELS = ("tip", *axes.LABELS, *work_frame.LABELS)


def calibrate_tcp(
    T_base_flange: ArrayLike,
    labels: Sequence[str] | None = None,
    *,
    method: str = "default",
    sigma: float | None = None,
    tool_x: float | None = None,
    tool_y: float | None = None,
    tool_z: float | None = None,
    base_frame: str = "base",
    flange_frame: str = "flange",
    tool_frame: str = "tool",
    world_frame: str = "work",
) -> Result:
    """TOOL from touches of one fixed point, and optionally BASE from three more.

    Args:
        T_base_flange: The flange at each touch, (n, 4, 4).
        labels: What each touch is. ``tip`` or empty: the tip on the fixed point. ``tool+z``,
            ``tool-x`` and so on: a point along that axis of the tool on the fixed point.
            ``origin``, ``x-point`` and ``xy-point``: the tip on those points of a work frame.
        method: ``default``, which survives bad touches, or ``least-squares``.
        sigma: How well a touch repeats, in metres, if you know.
        tool_x, tool_y, tool_z: The tip, if it is known already and only a work frame is wanted.
        base_frame, flange_frame, tool_frame, world_frame: The names to use in the result.
    """
    settings = dict(locals())
    checks.frame_names(settings)
    poses = checks.as_poses(settings.pop("T_base_flange"), "T_base_flange")
    labels = checks.as_choices(settings.pop("labels"), "labels", len(poses), "tip", _LABELS)
    checks.one_of(method, "method", METHODS)
    sigma = settings["sigma"] = checks.as_optional(sigma, "sigma", positive=True)
    known = [checks.as_optional(settings[f"tool_{axis}"], f"tool_{axis}") for axis in "xyz"]

    if known == [None] * 3:
        result, tool, noise = _tool(
            poses, labels, method, sigma, undetermined(flange_frame, tool_frame)
        )
    elif None in known or not set(labels) <= set(work_frame.LABELS):
        raise CalibrationError(
            "give all of tool_x, tool_y and tool_z, and then only a work frame's touches"
        )
    else:
        tool = Transform(
            flange_frame, tool_frame, se3.pose(None, np.array(known)), np.zeros((6, 6))
        )
        result = Result("tcp", {}, tuple(assumed_noise(sigma, USUAL_SIGMA, 0)))
        noise = sigma or USUAL_SIGMA
    if set(labels) & set(work_frame.LABELS) or not result.transforms:
        base, findings = work_frame.work_frame(poses, labels, tool, noise, base_frame, world_frame)
        result = replace(
            result,
            transforms={**result.transforms, "base": base},
            findings=(*result.findings, *findings),
        )
    return replace(
        result,
        findings=(*in_millimetres(poses[:, :3, 3], "The flange's positions"), *result.findings),
        samples={"T_base_flange": poses, "labels": labels},
        settings=settings,
    )


def _tool(
    poses: Array, labels: list[str], method: str, sigma: float | None, tool: Transform
) -> tuple[Result, Transform, float]:
    """The result without a work frame, its TOOL, and the sigma of one touch."""
    rows = np.flatnonzero([label == "tip" for label in labels])
    touches = Touches(poses[rows], sigma)
    if findings := touches.hopeless(tool.parent):
        return Result("tcp", {"tool": tool}, tuple(findings)), tool, USUAL_SIGMA

    fitted, noise = touches.fit(method)
    findings = touches.judge(fitted, noise, method, tool.parent)
    findings += about_fit(fitted, "Touch again from those sides.", rows)
    rotation, covariance, remarks = axes.orientation(poses, labels, fitted, noise)
    tip, point = fitted.state.reshape(2, 3)
    tool = replace(tool, matrix=se3.pose(rotation, tip), covariance=covariance)
    estimates = {
        f"point_{axis}": Estimate(float(value), float(variance**0.5), "m")
        for axis, value, variance in zip("xyz", point, np.diag(fitted.covariance)[3:], strict=True)
    }
    residuals = Residuals.of(fitted.residuals, fitted.held_out, fitted.kept)
    residuals = residuals.spread_over(rows, len(poses))
    return Result("tcp", {"tool": tool}, (*findings, *remarks), residuals, estimates), tool, noise
