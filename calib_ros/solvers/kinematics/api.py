"""The kinematics function, which checks the input and builds the arm and its constraint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Result, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.arm import UP
from calib_ros.model.joints import MAX_JOINTS, up_in
from calib_ros.model.links import Link, dh_links, urdf_links
from calib_ros.solvers.kinematics.constraints import Constraint, Planes, Points, Positions
from calib_ros.solvers.kinematics.diagnosis import wrong_planes
from calib_ros.solvers.kinematics.fitting import Contacts, System
from calib_ros.solvers.kinematics.outputs import to_dh, to_result, to_urdf
from calib_ros.solvers.kinematics.solve import FREE, solve

CONSTRAINTS = ("planes", "points", "positions")
MAX_FEATURES, MAX_CONTACTS = 100, 20_000
_OWN_OPTIONS = {
    "planes": ("planes", "probe_radius", "ranges"),
    "points": ("distances",),
    "positions": ("positions",),
}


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
    """
    settings = dict(locals())
    samples = {
        name: settings.pop(name)
        for name in ("joint_names", "joint_values", "labels", "positions", "ranges", "urdf", "dh")
    }
    checks.frame_names({"tool_frame": tool_frame, "world_frame": world_frame})
    checks.as_texts([urdf, tip, base_frame], "urdf, tip and base_frame")
    checks.one_of(free, "free", FREE)
    names = samples["joint_names"] = checks.as_texts(joint_names, "joint_names")
    values = samples["joint_values"] = checks.as_rows(joint_values, "joint_values", (len(names),))
    if len(values) > MAX_CONTACTS:
        raise CalibrationError(f"joint_values has {len(values)} rows; the limit is {MAX_CONTACTS}")
    for name in ("tool_x", "tool_y", "tool_z", "probe_radius"):
        settings[name] = checks.as_optional(settings[name], name, positive=name == "probe_radius")
    settings["fixed_base"] = bool(fixed_base)
    links, frames = _links(samples, tip, base_frame)
    known = _constraint(samples, settings)
    samples = {
        name: value
        for name, value in samples.items()
        if (value is not None and len(value)) or name in ("joint_names", "joint_values")
    }
    advice = "Take 40 contacts on each of three planes, or 30 in each socket."
    if (few := Repeats.of(values).too_few(4, advice)) or known is None:
        unknown = {"tool": undetermined(frames[1], tool_frame)}
        return Result("kinematics", unknown, tuple(few), samples=samples, settings=settings)

    by_name = dict(zip(names, values.T, strict=True))
    if missing := [
        link.joint.source for link in links if link.joint and link.joint.source not in by_name
    ]:
        raise CalibrationError(
            f"there are no values for {', '.join(missing)}; there are for: {', '.join(names)}"
        )
    given = {axis: settings[f"tool_{axis}"] for axis in "xyz"}
    up, start = up_in(urdf, frames[0]) if urdf else UP, [value or 0.0 for value in given.values()]
    contacts = Contacts(links, by_name, up, np.array(start), samples.get("ranges"))
    system = System(contacts, known, settings["fixed_base"])
    known_tip = [f"tool.{axis}" for axis, value in given.items() if value is not None]
    solution = solve(system, free, known_tip, settings["fixed_base"])
    result = to_result(system, solution, (*frames, tool_frame, world_frame))
    if result.usable and settings["planes"] and free == "geometry":
        arguments: dict[str, Any] = samples | settings | {"planes": None, "fixed_base": False}
        other = calibrate_kinematics(**arguments)
        doubts = wrong_planes(result.residuals.held_out_m, other.residuals.held_out_m)
        result = replace(result, findings=(*doubts, *result.findings))
    if result.usable:
        model = (
            {"urdf": to_urdf(urdf, system, solution.x)}
            if urdf
            else {"dh": to_dh(samples["dh"], names, system, solution.x)}
        )
        result = replace(result, details={**result.details, **model})
    return replace(result, samples=samples, settings=settings)


