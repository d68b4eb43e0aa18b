"""What is known about where the tip was: its start, its readings, and what can be wrong with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Readings
from calib_ros.model.contacts import (
    AtPositions,
    InSockets,
    OnPlanes,
    PlaneSet,
    SocketDistances,
    SocketSet,
)

_PARALLEL, _NEARLY_PARALLEL = np.radians(0.5), np.radians(4.0)
_COLLINEAR = 0.02  # A plane's contacts must span this share of their length across it.
# For the base's start. What fewer than three planes leave free stays as it is, not turned or shifted.
_TOWARDS_NO_TURN, _UNSEEN_SHIFT = 1e-6, 0.01
_TRUSTED = 0.7  # The share of a tracker's positions, the nearest, that place the base at the start.


@dataclass(frozen=True)
class Defect:
    """Something wrong with the set-up. A ``grave`` one rules out the whole geometry."""

    text: str
    grave: bool = True


class Constraint(Protocol):
    defines_world: bool
    scale_source: str
    is_typed: bool  # Whether a person gave that source's numbers.
    advice: str  # What to check if the tip misses by far.
    which: Array  # Each sample's feature.

    def start(self, tips: Array, approach: Array, fixed_base: bool, length: float) -> Array:
        """Settle the features on the nominal tips, and return the base in the world."""

    def readings(self, world: str, tip: str, repeats: Repeats) -> list[Readings]:
        """One for the distinct poses, and then any for what is known about the features."""

    def layout(self, tips: Array) -> list[Defect]:
        """What is wrong with where the tips are."""

    def details(self, y: Array) -> dict[str, Any]:
        """The features, for these values of their parameters."""


def _groups(labels: Sequence[str]) -> tuple[list[str], Array]:
    features = list(dict.fromkeys(labels))
    places = {name: index for index, name in enumerate(features)}
    return features, np.array([places[label] for label in labels])


class Planes:
    """``n · tip = d + radius``, with each normal pointing out towards the probe."""

    scale_source, is_typed = "the known planes", True
    advice = "the labels, any ranges' unit, and that known planes' normals point towards the probe"

    def __init__(self, labels: Sequence[str], known: Mapping[str, Array], radius: float) -> None:
        self._features, self.which = _groups(labels)
        self._known, self._radius = known, radius
        self._unknown = [k for k, name in enumerate(self._features) if name not in known]
        self.defines_world = bool(known)

    def _fitted(self, tips: Array) -> tuple[Array, Array, Array]:
        """Each plane's centre, its principal axes by rows with the normal first, and their spreads."""
        groups = [tips[self.which == k] for k in range(len(self._features))]
        centres = np.array([group.mean(axis=0) for group in groups])
        scatter = [
            (group - centre).T @ (group - centre) / len(group)
            for group, centre in zip(groups, centres, strict=True)
        ]
        variances, axes = np.linalg.eigh(scatter)
        return centres, se3.transpose(axes), np.sqrt(np.maximum(variances, 0.0))

    def start(self, tips: Array, approach: Array, fixed_base: bool, length: float) -> Array:
        centres, axes, _ = self._fitted(tips)
        outward = np.bincount(self.which, (axes[self.which, 0] * approach).sum(axis=1))
        axes[:, 0] *= np.where(outward < 0, -1.0, 1.0)[:, None]
        centres = centres - self._radius * axes[:, 0]
        rows = [k for k, name in enumerate(self._features) if name in self._known]
        known = np.array([self._known[self._features[k]] for k in rows]).reshape(-1, 4)
        base = np.eye(4)
        if rows and not fixed_base:
            R = se3.nearest_rotation(known[:, :3].T @ axes[rows, 0] + _TOWARDS_NO_TURN * np.eye(3))
            gaps = known[:, 3] - (known[:, :3] * (centres[rows] @ R.T)).sum(axis=1)
            base = se3.pose(R, np.linalg.lstsq(known[:, :3], gaps, rcond=_UNSEEN_SHIFT)[0])
        centres, axes = se3.move(base, centres), axes @ base[:3, :3].T
        centres[rows], axes[rows, 0] = known[:, :3] * known[:, 3:], known[:, :3]
        self._planes = PlaneSet(self._features, centres, axes, self._unknown, length)
        return base

    def readings(self, world: str, tip: str, repeats: Repeats) -> list[Readings]:
        stations, which = np.arange(len(repeats)), self.which[repeats.first]
        return [OnPlanes(world, tip, stations, self._planes, which, self._radius)]

    def layout(self, tips: Array) -> list[Defect]:
        _, axes, spreads = self._fitted(tips)
        lines = spreads[:, 1] <= _COLLINEAR * spreads[:, 2]
        if lines.any():
            names = words.listing([f"'{self._features[k]}'" for k in np.flatnonzero(lines)])
            cause = f"The contacts on {names} are collinear, or fewer than three."
            return [Defect(f"{cause} Spread them over the plate.")]
        advice = "Touch three planes that are tilted against each other by 10° or more."
        if len(axes) < 3:
            touched = "one plane was" if len(axes) == 1 else "two planes were"
            return [Defect(f"Only {touched} touched. {advice}")]
        angles = np.arccos(abs(axes[:, 0] @ axes[:, 0].T).clip(0, 1))
        # The best three planes are as good as the smallest angle between two of them.
        apart = float(np.minimum(np.minimum(angles[:, :, None], angles[:, None]), angles).max())
        if apart >= _NEARLY_PARALLEL:
            return []
        all_alike, parallel = angles.max() < _NEARLY_PARALLEL, apart < _PARALLEL
        who = "The planes are" if all_alike else "Of any three planes, two are"
        how = "parallel" if parallel else f"nearly parallel, within {words.degrees(apart)}"
        return [Defect(f"{who} {how}. {advice}", grave=parallel)]

    def details(self, y: Array) -> dict[str, Any]:
        return {
            "planes": dict(zip(self._features, self._planes.equations(y).tolist(), strict=True))
        }


