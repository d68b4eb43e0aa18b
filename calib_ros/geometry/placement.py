"""Where a calibrated transform goes in a tf tree, given that a frame has only one parent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf_edit import origin_element


@dataclass(frozen=True, eq=False)
class Link:
    """A frame's parent, and ``T_parent_child`` if it is static."""

    parent: str
    pose: Array | None


@dataclass(frozen=True, eq=False)
class Placement:
    """The static transform to publish, and why that one."""

    parent: str
    child: str
    pose: Array
    reason: str

    def __str__(self) -> str:
        return f"{self.parent} -> {self.child}, {self.reason}"

    def same(self, other: "Placement") -> bool:
        frames = (self.parent, self.child) == (other.parent, other.child)
        return frames and np.array_equal(self.pose, other.pose)


def place(
    tree: Mapping[str, Link], anchor: str, frame: str, T_anchor_frame: Array, *, above: bool
) -> Placement:
    """Put ``frame`` at ``T_anchor_frame`` without giving any frame of ``tree`` a second parent.

    ``anchor`` is the robot's side. With ``above`` the frame would rather be the anchor's parent,
    as the world is the base's.
    """
    parents = {child: link.parent for child, link in tree.items()}
    *ancestry, root = lineage(parents, frame)
    connected = root == lineage(parents, anchor)[-1]
    T_root_frame = _fixed_pose(tree, ancestry)

    if not connected and above and anchor not in parents:
        return Placement(frame, anchor, se3.inverse(T_anchor_frame), "as calibrated")
    if not connected and T_root_frame is not None:
        reason = f"since '{anchor}' has a parent already" if above else "as calibrated"
        if root != frame:
            reason = f"since '{frame}' hangs below '{root}' already"
        return Placement(anchor, root, T_anchor_frame @ se3.inverse(T_root_frame), reason)

    name = f"{frame}_calibrated"
    while name in parents or name in parents.values():
        name += "_2"
    reason = f"under a new name, since '{frame}' is placed by another publisher already"
    origin = _mount_origin(tree, anchor, ancestry, T_anchor_frame)
    return Placement(anchor, name, T_anchor_frame, reason + origin)


def _fixed_pose(tree: Mapping[str, Link], ancestry: list[str]) -> Array | None:
    """The first frame's pose in the last one's parent, if no link between them moves."""
    pose = np.eye(4)
    for child in ancestry:
        link = tree[child].pose
        if link is None:
            return None
        pose = link @ pose
    return pose


def _mount_origin(
    tree: Mapping[str, Link], anchor: str, ancestry: list[str], T_anchor_frame: Array
) -> str:
    """The URDF origin that would correct a nominal mount, if the tree has one."""
    above_anchor = lineage({child: link.parent for child, link in tree.items()}, anchor)
    branch = [child for child in ancestry if child not in above_anchor]
    if not branch or tree[branch[-1]].parent not in above_anchor:
        return ""
    mount, fork = branch[-1], tree[branch[-1]].parent
    T_fork_anchor = _fixed_pose(tree, above_anchor[: above_anchor.index(fork)])
    T_mount_frame = _fixed_pose(tree, branch[:-1])
    if T_fork_anchor is None or T_mount_frame is None or tree[mount].pose is None:
        return ""
    origin = T_fork_anchor @ T_anchor_frame @ se3.inverse(T_mount_frame)
    return (
        f". To correct the URDF, give the joint from '{fork}' to '{mount}' {origin_element(origin)}"
    )
