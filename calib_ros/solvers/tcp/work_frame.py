"""A work frame from three touched points, as robot controllers define one."""

from collections.abc import Sequence

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding, Transform, undetermined
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcp.triad import triad, triad_jacobian

LABELS = ("origin", "x-point", "xy-point")
_LEAST_SIDE, _LEAST_IN_SIGMAS = 0.002, 20  # Of the triangle: metres, and times a touch's noise.


def work_frame(
    poses: Array,
    labels: Sequence[str],
    tool: Transform,
    sigmas: tuple[float, float],
    base_frame: str,
    name: str,
) -> tuple[Transform, list[Finding]]:
    """BASE, ``T_work_base``. Its covariance holds the tip's, and the ``sigmas`` of a touch and of the arm."""
    sigma, arm_sigma = sigmas
    groups = [poses[[label == wanted for label in labels]] for wanted in LABELS]
    if missing := [label for label, group in zip(LABELS, groups, strict=True) if len(group) == 0]:
        message = f"The work frame lacks a touch labelled {words.listing(missing)}."
        return undetermined(name, base_frame), [Finding("unobservable", message, blocking=True)]
    means = np.array([group.mean(axis=0) for group in groups])
    origin, on_x, in_plane = se3.move(means, tool.matrix[:3, 3])
    first, second = on_x - origin, in_plane - origin
    height = float(se3.norm(np.cross(se3.unit(first), second)))
    if min(height, float(se3.norm(first))) < max(_LEAST_SIDE, _LEAST_IN_SIGMAS * sigma):
        message = (
            "The work frame's three points are collinear: they span "
            f"{words.mm(float(se3.norm(first)))} along x and {words.mm(height)} across it. Touch "
            "points that lie far apart in a triangle."
        )
        return undetermined(name, base_frame), [Finding("unobservable", message, blocking=True)]

    turn = triad_jacobian(first, second)
    by_points = np.block([[np.eye(3), np.zeros((3, 6))], [-turn[:, :3] - turn[:, 3:], turn]])
    by_tip = means[:, :3, :3].reshape(9, 3)
    touches = np.diag(np.repeat([sigma**2 / len(Repeats.of(group)) for group in groups], 3))
    honest, noise = (
        by_points @ (touches + arm**2 * np.eye(9) + by_tip @ tip[:3, :3] @ by_tip.T) @ by_points.T
        for arm, tip in ((arm_sigma, tool.covariance), (0.0, tool.repeatability))
    )
    T_base_work = se3.pose(triad(first, second), origin)
    return Transform(base_frame, name, T_base_work, honest, noise).inverse(), []
