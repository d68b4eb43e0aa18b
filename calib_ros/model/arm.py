"""A chain of joints as an edge: its geometry, and how its joints give way."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws
from calib_ros.model.deflections import Deflections, deflections
from calib_ros.model.edges import TURN_REACH
from calib_ros.model.links import Element, Link
from calib_ros.model.parts import Flaw, Parameter, Part, Source

UP = np.array([0.0, 0.0, 1.0])
_SHORTEST = 0.05


def _twist(axis: Array, turns: bool) -> list[float]:
    return [0.0, 0.0, 0.0, *axis] if turns else [*axis, 0.0, 0.0, 0.0]


def _moved(twists: Array, amounts: Array) -> Array:
    steps = amounts[..., None] * twists
    return se3.pose(se3.exp(steps[..., 3:]), steps[..., :3])


class Arm:
    """The links at the recorded joint values. ``up`` is against gravity, in the parent.

    The parameters are those of ``elements``, which a URDF or a DH table can hold, and then the
    joints' deflections, which it cannot.
    """

    def __init__(
        self,
        parent: str,
        child: str,
        links: Sequence[Link],
        values: Mapping[str, Array],
        up: Array = UP,
    ) -> None:
        self.parent, self.child, self.links = parent, child, links
        self.joints = [link.joint for link in links if link.joint]
        self.values = np.transpose([values[joint.source] for joint in self.joints])
        self.amounts = np.transpose([j.gain * values[j.source] + j.offset for j in self.joints])
        self.turning = np.array([joint.kind == "revolute" for joint in self.joints])
        self._joint_twists = np.array([_twist(j.axis, j.kind == "revolute") for j in self.joints])
        self.elements = [
            item for link in links for item in link.elements if isinstance(item, Element)
        ]
        self._twists = np.array([_twist(item.axis, item.turns) for item in self.elements])
        self._nominal = np.array([item.nominal for item in self.elements])
        self._lay_out_links()

        stations, rigid = np.arange(len(self.values)), np.zeros(len(self.elements))
        self._deflections = Deflections.none(len(stations))
        starts, _, flanges = self._walk(rigid, stations)
        origins = np.concatenate([starts[:, 1:, :3, 3], flanges[:, None, :3, 3]], axis=1)
        # From the first joint to the flange, along the links.
        self.length = max(float(se3.norm(np.diff(origins, axis=1)).mean(axis=0).sum()), _SHORTEST)
        axes = se3.apply(starts[:, 1:, :3, :3], self._joint_twists[:, 3:])
        self._deflections = deflections(self.joints, self.amounts, origins, axes, up, self.length)
        self.part = Part((*map(self._parameter, self.elements), *self._deflections.parameters))

    def _lay_out_links(self) -> None:
        """The links as rows of a table of transforms. Identities fill the shorter ones."""
        longest = max(len(link.elements) for link in self.links)
        self._table, places = np.tile(np.eye(4), (len(self.links), 1 + longest, 1, 1)), []
        for row, link in enumerate(self.links):
            for column, item in enumerate(link.elements, 1):
                if isinstance(item, Element):
                    places.append((row, column))
                else:
                    self._table[row, column] = item
        self.owners, self._columns = np.transpose(places)

    def _parameter(self, element: Element) -> Parameter:
        if not element.turns:
            reach = TURN_REACH * self.length
            return Parameter(element.name, "m", reach, flaws.LINK_SHIFTS, self.length)
        return Parameter(element.name, "rad", TURN_REACH, self._flaw_of_turn(element))

    def _flaw_of_turn(self, element: Element) -> Flaw:
        # The last joint's zero only says which way TOOL is measured from.
        last = [item for item in self.elements if item.group == "offset"][-1]
        is_zero = element.group == "offset" and element is not last
        return flaws.JOINT_ZEROS if is_zero else flaws.AXIS_TILTS

    def along_the_last_axis(self) -> list[int]:
        """The elements that shift along the last axis or turn about it, and so are another TOOL."""
        last, axis = len(self.joints) - 1, self.joints[-1].axis
        return [
            index
            for index, item in enumerate(self.elements)
            if self.owners[index] == last and abs(item.axis @ axis) > 0.5
        ]

    def inner_elements(self, groups: Collection[str]) -> list[int]:
        """Those of these groups that do what no mount at either end of the arm could."""
        outer = {*np.flatnonzero(self.owners == 0).tolist(), *self.along_the_last_axis()}
        return [
            k for k, item in enumerate(self.elements) if item.group in groups and k not in outer
        ]

    def _elements(self, values: Array) -> Array:
        """Each element's own transform."""
        return _moved(self._twists, self._nominal + values[: len(self.elements)])

    def origins(self, values: Array) -> dict[str, Array]:
        """The URDF origin of each joint that these values change."""
        elements, origins = self._elements(values), {}
        for row, joint in enumerate(self.joints):
            change = reduce(np.matmul, elements[self.owners == row])
            if not np.array_equal(change, np.eye(4)):
                origins[joint.name] = joint.origin @ change
        return origins

    def _walk(self, values: Array, stations: Array) -> tuple[Array, Array, Array]:
        """Each link's start (n, links, 4, 4), each element's start in its link, and the flange."""
        products = self._table.copy()
        products[self.owners, self._columns] = self._elements(values)
        for column in range(2, products.shape[1]):
            products[:, column] = products[:, column - 1] @ products[:, column]
        given_way = self._deflections.of_joints(
            values[len(self.elements) :], stations, len(self.joints)
        )
        motions = _moved(self._joint_twists[:, None], (self.amounts[stations] + given_way).T)
        starts = np.empty((len(self.links), len(stations), 4, 4))
        starts[0] = np.eye(4)
        for index, motion in enumerate(motions):
            ends = starts[index].reshape(-1, 4) @ products[index, -1]
            np.matmul(ends.reshape(-1, 4, 4), motion, out=starts[index + 1])
        flanges = (starts[-1].reshape(-1, 4) @ products[-1, -1]).reshape(-1, 4, 4)
        return starts.swapaxes(0, 1), products[self.owners, self._columns - 1], flanges

    def poses(self, values: Array, stations: Array) -> Array:
        return self._walk(values, stations)[2]

    def joint_origins(self, values: Array, stations: Array) -> Array:
        """Where each joint is: (n, joints, 3)."""
        return self._walk(values, stations)[0][:, 1:, :3, 3]

    def _steps(self, values: Array, stations: Array) -> tuple[Array, Array, Array]:
        """The flange, and its steps by the elements (n, 6, e) and by the joints (n, 6, joints)."""
        starts, before, flanges = self._walk(values, stations)
        R, t = se3.split(starts)
        # How a twist in each link's first frame moves the flange.
        response = np.zeros((len(stations), len(self.links), 6, 6))
        response[..., :3, :3] = response[..., 3:, 3:] = R
        response[..., :3, 3:] = se3.skew(t - flanges[:, None, :3, 3]) @ R
        turn = se3.apply(before[:, :3, :3], self._twists[:, 3:])
        slide = se3.apply(before[:, :3, :3], self._twists[:, :3])
        slide += se3.apply(se3.skew(before[:, :3, 3]), turn)
        count, joints = len(self.elements), np.arange(len(self.joints))
        twists = np.zeros((len(self.links), 6, count + len(joints)))
        twists[self.owners, :, np.arange(count)] = np.concatenate([slide, turn], axis=1)
        twists[joints + 1, :, count + joints] = self._joint_twists
        steps = np.tensordot(response, twists, axes=([1, 3], [0, 1]))
        return flanges, steps[:, :, :count], steps[:, :, count:]

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        flanges, by_elements, by_joints = self._steps(values, stations)
        given = self._deflections
        by_deflections = by_joints[:, :, given.joints] * given.effects[stations, None]
        return flanges, np.concatenate([by_elements, by_deflections], axis=2)

    def by_joints(self, values: Array, stations: Array) -> Array:
        """The flange's step for a unit step of each joint: (n, 6, joints)."""
        return self._steps(values, stations)[2]

    def noise(self, values: Array, stations: Array) -> list[Source]:
        levers = np.where(self.turning, self.length, 1.0)
        return [Source(f"joints of {self.child}", self.by_joints(values, stations) / levers)]
