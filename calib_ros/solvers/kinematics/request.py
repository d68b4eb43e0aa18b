"""The checked arguments of a kinematic calibration: the arm's model, its samples and the options."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.joints import MAX_JOINTS
from calib_ros.model.links import DH_COLUMNS, Link, dh_links, urdf_links

# Each constraint, and the label of a sample that has none.
_DEFAULT_LABELS = {"planes": "plane", "points": "point", "positions": "position"}
CONSTRAINTS = tuple(_DEFAULT_LABELS)
MAX_FEATURES, MAX_CONTACTS = 100, 20_000
_NORMAL_SLACK = 0.01  # By which a typed normal's length may differ from one.

Distance = tuple[str, str, float]


@dataclass(frozen=True, eq=False)
class Model:
    """The nominal arm from its ``base`` to its ``flange``, and the ``urdf`` or ``dh`` that gave it."""

    links: list[Link]
    base: str
    flange: str
    urdf: str = ""
    dh: Array | None = None

    @staticmethod
    def of(urdf: str, dh: ArrayLike | None, names: list[str], base: str, tip: str) -> "Model":
        checks.as_texts([urdf, tip, base], "urdf, tip and base_frame")
        if urdf and tip and dh is None:
            chain = read_chain(urdf, base, tip)
            model = Model(urdf_links(chain), chain.base, tip, urdf=urdf)
        elif dh is not None and not urdf:
            table = _dh_table(dh)
            checks.same_length(dh=table, joint_names=names)
            model = Model(dh_links(table, names), base or "base", tip or "flange", dh=table)
        else:
            raise CalibrationError(
                "give either a urdf and its tip link (--urdf and --tip), or a dh table (--dh)"
            )
        joints = len(model.links) - 1
        if not 0 < joints <= MAX_JOINTS:
            raise CalibrationError(
                f"{joints} joints move between '{model.base}' and '{model.flange}'; 1 to "
                f"{MAX_JOINTS} must"
            )
        return model


def _dh_table(dh: ArrayLike) -> Array:
    """With a last column that is 1 for a slide."""
    table = checks.as_numbers(dh, "dh")
    if table.shape[1:] == (len(DH_COLUMNS),):
        table = np.c_[table, np.zeros(len(table))]
    table = checks.as_rows(table, "dh", (len(DH_COLUMNS) + 1,))
    is_kind = np.isin(table[:, -1], (0, 1))
    checks.refuse_rows(~is_kind, "dh", "must end in 0 for a turn or 1 for a slide")
    return table


@dataclass(frozen=True, eq=False)
class Samples:
    """One row for each contact. The fields are named as ``calibrate_kinematics`` takes them."""

    joint_names: list[str]
    joint_values: Array
    labels: list[str]
    positions: Array | None
    ranges: Array | None

    @staticmethod
    def of(
        constraint: str,
        names: list[str],
        joint_values: ArrayLike,
        labels: Sequence[str] | None,
        positions: ArrayLike | None,
        ranges: ArrayLike | None,
    ) -> "Samples":
        values = checks.as_rows(joint_values, "joint_values", (len(names),))
        if len(values) > MAX_CONTACTS:
            raise CalibrationError(
                f"joint_values has {len(values)} rows; the limit is {MAX_CONTACTS}"
            )
        labels = checks.as_labels(labels, "labels", len(values), _DEFAULT_LABELS[constraint])
        if constraint != "positions" and len(set(labels)) > MAX_FEATURES:
            raise CalibrationError(
                f"there are {len(set(labels))} different labels; the limit is {MAX_FEATURES}"
            )

        def column(given: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Array | None:
            if given is None:
                return None
            rows = checks.as_rows(given, name, shape)
            checks.same_length(joint_values=values, **{name: rows})
            return rows

        if constraint == "positions" and positions is None:
            positions = []
        tracked, measured = column(positions, "positions", (3,)), column(ranges, "ranges", ())
        return Samples(names, values, labels, tracked, measured)

    def __len__(self) -> int:
        return len(self.joint_values)

    def __getitem__(self, rows: Array) -> "Samples":
        return replace(
            self,
            joint_values=self.joint_values[rows],
            labels=[self.labels[row] for row in rows],
            positions=None if self.positions is None else self.positions[rows],
            ranges=None if self.ranges is None else self.ranges[rows],
        )

    def stored_with(self, model: Model) -> dict[str, object]:
        """As a result keeps them: the joints, and whatever else is there."""
        others = {**vars(self), "urdf": model.urdf, "dh": model.dh}
        present = {name: item for name, item in others.items() if item is not None and len(item)}
        return {"joint_names": self.joint_names, "joint_values": self.joint_values, **present}


@dataclass(frozen=True)
class Options:
    """A result's settings. The fields are named as ``calibrate_kinematics`` takes them."""

    constraint: str
    tip: str
    free: str
    planes: dict[str, list[float]]
    distances: list[Distance]
    probe_radius: float | None
    fixed_base: bool
    tool_x: float | None
    tool_y: float | None
    tool_z: float | None
    base_frame: str
    tool_frame: str
    world_frame: str
    fixes: list[str]

    @property
    def known_tip(self) -> dict[str, float]:
        """By axis."""
        given = {"x": self.tool_x, "y": self.tool_y, "z": self.tool_z}
        return {axis: value for axis, value in given.items() if value is not None}


def refuse_unless(constraint: str, owner: str, **options: object) -> None:
    """Raise if any of these options, which are the ``owner``'s, is given with another constraint."""
    for name, value in options.items():
        is_empty = value is None or (
            isinstance(value, Sized) and np.iterable(value) and not len(value)
        )
        if constraint != owner and not is_empty:
            raise CalibrationError(f"{name} belongs to the constraint {owner}, not to {constraint}")


def as_planes(
    planes: Mapping[str, Sequence[float]] | None, labels: Sequence[str]
) -> dict[str, list[float]]:
    """Each as (nx, ny, nz, d), with a normal of length one."""
    try:
        given = dict(planes or {})
    except (TypeError, ValueError):
        raise CalibrationError("planes must map labels to four numbers") from None
    names = [_label(name, "planes", labels) for name in given]
    rows = checks.as_rows(list(given.values()), "planes", (4,))
    lengths = se3.norm(rows[:, :3])
    is_off = abs(lengths - 1) > _NORMAL_SLACK
    checks.refuse_rows(is_off, "planes", "has a normal whose length is not 1")
    return dict(zip(names, (rows / lengths[:, None]).tolist(), strict=True))


def as_distances(distances: Sequence[Distance] | None, labels: Sequence[str]) -> list[Distance]:
    try:
        given = [(first, second, length) for first, second, length in distances or ()]
    except (TypeError, ValueError):
        raise CalibrationError("distances must hold (label, label, metres)") from None
    checked = [
        (
            _label(first, "distances", labels),
            _label(second, "distances", labels),
            checks.as_number(length, "a distance", positive=True),
        )
        for first, second, length in given
    ]
    is_loop = np.array([first == second for first, second, _ in checked])
    checks.refuse_rows(is_loop, "distances", "names one socket twice")
    return checked


def _label(name: object, option: str, labels: Sequence[str]) -> str:
    """One of the samples' labels. Where there are no samples yet, any will do."""
    if not labels:
        return str(name)
    return checks.one_of(name, f"each label in {option}", list(dict.fromkeys(labels)))
