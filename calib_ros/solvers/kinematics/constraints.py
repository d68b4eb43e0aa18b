"""What is known about where the tip was. Each constraint may have parameters of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from calib_ros.estimation import words
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

_PARALLEL, _NEARLY_PARALLEL = np.radians(0.5), np.radians(4.0)
_COLLINEAR = 0.02  # A plane's contacts must span this share of their length across it.
# A known distance counts like fifty times fifty contacts.
_DISTANCE_WEIGHT = 50.0


@dataclass(frozen=True)
class Rows:
    """Measured minus predicted (n, d), and the prediction's Jacobians by the tip and by y."""

    residuals: Array
    by_tip: Array
    by_own: Array


@dataclass(frozen=True)
class Flaw:
    """Something wrong with the set-up. A ``grave`` one rules out the whole geometry."""

    text: str
    grave: bool = True


class Constraint(Protocol):
    names: list[str]  # Of its own parameters y.
    turns: list[bool]
    defines_world: bool
    scale_source: str
    is_typed: bool  # Whether a person gave that source's numbers.
    advice: str  # What to check if the tip misses by far.
    which: Array  # Each sample's feature.

    def start(self, tips: Array, approach: Array, fixed_base: bool) -> Array:
        """Settle on the nominal tips, so that y = 0 is near, and return the base in the world."""

    def linearize(self, tips: Array, y: Array) -> Rows: ...

    def ties(self, y: Array) -> tuple[Array, Array]:
        """Weighted residuals (m,) and Jacobian (m, q) of what is known about y itself."""

    def layout(self, tips: Array) -> list[Flaw]:
        """What is wrong with where the tips are."""

    def details(self, y: Array) -> dict[str, Any]: ...


def _no_ties(y: Array) -> tuple[Array, Array]:
    return np.empty(0), np.empty((0, len(y)))


def _groups(labels: Sequence[str]) -> tuple[list[str], Array]:
    features = list(dict.fromkeys(labels))
    places = {name: index for index, name in enumerate(features)}
    return features, np.array([places[label] for label in labels])


