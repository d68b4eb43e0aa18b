"""A serial kinematic chain and its forward kinematics."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

# For inverse kinematics. Steps and misses mix metres and radians.
_DAMPING = 0.01  # Times the squared miss, so that it vanishes at the goal.
_LEAST_DAMPING = 1e-12  # Keeps a singular pose solvable.
_LONGEST_STEP, _REACHED = 0.3, 1e-7


@dataclass(frozen=True, eq=False)
class Joint:
    """A fixed ``origin``, then a turn about or a slide along ``axis``, as in URDF.

    The joint moves by ``gain * value + offset``, where the value is that of the joint named
    ``source``: itself, unless it mimics another.
    """

    name: str
    kind: str  # revolute, prismatic or fixed
    parent: str
    child: str
    origin: Array
    axis: Array
    source: str = ""
    gain: float = 1.0
    offset: float = 0.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    top_speed: float = np.inf

    def motion(self, values: Array) -> Array:
        """The child in the joint's frame (..., 4, 4), for values (...) of its ``source``."""
        steps = (self.gain * values + self.offset)[..., None] * self.axis
        return se3.pose(se3.exp(steps)) if self.kind == "revolute" else se3.pose(None, steps)


@dataclass(frozen=True, eq=False)
class Chain:
    """The joints from ``base`` to ``tip``."""

    base: str
    tip: str
    joints: tuple[Joint, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The joints whose values move the tip, in the order that ``pose`` takes them."""
        return tuple(dict.fromkeys(j.source for j in self.joints if j.kind != "fixed"))

    @cached_property
    def limits(self) -> Array:
        """The lower and upper limit of each of ``names``: (dof, 2)."""
        own = {joint.name: joint.limits for joint in self.joints}
        return np.array([own.get(name, (-np.inf, np.inf)) for name in self.names]).reshape(-1, 2)

    @cached_property
    def top_speeds(self) -> Array:
        """The velocity limit of each of ``names``."""
        own = {joint.name: joint.top_speed for joint in self.joints}
        return np.array([own.get(name, np.inf) for name in self.names])

    def values(self, by_name: Mapping[str, float]) -> Array:
        """Joint values in this chain's order. Extra joints are ignored."""
        missing = [name for name in self.names if name not in by_name]
        if missing:
            raise CalibrationError(
                f"no value for {', '.join(missing)}, between '{self.base}' and '{self.tip}'; "
                f"there are values for: {', '.join(by_name) or 'nothing'}"
            )
        return np.array([by_name[name] for name in self.names], dtype=float)

    def frames(self, values: Array) -> tuple[Array, Array]:
        """Each joint's frame before it moves (..., joints, 4, 4), and the tip, in the base."""
        current = np.broadcast_to(np.eye(4), (*values.shape[:-1], 4, 4))
        frames = np.empty((*values.shape[:-1], len(self.joints), 4, 4))
        for index, joint in enumerate(self.joints):
            frames[..., index, :, :] = current = current @ joint.origin
            if joint.kind != "fixed":
                current = current @ joint.motion(values[..., self.names.index(joint.source)])
        return frames, current

    def pose(self, values: Array) -> Array:
        """``T_base_tip`` (..., 4, 4) for joint values (..., dof)."""
        return self.frames(values)[1]

    def jacobian(self, values: Array) -> tuple[Array, Array]:
        """The tip's pose, and its ROS step for a unit step of each value: (..., 6, dof)."""
        frames, tip = self.frames(values)
        jacobian = np.zeros((*values.shape[:-1], 6, len(self.names)))
        for index, joint in enumerate(self.joints):
            if joint.kind == "fixed":
                continue
            R, t = se3.split(frames[..., index, :, :])
            axis, column = joint.gain * (R @ joint.axis), self.names.index(joint.source)
            if joint.kind == "revolute":
                jacobian[..., :3, column] += se3.apply(se3.skew(axis), tip[..., :3, 3] - t)
                jacobian[..., 3:, column] += axis
            else:
                jacobian[..., :3, column] += axis
        return tip, jacobian

    def reach(
        self, goals: Array, start: Array, tolerance: float = 1e-12, most_steps: int = 80
    ) -> tuple[Array, Array]:
        """Joint values near ``start`` that put the tip at the goals, and which were reached.

        Damped least squares in short steps, so that the arm keeps its configuration.
        """
        batch, size = goals.shape[:-2], len(self.names)
        wanted = goals.reshape(-1, 4, 4)
        values = np.array(np.broadcast_to(start, (*batch, size))).reshape(len(wanted), size)
        misses, rows = np.zeros(len(wanted)), np.arange(len(wanted))
        for _ in range(most_steps):
            tip, jacobian = self.jacobian(values[rows])
            error = se3.difference(wanted[rows], tip)
            misses[rows] = se3.norm(error)
            away = misses[rows] >= tolerance
            if not away.any():
                break
            rows, jacobian, error = rows[away], jacobian[away], error[away]
            damping = (_LEAST_DAMPING + _DAMPING * misses[rows] ** 2)[:, None, None] * np.eye(size)
            normal = se3.transpose(jacobian) @ jacobian + damping
            step = np.linalg.solve(normal, se3.transpose(jacobian) @ error[..., None])[..., 0]
            values[rows] += step / np.maximum(1.0, se3.norm(step) / _LONGEST_STEP)[:, None]
        inside = ((values >= self.limits[:, 0]) & (values <= self.limits[:, 1])).all(axis=-1)
        reached = inside & (misses < max(tolerance, _REACHED))
        return values.reshape(*batch, size), reached.reshape(batch)
