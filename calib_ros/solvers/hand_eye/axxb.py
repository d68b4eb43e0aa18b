"""AX = XB as Zhuang and Roth (1991) and Zhuang and Shiu (1992) solve it.

A is a motion of the sensor's carrier, B the same motion of the sensor, and X the sensor's pose on
its carrier. Equation numbers are the papers'. ``rough`` settles signs and starts iterations.
"""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.core import Problem, fit
from calib_ros.estimation.noise import NoiseModel, isotropic
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import Loop, Mounting

_LEAST_TURN = 0.1  # Of the widest motion's. One that turns less has no axis but noise.


def axxb_closed(loop: Loop, rough: Mounting) -> Mounting:
    """The 1991 closed form: the rotation from the motions' axes, then the position."""
    A, B = _motions(loop)
    # tan(ω/2) is infinite at 180°, so solve for the small turn that remains after the rough one.
    turn = rough.sensor[:3, :3]
    a, b = se3.to_quaternion(A[:, :3, :3]), se3.to_quaternion(turn @ B[:, :3, :3] @ turn.T)
    b *= np.where((a * b).sum(axis=1) < 0, -1.0, 1.0)[:, None]  # A half turn's axis has no sign.
    sines = se3.norm(a[:, :3])
    turning = sines > _LEAST_TURN * sines.max()
    R = rotation_from_axes(se3.unit(a[turning, :3]), se3.unit(b[turning, :3])) @ turn
    left, right = A[:, :3, :3] - np.eye(3), B[:, :3, 3] @ R.T - A[:, :3, 3]
    return _completed(
        loop, se3.pose(R, np.linalg.lstsq(left.reshape(-1, 3), right.ravel(), rcond=None)[0])
    )


def rotation_from_axes(k_A: Array, k_B: Array) -> Array:
    """(19) and (25) of the 1991 paper, where z = tan(ω/2) k."""
    z = np.linalg.lstsq(se3.skew(k_A + k_B).reshape(-1, 3), (k_B - k_A).ravel(), rcond=None)[0]
    return se3.from_quaternion(np.r_[z, 1.0])


def axxb_iterative(loop: Loop, rough: Mounting, rotation_weight: float | None = None) -> Mounting:
    """The 1992 one-stage method: least squares on the twelve entries of AX - XB.

    ``rotation_weight`` is the length that multiplies the nine rotation entries (remark 8).
    """
    A, B = _motions(loop)
    probes = np.diag([*[rotation_weight or loop.length] * 3, 1.0])
    start = axxb_closed(loop, rough).sensor
    return _completed(
        loop, _one_stage(A, np.broadcast_to(probes, B.shape), B @ probes, start, loop.length)
    )


def axxb_position(loop: Loop, rough: Mounting) -> Mounting:
    """The 1992 method without the sensor's orientation: the last column of AX - XB alone.

    The paper follows the sensor's origin through each motion. Where the readings are positions
    of one target, that point is followed instead.
    """
    points = loop.readings[:, :, 3:]
    if loop.tied:
        A, before, after = loop.robot, np.broadcast_to(np.eye(4)[:, 3:], points.shape), points
    else:
        first, second = _pairs(len(loop))
        A, before, after = _motions(loop)[0], points[second], points[first]
    return _completed(loop, _one_stage(A, before, after, rough.sensor, loop.length))


def one_stage_rows(X: Array, A: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """``X after - A X before`` for homogeneous columns (m, 4, k), and the Jacobian (2.13)."""
    R, R_A = X[:3, :3], A[:, None, :3, :3]
    moved_before, moved_after = (se3.transpose(R @ columns[:, :3]) for columns in (before, after))
    slide = (R_A - np.eye(3)) * before[:, 3, :, None, None]
    turn = se3.skew(moved_after) - R_A @ se3.skew(moved_before)
    residuals = se3.transpose(X @ after - A @ X @ before)[:, :, :3]
    jacobian = np.concatenate([slide, turn], axis=3)
    return residuals.reshape(len(A), -1), jacobian.reshape(len(A), -1, 6)


def _one_stage(A: Array, before: Array, after: Array, start: Array, length: float) -> Array:
    size = 3 * before.shape[2]
    problem: Problem[Array] = Problem(
        lambda X: one_stage_rows(X, A, before, after),
        se3.perturb,
        NoiseModel([isotropic(len(A), size)]),
        np.repeat([length, 0.5], 3),
    )
    return fit(problem, start, resist_outliers=False).state


def _pairs(count: int) -> tuple[Array, Array]:
    """Each sample with the next, and with the one half the recording away."""
    rows = np.arange(count)
    half = rows[: count - count // 2] if count > 3 else rows[:0]
    return np.r_[rows[:-1], half], np.r_[rows[1:], half + count // 2]


def _motions(loop: Loop) -> tuple[Array, Array]:
    if loop.tied:
        return loop.robot, loop.readings
    first, second = _pairs(len(loop))
    A, B = (poses[first] @ se3.inverse(poses[second]) for poses in (loop.robot, loop.readings))
    return A, B


def _completed(loop: Loop, X: Array) -> Mounting:
    """The mounting whose target is the least-squares one, given the sensor."""
    mounting = Mounting(X, X)
    if loop.tied:
        return mounting
    target = se3.mean(se3.inverse(loop.robot) @ X @ loop.readings)
    return replace(mounting, target=target if loop.oriented else se3.pose(None, target[:3, 3]))
