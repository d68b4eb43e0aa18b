"""A tree of frames over time, as tf keeps one."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Protocol

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.checks import LARGEST_NUMBER
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Timeline, Unavailable

_UNIT_TOLERANCE = 0.02  # Of a quaternion's squared length.


class Frames(Protocol):
    """Anything that answers tf's one question."""

    @property
    def parents(self) -> Mapping[str, str]:
        """Each frame's parent, as it was last given."""

    def newest(self, parent: str, child: str) -> int:
        """The stamp that ``lookup`` would give without one."""

    def lookup(self, parent: str, child: str, stamp: int | None = None) -> tuple[Array, int]:
        """``T_parent_child`` at the stamp, or at the newest one that it is known for.

        Also returns that stamp, which is 0 for the newest of a path that is all static.
        Raises ``Unavailable``.
        """


def lineage(parents: Mapping[str, str], frame: str) -> list[str]:
    """The frame, its parent, and so on up to the root or until a loop would close."""
    frames = [frame]
    while frames[-1] in parents and parents[frames[-1]] not in frames:
        frames.append(parents[frames[-1]])
    return frames


def route(parents: Mapping[str, str], start: str, end: str) -> tuple[list[str], list[str]]:
    """The child frames of the links that lead up from ``start``, and then down to ``end``."""
    known = {*parents, *parents.values()}
    for frame in (start, end):
        if frame not in known:
            raise Unavailable(
                f"there is no frame '{frame}'; the frames are: {', '.join(sorted(known)) or 'none'}"
            )
    up, down = lineage(parents, start), lineage(parents, end)
    if up[-1] != down[-1]:
        raise Unavailable(
            f"'{start}' and '{end}' are not connected: their roots are '{up[-1]}' and '{down[-1]}'"
        )
    return [f for f in up if f not in down], [f for f in reversed(down) if f not in up]


def prefixes(names: Collection[str], frames: Collection[str]) -> list[str]:
    """Each prefix, the empty one too, behind which all the ``names`` are among the ``frames``."""
    if not names:
        return []
    first = min(names)
    found = {frame.removesuffix(first) for frame in frames if frame.endswith(first)}
    return sorted(
        prefix
        for prefix in found
        if not prefix[-1:].isalpha() and all(prefix + name in frames for name in names)
    )


class FrameTree:
    """Each frame's parent, and its pose there as x, y, z, qx, qy, qz, qw."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._static: dict[str, Sequence[float]] = {}
        self._moving: dict[str, Timeline[Sequence[float]]] = {}

    def set(self, parent: str, child: str, vector: Sequence[float], stamp: int | None) -> None:
        """Record one transform; without a stamp it is static."""
        if stamp is None:
            self._static[child] = vector
            self._moving.pop(child, None)
        else:
            if child not in self._moving or self.parents[child] != parent:
                self._moving[child] = Timeline(f"the transform from '{parent}' to '{child}'")
                self._static.pop(child, None)
            self._moving[child].add(stamp, vector)
        self.parents[child] = parent

    def newest(self, parent: str, child: str) -> int:
        """See ``Frames.newest``."""
        up, down = route(self.parents, parent, child)
        return min(
            (self._moving[frame].newest for frame in up + down if frame in self._moving), default=0
        )

    def lookup(self, parent: str, child: str, stamp: int | None = None) -> tuple[Array, int]:
        """See ``Frames.lookup``."""
        up, down = route(self.parents, parent, child)
        stamp = self.newest(parent, child) if stamp is None else stamp
        links = [
            self._moving[f].around(stamp)
            if f in self._moving
            else (self._static[f], self._static[f], 0.0)
            for f in up + down
        ]
        if not links:
            return np.eye(4), stamp
        before, after, fractions = zip(*links, strict=True)
        poses = se3.from_vector(before)
        if before != after:
            poses = se3.interpolate(poses, se3.from_vector(after), np.array(fractions)[:, None])
        if up:
            poses[: len(up)] = se3.inverse(poses[: len(up)])
        return reduce(np.matmul, poses), stamp


def is_sound(parent: str, child: str, vector: Sequence[float]) -> bool:
    """Whether tf would accept this transform."""
    return bool(parent and child) and parent != child and is_pose_vector(vector)


def is_pose_vector(vector: Sequence[float]) -> bool:
    """Whether x, y, z, qx, qy, qz, qw are finite, with a unit quaternion. Quick, for each message."""
    x, y, z, qx, qy, qz, qw = vector
    is_unit = abs(qx * qx + qy * qy + qz * qz + qw * qw - 1) < _UNIT_TOLERANCE
    return is_unit and x * x + y * y + z * z < LARGEST_NUMBER**2
