"""Where the flange was at a given instant, from joint states or from tf."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from calib_ros.geometry.chain import Chain
from calib_ros.geometry.checks import LARGEST_NUMBER
from calib_ros.geometry.frame_tree import Frames
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND, Timeline, Unavailable

_MOST_GROUPS = 64
JOINT_LAG = 3 * SECOND // 10  # By which joint states may trail the poses on tf.


@dataclass(frozen=True, eq=False)
class RobotState:
    T_base_flange: Array
    joints: Mapping[str, float] = field(default_factory=dict)


class Robot(Protocol):
    """Both methods raise ``Unavailable``, with the cause."""

    def newest(self) -> int:
        """The last stamp at which the pose is known."""

    def at(self, stamp: int) -> RobotState: ...


@dataclass(frozen=True)
class TfRobot:
    """The joints of its ``arm`` come with a pose where they are known."""

    frames: Frames
    base_frame: str
    flange_frame: str
    arm: "JointRobot | None" = None

    def newest(self) -> int:
        stamp = self.frames.newest(self.base_frame, self.flange_frame)
        if stamp == 0:
            raise Unavailable(
                f"nothing moves between '{self.base_frame}' and '{self.flange_frame}' on tf: "
                "are these the robot's base and flange?"
            )
        return stamp

    def at(self, stamp: int) -> RobotState:
        pose = self.frames.lookup(self.base_frame, self.flange_frame, stamp)[0]
        return RobotState(pose, self.joints_at(stamp, JOINT_LAG))

    def joints_at(self, stamp: int, lag: int = 0) -> dict[str, float]:
        """Nothing if they are not known then, nor up to ``lag`` before."""
        with suppress(Unavailable):
            if self.arm and stamp - lag <= (newest := self.arm.newest()):
                return self.arm.joints_at(min(stamp, newest))
        return {}


class JointRobot:
    """Forward kinematics of joint states, which may come in several messages and any order."""

    def __init__(self, topic: str, chain: Chain | str) -> None:
        """Until there is a chain, ``chain`` is the reason why there is none."""
        self.chain = chain
        self._topic = topic
        self._unknown: set[str] = set()
        self._groups: dict[tuple[str, ...], Timeline[Sequence[float]]] = {}

    def add(self, stamp: int, names: Sequence[str], positions: Sequence[float]) -> None:
        if len(names) != len(positions):
            return
        if not math.hypot(*positions) < LARGEST_NUMBER:
            # joint_state_broadcaster sends NaN for a joint that has no position interface.
            known = {n: p for n, p in zip(names, positions, strict=True) if abs(p) < LARGEST_NUMBER}
            self._unknown = set(names) - set(known)
            if isinstance(self.chain, Chain) and self._unknown.intersection(self.chain.names):
                return
            names, positions = list(known), list(known.values())
        key = tuple(names)
        if key not in self._groups:
            if len(self._groups) >= _MOST_GROUPS:
                del self._groups[min(self._groups, key=lambda group: self._groups[group].newest)]
            self._groups[key] = Timeline(self._topic)
        self._groups[key].add(stamp, positions)

    def newest(self) -> int:
        return min(self._groups[group].newest for group in self._sources()[1])

    def at(self, stamp: int) -> RobotState:
        joints = self.joints_at(stamp)
        assert isinstance(self.chain, Chain)
        return RobotState(self.chain.pose(self.chain.values(joints)), joints)

    def joints_at(self, stamp: int) -> dict[str, float]:
        chain, groups = self._sources()
        turning = {joint.source for joint in chain.joints if joint.kind == "revolute"}
        joints = {}
        for group in groups:
            before, after, fraction = self._groups[group].around(stamp)
            for name, start, end in zip(group, before, after, strict=True):
                # A continuous joint may wrap around between two messages.
                change = math.remainder(end - start, 2 * np.pi) if name in turning else end - start
                joints[name] = start + fraction * change
        return {name: joints[name] for name in chain.names}

    def _sources(self) -> tuple[Chain, list[tuple[str, ...]]]:
        """The chain, and the freshest groups of names that cover it, the freshest last."""
        if isinstance(self.chain, str):
            raise Unavailable(self.chain)
        missing, sources = set(self.chain.names), []
        for group in sorted(self._groups, key=lambda group: -self._groups[group].newest):
            if missing.intersection(group):
                missing.difference_update(group)
                sources.append(group)
        if unknown := missing & self._unknown:
            raise Unavailable(f"{self._topic} has NaN for {', '.join(sorted(unknown))}")
        if not self._groups:
            raise Unavailable(f"no joint positions have arrived on {self._topic}")
        if missing:
            present = sorted({name for group in self._groups for name in group})
            raise Unavailable(
                f"{self._topic} lacks {', '.join(sorted(missing))}; it has {', '.join(present)}"
            )
        if not sources:
            raise Unavailable(f"no joint moves between '{self.chain.base}' and '{self.chain.tip}'")
        return self.chain, sources[::-1]
