"""A URDF with recorded joint values, as the edges between a base and a flange."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import checks, se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import find_chain, read_chain, read_links
from calib_ros.model.arm import UP, Arm
from calib_ros.model.edges import Edge, Reported
from calib_ros.model.links import urdf_links

MAX_JOINTS = 30
_NEAR_ENOUGH, _MOST_STEPS = 1e-4, 20  # That many turn a joint by nearly a whole turn.
# A controller's own calibration moves its flange by less than this from the URDF's.
_FARTHEST, _WIDEST = 0.02, np.radians(2.0)


@dataclass(frozen=True, eq=False)
class Joints:
    """``values`` (n, k) are those of ``names``.

    The two ``branches`` lead from the last link that they share to the base and to the flange. Both
    may move, as when the base is a head that carries the camera. ``up`` is in that shared link.
    """

    urdf: str
    branches: tuple[Chain, Chain]
    up: Array
    names: tuple[str, ...]
    values: Array

    @staticmethod
    def of(
        urdf: str, names: Sequence[str] | None, values: ArrayLike | None, base: str, flange: str
    ) -> "Joints | None":
        """From a solving function's arguments: None if none of the first three is given."""
        if not isinstance(urdf, str):
            raise CalibrationError("urdf must be the URDF's text")
        given = {
            "urdf": bool(urdf),
            "joint_names": names is not None,
            "joint_values": values is not None,
        }
        if not any(given.values()):
            return None
        if not urdf or names is None or values is None:
            missing = words.listing([name for name, is_given in given.items() if not is_given])
            raise CalibrationError(
                f"urdf, joint_names and joint_values go together; give {missing} too"
            )
        names = checks.as_texts(names, "joint_names")
        table = checks.as_rows(values, "joint_values", (len(names),))
        whole = find_chain(urdf, base, flange)
        needed, base, flange = whole.names, whole.base, whole.tip
        if not 0 < len(needed) <= MAX_JOINTS:
            raise CalibrationError(
                f"{len(needed)} joints move between '{base}' and '{flange}'; 1 to {MAX_JOINTS} must"
            )
        if missing_joints := [name for name in needed if name not in names]:
            raise CalibrationError(
                f"there are no values for {', '.join(missing_joints)}; there are for: {', '.join(names)}"
            )
        parents = read_links(urdf)[0]
        fork = next(link for link in lineage(parents, base) if link in lineage(parents, flange))
        branches = read_chain(urdf, fork, base), read_chain(urdf, fork, flange)
        columns = [names.index(name) for name in needed]
        return Joints(urdf, branches, up_in(urdf, fork), needed, table[:, columns])

    def __getitem__(self, rows: Array | slice) -> "Joints":
        return replace(self, values=self.values[rows])

    def arguments(self) -> dict[str, object]:
        """What a result keeps, so that it can be solved again."""
        return {"urdf": self.urdf, "joint_names": list(self.names), "joint_values": self.values}

    def _of(self, branch: Chain) -> Array:
        return self.values[:, [self.names.index(name) for name in branch.names]]

    def poses(self) -> Array:
        """``T_base_flange`` as the URDF has it."""
        base, flange = (branch.pose(self._of(branch)) for branch in self.branches)
        return se3.inverse(base) @ flange

    def reaching(self, T_base_flange: Array) -> "Joints":
        """The values near these that bring the flange nearest to those poses. The base stays."""
        base, flange = self.branches
        values = self.values.copy()
        columns = [self.names.index(name) for name in flange.names]
        goals = base.pose(self._of(base)) @ T_base_flange
        values[:, columns] = flange.reach(goals, self._of(flange), _NEAR_ENOUGH, _MOST_STEPS)[0]
        return replace(self, values=values)

    def check_against(self, T_base_flange: Array) -> None:
        """Raise unless these are the poses of the same two links."""
        checks.same_length(T_base_flange=T_base_flange, joint_values=self.values)
        distances, angles = se3.distance(T_base_flange, self.poses())
        if (wrong := (distances > _FARTHEST) | (angles > _WIDEST)).any():
            row, (base, flange) = int(wrong.argmax()), (branch.tip for branch in self.branches)
            raise CalibrationError(
                f"T_base_flange[{row}] is {words.mm(distances[row])} and {words.degrees(angles[row])} "
                f"from where the joints put '{flange}' in '{base}'. Check base_frame, flange_frame "
                "and the joints' units, or give the joints alone"
            )

    def edges(self, base: str, flange: str) -> list[Edge]:
        """The two branches, ending in frames of these names."""
        by_name: Mapping[str, Array] = dict(zip(self.names, self.values.T, strict=True))
        return [
            Arm("fork", name, urdf_links(branch), by_name, self.up)
            if branch.names
            else Reported("fork", name, branch.pose(self._of(branch)))
            for name, branch in zip((base, flange), self.branches, strict=True)
        ]


def up_in(urdf: str, link: str) -> Array:
    """The root's z axis in a link, with any joints above it at zero."""
    parents = read_links(urdf)[0]
    if link not in parents:
        return UP
    try:
        above = read_chain(urdf, "", link)
    except CalibrationError:  # A mobile base's floating or planar joint: it stands upright.
        return UP
    return UP @ above.pose(np.zeros(len(above.names)))[:3, :3]
