"""The tool centre point from touches of one fixed point: ``Rᵢ tip + tᵢ = point``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Fit, fit
from calib_ros.estimation.findings import about_fit, assumed_noise, too_few
from calib_ros.estimation.linear import least_squares, linear_problem, robust_start, weakest
from calib_ros.estimation.noise import EvenNoise, stated_noise
from calib_ros.estimation.result import (
    UNKNOWN_VARIANCE,
    Estimate,
    Finding,
    Residuals,
    Result,
    Transform,
    undetermined,
)
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers import work_frame
from calib_ros.solvers.work_frame import triad, triad_jacobian

METHODS = ("default", "least-squares")
_AXIS_LABELS = tuple(f"tool{sign}{axis}" for axis in "zxy" for sign in "+-")
_LABELS = ("tip", *_AXIS_LABELS, *work_frame.LABELS)
_USUAL_SIGMA = 0.0003
_FEWEST = 4
_LEAST_TILT = np.radians(2.0)
_WORST_MISS = 0.01
_SHORTEST_AXIS = 0.005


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
    labels = [
        label.lower()
        for label in checks.as_labels(settings.pop("labels"), "labels", len(poses), "tip")
    ]
    for row, label in enumerate(labels):
        checks.one_of(label, f"labels[{row}]", _LABELS)
    checks.one_of(method, "method", METHODS)
    sigma = settings["sigma"] = checks.as_optional(sigma, "sigma", positive=True)
    known = [checks.as_optional(settings[f"tool_{axis}"], f"tool_{axis}") for axis in "xyz"]

    if known == [None] * 3:
        result, tool, noise = _tool(
            poses, labels, method, sigma, undetermined(flange_frame, tool_frame), base_frame
        )
    elif None in known or not set(labels) <= set(work_frame.LABELS):
        raise CalibrationError(
            "give all of tool_x, tool_y and tool_z, and then only a work frame's touches"
        )
    else:
        tool = Transform(
            flange_frame, tool_frame, se3.pose(None, np.array(known)), np.zeros((6, 6))
        )
        result = Result("tcp", {}, tuple(assumed_noise(sigma, _USUAL_SIGMA, 0)))
        noise = sigma or _USUAL_SIGMA
    if set(labels) & set(work_frame.LABELS) or not result.transforms:
        base, findings = work_frame.work_frame(poses, labels, tool, noise, base_frame, world_frame)
        result = replace(
            result,
            transforms={**result.transforms, "base": base},
            findings=(*result.findings, *findings),
        )
    return replace(result, samples={"T_base_flange": poses, "labels": labels}, settings=settings)


def _tool(
    poses: Array,
    labels: list[str],
    method: str,
    sigma: float | None,
    tool: Transform,
    base_frame: str,
) -> tuple[Result, Transform, float]:
    """The result without a work frame, its TOOL, and the sigma of one touch."""
    rows = np.flatnonzero([label == "tip" for label in labels])
    if len(rows) < _FEWEST:
        finding = too_few(len(rows), _FEWEST, "Touch the point from six or so well-tilted sides.")
        return Result("tcp", {"tool": tool}, (finding,)), tool, _USUAL_SIGMA
    R, t = se3.split(poses[rows])
    design = np.concatenate([-R, np.broadcast_to(np.eye(3), R.shape)], axis=2)
    if findings := _too_alike(design, tool.parent):
        return Result("tcp", {"tool": tool}, tuple(findings)), tool, _USUAL_SIGMA

    fitted = _pivot(design, t, method, sigma)
    tip, point = fitted.state.reshape(2, 3)
    noise = max(
        float(np.sqrt((fitted.residuals[fitted.kept] ** 2).sum() / fitted.redundancy)), sigma or 0.0
    )
    findings = _too_alike(design[fitted.kept], tool.parent) or _misses(fitted, noise, sigma, method)
    findings += about_fit(fitted, "Touch again from those sides.", rows)
    rotation, covariance, remarks = _orientation(poses, labels, fitted, noise)
    tool = replace(tool, matrix=se3.pose(rotation, tip), covariance=covariance)
    estimates = {
        f"point {axis} in '{base_frame}'": Estimate(
            float(point[k]), float(fitted.covariance[3 + k, 3 + k] ** 0.5), "m"
        )
        for k, axis in enumerate("xyz")
    }
    residuals = Residuals.of(fitted.residuals, fitted.held_out, fitted.kept).spread_over(
        rows, len(poses)
    )
    return Result("tcp", {"tool": tool}, (*findings, *remarks), residuals, estimates), tool, noise


def _pivot(design: Array, positions: Array, method: str, sigma: float | None) -> Fit[Array]:
    count = len(design)
    noise = EvenNoise(np.ones((count, 3), bool), stated_noise(sigma, _USUAL_SIGMA, 3 * count - 6))
    problem = linear_problem(design, positions, noise)
    if method == "least-squares":
        return fit(problem, least_squares(design, positions), resist_outliers=False)
    start, kept = robust_start(design, positions, 3)
    return fit(problem, start, kept=kept)


def _too_alike(design: Array, flange_frame: str) -> list[Finding]:
    steps, changes = weakest(design)
    free = steps[np.sqrt(2) * changes < _LEAST_TILT]
    if len(free) == 0:
        return []
    cause = "The touches all have the same orientation, so the tip is unknown."
    if len(free) == 1:
        axis = words.direction(free[0, :3], flange_frame)
        cause = f"The tool only turned about {axis}, so the tip's position along it is unknown."
    message = (
        f"{cause} Tilt the tool by 30° or more to several sides. For a SCARA, use the tcf command."
    )
    return [Finding("unobservable", message, blocking=True)]


def _misses(fitted: Fit[Array], noise: float, sigma: float | None, method: str) -> list[Finding]:
    """A finding if the touches do not meet, or a bad one could hide among so few."""
    if noise > max(_WORST_MISS, 3 * (sigma or 0.0)):
        message = (
            f"The touches miss each other by {words.mm(noise)}. Check that they are all of one "
            "point, that the poses are the flange's in the base, and their units and notation."
        )
        return [Finding("no-closure", message, blocking=True)]
    if fitted.kept.sum() <= _FEWEST and method == "default":
        return [Finding("few-samples", "Among four touches a bad one can hide. Take six or more.")]
    return []


def _orientation(
    poses: Array, labels: list[str], fitted: Fit[Array], noise: float
) -> tuple[Array, Array, list[Finding]]:
    """TOOL's rotation from the touches along its axes, and its whole covariance."""
    tip, point = fitted.state.reshape(2, 3)
    wanted, arms, by_pivot, doubts = [], [], [], []
    for axis in "zxy":
        rows = [
            row for row, label in enumerate(labels) if label in _AXIS_LABELS and label[-1] == axis
        ]
        if rows:
            signs = np.array([1.0 if "+" in labels[row] else -1.0 for row in rows])
            back = se3.inverse(poses[rows])
            wanted.append(np.eye(3)["xyz".index(axis)])
            arms.append(signs @ (se3.move(back, point) - tip))
            by_pivot.append(
                np.c_[-signs.sum() * np.eye(3), np.tensordot(signs, back[:, :3, :3], 1)]
            )
            doubts += [len(rows) * noise**2] * 3

    covariance = np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = fitted.covariance[:3, :3], UNKNOWN_VARIANCE * np.eye(3)
    if not arms:
        message = (
            "Only the tip was touched, so TOOL's rotation is unknown: it is given the flange's "
            "axes."
        )
        return np.eye(3), covariance, [Finding("position-only", message)]
    square = len(arms) == 1 or abs(se3.unit(arms[0]) @ se3.unit(arms[1])) < 0.5
    if min(se3.norm(np.array(arms))) < max(_SHORTEST_AXIS, 20 * noise) or not square:
        message = (
            "The touches along the tool's axes are too near the tip, or far from perpendicular. "
            "Use points 50 mm or more from the tip."
        )
        return np.eye(3), covariance, [Finding("unobservable", message, blocking=True)]

    findings = []
    if len(arms) == 1:
        along = se3.unit(arms[0])
        normal = np.cross(wanted[0], along)
        normal = normal if se3.norm(normal) > 1e-9 else np.roll(wanted[0], 1)
        rotation = triad(along, normal) @ triad(wanted[0], normal).T  # The shortest turn.
        turn, free = se3.skew(along) / se3.norm(arms[0]), UNKNOWN_VARIANCE * np.outer(along, along)
        message = (
            "One axis was touched, so TOOL's roll about it is unknown: it is the least turn from "
            "the flange."
        )
        findings.append(Finding("position-only", message))
    else:
        rotation = triad(arms[0], arms[1]) @ triad(wanted[0], wanted[1]).T
        turn, free = triad_jacobian(arms[0], arms[1]), np.zeros((3, 3))
    size = turn.shape[1]
    through_pivot = np.r_[np.eye(6)[:3], turn @ np.concatenate(by_pivot)[:size]]
    covariance = through_pivot @ fitted.covariance @ through_pivot.T
    covariance[3:, 3:] += turn * doubts[:size] @ turn.T + free
    return rotation, covariance, findings
