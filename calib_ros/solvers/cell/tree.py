"""The cell's tree of frames as a user describes it: what is unknown, and what carries it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import checks, se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain, read_links
from calib_ros.model.joints import Joints

MAX_FRAMES = 64
MAX_ARMS = 8
_MOST_LISTED = 80
_LONGEST_NAME = 255


@dataclass(frozen=True, eq=False)
class Carrier:
    """A known edge. ``poses`` has a row for each sample if it ``moves``, and else a single one.

    A row is NaN where an arm did not report. ``joints`` are those between the two frames.
    """

    parent: str
    poses: Array
    moves: bool = True
    joints: Joints | None = None

    def at(self, rows: Array) -> Array:
        return self.poses[rows] if self.moves else np.broadcast_to(self.poses, (len(rows), 4, 4))


@dataclass(frozen=True, eq=False)
class Tree:
    """``mounts`` has each unknown frame's parent, and ``carriers`` each other frame's edge.

    ``positions`` has the coordinates (3,) that were supplied for a mount, with NaN for the others.
    ``flange`` is the frame that would carry a tool, if any robot moves.
    """

    mounts: Mapping[str, str]
    carriers: Mapping[str, Carrier]
    positions: Mapping[str, Array]
    flange: str
    motion: "Motion"

    @property
    def parents(self) -> dict[str, str]:
        return {**{name: item.parent for name, item in self.carriers.items()}, **self.mounts}


@dataclass(frozen=True)
class Description:
    """The arguments of ``calibrate_cell`` that describe the tree, checked."""

    on: Mapping[str, str]
    known: Mapping[str, Any]
    arms: Mapping[str, str]
    base_frame: str
    flange_frame: str

    @staticmethod
    def of(
        on: object, known: object, arms: object, base_frame: str, flange_frame: str
    ) -> "Description":
        checks.frame_names({"base_frame": base_frame, "flange_frame": flange_frame})
        parents, bases = _names_by_name(on, "on"), _names_by_name(arms, "arms")
        if len(parents) > MAX_FRAMES:
            raise CalibrationError(f"on has {len(parents)} frames; the limit is {MAX_FRAMES}")
        if len(bases) >= MAX_ARMS:
            raise CalibrationError(f"there are {len(bases) + 1} arms; the limit is {MAX_ARMS}")
        given = {}
        for name, value in by_name(known, "known").items():
            if name not in parents:
                raise no_such_frame(f"known names '{name}', which is not in on", parents)
            given[name] = _known(value, f"known['{name}']")
        return Description(parents, given, bases, base_frame, flange_frame)


def by_name(value: object, name: str) -> dict[str, Any]:
    """A mapping whose keys are frames' names. None is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise CalibrationError(f"{name} must be a mapping by frames' names")
    return {frame_name(key, name): item for key, item in value.items()}


def frame_name(value: object, where: str) -> str:
    if not (isinstance(value, str) and value.isprintable() and 0 < len(value) <= _LONGEST_NAME):
        raise CalibrationError(f"{where} needs a frame's name, not {repr(value)[:80]}")
    return str(value)


def _names_by_name(value: object, name: str) -> dict[str, str]:
    return {key: frame_name(item, f"{name}['{key}']") for key, item in by_name(value, name).items()}


def _known(value: Any, name: str) -> list[float] | dict[str, float]:
    """A whole pose as seven numbers, or some of x, y and z."""
    if isinstance(value, Mapping):
        return {
            checks.one_of(axis, f"an axis of {name}", ("x", "y", "z")): checks.as_number(size, name)
            for axis, size in value.items()
        }
    numbers = checks.as_numbers(value, name)
    if numbers.ndim == 1:
        checks.pose_from_vector(numbers, name)
        return numbers.tolist()
    return se3.to_vector(checks.as_poses([numbers], name)[0]).tolist()


def no_such_frame(problem: str, frames: Collection[str], advice: str = "") -> CalibrationError:
    names = words.listing(sorted(frames), _MOST_LISTED) or "none"
    return CalibrationError(f"{problem}; the frames are: {names}{advice}")


