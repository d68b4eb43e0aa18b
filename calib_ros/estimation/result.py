"""The one result type, which every solver returns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.version import __version__

AXES = ("x", "y", "z", "rx", "ry", "rz")
# The variance, in m² or rad², along a direction that the data does not determine.
UNKNOWN_VARIANCE = 100.0
_LARGEST_KNOWN_SIGMA = 0.5  # Metres or radians.


@dataclass(frozen=True)
class Finding:
    """A stable ``code`` for programs, and a ``message`` with the cause and the next step."""

    code: str
    message: str
    blocking: bool = False


@dataclass(frozen=True, eq=False)
class Transform:
    """The pose of ``child`` in ``parent``, as a 4x4 ``matrix`` in metres.

    ``covariance`` is ROS's: 6x6 over [x y z rx ry rz], about the parent's fixed axes. It allows for
    the flaws of the arm, the lens and the target. ``noise_covariance`` does not, and so tells how
    well the calibration would repeat in the same cell. It is None where the two are the same.
    """

    parent: str
    child: str
    matrix: Array
    covariance: Array
    noise_covariance: Array | None = None

    @property
    def repeatability(self) -> Array:
        """The covariance from noise alone."""
        return self.covariance if self.noise_covariance is None else self.noise_covariance

    @property
    def sigma(self) -> Array:
        """One standard deviation of [x y z rx ry rz], in metres and radians."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))

    @property
    def unknown(self) -> tuple[str, ...]:
        """The axes that the data does not determine. Their values are placeholders."""
        free = np.diag(self.covariance) > _LARGEST_KNOWN_SIGMA**2
        return tuple(axis for axis, is_free in zip(AXES, free, strict=True) if is_free)

    def inverse(self) -> "Transform":
        """The pose of ``parent`` in ``child``, with its covariance."""
        jacobian = se3.inverse_jacobian(self.matrix)
        covariance = jacobian @ self.covariance @ jacobian.T
        noise = (
            None if self.noise_covariance is None else jacobian @ self.repeatability @ jacobian.T
        )
        return Transform(self.child, self.parent, se3.inverse(self.matrix), covariance, noise)


def largest_sigmas(sigma: Array, unknown: Collection[str]) -> tuple[float, float]:
    """Among a position's known axes, and among a rotation's. NaN where none is known."""
    known = [(axis, s) for axis, s in zip(AXES, sigma.tolist(), strict=True) if axis not in unknown]
    position, angle = (
        max((s for axis, s in known if axis in axes), default=np.nan)
        for axes in (AXES[:3], AXES[3:])
    )
    return position, angle


def undetermined(parent: str, child: str) -> Transform:
    """A transform of which nothing is known."""
    return Transform(parent, child, np.eye(4), UNKNOWN_VARIANCE * np.eye(6))


@dataclass(frozen=True)
class Estimate:
    """One number with its standard deviation; ``unit`` is m, rad, s, px, or empty for a ratio."""

    value: float
    sigma: float
    unit: str = ""


def _empty() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far each sample is from the result, and how far samples that were not fitted are.

    ``rad`` is empty where no orientation was measured. ``before_m`` is each sample's error without
    the result, where that has a meaning. The held-out errors are means over the
    samples that were not set aside, and NaN where there are too few to leave one out.
    """

    m: Array = field(default_factory=_empty)
    rad: Array = field(default_factory=_empty)
    set_aside: tuple[int, ...] = ()
    held_out_m: float = float("nan")
    held_out_rad: float = float("nan")
    before_m: Array = field(default_factory=_empty)

    @staticmethod
    def of(residuals: Array, held_out: Array, kept: Array) -> "Residuals":
        """From rows (n, d) whose first three entries are lengths, and any others angles."""
        predicted = held_out[kept & np.isfinite(held_out).all(axis=1)]
        enough, angles = 2 * len(predicted) > kept.sum(), residuals.shape[1] > 3
        return Residuals(
            se3.norm(residuals[:, :3]),
            se3.norm(residuals[:, 3:]) if angles else _empty(),
            tuple(np.flatnonzero(~kept).tolist()),
            float(se3.norm(predicted[:, :3]).mean()) if enough else float("nan"),
            float(se3.norm(predicted[:, 3:]).mean()) if enough and angles else float("nan"),
        )

    def spread_over(self, rows: Array, count: int) -> "Residuals":
        """The same for ``count`` samples, of which these were ``rows``. The others get NaN."""
        lengths = np.full(count, np.nan)
        lengths[rows] = self.m
        return replace(self, m=lengths, set_aside=tuple(rows[list(self.set_aside)].tolist()))


@dataclass(frozen=True, eq=False)
class Targets:
    """Poses (m, 4, 4) that a result has moved, with ROS covariances (m, 6, 6).

    ``outside`` (m,) marks those that the result does not cover, which are left as they were.
    """

    poses: Array
    covariances: Array
    outside: Array

    @property
    def sigma_m(self) -> Array:
        """One standard deviation of each position, along its worst direction."""
        return np.sqrt(np.maximum(np.linalg.eigvalsh(self.covariances[:, :3, :3])[:, 2], 0.0))


@dataclass(frozen=True, eq=False)
class Result:
    """What a calibration found, how sure it is, and what it was made from.

    ``samples`` and ``settings`` are the solving function's arguments by name, so that
    ``function(**result.samples, **result.settings)`` solves it again. ``details`` holds what only
    one kind of calibration has, such as a fitted model.
    """

    kind: str
    transforms: Mapping[str, Transform]
    findings: tuple[Finding, ...] = ()
    residuals: Residuals = field(default_factory=Residuals)
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    samples: Mapping[str, Any] = field(default_factory=dict, repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict)
    targets: Targets | None = None
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    version: str = __version__

    @property
    def usable(self) -> bool:
        """False if any finding is blocking. An unusable result is never published."""
        return not any(finding.blocking for finding in self.findings)

    @property
    def tool(self) -> Transform:
        """TOOL: ``T_flange_tool``."""
        return self._transform("tool")

    @property
    def base(self) -> Transform:
        """BASE: ``T_world_base``."""
        return self._transform("base")

    @property
    def part(self) -> Transform:
        """A part's corrected frame: ``T_base_part``."""
        return self._transform("part")

    def _transform(self, role: str) -> Transform:
        if role not in self.transforms:
            has = ", ".join(self.transforms) or "none"
            raise AttributeError(f"this {self.kind} result has no {role}; its transforms: {has}")
        return self.transforms[role]
