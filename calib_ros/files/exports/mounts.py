"""The frames that an export holds: chosen, renamed, and moved to a driver's own link."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.estimation.words import listing
from calib_ros.geometry import checks, se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain, read_links

_DEFAULT_NAMES = ("base", "flange", "sensor", "target", "tool", "world", "part")
_TURNED = (
    "In ROS-Industrial's URDFs 'flange' is turned by 90° or 120° from 'tool0', which is the frame "
    "that controllers report."
)


@dataclass(frozen=True, eq=False)
class Mount:
    """``T_parent_child``, with the robot's side as the parent.

    ``role`` is its key in the result. It is not ``oriented`` if its rotation is a placeholder.
    """

    role: str
    parent: str
    child: str
    pose: Array
    oriented: bool


@dataclass(frozen=True, eq=False)
class Export:
    """What a format writes. ``base`` and ``flange`` are the robot's frames, as they are named now."""

    result: Result
    mounts: Sequence[Mount]
    base: str
    flange: str
    into: str = ""
    number: int = 1

    @staticmethod
    def of(result: Result, into: str, number: int) -> "Export":
        mounts = [
            Mount(role, item.parent, item.child, item.matrix, not result.transforms[role].unknown)
            for role, item in robot_side.from_robot(result).items()
        ]
        prefix, plain = robot_side.tf_prefix(result), robot_side.without_tf_prefix(result)
        base, flange = robot_side.base_frame(plain), robot_side.flange_frame(plain)
        return Export(result, mounts, prefix + base, prefix + flange, into, number)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(n for mount in self.mounts for n in (mount.parent, mount.child)))

    def link_names(self) -> dict[str, str]:
        """A URDF's name for each frame that has the robot's prefix on tf."""
        prefix = robot_side.tf_prefix(self.result)
        return {n: n.removeprefix(prefix) for n in self.names if prefix and n.startswith(prefix)}

    def renamed(self, names: Mapping[str, str]) -> "Export":
        for old, new in names.items():
            checks.one_of(old, "a frame to rename", self.names)
            if not (isinstance(new, str) and new and new.isprintable()) or new.startswith("/"):
                raise CalibrationError(f"'{old}' cannot be renamed: {new!r} is no tf frame's name")
        after = [names.get(name, name) for name in self.names]
        if twice := [name for name in after if after.count(name) > 1]:
            raise CalibrationError(f"two frames would be named '{twice[0]}'")

        def now(name: str) -> str:
            return names.get(name, name)

        mounts = [replace(m, parent=now(m.parent), child=now(m.child)) for m in self.mounts]
        return replace(self, mounts=mounts, base=now(self.base), flange=now(self.flange))

    def with_only(self, children: Sequence[str]) -> "Export":
        for child in children:
            checks.one_of(child, "a frame to export", [mount.child for mount in self.mounts])
        kept = [mount for mount in self.mounts if mount.child in children or not children]
        return replace(self, mounts=kept)

    def attached(self, link: str, driver: str) -> "Export":
        """With ``link`` in place of the frame that the ``driver``'s URDF has below it."""
        if not driver:
            raise CalibrationError(
                f"to attach at '{link}', give the driver's frames with --driver: its URDF, or a bag "
                "with its /tf_static. A guess would be off by the lens's place in the housing"
            )
        parents = read_links(driver, "the driver's URDF")[0]
        below = [mount for mount in self.mounts if link in lineage(parents, mount.child)]
        if not below:
            raise CalibrationError(
                f"the driver has none of {_quoted([mount.child for mount in self.mounts])} below "
                f"'{link}'. Its frames are {_quoted(sorted({*parents, *parents.values()}), 40)}. "
                "Give the sensor the name of its optical frame, with --rename"
            )
        if len(below) > 1:
            raise CalibrationError(
                f"{_quoted([mount.child for mount in below])} all hang below '{link}', which can "
                "have only one place: choose one with --only"
            )
        (mount,) = below
        chain = read_chain(driver, link, mount.child, "the driver's URDF")
        if chain.names or link in lineage(parents, mount.parent):
            raise CalibrationError(
                f"'{link}' must be a part of the sensor: fixed to '{mount.child}', and not above "
                f"'{mount.parent}'"
            )
        if not mount.oriented:
            raise CalibrationError(
                f"the rotation of '{mount.child}' was not measured, so '{link}' cannot be placed"
            )
        T_link_child = chain.pose(np.empty(0))
        housing = replace(mount, child=link, pose=mount.pose @ se3.inverse(T_link_child))
        return replace(self, mounts=[housing if item is mount else item for item in self.mounts])

    def doubts_of_names(self, named: Collection[str], for_controller: bool) -> list[str]:
        """Of names that nobody seems to have chosen. ``named`` are those that were renamed."""
        urdf = robot_side.urdf_in_force(self.result)
        links = read_links(urdf)[0] if urdf else {}
        chosen = {*named, *links, *links.values()}
        if for_controller:  # It has no names, but it has its own flange.
            has_tool = any(mount.parent == self.flange == "flange" for mount in self.mounts)
            if has_tool and {"flange", "tool0"} <= set(links):
                return [f"{_TURNED} This tool is in 'flange': solve again in 'tool0'."]
            if has_tool and "flange" not in chosen:
                return [
                    f"{_TURNED} 'flange' is a default name here: check that the poses were of 'tool0'."
                ]
            return []
        defaulted = [name for name in self.names if name in _DEFAULT_NAMES and name not in chosen]
        if not defaulted:
            return []
        advice = (
            f"Default names, which may not be your robot's frames: {_quoted(defaulted)}. Change or "
            "confirm each with --rename OLD=NEW."
        )
        return [f"{advice} {_TURNED}" if "flange" in defaulted else advice]


def _quoted(names: Sequence[str], most: int = 12) -> str:
    return listing([f"'{name}'" for name in names], most)
