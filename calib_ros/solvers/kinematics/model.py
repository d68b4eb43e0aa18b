"""An arm as a product of elementary turns and slides, each with at most one parameter.

A URDF and a DH table both become this. Between two joint motions lies a link: a constant product of
elements. A parameter is the amount added to one element, so zeros are the nominal arm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from calib_ros.errors import CalibrationError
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


@dataclass(frozen=True, eq=False)
class Parameter:
    """``group`` is world, tool, offset, geometry, or mount for the first axis's place in the base."""

    name: str
    group: str
    turns: bool
    axis: Array
    nominal: float = 0.0


@dataclass(frozen=True, eq=False)
class Link:
    """Parameters and fixed poses in order, and then the joint that moves, if one follows."""

    elements: list[Parameter | Array] = field(default_factory=list)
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
        elements: list[Parameter | Array] = [fixed]
        for turns, k in product((False, True), range(3)):
            if k != main or turns != (joint.kind == "revolute"):
                group = "mount" if not links and k != main else "geometry"
                elements.append(
                    Parameter(f"{joint.name}.{'r' * turns}{'xyz'[k]}", group, turns, frame[k])
                )
        elements.append(
            Parameter(f"{joint.name}.offset", "offset", joint.kind == "revolute", joint.axis)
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


def _twist(axis: Array, turns: bool) -> list[float]:
    return [0.0, 0.0, 0.0, *axis] if turns else [*axis, 0.0, 0.0, 0.0]


def dh_links(table: Array, names: Sequence[str]) -> list[Link]:
    """Rz(θ) Tz(d) Tx(a) Rx(α) Ry(β) for each row; a sixth column of 1 marks a prismatic joint.

    Hayati's β is a parameter only where the next axis is nearly parallel.
    """
    links, elements = [], list[Parameter | Array]()
    for name, (*values, slides) in zip(names, table, strict=True):
        row = [
            Parameter(f"{name}.{column}", "offset" if k == slides else "geometry", *step, values[k])
            for k, (column, step) in enumerate(_DH_STEPS.items())
        ]
        joint = Joint(name, "prismatic" if slides else "revolute", "", "", np.eye(4), Z, name)
        links.append(Link([*elements, *row[:2]], joint))
        parallel = abs(np.sin(values[3])) < 0.1
        elements = [*row[2:4], row[4] if parallel else se3.pose(se3.exp(values[4] * Y))]
    return [*links, Link(elements)]


class Arm:
    """The links, between a world pose and a tool tip, at the recorded joint values."""

    def __init__(
        self, links: list[Link], values: dict[str, Array], tip: Array, ranges: Array | None
    ) -> None:
        axes = list(zip("xyz", np.eye(3), tip, strict=True))
        world: list[Parameter | Array] = [
            Parameter(f"world.{'r' * turns}{letter}", "world", turns, axis)
            for turns in (False, True)
            for letter, axis, _ in axes
        ]
        tool: list[Parameter | Array] = [
            Parameter(f"tool.{letter}", "tool", False, axis, at) for letter, axis, at in axes
        ]
        joints = [link.joint for link in links if link.joint]
        self.values = np.transpose([values[joint.source] for joint in joints])
        self.motions = [joint.motion(values[joint.source]) for joint in joints]
        twists = [_twist(joint.axis, joint.kind == "revolute") for joint in joints]
        self.links = [[*link.elements] for link in links]
        self.links[-1] += tool
        if ranges is not None:  # A laser pen's beam is one more slide, along the tool's z axis.
            self.links[-1] += [
                Parameter("tool.rx", "tool", True, X),
                Parameter("tool.ry", "tool", True, Y),
            ]
            self.links.append([])
            self.motions.append(se3.pose(None, ranges[:, None] * Z))
            twists.append(_twist(Z, False))
        self.joint_twists = np.array(twists)
        self.links[0] = [*world, np.eye(4), *self.links[0]]
        self.parameters = [
            item for link in self.links for item in link if isinstance(item, Parameter)
        ]
        self._twists = np.array([_twist(item.axis, item.turns) for item in self.parameters])
        self._nominal = np.array([item.nominal for item in self.parameters])
        # The links as rows of a table of transforms. Identities fill the shorter ones.
        self._table = np.tile(np.eye(4), (len(self.links), 1 + max(map(len, self.links)), 1, 1))
        places = []
        for row, link in enumerate(self.links):
            for column, item in enumerate(link, 1):
                if isinstance(item, Parameter):
                    places.append((row, column))
                else:
                    self._table[row, column] = item
        self._owners, self._columns = np.transpose(places)

    @property
    def world_turn(self) -> Array:
        """The base in the world, to which the world's parameters add. It can be written to."""
        return self._table[0, 7]

    def elements(self, x: Array) -> Array:
        """Each parameter's own transform."""
        steps = (self._nominal + x)[:, None] * self._twists
        return se3.pose(se3.exp(steps[:, 3:]), steps[:, :3])

    def _walk(self, x: Array) -> tuple[Array, Array, Array]:
        """Each link's start in the world (n, links, 4, 4), each parameter's in its link, the tip."""
        products = self._table.copy()
        products[self._owners, self._columns] = self.elements(x)
        for column in range(2, products.shape[1]):
            products[:, column] = products[:, column - 1] @ products[:, column]
        starts = np.empty((len(self.links), len(self.motions[0]), 4, 4))
        starts[0] = np.eye(4)
        for index, motion in enumerate(self.motions):
            ends = starts[index].reshape(-1, 4) @ products[index, -1]
            np.matmul(ends.reshape(-1, 4, 4), motion, out=starts[index + 1])
        tips = starts[-1, :, :3] @ products[-1, -1, :, 3]
        return starts.swapaxes(0, 1), products[self._owners, self._columns - 1], tips

    def tips(self, x: Array) -> Array:
        """The tip in the world: (n, 3)."""
        return self._walk(x)[2]

    def approach(self, x: Array) -> Array:
        """From the tip back along the arm, to the nearest joint that is clear of it: (n, 3)."""
        starts, _, tips = self._walk(x)
        offsets = starts[:, 1:, :3, 3] - tips[:, None]
        return offsets[:, max(np.flatnonzero(se3.norm(offsets).mean(axis=0) > 0.02), default=0)]

    def linearize(self, x: Array) -> tuple[Array, Array, Array]:
        """The tips, and their Jacobians by the parameters (n, 3, p) and by the joints (n, 3, k)."""
        starts, before, tips = self._walk(x)
        R, t = se3.split(starts)
        # How a twist in each link's first frame moves the tip.
        response = np.concatenate([R, se3.skew(t - tips[:, None]) @ R], axis=3)
        turn = se3.apply(before[:, :3, :3], self._twists[:, 3:])
        slide = se3.apply(before[:, :3, :3], self._twists[:, :3])
        slide += se3.apply(se3.skew(before[:, :3, 3]), turn)
        count = len(self.parameters)
        twists = np.zeros((len(self.links), 6, count + len(self.motions)))
        twists[self._owners, :, np.arange(count)] = np.concatenate([slide, turn], axis=1)
        joints = np.arange(len(self.motions))
        twists[joints + 1, :, count + joints] = self.joint_twists
        response = response.swapaxes(1, 2).reshape(3 * len(tips), -1)
        jacobian = (response @ twists.reshape(-1, twists.shape[2])).reshape(len(tips), 3, -1)
        return tips, jacobian[:, :, :count], jacobian[:, :, count:]

    def slides(self) -> Array:
        """How far each slide or beam has moved, and zero for a turning joint: (n, k)."""
        amounts = [
            motion[:, :3, 3] @ twist[:3]
            for motion, twist in zip(self.motions, self.joint_twists, strict=True)
        ]
        return np.transpose(amounts)
