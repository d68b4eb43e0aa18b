"""The kinematics function, which checks the input and builds the arm and its constraint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding, Result, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.arm import UP
from calib_ros.model.joints import MAX_JOINTS, up_in
from calib_ros.model.links import Link, dh_links, urdf_links
from calib_ros.solvers.kinematics.constraints import Constraint, Planes, Points, Positions
from calib_ros.solvers.kinematics.diagnosis import wrong_planes
from calib_ros.solvers.kinematics.fitting import Contacts, System
from calib_ros.solvers.kinematics.mistakes import RoughFit, fixes_for, misread_joints
from calib_ros.solvers.kinematics.outputs import to_dh, to_result, to_urdf
from calib_ros.solvers.kinematics.solve import FREE, solve
from calib_ros.solvers.mistakes import rows as of_rows

CONSTRAINTS = ("planes", "points", "positions")
MAX_FEATURES, MAX_CONTACTS = 100, 20_000
_FEWEST_POSES = 4
_NORMAL_SLACK = 0.01  # By which a typed normal's length may differ from one.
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
    checks.as_texts([urdf, tip, base_frame], "urdf, tip and base_frame")
    names = checks.as_texts(joint_names, "joint_names")
    values = checks.as_rows(joint_values, "joint_values", (len(names),))
    if len(values) > MAX_CONTACTS:
        raise CalibrationError(f"joint_values has {len(values)} rows; the limit is {MAX_CONTACTS}")
    samples: dict[str, Any] = {
        "joint_names": names,
        "joint_values": values,
        "labels": labels,
        "positions": positions,
        "ranges": ranges,
        "urdf": urdf,
        "dh": dh,
    }
    settings: dict[str, Any] = {
        "constraint": constraint,
        "tip": tip,
        "free": checks.one_of(free, "free", FREE),
        "planes": planes,
        "distances": distances,
        "probe_radius": checks.as_optional(probe_radius, "probe_radius", positive=True),
        "fixed_base": bool(fixed_base),
        "tool_x": checks.as_optional(tool_x, "tool_x"),
        "tool_y": checks.as_optional(tool_y, "tool_y"),
        "tool_z": checks.as_optional(tool_z, "tool_z"),
        "base_frame": base_frame,
        "tool_frame": tool_frame,
        "world_frame": world_frame,
        "fixes": checks.as_texts(fixes, "fixes"),
    }
    links, frames = _links(samples, tip, base_frame)
    _check_the_constraint(samples, settings)
    samples = {
        name: value
        for name, value in samples.items()
        if (value is not None and len(value)) or name in ("joint_names", "joint_values")
    }
    job = _Job(links, frames, samples, settings)
    result = job.solved()
    if job.poses >= _FEWEST_POSES and (misread := job.misread_joints(result)):
        result = replace(result, findings=tuple(misread))
    if result.usable and settings["planes"] and free == "geometry":
        other = job.with_settings(planes={}, fixed_base=False).solved()
        doubts = wrong_planes(result.residuals.held_out_m, other.residuals.held_out_m)
        result = replace(result, findings=(*doubts, *result.findings))
    if not result.usable:
        details = {
            name: item for name, item in result.details.items() if name not in ("urdf", "dh")
        }
        result = replace(result, details=details)
    return job.with_the_fixes_made(result) if settings["fixes"] else result


@dataclass(frozen=True, eq=False)
class _Job:
    """The checked arguments. ``samples`` are as they were given, without the fixes."""

    links: list[Link]
    frames: tuple[str, str]
    samples: dict[str, Any]
    settings: dict[str, Any]

    def with_settings(self, **changes: Any) -> "_Job":
        return replace(self, settings=self.settings | changes)

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(
            of_rows.left(self.settings["fixes"], len(self.samples["joint_values"]))
        )

    def _column(self, name: str) -> Array | None:
        return np.asarray(self.samples[name])[self._rows] if name in self.samples else None

    @property
    def poses(self) -> int:
        return len(Repeats.of(self.samples["joint_values"][self._rows]))

    @cached_property
    def _contacts(self) -> Contacts:
        names, fixes, urdf = (
            self.samples["joint_names"],
            fixes_for(self.links),
            self.samples.get("urdf"),
        )
        if missing := [name for name in fixes.names if name not in names]:
            raise CalibrationError(
                f"there are no values for {', '.join(missing)}; there are for: {', '.join(names)}"
            )
        values = self.samples["joint_values"][
            np.ix_(self._rows, [names.index(n) for n in fixes.names])
        ]
        values = fixes.mended(
            values, [f for f in self.settings["fixes"] if not f.startswith("drop-rows=")]
        )
        return Contacts(
            self.links,
            dict(zip(fixes.names, values.T, strict=True)),
            up_in(urdf, self.frames[0]) if urdf else UP,
            np.array([self.settings[f"tool_{axis}"] or 0.0 for axis in "xyz"]),
            self._column("ranges"),
        )

    @cached_property
    def _system(self) -> System:
        settings, labels = self.settings, [self.samples["labels"][row] for row in self._rows]
        known: Constraint
        if settings["constraint"] == "planes":
            planes = {
                name: np.array(row) for name, row in settings["planes"].items() if name in labels
            }
            known = Planes(labels, planes, settings["probe_radius"] or 0.0)
        elif settings["constraint"] == "points":
            known = Points(
                labels, [item for item in settings["distances"] if {*item[:2]} <= {*labels}]
            )
        else:
            known = Positions(self.samples["positions"][self._rows])
        return System(self._contacts, known, settings["fixed_base"])

    def solved(self) -> Result:
        samples, settings = self.samples, self.settings
        advice = "Take 40 contacts on each of three planes, or 30 in each socket."
        if few := Repeats.of(samples["joint_values"][self._rows]).too_few(_FEWEST_POSES, advice):
            unknown = {"tool": undetermined(self.frames[1], settings["tool_frame"])}
            return Result("kinematics", unknown, tuple(few), samples=samples, settings=settings)
        system = self._system
        known_tip = [f"tool.{axis}" for axis in "xyz" if settings[f"tool_{axis}"] is not None]
        solution = solve(system, settings["free"], known_tip, settings["fixed_base"], self._rows)
        frames = (*self.frames, settings["tool_frame"], settings["world_frame"])
        result = to_result(system, solution, frames)
        details = dict(result.details)
        if result.usable and "urdf" in samples:
            details["urdf"] = to_urdf(samples["urdf"], system, solution.x)
        elif result.usable:
            details["dh"] = to_dh(samples["dh"], samples["joint_names"], system, solution.x)
        return replace(result, details=details, samples=samples, settings=settings)

    def with_the_fixes_made(self, result: Result) -> Result:
        """All that builds on a result takes its samples as they stand."""
        names, values = self.samples["joint_names"], self.samples["joint_values"][self._rows]
        mended = [self._contacts.values.get(name, values[:, k]) for k, name in enumerate(names)]
        samples = self.samples | {
            name: self._column(name) for name in ("positions", "ranges") if name in self.samples
        }
        samples["labels"] = [self.samples["labels"][row] for row in self._rows]
        samples["joint_values"] = np.transpose(mended)
        return replace(result, samples=samples, settings=self.settings | {"fixes": []})

    def misread_joints(self, result: Result) -> list[Finding]:
        def solve_with(more: Sequence[str]) -> Result:
            return self.with_settings(fixes=[*self.settings["fixes"], *more]).solved()

        system = self._system
        rough = RoughFit(
            self.settings["constraint"], system.constraint.which, self._column("positions")
        )
        return misread_joints(result, self._contacts, rough, system.length, solve_with)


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


def _check_the_constraint(samples: dict[str, Any], settings: dict[str, Any]) -> None:
    """Replace what belongs to the constraint by its checked form."""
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
        abs(se3.norm(rows[:, :3]) - 1) > _NORMAL_SLACK,
        "planes",
        "has a normal whose length is not 1",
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
