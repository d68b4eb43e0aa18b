"""The arm's overall size: what fixes it, and how it is held where nothing does.

Shrinking the whole arm shrinks its residuals with it. So unless some length is known (a yardstick),
the fit would shrink the arm, and its size must be held.
"""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.kinematics.fitting import Linear, System

_DOUBT = 1e-3  # How far a real arm's size is from its drawing's, one sigma.
_LEAST_YARDSTICK = 0.003  # Metres: how far, RMS, doubling the arm's size must move the residuals.
_NEGLIGIBLE = 1e-6
_HEAVY = 1e3  # The weight of a row that is to hold exactly in a least-squares solution.
# Nothing in the data tells a wrong yardstick from a model of the wrong size. A change of size is
# worth a note from the first share on. It is refused from the second if the yardstick was typed in,
# and from the third if it was measured along with each sample.
_NOTED, _MOST_IF_TYPED, _MOST_IF_MEASURED = 0.005, 0.01, 0.05


class Scale:
    """``held`` is a row whose product with a step is the arm's growth, if that must stay zero.

    ``at`` is the system with the ``rough`` parameters fitted. The ``geometry`` is to be.
    """

    def __init__(self, system: System, at: Linear, rough: list[int], geometry: list[int]) -> None:
        self._system, self._at = system, at
        owners = dict(zip(system.cell.columns(system.arm.part), system.arm.owners, strict=False))
        self._lengths = [k for k in geometry if not system.turns[k] and owners[k] > 0]
        self._growth = np.zeros(len(system.names))
        self.held: Array | None = None
        self._source, self._most = "", _MOST_IF_MEASURED
        if not geometry:
            return
        # Slides and beams measure their part of the tip's position, which so cannot scale.
        growth = at.tips - system.world.start[:3, 3] - at.travel
        self._source = self._yardstick(growth, at.travel, [*rough, *geometry, *system.of("offset")])

        # The change of each length that grows the arm, apart from moving it or its tool.
        columns = at.tip_jacobian.reshape(growth.size, -1)
        others = columns[
            :, self._placing(system.of("world", "mount", "offset", "geometry", "tool"))
        ]
        effects = unexplained(others, np.c_[growth.ravel(), columns[:, self._lengths]])
        sizes = np.linalg.lstsq(effects[:, 1:], effects[:, 0], rcond=_NEGLIGIBLE)[0]
        if sizes @ sizes > _NEGLIGIBLE:
            self._growth[self._lengths] = sizes / (sizes @ sizes)
            self.held = None if self._source else self._growth[None]

    def _placing(self, parameters: list[int]) -> list[int]:
        return sorted({k for k in parameters if not self._system.turns[k]} - {*self._lengths})

    def _yardstick(self, growth: Array, travel: Array, fitted: list[int]) -> str:
        """What fixes the size, if anything does."""
        system, at, placing = self._system, self._at, self._placing(fitted)
        # What growing the arm would do to the rows if they were met exactly, less what can undo it.
        effect = np.zeros_like(at.residuals)
        effect[: system.count] = se3.apply(at.by_tip, growth) + at.residuals[: system.count]
        columns = at.jacobian[:, :, placing].reshape(effect.size, len(placing))
        visible = np.linalg.norm(unexplained(columns, effect.ravel()))
        if visible <= _LEAST_YARDSTICK * np.sqrt(system.count):
            return ""
        sources = []
        if system.constraint.defines_world or len(effect) > system.count:
            sources.append(system.constraint.scale_source)
            self._most = _MOST_IF_TYPED if system.constraint.is_typed else _MOST_IF_MEASURED
        if np.ptp(se3.norm(travel)) > _LEAST_YARDSTICK:
            sources.append("the measured slides or ranges")
        return words.listing(sources or ["the probe radius"])

    def covariance(self, chosen: list[int]) -> Array:
        """What a size that is only assumed adds: along the growth that changes the rows least."""
        step = np.zeros(len(self._growth))
        if self.held is None:
            return np.outer(step, step)
        columns = self._at.jacobian[:, :, chosen].reshape(self._at.residuals.size, -1)
        rows = np.r_[columns, _HEAVY * self.held[:, chosen]]
        wanted = np.r_[np.zeros(len(columns)), _HEAVY]
        step[chosen] = _DOUBT * np.linalg.lstsq(rows, wanted, rcond=None)[0]
        return np.outer(step, step)

    def source(self) -> Finding:
        if self._source:
            return Finding("scale-source", f"The scale is fixed by {self._source}.")
        if not self._lengths:
            return Finding("scale-source", "The link lengths, and so the scale, stay nominal.")
        message = (
            "Nothing known fixes the scale, so the arm's overall size is held at nominal, and the "
            f"± allows {_DOUBT:.2%} for it. To calibrate it too, give a known distance, or known "
            "planes that do not all meet in one point."
        )
        return Finding("scale-source", message)

    def implausible(self, x: Array, converged: bool) -> list[Finding]:
        """A wrong yardstick fits perfectly, with an arm of the wrong size."""
        share = float(self._growth @ x)
        size = f"{1 + share:.4g} times as large as" if converged else "far from the size of"
        message = (
            f"The fit makes the arm {size} its model. Check the values and the unit of "
            f"{self._source}. If they are right, the model's lengths are wrong"
        )
        if abs(share) > self._most:
            advice = "correct those roughly first, and solve again"
            return [Finding("scale", f"{message}: {advice}.", blocking=True)]
        return [Finding("scale", f"{message}.")] if abs(share) > _NOTED else []