class Points:
    """``tip = socket``, with known distances between some of the sockets."""

    scale_source, is_typed = "the known distances", True
    advice = "the labels, and the known distances"
    defines_world = False

    def __init__(self, labels: Sequence[str], distances: Sequence[tuple[str, str, float]]) -> None:
        self._features, self.which = _groups(labels)
        self._distances = [
            (self._features.index(a), self._features.index(b), d) for a, b, d in distances
        ]

    def start(self, tips: Array, approach: Array, fixed_base: bool, length: float) -> Array:
        starts = [np.median(tips[self.which == k], axis=0) for k in range(len(self._features))]
        self._sockets = SocketSet.of(self._features, np.array(starts), length)
        return np.eye(4)

    def readings(self, world: str, tip: str, repeats: Repeats) -> list[Readings]:
        stations, which = np.arange(len(repeats)), self.which[repeats.first]
        seated = InSockets(world, tip, stations, self._sockets, which)
        if not self._distances:
            return [seated]
        table = np.array(self._distances)
        return [
            seated,
            SocketDistances(world, self._sockets, table[:, :2].astype(int), table[:, 2]),
        ]

    def layout(self, tips: Array) -> list[Defect]:
        return []

    def details(self, y: Array) -> dict[str, Any]:
        sockets = self._sockets.points(y)
        return {"points": dict(zip(self._features, sockets.tolist(), strict=True))}


class Positions:
    """``tip = position``, as a tracker measured it in its own frame."""

    scale_source, is_typed = "the tracker", False
    advice = "the positions' unit, and that each belongs to its joint values"
    defines_world = True

    def __init__(self, positions: Array) -> None:
        self._positions, self.which = positions, np.zeros(len(positions), int)

    def start(self, tips: Array, approach: Array, fixed_base: bool, length: float) -> Array:
        if fixed_base:
            return np.eye(4)
        errors = se3.norm(se3.move(se3.align(tips, self._positions), tips) - self._positions)
        closer = errors <= np.quantile(errors, _TRUSTED)
        return se3.align(tips[closer], self._positions[closer])

    def readings(self, world: str, tip: str, repeats: Repeats) -> list[Readings]:
        return [AtPositions(world, tip, np.arange(len(repeats)), repeats.mean(self._positions))]

    def layout(self, tips: Array) -> list[Defect]:
        spreads = np.linalg.svd(tips - tips.mean(axis=0), compute_uv=False)
        if spreads[1] > _COLLINEAR * spreads[0]:
            return []
        return [Defect("The positions are collinear. Spread them over the workspace.")]

    def details(self, y: Array) -> dict[str, Any]:
        return {}
