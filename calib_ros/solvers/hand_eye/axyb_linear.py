"""Zhuang, Roth and Sudhakar (1994): AX = YB by linear quaternion equations.

A is the measured tool in the world, B the flange in the base, X the inverse of TOOL, and Y is
BASE. Equation numbers are the paper's.
"""

import numpy as np

from calib_ros.estimation.linear import least_squares
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import Loop, Mounting


def axyb_linear(loop: Loop, rough: Mounting) -> Mounting:
    """The paper's solution. ``rough`` only settles signs and keeps the frames away from 180°."""
    in_hand = loop.mount == "eye-in-hand"
    A, B = (
        (se3.inverse(loop.readings), se3.inverse(loop.robot))
        if in_hand
        else (loop.readings, loop.robot)
    )
    (R_A, p_A), (R_B, p_B) = se3.split(A), se3.split(B)

    # The equations divide by the scalar parts of A and Y. So turn the world until Y is near the
    # identity, and the tool and the flange until A and B are on average; X then is too.
    tool, T_base_world = loop.tool_and_world(rough)
    world_turn, flange_turn = T_base_world[:3, :3], se3.nearest_rotation(R_B.mean(axis=0)).T
    tool_turn = tool[:3, :3].T @ flange_turn
    a, b = se3.to_quaternion(world_turn @ R_A @ tool_turn), se3.to_quaternion(R_B @ flange_turn)
    # (10) holds up to a sign. With X and Y near the identity, the right one makes a near b.
    a *= np.where((a * b).sum(axis=1) < 0, -1.0, 1.0)[:, None]
    x, y = solve_rotations(a, b)
    R_X = tool_turn @ se3.from_quaternion(x) @ flange_turn.T
    R_Y = world_turn.T @ se3.from_quaternion(y)

    F = np.concatenate([R_A, np.broadcast_to(-np.eye(3), R_A.shape)], axis=2)  # (31)
    p_X, p_Y = least_squares(F, p_B @ R_Y.T - p_A).reshape(2, 3)
    tool, T_base_world = se3.inverse(se3.pose([R_X, R_Y], [p_X, p_Y]))
    return Mounting(tool, T_base_world) if in_hand else Mounting(T_base_world, tool)


def solve_rotations(a: Array, b: Array) -> tuple[Array, Array]:
    """The quaternions x and y with a∘x = y∘b, by (13) to (24).

    Each sample's rows are multiplied by its a₀, so that one half a turn away stays finite.
    """
    a0, b0, av, bv = a[:, 3, None, None], b[:, 3, None, None], a[:, :3, None], b[:, :3, None]
    left = a0 * (a0 * np.eye(3) + se3.skew(a[:, :3])) + av * se3.transpose(av)
    right = a0 * (se3.skew(b[:, :3]) - b0 * np.eye(3)) - av * se3.transpose(bv)
    G, c = np.concatenate([left, right], axis=2), a0 * bv - b0 * av
    w = np.linalg.lstsq(G.reshape(-1, 6), c.ravel(), rcond=None)[0]
    y0 = (1 + w[3:] @ w[3:]) ** -0.5
    x, y = y0 * w[:3], y0 * w[3:]
    sign = np.sign(a[:, 3] @ (a[:, :3] @ x + b[:, 3] * y0 - b[:, :3] @ y))  # (17)
    return np.r_[x, sign * np.sqrt(max(1 - x @ x, 0.0))], np.r_[y, y0]
