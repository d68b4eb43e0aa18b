"""Where any frame of a result is in the robot's base, for given poses or joint values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result, Transform
from calib_ros.geometry import checks
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain, read_links


@dataclass(frozen=True, eq=False)
class Step:
    """A frame's ``pose`` in its ``parent``, (4, 4) or (n, 4, 4), and where that is from."""

    parent: str
    pose: Array
    calibrated: Transform | None = None
    chain: Chain | None = None

    @property
    def moves(self) -> bool:
        """Whether it is a robot's reported pose, or has joints."""
        return self.calibrated is None and (self.chain is None or bool(self.chain.names))


@dataclass(frozen=True, eq=False)
class Placing:
    """``flanges`` has each reporting arm's poses in its own base, and ``joints`` values, by name."""

    result: Result
    flanges: Mapping[str, Array]
    joints: Mapping[str, Array]

    @cached_property
    def base(self) -> str:
        return robot_side.base_frame(self.result)

    @cached_property
    def _mounts(self) -> dict[str, Transform]:
        """The calibrated frames, and those of a cell that were given whole."""
        settings = self.result.settings
        mounts = {item.child: item for item in robot_side.from_robot(self.result).values()}
        for name, vector in settings.get("known", {}).items():
            if not isinstance(vector, Mapping):
                pose = checks.pose_from_vector(vector, name)
                mounts[name] = Transform(
                    self._meant(settings["on"][name]), name, pose, np.zeros((6, 6))
                )
        return mounts

    @cached_property
    def _links(self) -> dict[str, str]:
        urdf = robot_side.urdf_in_force(self.result)
        return read_links(urdf)[0] if urdf else {}

    def _meant(self, name: str) -> str:
        """A cell's description may say 'base' and 'flange' for frames of other names."""
        aliases = {"base": self.base, "flange": robot_side.flange_frame(self.result)}
        return name if name in self._links else aliases.get(name, name)

    def at(self, rows: Array | int) -> "Placing":
        flanges, joints = (
            {name: values[rows] for name, values in each.items()}
            for each in (self.flanges, self.joints)
        )
        return replace(self, flanges=flanges, joints=joints)

    def way(self, frame: str) -> list[Step]:
        """The steps from the base to the frame."""
        steps: list[Step] = []
        while frame != self.base:
            steps.insert(0, self._step(frame))
            frame = steps[0].parent
            if any(step.parent == frame for step in steps[1:]):
                raise CalibrationError(f"'{frame}' does not hang on the base, but on itself")
        return steps

    def pose(self, frame: str) -> Array:
        """(4, 4) if the frame stands still, and else one pose for each row."""
        pose = np.eye(4)
        for step in self.way(frame):
            pose = pose @ step.pose
        return pose

    def _step(self, frame: str) -> Step:
        if frame in self._mounts:
            mount = self._mounts[frame]
            return Step(mount.parent, mount.matrix, calibrated=mount)
        if frame in self.flanges:
            foot = self.result.settings.get("arms", {}).get(frame)
            return Step(self._meant(foot) if foot else self.base, self.flanges[frame])
        if frame not in {*self._links, *self._links.values()}:
            raise CalibrationError(
                f"where '{frame}' is was not given: give its pose, T_base_flange"
            )
        # A link that was found anew carries those below it, wherever the URDF has it.
        held = (
            link
            for link in lineage(self._links, frame)
            if link in self._mounts or link in self.flanges
        )
        chain = read_chain(robot_side.urdf_in_force(self.result), next(held, self.base), frame)
        if missing := [name for name in chain.names if name not in self.joints]:
            raise CalibrationError(
                f"'{frame}' moves with {', '.join(missing)}: give the joints, or T_base_flange"
            )
        values = np.transpose([self.joints[name] for name in chain.names])
        return Step(chain.base, chain.pose(values), chain=chain)
