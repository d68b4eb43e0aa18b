"""What is known of the tf tree around a result, so that none of it rests on silence.

A frame that nobody has placed yet may get its parent from a driver that starts later. So a result
is attached once, to a cell that is running, and the links that it was attached to are remembered.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from calib_ros.estimation.result import Result
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.placement import Link

Tree = Mapping[str, Link]


@dataclass(frozen=True, eq=False)
class Attachment:
    """Other publishers' ``links`` above the result's frames, by child.

    With ``below_base`` the world hangs below the robot's base even if that has no parent.
    """

    links: Tree = field(default_factory=dict)
    below_base: bool = True


def frames_of(tree: Tree) -> set[str]:
    return {*tree, *(link.parent for link in tree.values())}


def result_frames(result: Result) -> set[str]:
    return {name for item in result.transforms.values() for name in (item.parent, item.child)}


def robot_frames(result: Result) -> set[str]:
    """The frames that the result hangs on: the robot's base and flange."""
    return {
        item.child if role == "base" else item.parent for role, item in result.transforms.items()
    } - {item.child for role, item in result.transforms.items() if role != "base"}


def sensor_frames(result: Result) -> set[str]:
    """Those of the result's frames that a sensor's driver names, and may give a parent."""
    frames = {name for name in result_frames(result) if "optical" in name}
    if result.kind == "imported":
        frames |= {item.child for item in result.transforms.values()}
    if result.kind == "cell":
        sensors = set(map(str, result.samples.get("sensors", ())))
        frames |= {item.child for name, item in result.transforms.items() if name in sensors}
    if result.kind in ("hand-eye", "clouds"):
        mount = result.settings.get("mount")
        if "tool" in result.transforms and mount != "eye-to-hand":
            frames.add(result.tool.child)
        if "base" in result.transforms and (mount == "eye-to-hand" or not frames):
            frames.add(result.base.parent)
    return frames


def unheard(result: Result, heard: Tree, in_use: Collection[str]) -> list[str]:
    """The frames whose drivers have given no sign of life, on tf or in a message's header."""
    known = frames_of(heard)
    return sorted((robot_frames(result) - known) | (sensor_frames(result) - known - set(in_use)))


def merged(heard: Tree, remembered: Iterable[Tree]) -> dict[str, Link]:
    """What is heard, and then each remembered link that contradicts nothing before it."""
    tree = dict(heard)
    for links in remembered:
        for child, link in links.items():
            if child not in tree and child not in lineage(_parents(tree), link.parent):
                tree[child] = link
    return tree


def links_above(result: Result, tree: Tree) -> dict[str, Link]:
    parents = _parents(tree)
    frames = {frame for name in result_frames(result) for frame in lineage(parents, name)}
    return {frame: tree[frame] for frame in sorted(frames) if frame in tree}


def still_plausible(links: Tree, heard: Tree) -> dict[str, Link]:
    """Without the static links that a running cell has dropped, though it has both their frames."""
    known = frames_of(heard)
    return {
        child: link
        for child, link in links.items()
        if link.pose is None or not {child, link.parent} <= known
    }


def _parents(tree: Tree) -> dict[str, str]:
    return {child: link.parent for child, link in tree.items()}