def _links(
    samples: dict[str, Any], tip: str, base_frame: str
) -> tuple[list[Link], tuple[str, str]]:
    if bool(samples["urdf"]) == (samples["dh"] is not None) or (samples["urdf"] and not tip):
        raise CalibrationError(
            "give either a urdf and its tip link (--urdf and --tip), or a dh table (--dh)"
        )
    if samples["urdf"]:
        chain = read_chain(samples["urdf"], base_frame, tip)
        links, frames = urdf_links(chain), (chain.base, tip)
    else:
        table = checks.as_numbers(samples["dh"], "dh")
        table = np.pad(table, ((0, 0), (0, 1))) if table.shape[1:] == (5,) else table
        table = samples["dh"] = checks.as_rows(table, "dh", (6,))
        checks.refuse_rows(
            ~np.isin(table[:, 5], (0, 1)), "dh", "must end in 0 for a turn or 1 for a slide"
        )
        checks.same_length(dh=table, joint_names=samples["joint_names"])
        links = dh_links(table, samples["joint_names"])
        frames = (base_frame or "base", tip or "flange")
    if not 1 < len(links) <= MAX_JOINTS + 1:
        raise CalibrationError(
            f"{len(links) - 1} joints move between '{frames[0]}' and '{frames[1]}'; 1 to "
            f"{MAX_JOINTS} must"
        )
    return links, frames


def _constraint(samples: dict[str, Any], settings: dict[str, Any]) -> Constraint | None:
    """The checked constraint, or None if there are no samples to check it against."""
    kind = checks.one_of(settings["constraint"], "constraint", CONSTRAINTS)
    count = len(samples["joint_values"])
    for owner, options in _OWN_OPTIONS.items():
        for name in options:
            value = {**samples, **settings}[name]
            if owner != kind and value is not None and (np.isscalar(value) or len(value)):
                raise CalibrationError(f"{name} belongs to the constraint {owner}, not to {kind}")
    labels = samples["labels"] = checks.as_labels(samples["labels"], "labels", count, kind[:-1])
    if kind != "positions" and len(set(labels)) > MAX_FEATURES:
        raise CalibrationError(
            f"there are {len(set(labels))} different labels; the limit is {MAX_FEATURES}"
        )
    for name, shape in (("positions", (3,)), ("ranges", ())):
        if samples[name] is not None or name == kind:
            samples[name] = checks.as_rows(
                [] if samples[name] is None else samples[name], name, shape
            )
            checks.same_length(joint_values=samples["joint_values"], **{name: samples[name]})

    def label(name: object, option: str) -> str:
        return (
            checks.one_of(name, f"each label in {option}", list(dict.fromkeys(labels)))
            if count
            else str(name)
        )

    try:
        planes = {
            label(name, "planes"): row for name, row in dict(settings["planes"] or {}).items()
        }
        pairs = [
            (label(a, "distances"), label(b, "distances"), d)
            for a, b, d in settings["distances"] or ()
        ]
    except CalibrationError:
        raise
    except (TypeError, ValueError):
        raise CalibrationError(
            "planes must map labels to four numbers, and distances hold (label, label, metres)"
        ) from None
    rows = checks.as_rows(list(planes.values()), "planes", (4,))
    checks.refuse_rows(
        abs(se3.norm(rows[:, :3]) - 1) > 0.01, "planes", "has a normal whose length is not 1"
    )
    checks.refuse_rows(
        np.array([a == b for a, b, _ in pairs]), "distances", "names one socket twice"
    )
    rows = rows / se3.norm(rows[:, :3])[:, None]
    settings["planes"] = dict(zip(planes, rows.tolist(), strict=True))
    settings["distances"] = [
        (a, b, checks.as_number(d, "a distance", positive=True)) for a, b, d in pairs
    ]
    if settings["fixed_base"] and not (planes or kind == "positions"):
        raise CalibrationError("fixed_base needs known planes or positions, in the base frame")
    if count == 0:
        return None
    if kind == "planes":
        return Planes(labels, dict(zip(planes, rows, strict=True)), settings["probe_radius"] or 0.0)
    return (
        Points(labels, settings["distances"])
        if kind == "points"
        else Positions(samples["positions"])
    )