@dataclass(frozen=True, eq=False)
class Motion:
    """What the robots reported: poses by their flanges' names, and a URDF's joints."""

    poses: Mapping[str, Array]
    urdf: str
    joint_names: Sequence[str]
    joint_values: Array

    @staticmethod
    def of(
        T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None,
        urdf: str,
        joint_names: Sequence[str] | None,
        joint_values: ArrayLike | None,
        flange_frame: str,
    ) -> "Motion":
        if isinstance(T_base_flange, Mapping):
            poses = {
                name: _reported(each, f"T_base_flange['{name}']")
                for name, each in by_name(T_base_flange, "T_base_flange").items()
            }
        elif T_base_flange is None:
            poses = {}
        else:
            poses = {flange_frame: checks.as_poses(T_base_flange, "T_base_flange")}
        if not isinstance(urdf, str):
            raise CalibrationError("urdf must be the URDF's text")
        if not urdf and joint_names is None and joint_values is None:
            return Motion(poses, "", [], np.empty((0, 0)))
        if not urdf or joint_names is None or joint_values is None:
            raise CalibrationError("urdf, joint_names and joint_values go together: give all three")
        names = checks.as_texts(joint_names, "joint_names")
        values = checks.as_rows(joint_values, "joint_values", (len(names),))
        return Motion(poses, urdf, names, values)

    def check_length(self, readings: Collection[object]) -> None:
        joints = {"joint_values": self.joint_values} if self.urdf else {}
        for poses in self.poses.values():
            checks.same_length(T_base_flange=poses, readings=readings)
        checks.same_length(**joints, readings=readings)

    def joints(self, base: str, flange: str) -> Joints:
        found = Joints.of(self.urdf, self.joint_names, self.joint_values, base, flange)
        assert found is not None
        return found

    def arguments(self, flange_frame: str) -> dict[str, Any]:
        """What a result keeps, so that it can be solved again."""
        is_lone = list(self.poses) == [flange_frame] and np.isfinite(self.poses[flange_frame]).all()
        poses = self.poses[flange_frame] if is_lone else dict(self.poses) or None
        joints = {
            "urdf": self.urdf,
            "joint_names": list(self.joint_names),
            "joint_values": self.joint_values,
        }
        return {"T_base_flange": poses, **(joints if self.urdf else {})}


def _reported(values: ArrayLike, name: str) -> Array:
    """One of several arms need not report where it carries nothing that was read."""
    numbers = checks.as_numbers(values, name)
    if numbers.shape[1:] != (4, 4):
        return checks.as_poses(numbers, name)
    silent = np.isnan(numbers[:, :3, 3:]).all(axis=1, keepdims=True)
    return np.where(silent, np.nan, checks.as_poses(np.where(silent, np.eye(4), numbers), name))


def grow_tree(description: Description, motion: Motion, seen: Collection[str]) -> Tree:
    """The tree that holds the described frames and those that are ``seen`` in the samples."""
    links = read_links(motion.urdf)[0] if motion.urdf else {}
    in_urdf, base = {*links, *links.values()}, description.base_frame
    if links and base not in in_urdf:
        if base != "base":
            raise no_such_frame(f"base_frame '{base}' is no link of the URDF", in_urdf)
        base = lineage(links, next(iter(links)))[-1]

    bases = {description.flange_frame: base, **description.arms}
    for flange in (*motion.poses, *description.arms):
        if flange not in bases or flange not in motion.poses:
            lacking = "no base in arms" if flange in motion.poses else "no poses in T_base_flange"
            raise CalibrationError(f"the arm that ends in '{flange}' has {lacking}")
    frames = {base, *description.on, *in_urdf, *motion.poses}
    aliases = {"base": base, "flange": description.flange_frame}

    def resolved(parent: str, whose: str) -> str:
        name = parent if parent in frames else aliases.get(parent, parent)
        if name not in frames:
            raise no_such_frame(f"'{whose}' is to be on '{parent}', which is no frame", frames)
        return name

    on = {name: resolved(parent, name) for name, parent in description.on.items()}
    arms = {flange: resolved(bases[flange], flange) for flange in motion.poses}
    for name in on:
        if name in arms or name in (base, "base"):
            what = "an arm's flange" if name in arms else "the robot's base"
            raise CalibrationError(f"'{name}' is {what}, and cannot be put on another frame")
    for name in sorted(set(seen) - frames):
        advice = f". Say what carries it, as in --on {name}=base or --on {name}=flange"
        raise no_such_frame(f"the samples name '{name}', which is on nothing", frames, advice)

    # A link that is put on another frame leaves its place in the URDF.
    links = {child: parent for child, parent in links.items() if child not in on}
    wanted = {*on, *on.values(), *seen, *arms, *arms.values()} & in_urdf
    carriers = _branches(motion, links, wanted)
    for flange, poses in motion.poses.items():
        if flange in in_urdf:
            carriers[flange] = _as_reported(motion, carriers, arms[flange], flange)
        else:
            carriers[flange] = Carrier(arms[flange], poses)

    positions = {}
    for name, given in description.known.items():
        if isinstance(given, Mapping):
            positions[name] = np.array([given.get(axis, np.nan) for axis in "xyz"])
        else:
            carriers[name] = Carrier(on.pop(name), se3.from_vector([given]), moves=False)
    tree = Tree(on, carriers, positions, description.flange_frame, motion)
    _check_whole(tree)
    return replace(tree, flange=_tool_carrier(tree))


