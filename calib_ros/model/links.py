"""An arm's links as products of elementary turns and slides.

A URDF and a DH table both become this. Between two joint motions lies a link: a product of fixed poses
and elements. A parameter is the amount added to one element, so zeros are the nominal arm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import AXES
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain, Joint
from calib_ros.geometry.se3 import Array

X, Y, Z = np.eye(3)
# Whether each of a DH row's numbers is a turn, and its axis.
_DH_STEPS = {
    "theta": (True, Z),
    "d": (False, Z),
    "a": (False, X),
    "alpha": (True, X),
    "beta": (True, Y),
}
DH_COLUMNS = tuple(_DH_STEPS)
_PARALLEL = 0.1  # The sine of an angle between two axes.


@dataclass(frozen=True, eq=False)
class Element:
    """``group`` is offset, geometry, or mount for the first axis's place in the base."""

    name: str
    group: str
    turns: bool
    axis: Array
    nominal: float = 0.0


@dataclass(frozen=True, eq=False)
class Link:
    """Elements and fixed poses in order, and then the joint that moves, if one follows."""

    elements: list[Element | Array] = field(default_factory=list)
    joint: Joint | None = None


def urdf_links(chain: Chain) -> list[Link]:
    """Each moving joint's origin may shift and turn along its own three axes."""
    if len({joint.name for joint in chain.joints}) < len(chain.joints):
        raise CalibrationError(
            f"'{chain.base}' must not move with a joint that leads away from '{chain.tip}'"
        )
    links, fixed = list[Link](), np.eye(4)
    for joint in chain.joints:
        fixed = fixed @ joint.origin
        if joint.kind == "fixed":
            continue
        main, frame = _axes_along(joint.axis)
        elements: list[Element | Array] = [fixed]
        for turns, k in product((False, True), range(3)):
            if k != main or turns != (joint.kind == "revolute"):
                group = "mount" if not links and k != main else "geometry"
                name = f"{joint.name}.{AXES[3 + k if turns else k]}"
                elements.append(Element(name, group, turns, frame[k]))
        elements.append(
            Element(f"{joint.name}.offset", "offset", joint.kind == "revolute", joint.axis)
        )
        links.append(Link(elements, joint))
        fixed = np.eye(4)
    return [*links, Link([fixed])]


def _axes_along(axis: Array) -> tuple[int, Array]:
    """Which of x, y and z is nearest to the axis, and all three turned so that it is the axis."""
    main = int(abs(axis).argmax())
    cross = se3.skew(axis)
    second = se3.unit(cross[:, main - 1])
    frame = np.array([axis, second, cross @ second])[np.arange(3) - main]
    return main, frame * np.copysign(1.0, frame.diagonal())[:, None]


def dh_links(table: Array, names: Sequence[str]) -> list[Link]:
    """Rz(θ) Tz(d) Tx(a) Rx(α) Ry(β) for each row; a sixth column of 1 marks a prismatic joint.

    Hayati's β is a parameter only where the next axis is nearly parallel.
    """
    links, elements = [], list[Element | Array]()
    for name, (*values, slides) in zip(names, table, strict=True):
        moving = "d" if slides else "theta"
        row = [
            Element(
                f"{name}.{column}", "offset" if column == moving else "geometry", *step, values[k]
            )
            for k, (column, step) in enumerate(_DH_STEPS.items())
        ]
        joint = Joint(name, "prismatic" if slides else "revolute", "", "", np.eye(4), Z, name)
        links.append(Link([*elements, *row[:2]], joint))
        parallel = abs(np.sin(values[3])) < _PARALLEL
        elements = [*row[2:4], row[4] if parallel else se3.pose(se3.exp(values[4] * Y))]
    return [*links, Link(elements)]
