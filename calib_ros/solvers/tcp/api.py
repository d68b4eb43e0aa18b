"""The TCP function: it checks the input, and puts the tip, the axes and the work frame together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.findings import about_fit, assumed_noise, in_millimetres, is_local
from calib_ros.estimation.result import (
    Estimate,
    Finding,
    Residuals,
    Result,
    Transform,
    undetermined,
)
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.changes import SENSOR, TARGET, Change
from calib_ros.model.flange import flange_poses
from calib_ros.model.joints import Joints
from calib_ros.solvers.mistakes import rows as of_rows
from calib_ros.solvers.mistakes.joints import check_joints, with_joint_fixes
from calib_ros.solvers.mistakes.moved import in_the_cell, moved, on_the_flange, use_the_later
from calib_ros.solvers.mistakes.units import IN_METRES
from calib_ros.solvers.tcp import axes, mistakes, work_frame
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
    fixes: Sequence[str] = (),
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
        fixes: Corrections that a finding named, such as ``robot-wxyz`` or ``joints=deg``.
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
    labels = checks.as_choices(labels, "labels", len(poses), "tip", _LABELS)
    taken = _Taken.of(poses, joints, labels, checks.as_texts(fixes, "fixes"))
    poses, labels = taken.poses, taken.labels
    checks.one_of(method, "method", METHODS)
    sigma = checks.as_optional(sigma, "sigma", positive=True)
    given = {"tool_x": tool_x, "tool_y": tool_y, "tool_z": tool_z}
    known = {name: checks.as_optional(value, name) for name, value in given.items()}

    if all(value is None for value in known.values()):
        found = _tool(taken, method, sigma, undetermined(flange_frame, tool_frame))
    elif None in known.values() or not set(labels) <= set(work_frame.LABELS):
        raise CalibrationError(
            "give all of tool_x, tool_y and tool_z, and then only a work frame's touches"
        )
    else:
        tip = se3.pose(None, np.array(list(known.values())))
        tool = Transform(flange_frame, tool_frame, tip, np.zeros((6, 6)))
        findings = mistakes.implausible(poses, tip[:3, 3], None, 0.0, taken.fixes)
        findings = findings or _frame_in_millimetres(taken)
        result = Result("tcp", {}, (*findings, *assumed_noise(sigma, USUAL_SIGMA, 0)))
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
    # The result keeps the touches as the fixes leave them, and of those only that they are in metres.
    in_metres = [IN_METRES] if any(fix.startswith("scale-") for fix in taken.fixes) else []
    settings = {"method": method, "sigma": sigma, **known, **frames, "fixes": in_metres}
    arm = taken.joints.arguments() if taken.joints else {}
    samples = {"T_base_flange": poses, "labels": labels, **arm}
    return replace(result, samples=samples, settings=settings)


@dataclass(frozen=True, eq=False)
class _Taken:
    """The touches with the ``fixes`` made. ``numbers`` are the user's rows."""

    poses: Array
    joints: Joints | None
    labels: list[str]
    numbers: Array
    fixes: list[str]

    @staticmethod
    def of(poses: Array, joints: Joints | None, labels: list[str], fixes: list[str]) -> "_Taken":
        poses, joints = with_joint_fixes(poses, joints, fixes)
        poses = mistakes.mended(poses, fixes)
        if joints:
            check_joints(poses, joints, fixes)
        rows = np.flatnonzero(of_rows.left(fixes, len(poses)))
        return _Taken(poses[rows], joints and joints[rows], [labels[k] for k in rows], rows, fixes)


def _frame_in_millimetres(taken: _Taken) -> list[Finding]:
    """With a known tip, only the work frame's size tells a gantry from millimetres."""
    positions = taken.poses[:, :3, 3]
    is_vouched_for = any(fix.startswith("scale-") for fix in taken.fixes)
    return in_millimetres(
        positions, "The flange's positions", unless=is_vouched_for or is_local(positions)
    )


def _moved(change: Change, taken: _Taken, rows: Array, kept: Array) -> Finding:
    """``rows`` are those of the tip's touches, which the change and ``kept`` count."""
    by_controller = taken.joints is None
    causes = {
        SENSOR: in_the_cell(change, "the fixed point", by_controller=by_controller),
        TARGET: on_the_flange(change, "the tip", by_controller=by_controller),
    }
    if change.guess.first is not None:
        change = replace(change, guess=replace(change.guess, first=int(rows[change.guess.first])))
    used = np.isin(np.arange(len(taken.poses)), rows[kept])
    return moved(change, causes, used, use_the_later(change, taken.numbers))


@dataclass(frozen=True)
class _Found:
    """The result without a work frame, its TOOL, and the sigmas of one touch and of the arm."""

    result: Result
    tool: Transform
    noise: float
    arm_sigma: float = 0.0


def _tool(taken: _Taken, method: str, sigma: float | None, tool: Transform) -> _Found:
    poses, labels = taken.poses, taken.labels
    rows = np.flatnonzero([label == "tip" for label in labels])
    joints = taken.joints and taken.joints[rows]
    touches = Touches(poses[rows], joints, sigma)
    misread = mistakes.misread(poses[rows], joints, taken.fixes)
    if hopeless := touches.hopeless(tool.parent):
        findings = misread or [*_frame_in_millimetres(taken), *hopeless]
        return _Found(Result("tcp", {"tool": tool}, tuple(findings)), tool, USUAL_SIGMA)

    pivot = touches.fit(method)
    fitted, findings = pivot.fit, misread
    if not findings and not joints:
        miss = float(np.median(se3.norm(fitted.residuals)))
        findings = mistakes.implausible(
            poses[rows], fitted.state[:3], fitted.state[3:], miss, taken.fixes
        )
    if not _blocks(findings) and pivot.change and pivot.change.certain:
        findings.append(_moved(pivot.change, taken, rows, fitted.kept))
    if not _blocks(findings):
        findings += touches.judge(fitted, pivot.noise, method, tool.parent)
        if not _blocks(findings):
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


def _blocks(findings: Sequence[Finding]) -> bool:
    return any(finding.blocking for finding in findings)
