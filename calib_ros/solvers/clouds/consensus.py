"""Which candidate is the same surface in every view, and roughly where the sensor is.

A few views, with one candidate drawn from each, give a mounting. The best mounting is the one under which
most views have a large candidate on its surface. The table need not be the largest thing in any view.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.alignment import (
    Alignment,
    Mountings,
    PlaneAlignment,
    from_all_sides,
    improved,
)
from calib_ros.solvers.clouds.detection import Candidate
from calib_ros.solvers.clouds.points import thinned

_MOST_VOTERS = 60
_DRAWN_VIEWS = {2: 6, 3: 4}  # By the number of coordinates: enough to leave a few checks.
_FIRST_DRAWS, _DRAWS, _ROUNDS, _ROUNDS_IF_LOOSE = 6, 24, 12, 3
_LIKING_FOR_SIZE = (2.0, 1.0, 0.3)  # The power of its share by which a candidate is drawn, in turn.
_FINALISTS, _POLISHES = 4, 5
_OTHER_SURFACES = 200
_ENOUGH = 0.9  # The share of the views whose agreement ends the search.
# The worst cell misses by so much of the viewing distance, plus so much of the arm's reach.
_WORST_SENSOR, _WORST_ARM = 0.03, 0.015
_CLOSE = 0.02  # Of that worst miss: misses below it are all as good.
_TIGHT = 0.2  # Of that worst miss: a median miss that no chance agreement reaches.
_STRAY = 6.0  # In median misses: a candidate that is further off is another surface.
_WORTH_OF_SIZE = 0.15  # What the logarithm of a share counts, against that of a miss.
_FIXTURE_LIKING = 0.01
_AS_GOOD = 1.5  # The ratio of RMS misses within which two mountings cannot be told apart.
_ANOTHER_TURN, _ANOTHER_SIDE = np.radians(20.0), 0.3  # The latter is in radii.


@dataclass(frozen=True, eq=False)
class Agreement:
    """``choices`` (n,) is each view's candidate, or −1; ``misses`` (n,) that of its nearest one.

    ``limit`` is the miss up to which a view agrees, and ``worst`` the most that any cell explains.
    """

    mounting: Mountings
    choices: Array
    misses: Array
    limit: float
    worst: float

    @property
    def rows(self) -> Array:
        return np.flatnonzero(self.choices >= 0)


class Election:
    """The candidates of all the views, as tables with a row for each view."""

    def __init__(
        self, alignment: Alignment, motions: Array, candidates: Sequence[Sequence[Candidate]]
    ) -> None:
        self._alignment, self._motions = alignment, motions
        width = max(map(len, candidates))
        blank = alignment.mark(next(view[0] for view in candidates if view))
        self._marks = np.tile(blank, (len(candidates), width, 1, 1))
        self._shares = np.zeros((len(candidates), width))
        for row, view in enumerate(candidates):
            for column, candidate in enumerate(view):
                self._marks[row, column] = alignment.mark(candidate)
                self._shares[row, column] = candidate.share
        self._shares /= np.maximum(self._shares.max(axis=1, keepdims=True), 1e-12)
        self._voters = thinned(np.flatnonzero(self._shares.any(axis=1)), _MOST_VOTERS)
        reach = float(np.median(se3.norm(motions[:, :3, 3])))
        distance = alignment.sensor.distance
        self._worst = _WORST_SENSOR * distance + _WORST_ARM * min(reach, 10 * distance)
        self._rng = np.random.default_rng(0)

    def hold(self, rounds: int = _ROUNDS) -> Agreement:
        """Draw until nearly all the views agree, or the rounds are used up."""
        liked = self._shares * np.where(self._fixtures(), _FIXTURE_LIKING, 1.0)
        best: list[Mountings] = []
        for turn in range(rounds):
            liking = liked ** _LIKING_FOR_SIZE[turn % len(_LIKING_FOR_SIZE)]
            drawn = self._drawn(liking, _DRAWS if turn else _FIRST_DRAWS)
            leader = self._polished(Mountings.joined([*best, drawn]))
            best = [self._polished(Mountings.joined([leader, self._other_surfaces(leader)]))]
            misses = self._nearest(best[0], self._voters)[0][0]
            agreeing = misses < self._limits(misses)
            # Boxes of nearly one height can agree loosely, so only a close agreement ends it at once.
            close_enough = _TIGHT if turn >= _ROUNDS_IF_LOOSE else 2 * _CLOSE
            if agreeing.mean() >= _ENOUGH and np.median(misses) < close_enough * self._worst:
                break
        return self.agreement(best[0][0])

    def agreement(self, mounting: Mountings) -> Agreement:
        misses, choices = (
            each[0] for each in self._nearest(mounting[(None,)], np.arange(len(self._motions)))
        )
        limit = float(self._limits(misses[self._voters])[0])
        return Agreement(
            mounting, np.where(misses < limit, choices, -1), misses, limit, self._worst
        )

    def resurfaced(self, mounting: Mountings) -> Mountings:
        """The same sensor, with the surface near that one which suits these views best.

        Once a table has sunk a little, a flat box on it may be nearer to where the table was.
        """
        stored = mounting[(None,)]
        found = Mountings.joined([stored, self._other_surfaces(stored)])
        # A plane's equation may have either sign.
        gaps = np.minimum(*(se3.norm(found.surface + sign * stored.surface) for sign in (1, -1)))
        near = found[gaps < self._worst]
        return near[int(self._ranked(near)[0])]

    def equals(self, agreement: Agreement, radius: float | None) -> list[Mountings]:
        """The clearly different mountings that fit the agreeing views best, and about equally well."""
        rows = thinned(agreement.rows, _MOST_VOTERS)
        motions, marks = self._motions[rows][None], self._marks[rows, agreement.choices[rows]][None]
        found = Mountings.joined(
            [agreement.mounting[(None,)], from_all_sides(self._alignment, motions, marks)[0]]
        )
        motions, marks = (each.repeat(len(found.sensor), axis=0) for each in (motions, marks))
        found = improved(self._alignment, found, motions, marks, _POLISHES)
        misses = np.sqrt(
            (self._alignment.misses(found, motions, marks, None) ** 2).mean(axis=(1, 2))
        )
        is_open, equals = misses < _AS_GOOD * misses.min() + 1e-4 * self._worst, []
        while is_open.any():
            equals.append(found[int(np.where(is_open, misses, np.inf).argmin())])
            distances, angles = se3.distance(found.sensor, equals[-1].sensor)
            is_open &= (angles > _ANOTHER_TURN) | (distances > _ANOTHER_SIDE * (radius or np.inf))
        return equals

    def _fixtures(self) -> Array:
        """The candidates that stay put in the sensor: a gripper, or the room about a fixed camera."""
        centres = self._marks[:, :, 0, :3]
        others = np.where(self._shares[self._voters, :, None] > 0, centres[self._voters], np.inf)
        if isinstance(self._alignment, PlaneAlignment):  # A flat's centre moves with what hides it.
            levers = se3.unit(self._marks[:, :, 1:, :3])
            along = se3.transpose(levers) @ levers
            centres = centres - se3.apply(along, centres)
            others = np.where(np.isfinite(others), centres[self._voters], np.inf)
        recurs = [(se3.norm(centres[:, :, None] - view) < _TIGHT * self._worst) for view in others]
        return np.mean([each.any(axis=2) for each in recurs], axis=0) > 0.5

    def _draw(self, liking: Array, count: int, views: int) -> tuple[Array, Array]:
        """The motions and the marks of ``count`` sets of views, with one candidate from each."""
        chances = self._rng.exponential(size=(count, len(self._voters)))
        rows = self._voters[(chances / liking[self._voters].sum(axis=1)).argsort(axis=1)[:, :views]]
        columns = (liking[rows] / self._rng.exponential(size=liking[rows].shape)).argmax(axis=2)
        return self._motions[rows], self._marks[rows, columns]

    def _drawn(self, liking: Array, count: int) -> Mountings:
        views = _DRAWN_VIEWS[len(self._alignment.sensor.axes)]
        found, misses = from_all_sides(self._alignment, *self._draw(liking, count, views))
        return found[misses.argmin(axis=1) + misses.shape[1] * np.arange(count)]

    def _other_surfaces(self, leader: Mountings) -> Mountings:
        """A wall that only some views show gives the mounting too, and under that the table shows."""
        motions, marks = self._draw(np.sqrt(self._shares), _OTHER_SURFACES, 2)
        surfaces = self._alignment.surface(motions @ leader.sensor, marks)
        return Mountings(leader.sensor.repeat(_OTHER_SURFACES, axis=0), surfaces)

    def _nearest(self, found: Mountings, rows: Array) -> tuple[Array, Array]:
        """For each mounting and view (b, n): the miss of its best candidate, and which that is."""
        misses = np.stack(
            [
                se3.norm(self._alignment.misses(found, self._motions[rows], marks, None))
                for marks in self._marks[rows].swapaxes(0, 1)
            ],
            axis=2,
        )
        misses = np.where(self._shares[rows] > 0, misses, np.inf)
        choices = self._costs(misses, self._shares[rows]).argmin(axis=2)
        return np.take_along_axis(misses, choices[..., None], axis=2)[..., 0], choices

    def _costs(self, misses: Array, shares: Array) -> Array:
        return np.log(misses / self._worst + _CLOSE) - _WORTH_OF_SIZE * np.log(shares + 1e-12)

    def _ranked(self, found: Mountings) -> Array:
        misses, choices = self._nearest(found, self._voters)
        costs = self._costs(misses, self._shares[self._voters, choices])
        return np.minimum(costs, 0.0).sum(axis=1).argsort(kind="stable")

    def _limits(self, misses: Array) -> Array:
        """The miss up to which a view agrees, for each row of misses (..., n): (..., 1)."""
        usual = np.median(np.minimum(misses, self._worst), axis=-1, keepdims=True)
        return np.clip(_STRAY * usual, _STRAY * _CLOSE * self._worst, self._worst)

    def _polished(self, found: Mountings) -> Mountings:
        """The best one, after the best few have been fitted to all the views that agree with them."""
        found, rows = found[self._ranked(found)[:_FINALISTS]], self._voters
        motions = np.broadcast_to(self._motions[rows], (len(found.sensor), len(rows), 4, 4))
        for _ in range(_POLISHES):
            misses, choices = self._nearest(found, rows)
            limits = self._limits(misses)
            usual = np.median(np.minimum(misses, limits), axis=1, keepdims=True)
            weights = (misses < limits) / np.hypot(1.0, misses / (usual + _CLOSE * limits))
            found = improved(
                self._alignment, found, motions, self._marks[rows, choices], 2, weights
            )
        return found[self._ranked(found)[:1]]
