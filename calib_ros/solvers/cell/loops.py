"""Each sample as a loop through the unknown frames: ``S = C₀ X₁ C₁ ... Xₖ Cₖ``.

The C are known. An X is a frame's pose in its parent, or the inverse where the loop passes it
upwards. All the samples, and many guesses at the frames, are then one stack of products. That is what
a start needs, and a look at every row; the fit itself is the model's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import route
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.sightings import POINT, Sightings
from calib_ros.solvers.cell.tree import Tree

MOST_UNKNOWN = 6  # Between one sensor and one target.
ANGLE_WEIGHT = 0.3  # A sensor knows a target's bearing some times better than its tilt.
_FEWEST_OF_A_PAIR = 3
_NEAREST = 0.3  # In viewing distances: closer readings are no more exact.


@dataclass(frozen=True, eq=False)
class Linear:
    """Misfits (..., n, 6), and their Jacobian (..., n, 6, 6 k) by the frames that each row passes.

    ``columns`` (n, 6 k) are those steps' places among the ``width`` steps that were asked for; the
    places of other frames lie just beyond. A step's shift is in viewing distances.
    """

    misfits: Array
    effects: Array
    columns: Array
    width: int

    def jacobian(self) -> Array:
        """For a single guess: (n, 6, width)."""
        whole = np.zeros((len(self.columns), self.width + 6, 6))
        np.put_along_axis(whole, self.columns[..., None], se3.transpose(self.effects), axis=1)
        return se3.transpose(whole[:, : self.width])

    def normal_equations(self, roots: Array) -> tuple[Array, Array]:
        """JᵀWJ (..., width, width) and JᵀWe (..., width), given the weights' roots (..., n, 6)."""
        batch, size = self.misfits.shape[:-2], self.width + 6
        design, guesses = self.effects * roots[..., None], int(np.prod(batch))
        against = se3.transpose(design).copy()
        rows = size * np.arange(guesses)[:, None, None] + self.columns
        entries = size * rows[..., None] + self.columns[:, None]
        normal = np.bincount(entries.ravel(), (against @ design).ravel(), guesses * size**2)
        pulls = se3.apply(against, self.misfits * roots)
        pull = np.bincount(rows.ravel(), pulls.ravel(), guesses * size)
        return normal.reshape(*batch, size, size)[..., :-6, :-6], pull.reshape(*batch, size)[
            ..., :-6
        ]


