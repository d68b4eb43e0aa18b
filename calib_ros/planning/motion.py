"""Which joint poses to drive through, and how fast. Nothing here knows of obstacles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.planning.suggest import Advisor, Bounds

MOST_POSES = 500
ALONG_THE_WAY = np.linspace(0, 1, 61)[:, None]  # The shares of a move at which it is checked.
_STEPS = np.linspace(0, 1, 21)  # Those of its time at which a trajectory has a point.
_ROOM = 0.98  # Of the bounds.
_PEAK = 1.5  # Of a smooth step's speed, over its mean.
_SPARE_TIME, _SHORTEST = 1.02, 0.2  # For a peak between the points; and in seconds.
_TCF_ROOM = 0.95  # Of max_angle.
# Before TOOL is known, the flange may only tilt this far without losing the target.
_BLIND_TURNS, _BLIND_SHIFT = np.radians([12.0, 12.0, 35.0]), 0.03
_TCF_SHIFT, _TCF_BLIND_TURN, _TCF_TURN = 0.008, np.radians(4.0), np.radians(55.0)


@dataclass(frozen=True)
class Speeds:
    """Caps on the flange, in m/s, and on every joint, in rad/s or m/s."""

    max_speed: float = 0.1
    max_joint_speed: float = 0.4


@dataclass(frozen=True, eq=False)
class Planner:
    """Moves are straight lines in joint space, which must stay within the bounds all the way."""

    chain: Chain
    start: Array
    bounds: Bounds

    def objection(self, first: Array, second: Array) -> str:
        """Why the move between two joint poses may not be made, if it may not."""
        lower, upper = self.chain.limits.T
        within = (second >= lower) & (second <= upper)
        if beyond := [self.chain.names[index] for index in np.flatnonzero(~within)]:
            return f"it is beyond the limits of {words.listing(beyond)}"
        if abs(second - first).max() > np.pi:
            return "a joint would turn by more than 180° to reach it"
        poses = self.chain.pose(first + ALONG_THE_WAY * (second - first))
        if not self.bounds.hold(poses, self.chain.pose(self.start)).all():
            distance, angle = np.max(se3.distance(poses, self.chain.pose(self.start)), axis=1)
            return (
                f"on the way the flange would be {words.mm(distance)} and {words.degrees(angle)} "
                "from its start, where max_distance and max_angle allow "
                f"{words.mm(self.bounds.max_distance)} and {words.degrees(self.bounds.max_angle)}"
            )
        return ""

    def checked(self, poses: Sequence[Array]) -> list[Array]:
        """The poses, if every move from the start through them and back may be made."""
        if not 0 < len(poses) <= MOST_POSES:
            raise CalibrationError(
                f"a motion needs 1 to {MOST_POSES} poses within the bounds, and there are "
                f"{len(poses)}"
            )
        way = [self.start, *poses, self.start]
        for index in range(len(poses) + 1):
            if cause := self.objection(way[index], way[index + 1]):
                which = f"pose {index} (counted from 0)" if index < len(poses) else "the way back"
                raise CalibrationError(f"nothing has moved: {which} is refused, since {cause}")
        return list(poses)

    def _feasible(self, values: Array, count: int, after: Array | None) -> list[Array]:
        """The first ``count`` of these poses that can be driven to in turn."""
        way = [self.start if after is None or self.objection(self.start, after) else after]
        for pose in values:
            if len(way) <= count and not (
                self.objection(way[-1], pose) or self.objection(pose, self.start)
            ):
                way.append(pose)
        return way[1:]

    def generated(
        self, count: int, advisor: Advisor | None, after: Array | None = None
    ) -> list[Array]:
        """The most telling poses if there is an advisor, and else a cautious pattern.

        So that the whole run can be driven again, they can also follow the pose ``after``, and
        leave room for a start that differs a little.
        """
        distance, angle = _ROOM * self.bounds.max_distance, _ROOM * self.bounds.max_angle
        inner = replace(self, bounds=Bounds(distance, angle))
        start = self.chain.pose(self.start)
        goals = advisor.candidates(start) if advisor else start @ self._blind_moves(4 * count)
        goals = goals[inner.bounds.hold(goals, start)]
        values, reached = self.chain.reach(goals, self.start)
        values = values[reached]
        if advisor and len(values):
            values = values[advisor.rank(goals[reached], 3 * count)[0]]
        return self.checked(inner._feasible(values, count, after))

    def _blind_moves(self, count: int) -> Array:
        """Small moves in the flange, each turned by half to all of its limit about every axis."""
        draws = np.random.RandomState(0).uniform(-1, 1, (count, 6))
        shares = np.sign(draws[:, :3]) * (1 + abs(draws[:, :3])) / 2
        turns = shares * np.minimum(_BLIND_TURNS, self.bounds.max_angle / 2)
        shifts = draws[:, 3:] * min(_BLIND_SHIFT, self.bounds.max_distance / 2)
        return se3.pose(se3.exp(turns), shifts)

    def tcf(self, count: int, position: Array | None) -> list[Array]:
        """Wang and Red's start, shift and turn, repeated. The shifts go along x and y in turn.

        The turn is small, to keep the dot in view, unless the tool's ``position`` is known.
        """
        pivot = se3.pose(None, np.zeros(3) if position is None else position * (1, 1, 0))
        angle = (
            _TCF_BLIND_TURN
            if position is None
            else min(_TCF_TURN, _TCF_ROOM * self.bounds.max_angle)
        )
        moves = []
        for repeat in range(math.ceil(count / 3)):
            turn = pivot @ se3.pose(se3.exp([0, 0, angle * (-1) ** repeat])) @ se3.inverse(pivot)
            moves += [np.eye(4), se3.pose(None, _TCF_SHIFT * np.eye(3)[repeat % 2]), turn]
        values, reached = self.chain.reach(
            self.chain.pose(self.start) @ np.reshape(moves, (-1, 4, 4)), self.start
        )
        if not reached.all():
            raise CalibrationError(
                "nothing has moved: the arm cannot shift across its flange and turn about it "
                "from here"
            )
        return self.checked(list(values))


def trajectory(
    chain: Chain, first: Array, second: Array, speeds: Speeds
) -> tuple[Array, Array, Array]:
    """Times (k,), positions and velocities (k, dof) of a smooth move within the speed caps."""
    travel, shares = second - first, _STEPS**2 * (3 - 2 * _STEPS)
    positions = first + shares[:, None] * travel
    flange = se3.norm(chain.jacobian(positions)[1][:, :3] @ travel).max()
    joints = (abs(travel) / np.minimum(speeds.max_joint_speed, chain.top_speeds)).max()
    duration = max(
        _SPARE_TIME * _PEAK * max(float(flange) / speeds.max_speed, float(joints)), _SHORTEST
    )
    return duration * _STEPS, positions, (6 * _STEPS * (1 - _STEPS) / duration)[:, None] * travel