def _tool_carrier(tree: Tree) -> str:
    """The flange that was named, or else the link that the most joints move."""
    moving, parents = (
        {name: item for name, item in tree.carriers.items() if item.moves},
        tree.parents,
    )

    def joints_above(name: str) -> int:
        chain = [moving[frame] for frame in lineage(parents, name) if frame in moving]
        return sum(len(item.joints.names) if item.joints else 1 for item in chain)

    if tree.flange in tree.carriers and joints_above(tree.flange):
        return tree.flange
    return max(moving, key=joints_above, default="")


def _branches(motion: Motion, links: Mapping[str, str], wanted: set[str]) -> dict[str, Carrier]:
    """The URDF, cut at the wanted links and where the ways to them part: each joint counts once.

    What lies above all of them does not matter, and needs no values.
    """
    used = {frame for link in wanted for frame in lineage(links, link)}
    children = Counter(links[frame] for frame in used if frame in links)
    cuts = wanted | {frame for frame in used if children[frame] > 1}
    carriers = {}
    for child in sorted(cuts):
        parent = next((frame for frame in lineage(links, child)[1:] if frame in cuts), None)
        if parent is None:
            continue
        chain = read_chain(motion.urdf, parent, child)
        if chain.names:
            joints = motion.joints(parent, child)
            carriers[child] = Carrier(parent, joints.poses(), joints=joints)
        else:
            carriers[child] = Carrier(parent, chain.pose(np.empty((1, 0))), moves=False)
    return carriers


def _as_reported(
    motion: Motion, carriers: Mapping[str, Carrier], base: str, flange: str
) -> Carrier:
    """A link whose poses are given too. A controller knows a little more than the URDF."""
    joints, poses = motion.joints(base, flange), motion.poses[flange]
    poses = np.where(np.isnan(poses), joints.poses(), poses)
    joints.check_against(poses)
    if flange not in carriers or not carriers[flange].moves:
        return carriers.get(flange) or Carrier(base, poses)
    drawn = carriers[flange]
    return replace(drawn, poses=drawn.poses @ se3.inverse(joints.poses()) @ poses)


def _check_whole(tree: Tree) -> None:
    parents = tree.parents
    root = lineage(parents, next(iter(parents), ""))[-1]
    for name in parents:
        frames = lineage(parents, name)
        if frames[-1] in parents:
            ring = frames[frames.index(parents[frames[-1]]) :]
            on_each_other = " on ".join(f"'{frame}'" for frame in (*ring, ring[0]))
            raise CalibrationError(f"the frames form a ring: {on_each_other}")
        if frames[-1] != root:
            raise CalibrationError(
                f"nothing joins '{frames[-1]}' and '{root}': say which is on the other"
            )
    if not tree.mounts:
        raise CalibrationError(
            "there is no frame to find: say what carries each sensor and target, as in "
            "--on camera=flange --on board=base"
        )
