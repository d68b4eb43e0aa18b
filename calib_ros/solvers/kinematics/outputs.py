"""The fitted numbers as frames, and as a corrected URDF or DH table."""

import numpy as np

from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding, Result, Transform
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf_edit import with_origins
from calib_ros.model.edges import Mount
from calib_ros.model.links import DH_COLUMNS
from calib_ros.solvers.kinematics.fitting import BASE, System
from calib_ros.solvers.kinematics.solve import Solution


def to_result(system: System, solution: Solution, frames: tuple[str, str, str, str]) -> Result:
    base_frame, tip, tool_frame, world_frame = frames
    x, findings, world = solution.x, solution.findings, system.of("world")

    def transform(parent: str, child: str, mount: Mount) -> Transform:
        columns = system.cell.columns(mount.part)
        steps = mount.steps(x[columns])
        unseen = system.of("none")
        unknown = np.diag([UNKNOWN_VARIANCE if k in unseen else 0.0 for k in columns])
        honest, noise = (
            steps @ covariance[np.ix_(columns, columns)] @ steps.T + unknown
            for covariance in (solution.covariance, solution.noise_covariance)
        )
        return Transform(parent, child, mount.pose(x[columns]), honest, noise)

    transforms = {"tool": transform(tip, tool_frame, system.tool)}
    if set(world) <= set(solution.fitted):
        transforms["base"] = transform(world_frame, base_frame, system.world)
    elif set(world) & set(solution.fitted):
        message = (
            "What is known does not fix the whole world frame, so there is no BASE. Three known "
            "planes that meet in a point do."
        )
        findings = [*findings, Finding("no-base", message)]
    features = system.constraint.details(x[system.of("feature")])
    details = {"tips": system.tips(x, BASE), **solution.details, **features}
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


def to_urdf(urdf: str, system: System, x: Array) -> str:
    return with_origins(urdf, system.arm.origins(system.cell.values(x, system.arm.part)))


def to_dh(table: Array, names: list[str], system: System, x: Array) -> Array:
    changes = dict(zip(system.names, x, strict=True))
    return table + [
        [*(changes.get(f"{name}.{column}", 0.0) for column in DH_COLUMNS), 0.0] for name in names
    ]
