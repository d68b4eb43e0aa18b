"""The fitted numbers as frames, and as a corrected URDF or DH table."""

from functools import reduce

import numpy as np

from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding, Result, Transform
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf_edit import with_origins
from calib_ros.solvers.kinematics.fitting import System
from calib_ros.solvers.kinematics.model import DH_COLUMNS, Link
from calib_ros.solvers.kinematics.solve import Solution


def to_result(system: System, solution: Solution, frames: tuple[str, str, str, str]) -> Result:
    base_frame, tip, tool_frame, world_frame = frames
    elements, findings = system.arm.elements(solution.x[: system.size]), solution.findings
    tool, world = system.of("tool"), system.of("world")
    covariance = np.diag([0.0] * 3 + [UNKNOWN_VARIANCE] * 3)
    covariance[: len(tool), : len(tool)] = solution.covariance[np.ix_(tool, tool)]
    transforms = {"tool": Transform(tip, tool_frame, reduce(np.matmul, elements[tool]), covariance)}
    if set(world) <= set(solution.fitted):
        base = reduce(np.matmul, [*elements[world], system.arm.world_turn])
        transforms["base"] = Transform(
            world_frame, base_frame, base, solution.covariance[np.ix_(world, world)]
        )
    elif set(world) & set(solution.fitted):
        message = (
            "What is known does not fix the whole world frame, so there is no BASE. Three known "
            "planes that meet in a point do."
        )
        findings = [*findings, Finding("no-base", message)]
    tips = (
        system.arm.tips(np.r_[np.zeros(6), solution.x[6 : system.size]])
        @ system.arm.world_turn[:3, :3]
    )
    details = {
        "tips": tips,
        **solution.details,
        **system.constraint.details(solution.x[system.size :]),
    }
    message = (
        f"{len(details['identified'])} parameters of the arm and tool were identified, and "
        f"{len(details['held'])} held at nominal. With the features the rank is "
        f"{details['rank']}, and the condition number {details['condition_number']:.3g}."
    )
    return Result(
        "kinematics",
        transforms,
        (*findings, Finding("model", message)),
        solution.residuals,
        solution.estimates,
        details=details,
    )


def to_urdf(urdf: str, links: list[Link], system: System, x: Array) -> str:
    elements = dict(zip(system.arm.parameters, system.arm.elements(x[: system.size]), strict=True))
    origins = {}
    for link in links[:-1]:
        change = reduce(
            np.matmul,
            [elements[item] for item in link.elements if not isinstance(item, np.ndarray)],
        )
        if link.joint and not np.array_equal(change, np.eye(4)):
            origins[link.joint.name] = link.joint.origin @ change
    return with_origins(urdf, origins)


def to_dh(table: Array, names: list[str], system: System, x: Array) -> Array:
    changes = dict(zip(system.names[: system.size], x, strict=False))
    return table + [
        [*(changes.get(f"{name}.{column}", 0.0) for column in DH_COLUMNS), 0.0] for name in names
    ]
