"""The kinematics function, which checks the input."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks
from calib_ros.solvers.kinematics.job import Job
from calib_ros.solvers.kinematics.request import (
    CONSTRAINTS,
    Model,
    Options,
    Samples,
    as_distances,
    as_planes,
    refuse_unless,
)
from calib_ros.solvers.kinematics.solve import FREE


def calibrate_kinematics(
    joint_names: Sequence[str],
    joint_values: ArrayLike,
    constraint: str,
    *,
    urdf: str = "",
    tip: str = "",
    dh: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    positions: ArrayLike | None = None,
    ranges: ArrayLike | None = None,
    free: str = "geometry",
    planes: Mapping[str, Sequence[float]] | None = None,
    distances: Sequence[tuple[str, str, float]] | None = None,
    probe_radius: float | None = None,
    fixed_base: bool = False,
    tool_x: float | None = None,
    tool_y: float | None = None,
    tool_z: float | None = None,
    base_frame: str = "",
    tool_frame: str = "tool",
    world_frame: str = "world",
    fixes: Sequence[str] = (),
) -> Result:
    """An arm's corrected model, in ``result.details["urdf"]`` or ``["dh"]``, with TOOL.

    Args:
        joint_names: The columns of ``joint_values``. For a URDF: any order, and extras are ignored.
        joint_values: At each contact, (n, joints), in radians and metres.
        constraint: ``planes``, ``points`` or ``positions``.
        urdf, tip: The URDF's text, and the link that carries the tool.
        dh: Instead of those, rows of theta, d, a, alpha, beta, and optionally 1 for a slide.
        labels: Which plane or socket each contact is on.
        positions: For ``positions``: the tip in the tracker's frame, (n, 3).
        ranges: For a laser pen on ``planes``: the distance along the tool's z axis, (n,).
        free: ``tip``, ``offsets`` (the tip too) or ``geometry`` (everything).
        planes: Known planes by label, as (nx, ny, nz, d) with n·x = d and n towards the probe.
        distances: Known distances between sockets, as (label, label, metres).
        probe_radius: Of a ball probe, whose centre is then the tip.
        fixed_base: Known planes or positions are in the base frame, and no BASE is fitted.
        tool_x, tool_y, tool_z: The tip in the ``tip`` link, where it is known and not to be fitted.
        base_frame: The link that the chain starts at; by default the URDF's root.
        tool_frame, world_frame: The names to use in the result.
        fixes: Corrections that a finding named, such as ``joints=deg``.
    """
    checks.frame_names({"tool_frame": tool_frame, "world_frame": world_frame})
    checks.one_of(constraint, "constraint", CONSTRAINTS)
    refuse_unless(constraint, "planes", planes=planes, probe_radius=probe_radius, ranges=ranges)
    refuse_unless(constraint, "points", distances=distances)
    refuse_unless(constraint, "positions", positions=positions)
    names = checks.as_texts(joint_names, "joint_names")
    samples = Samples.of(constraint, names, joint_values, labels, positions, ranges)
    model = Model.of(urdf, dh, names, base_frame, tip)
    options = Options(
        constraint=constraint,
        tip=tip,
        free=checks.one_of(free, "free", FREE),
        planes=as_planes(planes, samples.labels),
        distances=as_distances(distances, samples.labels),
        probe_radius=checks.as_optional(probe_radius, "probe_radius", positive=True),
        fixed_base=bool(fixed_base),
        tool_x=checks.as_optional(tool_x, "tool_x"),
        tool_y=checks.as_optional(tool_y, "tool_y"),
        tool_z=checks.as_optional(tool_z, "tool_z"),
        base_frame=base_frame,
        tool_frame=tool_frame,
        world_frame=world_frame,
        fixes=checks.as_texts(fixes, "fixes"),
    )
    if options.fixed_base and not (options.planes or constraint == "positions"):
        raise CalibrationError("fixed_base needs known planes or positions, in the base frame")
    return Job(model, samples, options).result()