@dataclass(frozen=True, eq=False)
class Loops:
    """Methods take the frames' poses (..., f + 1, 4, 4), whose last is the identity.

    That one fills the loops that pass fewer unknown frames than others.
    """

    rows: Array  # (n,): the samples' numbers
    links: Array  # (n, k + 1, 4, 4)
    frames: Array  # (n, k)
    upwards: Array  # (n, k)
    candidates: Array  # (n, c, 4, 4)
    kinds: Array  # (n,)
    pairs: Array  # (n,)
    sensors: Array  # (n,): a number for each
    scales: Array  # (n,): what the candidates' positions have been divided by
    length: float
    has_links: tuple[bool, ...]  # (k + 1): false where every row's is the identity

    @staticmethod
    def of(tree: Tree, sightings: Sightings) -> "Loops":
        numbers, parents = {name: k for k, name in enumerate(tree.mounts)}, tree.parents
        routes = [route(parents, *pair) for pair in sightings.names]
        most = max(sum(name in numbers for name in (*up, *down)) for up, down in routes)
        if most > MOST_UNKNOWN:
            raise CalibrationError(
                f"{most} unknown frames lie between a sensor and its target; the limit is {MOST_UNKNOWN}"
            )
        count, most = len(sightings), max(most, 1)
        links = np.tile(np.eye(4), (count, most + 1, 1, 1))
        frames, upwards = np.full((count, most), len(numbers)), np.zeros((count, most), bool)
        for rows in members(sightings.pairs):
            (up, down), slot = routes[sightings.pairs[rows[0]]], 0
            for name in (*up, *down):
                if name in numbers:
                    frames[rows, slot], upwards[rows, slot] = numbers[name], name in up
                    slot += 1
                    continue
                poses = tree.carriers[name].at(rows)
                if (silent := np.isnan(poses[:, 0, 0])).any():
                    raise CalibrationError(
                        f"sample {rows[silent][0]} needs the pose of '{name}', and has none"
                    )
                links[rows, slot] = links[rows, slot] @ (
                    se3.inverse(poses) if name in up else poses
                )
        sensors = np.unique([sensor for sensor, _ in sightings.names], return_inverse=True)[1]
        return Loops(
            np.arange(count),
            links,
            frames,
            upwards,
            sightings.candidates,
            sightings.kinds,
            sightings.pairs,
            sensors[sightings.pairs],
            np.ones(count),
            sightings.length,
            tuple(bool((link != np.eye(4)).any()) for link in links.swapaxes(0, 1)),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Array | slice) -> "Loops":
        names = [item.name for item in fields(self) if item.name not in ("length", "has_links")]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def thinned(self, most: int) -> "Loops":
        """About so many rows, evenly from each pair's, and some of every pair."""
        if len(self) <= most:
            return self
        counts = np.unique(self.pairs, return_counts=True)[1]
        share = max(most // len(counts), _FEWEST_OF_A_PAIR)
        picks = np.linspace(0, counts - 1, share).astype(int) + (counts.cumsum() - counts)
        return self[np.sort(self.pairs.argsort(kind="stable")[np.unique(picks)])]

    def unscaled(self, factors: Array) -> "Loops":
        """Without the factors (n,) by which the sensors overstate distances."""
        candidates = self.candidates.copy()
        candidates[..., :3, 3] /= factors[:, None, None]
        return replace(self, candidates=candidates, scales=self.scales * factors)

    def through(self, frame: int) -> Array:
        """Which rows pass that frame."""
        return reduce(np.logical_or, [passed == frame for passed in self.frames.T])

    @property
    def oriented(self) -> Array:
        return self.kinds != POINT

    @cached_property
    def ranges(self) -> Array:
        return np.maximum(se3.norm(self.candidates[:, 0, :3, 3]), _NEAREST * self.length)

    @cached_property
    def weights(self) -> Array:
        """What makes a residual's entries comparable, within a row and between rows: (n, 6)."""
        return np.c_[1 / self.ranges, ANGLE_WEIGHT * self.oriented].repeat(3, axis=1)

    @property
    def motions(self) -> Array:
        """Numbers (n, m) that are alike where the robots stood alike, in radians or the like."""
        # A small turn by a changes a rotation's entries by a √2.
        units = np.r_[np.full(3, np.sqrt(0.5)), 1 / self.length]
        return (self.links[..., :3, :] * units).reshape(len(self), -1)

    def _walk(self, poses: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """The predictions, and in the sensor the two ends of each unknown edge."""
        both = np.concatenate([poses, se3.inverse(poses)], axis=-3)
        here, ends = self.links[:, 0], []
        for slot, passed in enumerate((self.frames + poses.shape[-3] * self.upwards).T):
            there = both.take(passed, axis=-3)
            if slot > 0 or self.has_links[0]:
                there = here @ there
            ends.append((here, there))
            here = there @ self.links[:, slot + 1] if self.has_links[slot + 1] else there
        return here, ends

    def predict(self, poses: Array) -> Array:
        """``T_sensor_target``: (..., n, 4, 4)."""
        return self._walk(poses)[0]

    def choices(self, predicted: Array) -> Array:
        """Which candidate of each row is turned most like the prediction."""
        return np.einsum(
            "ncij,...nij->...nc", self.candidates[..., :3, :3], predicted[..., :3, :3]
        ).argmax(axis=-1)

    def differences(self, predicted: Array) -> Array:
        """Measured minus predicted (..., n, 6), with zeros for a point's rotation."""
        measured = self.candidates[:, 0]
        if self.candidates.shape[1] > 1:
            measured = self.candidates[np.arange(len(self)), self.choices(predicted)]
        return se3.difference(measured, predicted) * (self.weights > 0)

    def misfits(self, poses: Array) -> Array:
        """The weighted residuals: shares of the range, and angles."""
        return self.differences(self.predict(poses)) * self.weights

    def linearize(self, poses: Array, frames: Sequence[int]) -> "Linear":
        """The misfits, and how they change with ROS steps of these frames."""
        predicted, ends = self._walk(poses)
        effects = np.zeros((*predicted.shape[:-2], 6, len(ends), 6))
        for slot, (here, there) in enumerate(ends):
            up = self.upwards[:, slot, None, None]
            axes = np.where(up, -there[..., :3, :3], here[..., :3, :3])
            levers = np.where(up[:, 0], here[..., :3, 3], there[..., :3, 3]) - predicted[..., :3, 3]
            effects[..., :3, slot, :3], effects[..., 3:, slot, 3:] = self.length * axes, axes
            effects[..., :3, slot, 3:] = se3.skew(levers) @ axes
        places = np.full(poses.shape[-3], len(frames))
        places[list(frames)] = np.arange(len(frames))
        return Linear(
            self.differences(predicted) * self.weights,
            effects.reshape(*effects.shape[:-2], -1) * self.weights[..., None],
            (6 * places[self.frames, None] + np.arange(6)).reshape(len(self), -1),
            6 * len(frames),
        )

    def implied(self, poses: Array, frame: int) -> Array:
        """The frame's pose by each candidate (n, c, 4, 4), with the other frames as they are."""
        predicted, ends = self._walk(poses)
        slots, rows = (self.frames == frame).argmax(axis=1), np.arange(len(self))
        here, there = (np.stack(side)[slots, rows] for side in zip(*ends, strict=True))
        rest = se3.inverse(predicted) @ there
        passed = se3.inverse(here)[:, None] @ self.candidates @ rest[:, None]
        return np.where(self.upwards[rows, slots, None, None, None], se3.inverse(passed), passed)


def members(labels: Array) -> list[Array]:
    """The indices of each label that occurs, in the order of the labels."""
    order = labels.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def medians(values: Array, labels: Array) -> Array:
    """For each row, the median of the values (n,) that share its label."""
    order = np.lexsort((values, labels))
    _, first, which, counts = np.unique(
        labels[order], return_index=True, return_inverse=True, return_counts=True
    )
    found = np.empty(len(values))
    found[order] = values[order][first + counts // 2][which]
    return found
