"""A flat target's pose from its corners, and the choice among poses that look alike."""

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera

_MOST_STEPS, _LONGEST_STEP, _FINE_STEP = 6, 0.3, 1e-6  # Steps are in metres and radians.
# A second pose is a rival if it is turned this far from the best, in radians, and its RMS error is
# within so many times the best's, plus so many pixels.
_OTHER_TILT, _RIVAL_TIMES, _RIVAL_PIXELS = 0.02, 3.0, 0.5
_ANCHORS = 40  # The views that every other is compared with.
_SEED_VIEWS, _ROUNDS = 4, 4
_WORST_COST = 0.1  # Half an angle, in radians. A bad view costs no more than a wrong choice does.
_TIE_BREAK = 1e-3


def reproject(poses: Array, points: Array, camera: Camera) -> tuple[Array, Array]:
    """Pixels (n, p, 2), and their Jacobian (n, p, 2, 12) by a ROS step of the pose and by FITTED."""
    arms = points @ se3.transpose(poses[:, :3, :3])
    pixels, by_point, by_camera = camera.project((arms + poses[:, None, :3, 3]).reshape(-1, 3))
    jacobian = np.concatenate(
        [by_point, -by_point @ se3.skew(arms.reshape(-1, 3)), by_camera], axis=2
    )
    return pixels.reshape(*arms.shape[:2], 2), jacobian.reshape(*arms.shape[:2], 2, 12)


def refined(poses: Array, corners: Array, points: Array, camera: Camera) -> Array:
    """The poses (n, 4, 4) near these with the least error in pixels. The target need not be flat.

    ``corners`` are one view's (p, 2) or each pose's own (n, p, 2), NaN where hidden.
    """
    seen = ~np.isnan(corners)
    for _ in range(_MOST_STEPS):
        predicted, jacobian = reproject(poses, points, camera)
        misses = np.where(seen, corners - predicted, 0.0).reshape(len(poses), -1)
        by_pose = (jacobian[..., :6] * seen[..., None]).reshape(len(poses), -1, 6)
        steps = se3.apply(np.linalg.pinv(by_pose), misses)
        poses = se3.perturb(poses, steps.clip(-_LONGEST_STEP, _LONGEST_STEP))
        if abs(steps).max() < _FINE_STEP:
            break
    return poses


def locate(corners: Array, points: Array, camera: Camera) -> tuple[Array, float]:
    """``T_sensor_target`` (k, 4, 4), and the RMS error of the first in pixels.

    A small or distant target also fits with its tilt mirrored; that pose then comes second.
    """
    import cv2

    seen = ~np.isnan(corners[:, 0])
    points, pixels = points[seen], corners[seen]
    if (
        len(points) < 4
        or np.linalg.matrix_rank(points - points[0], tol=1e-9) < 2
        or not np.ptp(pixels, axis=0).all()
    ):
        raise CalibrationError("a view needs at least four corners that are not in a line")
    rays = np.ascontiguousarray(camera.rays(pixels)[:, None, :2])
    _, turns, shifts, _ = cv2.solvePnPGeneric(
        points, rays, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE
    )
    # IPPE loses its way when the target faces the camera exactly, which SQPnP does not.
    _, more_turns, more_shifts, _ = cv2.solvePnPGeneric(
        points, rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
    )
    starts = np.c_[
        np.reshape([*turns, *more_turns], (-1, 3)), np.reshape([*shifts, *more_shifts], (-1, 3))
    ]
    starts = starts[np.isfinite(starts).all(axis=1)]
    if len(starts) == 0:
        raise CalibrationError("the corners fit no pose of the target")
    poses = se3.pose(se3.exp(starts[:, :3]), starts[:, 3:])
    poses = refined(poses, pixels, points, camera)
    errors = np.sqrt(((pixels - reproject(poses, points, camera)[0]) ** 2).sum(axis=2).mean(axis=1))
    poses, errors = poses[errors.argsort()], np.sort(errors)
    is_other = se3.distance(poses, poses[0])[1] > _OTHER_TILT
    rivals = is_other & (errors < _RIVAL_TIMES * errors[0] + _RIVAL_PIXELS)
    return np.concatenate([poses[:1], poses[rivals][:1]]), float(errors[0])


def agree_with_robot(T_base_flange: Array, candidates: Array) -> Array:
    """For each view, which of its candidate poses (n, k, 4, 4) agrees with the robot.

    Between two views the target turns by the same angle as the flange, whatever TOOL is. Each
    candidate of a few views is tried as the truth, and the choices that follow are then improved
    against each other.
    """
    count, rows = len(candidates), np.arange(len(candidates))
    anchors = np.unique(np.linspace(0, count - 1, _ANCHORS).astype(int))
    robot = se3.to_quaternion(T_base_flange[:, :3, :3])
    seen = se3.to_quaternion(candidates[..., :3, :3])
    turned = np.arccos(abs(robot @ robot[anchors].T).clip(0, 1))
    appeared = np.arccos(abs(np.einsum("nkq,alq->nkal", seen, seen[anchors])).clip(0, 1))
    # By view, its candidate, anchor, and the anchor's candidate.
    costs = np.minimum(abs(appeared - turned[:, None, :, None]), _WORST_COST)

    outcomes = []
    for anchor, first in np.ndindex(min(len(anchors), _SEED_VIEWS), candidates.shape[1]):
        choices = costs[:, :, anchor, first].argmin(axis=1)
        for _ in range(_ROUNDS):
            totals = costs[:, :, np.arange(len(anchors)), choices[anchors]].sum(axis=2)
            choices = totals.argmin(axis=1)
        # A symmetric target fits as well with every view turned: prefer the detector's majority.
        penalty = 1 + _TIE_BREAK * (choices > 0).mean()
        outcomes.append((totals[rows, choices].mean() * penalty, choices))
    return min(outcomes, key=lambda outcome: outcome[0])[1]