class Planes:
    """``n · tip = d + radius``, with each normal pointing out towards the probe."""

    scale_source, is_typed = "the known planes", True
    advice = "the labels, any ranges' unit, and that known planes' normals point towards the probe"
    ties = staticmethod(_no_ties)

    def __init__(self, labels: Sequence[str], known: Mapping[str, Array], radius: float) -> None:
        self._features, self.which = _groups(labels)
        self._known, self._radius = known, radius
        self._unknown = [k for k, name in enumerate(self._features) if name not in known]
        self.names = [
            f"{self._features[k]}.{part}"
            for k in self._unknown
            for part in ("tilt1", "tilt2", "shift")
        ]
        self.turns = [True, True, False] * len(self._unknown)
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

    def start(self, tips: Array, approach: Array, fixed_base: bool) -> Array:
        centres, axes, _ = self._fitted(tips)
        outward = np.bincount(self.which, (axes[self.which, 0] * approach).sum(axis=1))
        axes[:, 0] *= np.where(outward < 0, -1.0, 1.0)[:, None]
        centres = centres - self._radius * axes[:, 0]
        rows = [k for k, name in enumerate(self._features) if name in self._known]
        known = np.array([self._known[self._features[k]] for k in rows]).reshape(-1, 4)
        base = np.eye(4)
        if rows and not fixed_base:
            R = se3.nearest_rotation(known[:, :3].T @ axes[rows, 0] + 1e-6 * np.eye(3))
            gaps = known[:, 3] - (known[:, :3] * (centres[rows] @ R.T)).sum(axis=1)
            base = se3.pose(R, np.linalg.lstsq(known[:, :3], gaps, rcond=0.01)[0])
        self._centres, self._axes = se3.move(base, centres), axes @ base[:3, :3].T
        self._centres[rows], self._axes[rows, 0] = known[:, :3] * known[:, 3:], known[:, :3]
        return base

    def _normals(self, y: Array) -> tuple[Array, Array, Array]:
        own = np.zeros((len(self._features), 3))
        own[self._unknown] = y.reshape(-1, 3)
        leaning = self._axes[:, 0] + (own[:, :2, None] * self._axes[:, 1:]).sum(axis=1)
        return se3.unit(leaning), se3.norm(leaning), own[:, 2]

    def linearize(self, tips: Array, y: Array) -> Rows:
        normals, lengths, shifts = (values[self.which] for values in self._normals(y))
        offsets = tips - self._centres[self.which]
        heights = (normals * offsets).sum(axis=1)
        within = (offsets - heights[:, None] * normals) / lengths[:, None]
        by_own = np.zeros((len(tips), len(self._features), 3))
        rows = np.arange(len(tips))
        by_own[rows, self.which, :2] = se3.apply(self._axes[self.which, 1:], within)
        by_own[rows, self.which, 2] = -1.0
        residuals = self._radius + shifts - heights
        return Rows(
            residuals[:, None], normals[:, None], by_own[:, self._unknown].reshape(len(tips), 1, -1)
        )

    def layout(self, tips: Array) -> list[Flaw]:
        _, axes, spreads = self._fitted(tips)
        lines = spreads[:, 1] <= _COLLINEAR * spreads[:, 2]
        if lines.any():
            names = words.listing([f"'{self._features[k]}'" for k in np.flatnonzero(lines)])
            cause = f"The contacts on {names} are collinear, or fewer than three."
            return [Flaw(f"{cause} Spread them over the plate.")]
        advice = "Touch three planes that are tilted against each other by 10° or more."
        if len(axes) < 3:
            touched = "one plane was" if len(axes) == 1 else "two planes were"
            return [Flaw(f"Only {touched} touched. {advice}")]
        angles = np.arccos(abs(axes[:, 0] @ axes[:, 0].T).clip(0, 1))
        # The best three planes are as good as the smallest angle between two of them.
        apart = float(np.minimum(np.minimum(angles[:, :, None], angles[:, None]), angles).max())
        if apart >= _NEARLY_PARALLEL:
            return []
        all_alike, parallel = angles.max() < _NEARLY_PARALLEL, apart < _PARALLEL
        who = "The planes are" if all_alike else "Of any three planes, two are"
        how = "parallel" if parallel else f"nearly parallel, within {words.degrees(apart)}"
        return [Flaw(f"{who} {how}. {advice}", grave=parallel)]

    def details(self, y: Array) -> dict[str, Any]:
        normals, _, shifts = self._normals(y)
        planes = np.c_[normals, (normals * self._centres).sum(axis=1) + shifts]
        return {"planes": dict(zip(self._features, planes.tolist(), strict=True))}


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
        self.names = [f"{name}.{axis}" for name in self._features for axis in "xyz"]
        self.turns = [False] * len(self.names)

    def start(self, tips: Array, approach: Array, fixed_base: bool) -> Array:
        self._sockets = np.array(
            [np.median(tips[self.which == k], axis=0) for k in range(len(self._features))]
        )
        return np.eye(4)

    def linearize(self, tips: Array, y: Array) -> Rows:
        by_own = -np.eye(len(y)).reshape(-1, 3, len(y))[self.which]
        residuals = (self._sockets + y.reshape(-1, 3))[self.which] - tips
        return Rows(residuals, np.broadcast_to(np.eye(3), (len(tips), 3, 3)), by_own)

    def ties(self, y: Array) -> tuple[Array, Array]:
        sockets = self._sockets + y.reshape(-1, 3)
        residuals = np.zeros(len(self._distances))
        jacobian = np.zeros((len(self._distances), len(sockets), 3))
        for row, (first, second, distance) in enumerate(self._distances):
            gap = sockets[second] - sockets[first]
            residuals[row] = distance - se3.norm(gap)
            jacobian[row, [first, second]] = [-se3.unit(gap), se3.unit(gap)]
        by_own = jacobian.reshape(len(residuals), len(y))
        return _DISTANCE_WEIGHT * residuals, _DISTANCE_WEIGHT * by_own

    def layout(self, tips: Array) -> list[Flaw]:
        return []

    def details(self, y: Array) -> dict[str, Any]:
        sockets = self._sockets + y.reshape(-1, 3)
        return {"points": dict(zip(self._features, sockets.tolist(), strict=True))}


class Positions:
    """``tip = position``, as a tracker measured it in its own frame."""

    scale_source, is_typed = "the tracker", False
    advice = "the positions' unit, and that each belongs to its joint values"
    defines_world = True
    ties = staticmethod(_no_ties)

    def __init__(self, positions: Array) -> None:
        self._positions, self.which = positions, np.zeros(len(positions), int)
        self.names: list[str] = []
        self.turns: list[bool] = []

    def start(self, tips: Array, approach: Array, fixed_base: bool) -> Array:
        if fixed_base:
            return np.eye(4)
        errors = se3.norm(se3.move(se3.align(tips, self._positions), tips) - self._positions)
        closer = errors <= np.quantile(errors, 0.7)
        return se3.align(tips[closer], self._positions[closer])

    def linearize(self, tips: Array, y: Array) -> Rows:
        return Rows(
            self._positions - tips,
            np.broadcast_to(np.eye(3), (len(tips), 3, 3)),
            np.empty((len(tips), 3, 0)),
        )

    def layout(self, tips: Array) -> list[Flaw]:
        spreads = np.linalg.svd(tips - tips.mean(axis=0), compute_uv=False)
        if spreads[1] > _COLLINEAR * spreads[0]:
            return []
        return [Flaw("The positions are collinear. Spread them over the workspace.")]

    def details(self, y: Array) -> dict[str, Any]:
        return {}
