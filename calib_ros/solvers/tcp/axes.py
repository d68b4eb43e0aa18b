"""TOOL's rotation, from points along its axes that touched the same fixed point as the tip."""

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcp.triad import triad, triad_jacobian

LABELS = tuple(f"tool{sign}{axis}" for axis in "zxy" for sign in "+-")
_SHORTEST_AXIS = 0.005


def orientation(
    poses: Array, labels: list[str], fitted: Fit[Array], noise: float, arm_sigma: float = 0.0
) -> tuple[Array, Array, list[Finding]]:
    """The rotation, and TOOL's whole covariance. ``fitted`` is the pivot.

    Each touch is off by ``noise``, and all those of an axis together by ``arm_sigma``.
    """
    tip, point = fitted.state.reshape(2, 3)
    wanted, arms, by_pivot, doubts = [], [], [], []
    for axis in "zxy":
        rows = [row for row, label in enumerate(labels) if label in LABELS and label[-1] == axis]
        if rows:
            signs = np.array([1.0 if "+" in labels[row] else -1.0 for row in rows])
            back = se3.inverse(poses[rows])
            wanted.append(np.eye(3)["xyz".index(axis)])
            arms.append(signs @ (se3.move(back, point) - tip))
            by_pivot.append(
                np.c_[-signs.sum() * np.eye(3), np.tensordot(signs, back[:, :3, :3], 1)]
            )
            doubts += [len(rows) ** 2 * (noise**2 / len(Repeats.of(back)) + arm_sigma**2)] * 3

    covariance = np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = fitted.covariance[:3, :3], UNKNOWN_VARIANCE * np.eye(3)
    if not arms:
        message = (
            "Only the tip was touched, so TOOL's rotation is unknown: it is given the flange's "
            "axes."
        )
        return np.eye(3), covariance, [Finding("position-only", message)]
    square = len(arms) == 1 or abs(se3.unit(arms[0]) @ se3.unit(arms[1])) < 0.5
    if min(se3.norm(np.array(arms))) < max(_SHORTEST_AXIS, 20 * noise) or not square:
        message = (
            "The touches along the tool's axes are too near the tip, or far from perpendicular. "
            "Use points 50 mm or more from the tip."
        )
        return np.eye(3), covariance, [Finding("unobservable", message, blocking=True)]

    findings = []
    if len(arms) == 1:
        along = se3.unit(arms[0])
        normal = np.cross(wanted[0], along)
        normal = normal if se3.norm(normal) > 1e-9 else np.roll(wanted[0], 1)
        rotation = triad(along, normal) @ triad(wanted[0], normal).T  # The shortest turn.
        turn, free = se3.skew(along) / se3.norm(arms[0]), UNKNOWN_VARIANCE * np.outer(along, along)
        message = (
            "One axis was touched, so TOOL's roll about it is unknown: it is the least turn from "
            "the flange."
        )
        findings.append(Finding("position-only", message))
    else:
        rotation = triad(arms[0], arms[1]) @ triad(wanted[0], wanted[1]).T
        turn, free = triad_jacobian(arms[0], arms[1]), np.zeros((3, 3))
    size = turn.shape[1]
    through_pivot = np.r_[np.eye(6)[:3], turn @ np.concatenate(by_pivot)[:size]]
    covariance = through_pivot @ fitted.covariance @ through_pivot.T
    covariance[3:, 3:] += turn * doubts[:size] @ turn.T + free
    return rotation, covariance, findings
