"""TOOL's rotation, from points along its axes that touched the same fixed point as the tip."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcp.triad import triad, triad_jacobian

LABELS = tuple(f"tool{sign}{axis}" for axis in "zxy" for sign in "+-")
_SHORTEST_AXIS, _SHORTEST_IN_SIGMAS = 0.005, 20  # Metres, and times a touch's noise.
_MOST_SLANT = np.radians(30.0)  # By which a touched axis may miss its place among the others.
_PARALLEL = 1e-9


@dataclass(frozen=True)
class _Axis:
    """One of the tool's axes: as ``wanted`` in the tool, and as ``touched`` in the flange.

    That is the sum of its touches' offsets from the tip. ``by_pivot`` (3, 6) is its Jacobian by the
    tip and the point, and ``variance`` its own on each axis.
    """

    wanted: Array
    touched: Array
    by_pivot: Array
    variance: float


def _axes(
    poses: Array, labels: list[str], pivot: Array, noise: float, arm_sigma: float
) -> list[_Axis]:
    """Those that were touched, in the order z, x, y."""
    (tip, point), axes = pivot.reshape(2, 3), []
    for axis in "zxy":
        rows = [row for row, label in enumerate(labels) if label in LABELS and label[-1] == axis]
        if not rows:
            continue
        signs = np.array([1.0 if "+" in labels[row] else -1.0 for row in rows])
        T_flange_base = se3.inverse(poses[rows])
        by_point = np.tensordot(signs, T_flange_base[:, :3, :3], 1)
        axes.append(
            _Axis(
                wanted=np.eye(3)["xyz".index(axis)],
                touched=signs @ (se3.move(T_flange_base, point) - tip),
                by_pivot=np.c_[-signs.sum() * np.eye(3), by_point],
                variance=len(rows) ** 2
                * (noise**2 / len(Repeats.of(T_flange_base)) + arm_sigma**2),
            )
        )
    return axes


def orientation(
    poses: Array, labels: list[str], fitted: Fit[Array], noise: float, arm_sigma: float = 0.0
) -> tuple[Array, Array, list[Finding]]:
    """The rotation, and TOOL's whole covariance. ``fitted`` is the pivot.

    Each touch is off by ``noise``, and all those of an axis together by ``arm_sigma``.
    """
    axes = _axes(poses, labels, fitted.state, noise, arm_sigma)
    arms, wanted = [axis.touched for axis in axes], [axis.wanted for axis in axes]
    covariance = np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = fitted.covariance[:3, :3], UNKNOWN_VARIANCE * np.eye(3)
    if not arms:
        message = (
            "Only the tip was touched, so TOOL's rotation is unknown: it is given the flange's "
            "axes."
        )
        return np.eye(3), covariance, [Finding("position-only", message)]
    square = len(arms) == 1 or abs(se3.unit(arms[0]) @ se3.unit(arms[1])) < np.sin(_MOST_SLANT)
    is_short = min(se3.norm(np.array(arms))) < max(_SHORTEST_AXIS, _SHORTEST_IN_SIGMAS * noise)
    if is_short or not square:
        message = (
            "The touches along the tool's axes are too near the tip, or far from perpendicular. "
            "Use points 50 mm or more from the tip."
        )
        return np.eye(3), covariance, [Finding("unobservable", message, blocking=True)]

    findings = []
    if len(arms) == 1:
        along = se3.unit(arms[0])
        normal = np.cross(wanted[0], along)
        normal = normal if se3.norm(normal) > _PARALLEL else np.roll(wanted[0], 1)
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
    if len(arms) == 3 and se3.unit(arms[2]) @ rotation @ wanted[2] < np.cos(_MOST_SLANT):
        message = (
            "The touch along the tool's y axis is not where those along z and x put that axis. "
            "The axes are right-handed: check each label's sign."
        )
        findings.append(Finding("direction", message, blocking=True))
    used = axes[:2]
    by_pivot = np.r_[np.eye(6)[:3], turn @ np.concatenate([axis.by_pivot for axis in used])]
    variances = np.repeat([axis.variance for axis in used], 3)
    covariance = by_pivot @ fitted.covariance @ by_pivot.T
    covariance[3:, 3:] += turn * variances @ turn.T + free
    return rotation, covariance, findings
