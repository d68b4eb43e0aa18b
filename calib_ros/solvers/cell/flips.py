"""Flipped poses. A small flat target looks nearly the same with its tilt mirrored about the line of sight.

A few flipped readings are gross errors like any other. Where most of a frame's are flipped, they would
outvote the rest. But each is mirrored about its own line of sight, so seen from different sides only
the true orientation explains them all. Seen from one side nothing tells, and the ± allows for that.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.sightings import POSE
from calib_ros.solvers.cell.start import Unknowns, agreed

_FAR_BETTER = 3.0  # The factor by which a flipped reading's mirror image must fit better.
_LEAST_FLIP = np.radians(3.0)  # Less is noise, whichever tilt fits better.
_MANY = 0.25  # The share of a frame's rows from which flips may have misled the start.
# A detector's second pose is the mirror image only roughly. So the lines of sight must spread by the
# first of these to tell the two apart in one view's worth, and by the second however many there are.
_ONE_SIDE, _LEAST_SPREAD = np.radians(9.0), np.radians(1.0)
_MOST_VOTES = 3  # Views from one side flip together, and count as no more than so many.
_WORTH_TELLING = 0.002  # The chance of a flip below which it is neither told nor allowed for.


def with_mirror_images(loops: Loops) -> Loops:
    """Each pose with its mirror image as a second candidate."""
    candidates = loops.candidates.repeat(2 if loops.candidates.shape[1] == 1 else 1, axis=1)
    is_pose = loops.kinds == POSE
    turns, positions = se3.split(candidates[is_pose, 0])
    sights = se3.unit(positions)
    # Half a turn about the line of sight, and half a turn about the target's own normal.
    mirrored = 2 * sights[:, :, None] * (sights[:, None] @ turns) - turns
    candidates[is_pose, 1, :3, :3] = mirrored * (-1.0, -1.0, 1.0)
    return replace(loops, candidates=candidates)


def as_read(loops: Loops) -> Loops:
    """Without those second candidates."""
    is_pose = (loops.kinds == POSE)[:, None, None, None]
    candidates = np.where(is_pose, loops.candidates[:, :1], loops.candidates)
    return replace(loops, candidates=candidates[:, :1] if is_pose.all() else candidates)


@dataclass(frozen=True, eq=False)
class Flips:
    """``loops`` have mirror images, and ``rows`` marks those that fit the frames' ``poses`` only so.

    ``angles`` has each row's misfit as it was read, in radians.
    """

    loops: Loops
    poses: Array
    rows: Array
    angles: Array

    @staticmethod
    def of(loops: Loops, poses: Array) -> "Flips":
        both = with_mirror_images(loops)
        own, mirrored = se3.distance(both.candidates[:, :2], loops.predict(poses)[:, None])[1].T
        rows = (loops.kinds == POSE) & (own > np.maximum(_FAR_BETTER * mirrored, _LEAST_FLIP))
        return Flips(both, poses, rows, own)

    def may_have_misled(self, unknowns: Unknowns) -> bool:
        """Whether the start may have taken the wrong side for some frame.

        Then many of its rows seem flipped, or else the rest, which truly are, scatter unusually.
        """
        if not self.rows.any():
            return False
        if len(self._frames_with_many(self.rows)):
            return True
        is_pose = self.loops.kinds == POSE
        scattered = is_pose & (self.angles > _FAR_BETTER * np.median(self.angles[is_pose]))
        for frame in self._frames_with_many(scattered).tolist():
            own = self.loops[self.loops.through(frame) & is_pose]
            other = agreed(own, self.poses, frame, unknowns)
            if se3.distance(other[frame], self.poses[frame])[1] > _LEAST_FLIP:
                return True
        return False

    def _frames_with_many(self, rows: Array) -> Array:
        frames, count = self.loops.frames, len(self.poses)
        marked, every = (
            np.bincount(each.ravel(), minlength=count) for each in (frames[rows], frames)
        )
        return np.flatnonzero((marked > _MANY * every)[:-1])

    def doubt(self, frame: int, name: str) -> tuple[Array, Finding] | None:
        """A covariance (6, 6) to add, if all the frame's poses are seen from one side and some flip."""
        through = self.loops.through(frame)
        if not (self.rows.any() and through.any() and (self.loops.kinds[through] == POSE).all()):
            return None
        share = min(float(self.rows[self.loops.kinds == POSE].mean()), 0.5)
        lead = (1 - 2 * self.rows[through].mean()) * min(through.sum(), _MOST_VOTES)
        chance = 1 / (1 + ((1 - share) / share) ** lead)
        if chance < _WORTH_TELLING:
            return None
        turns, positions = se3.split(self.loops.candidates[through & ~self.rows, 0])
        sides = (se3.unit(positions)[:, None] @ turns)[:, 0]
        enough = max(_ONE_SIDE / np.sqrt(through.sum()), _LEAST_SPREAD)
        if len(sides) == 0 or np.sqrt(sides.var(axis=0).sum()) > enough:
            return None
        row = np.flatnonzero(through & ~self.rows)[:1]
        as_it_is, mirrored = self.loops[row].implied(self.poses, frame)[0, :2]
        step = se3.difference(mirrored, as_it_is)
        turn = float(se3.norm(step[3:]))
        if turn < _LEAST_FLIP:
            return None
        message = (
            f"'{name}' rests on views from one side, and {share:.0%} of this cell's poses have their "
            f"tilt flipped. If those do, it is {words.degrees(turn)} off. Its ± allows "
            "for that. Add views from other sides, or give the corners."
        )
        return chance * np.outer(step, step), Finding("unchecked", message)
