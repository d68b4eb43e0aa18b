"""An arm under a constraint, as a problem for the estimator core."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit, Problem, fit
from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.kinematics.constraints import Constraint
from calib_ros.solvers.kinematics.model import Arm

# A real arm is near its drawing. How near is learned, for each of these, with this first guess of
# its sigma over a contact's. That keeps what the data hardly sees from running away.
_DEVIATIONS = {("offset", True): 20.0, ("geometry", True): 10.0, ("geometry", False): 10.0}
_NEGLIGIBLE = 0.01  # Of the median residual.


@dataclass(frozen=True)
class Linear:
    """The system at one point. A row is one pose's mean, and the ties' rows follow those."""

    tips: Array
    residuals: Array  # (n + m, d)
    jacobian: Array  # (n + m, d, p)
    by_tip: Array  # (n, d, 3)
    tip_jacobian: Array  # (n, 3, the arm's parameters)
    by_joints: Array  # (n, 3, k)


class System:
    """The arm's parameters, followed by the constraint's."""

    def __init__(self, arm: Arm, constraint: Constraint, fixed_base: bool) -> None:
        self.arm, self.constraint, self.size = arm, constraint, len(arm.parameters)
        self.names = [item.name for item in arm.parameters] + constraint.names
        self.groups = [item.group for item in arm.parameters] + ["feature"] * len(constraint.names)
        self.turns = np.array([item.turns for item in arm.parameters] + constraint.turns)
        self.start = np.zeros(len(self.names))
        tips = arm.tips(self.start[: self.size])
        self.length = max(float(se3.norm(tips).mean()), 0.05)
        base = constraint.start(tips, arm.approach(self.start[: self.size]), fixed_base)
        arm.world_turn[:3, :3] = base[:3, :3]
        self.start[:3] = base[:3, 3]
        self.metres = np.where(self.turns, 1 / self.length, 1.0)  # Steps that move the tip alike.
        self.repeats = Repeats.of(poses := np.c_[arm.values, constraint.which])
        if self.repeats.occur:
            self.repeats = Repeats.of(poses, self.residuals(self.start))
        self.count = len(self.repeats)

    def of(self, *groups: str) -> list[int]:
        return [index for index, group in enumerate(self.groups) if group in groups]

    def residuals(self, x: Array) -> Array:
        """Each sample's own: (samples, d)."""
        return self.constraint.linearize(self.arm.tips(x[: self.size]), x[self.size :]).residuals

    def linear(self, x: Array) -> Linear:
        tips, by_arm, by_joints = self.arm.linearize(x[: self.size])
        rows, mean = self.constraint.linearize(tips, x[self.size :]), self.repeats.mean
        gaps, ties = self.constraint.ties(x[self.size :])
        size = rows.residuals.shape[1]
        residuals = np.zeros((self.count + len(gaps), size))
        jacobian = np.zeros((len(residuals), size, len(x)))
        residuals[: self.count], residuals[self.count :, 0] = mean(rows.residuals), gaps
        jacobian[: self.count, :, : self.size] = mean(rows.by_tip @ by_arm)
        jacobian[: self.count, :, self.size :] = mean(rows.by_own)
        jacobian[self.count :, 0, self.size :] = ties
        return Linear(mean(tips), residuals, jacobian, *map(mean, (rows.by_tip, by_arm, by_joints)))

    def for_each_sample(self, fitted: Fit[Array], x: Array) -> Fit[Array]:
        """The fit that led to ``x``, with a row for each sample rather than for each pose."""
        return self.repeats.spread(fitted, self.residuals(x)) if self.repeats.occur else fitted

    def _kind(self, k: int) -> tuple[str, bool]:
        """A parameter's key in ``_DEVIATIONS``, if it has one."""
        group, turns = self.groups[k], bool(self.turns[k])
        is_geometry = group == "mount" or (group == "offset" and not turns)
        return "geometry" if is_geometry else group, turns

    def fit(
        self,
        x: Array,
        at: Linear,
        free: Sequence[int],
        kept: Array | None = None,
        held: Array | None = None,
    ) -> Fit[Array]:
        """Fit the ``free`` parameters from ``x``, whose ``linear`` is ``at``. Results cover only them."""
        kinds = [self._kind(k) for k in free]
        believed = [column for column, kind in enumerate(kinds) if kind in _DEVIATIONS]
        turning = self.turns[free]
        first, size = at.residuals.shape
        beliefs = np.zeros((len(believed), size, len(free)))
        beliefs[np.arange(len(believed)), 0, believed] = 1.0

        last = x[free], at.residuals, np.concatenate([at.jacobian[:, :, free], beliefs])

        def linearize(values: Array) -> tuple[Array, Array]:
            """Most iterations only learn the noise, with steps whose curvature is far below it."""
            nonlocal last
            step = values - last[0]
            residuals = last[1] - last[2][:first] @ step
            bend = (abs(step[turning]).sum() * abs(step / self.metres[free]).sum()) / 2
            if (_NEGLIGIBLE * abs(residuals[: self.count]) < bend).mean() > 0.5:
                here = self.linear(self.merged(x, free, values))
                residuals = here.residuals
                last = values, residuals, np.concatenate([here.jacobian[:, :, free], beliefs])
            return np.concatenate([residuals, -beliefs @ values]), last[2]

        def factor(rows: slice | Array, entries: Array) -> Array:
            whole = np.zeros((first + len(believed), size, entries.shape[-1]))
            whole[rows] = entries
            return whole

        joint_steps = [
            1 / self.length if twist[3:].any() else 1.0 for twist in self.arm.joint_twists
        ]
        joints = at.by_tip @ at.by_joints * joint_steps
        joints = se3.norm(joints)[..., None] if size == 1 else joints
        components = [
            Component(factor(slice(first), np.eye(size))),
            Component(factor(slice(self.count), joints)),
        ]
        for kind, ratio in _DEVIATIONS.items():
            members = first + np.flatnonzero([kinds[column] == kind for column in believed])
            if len(members):
                step = ratio / (self.length if kind[1] else 1.0) * np.eye(size)[:, :1]
                components.append(Component(factor(members, step), doubt=5.0))
        present = np.ones((first + len(believed), size), bool)
        present[self.count :, 1:] = False
        problem: Problem[Array] = Problem(
            linearize,
            np.add,
            NoiseModel(components, present),
            0.3 * self.length * self.metres[free],
            None if held is None else held[:, free],
            priors=len(present) - self.count,
        )
        return fit(problem, x[free], kept=kept)

    @staticmethod
    def merged(x: Array, free: Sequence[int], values: Array) -> Array:
        whole = x.copy()
        whole[free] = values
        return whole
