"""The TCP function: it checks the input, and puts the tip, the axes and the work frame together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.findings import about_fit, assumed_noise, in_millimetres
from calib_ros.estimation.result import Estimate, Residuals, Result, Transform, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.flange import flange_poses
from calib_ros.model.joints import Joints
from calib_ros.solvers.tcp import axes, work_frame
from calib_ros.solvers.tcp.pivot import USUAL_SIGMA, Touches

METHODS = ("default", "least-squares")
_LABELS = ("tip", *axes.LABELS, *work_frame.LABELS)


def calibrate_tcp(
    T_base_flange: ArrayLike | None,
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
    urdf: str = "",
    joint_names: Sequence[str] | None = None,
    joint_values: ArrayLike | None = None,
) -> Result:
    """TOOL from touches of one fixed point, and optionally BASE from three more.

    Args:
        T_base_flange: The flange at each touch, (n, 4, 4). With joints it may be None.
        labels: What each touch is. ``tip`` or empty: the tip on the fixed point. ``tool+z``,
            ``tool-x`` and so on: a point along that axis of the tool on the fixed point.
            ``origin``, ``x-point`` and ``xy-point``: the tip on those points of a work frame.
        method: ``default``, which survives bad touches, or ``least-squares``.
        sigma: How well a touch repeats, in metres, if you know.
        tool_x, tool_y, tool_z: The tip, if it is known already and only a work frame is wanted.
        base_frame, flange_frame, tool_frame, world_frame: The names to use in the result.
        urdf, joint_names, joint_values: As for ``calibrate_hand_eye``. They make the ± tighter.
    """
    frames = {
        "base_frame": base_frame,
        "flange_frame": flange_frame,
        "tool_frame": tool_frame,
        "world_frame": world_frame,
    }
    checks.frame_names(frames)
    joints = Joints.of(urdf, joint_names, joint_values, base_frame, flange_frame)
    poses = flange_poses(T_base_flange, joints)
    if joints:
        joints.check_against(poses)
    labels = checks.as_choices(labels, "labels", len(poses), "tip", _LABELS)
    checks.one_of(method, "method", METHODS)
    sigma = checks.as_optional(sigma, "sigma", positive=True)
    given = {"tool_x": tool_x, "tool_y": tool_y, "tool_z": tool_z}
    known = {name: checks.as_optional(value, name) for name, value in given.items()}

    if all(value is None for value in known.values()):
        found = _tool(poses, joints, labels, method, sigma, undetermined(flange_frame, tool_frame))
    elif None in known.values() or not set(labels) <= set(work_frame.LABELS):
        raise CalibrationError(
            "give all of tool_x, tool_y and tool_z, and then only a work frame's touches"
        )
    else:
        tip = se3.pose(None, np.array(list(known.values())))
        tool = Transform(flange_frame, tool_frame, tip, np.zeros((6, 6)))
        result = Result("tcp", {}, tuple(assumed_noise(sigma, USUAL_SIGMA, 0)))
        found = _Found(result, tool, sigma or USUAL_SIGMA)
    result = found.result
    if set(labels) & set(work_frame.LABELS) or not result.transforms:
        base, findings = work_frame.work_frame(
            poses, labels, found.tool, (found.noise, found.arm_sigma), base_frame, world_frame
        )
        result = replace(
            result,
            transforms={**result.transforms, "base": base},
            findings=(*result.findings, *findings),
        )
    return replace(
        result,
        findings=(*in_millimetres(poses[:, :3, 3], "The flange's positions"), *result.findings),
        samples={
            "T_base_flange": poses,
            "labels": labels,
            **(joints.arguments() if joints else {}),
        },
        settings={"method": method, "sigma": sigma, **known, **frames},
    )


@dataclass(frozen=True)
class _Found:
    """The result without a work frame, its TOOL, and the sigmas of one touch and of the arm."""

    result: Result
    tool: Transform
    noise: float
    arm_sigma: float = 0.0


def _tool(
    poses: Array,
    joints: Joints | None,
    labels: list[str],
    method: str,
    sigma: float | None,
    tool: Transform,
) -> _Found:
    rows = np.flatnonzero([label == "tip" for label in labels])
    touches = Touches(poses[rows], joints and joints[rows], sigma)
    if findings := touches.hopeless(tool.parent):
        return _Found(Result("tcp", {"tool": tool}, tuple(findings)), tool, USUAL_SIGMA)

    pivot = touches.fit(method)
    fitted = pivot.fit
    findings = touches.judge(fitted, pivot.noise, method, tool.parent)
    if not any(finding.blocking for finding in findings):
        findings += pivot.findings
    findings += about_fit(fitted, "Touch again from those sides.", rows)
    rotation, noise, remarks = axes.orientation(poses, labels, fitted, pivot.noise)
    honest = axes.orientation(
        poses, labels, replace(fitted, covariance=pivot.honest), pivot.noise, pivot.arm_sigma
    )[1]
    tip, point = fitted.state.reshape(2, 3)
    tool = replace(tool, matrix=se3.pose(rotation, tip), covariance=honest, noise_covariance=noise)
    estimates = {
        f"point_{axis}": Estimate(float(value), float(variance**0.5), "m")
        for axis, value, variance in zip("xyz", point, np.diag(pivot.honest)[3:], strict=True)
    }
    residuals = Residuals.of(fitted.residuals, fitted.held_out, fitted.kept)
    residuals = residuals.spread_over(rows, len(poses))
    result = Result("tcp", {"tool": tool}, (*findings, *remarks), residuals, estimates)
    return _Found(result, tool, pivot.noise, pivot.arm_sigma)
