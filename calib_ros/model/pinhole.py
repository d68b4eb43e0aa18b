"""What a wrong lens or target does to poses that a camera found, when the corners are not at hand.

A wrong focal length stretches the depth but not the width, and a wrong principal point turns the
bearings. Such patterns hardly depend on the target's details. So a plain board is imagined where the
camera looked, and its pose is fitted to the pixels that each flaw would have moved.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws, optics
from calib_ros.model.parts import Parameter, Part

_GRID = 0.78 * np.mgrid[-1:1:3j, -1:1:3j].reshape(2, -1).T  # Spread as a fine grid from -1 to 1 is.
# In viewing distances: the board's least and greatest half width, how far its middle may be from the
# target's origin, and by how much the middle may be misjudged.
_HALF_WIDTHS, _FARTHEST_MIDDLE, _MIDDLE_DOUBT = (0.12, 0.3), 0.5, 0.04
_WIDTH_DOUBT, _LARGER = 0.3, 2.0  # A share, and a factor.
_WIDEST_BEARING, _MOST_OBLIQUE = np.radians(60.0), np.radians(75.0)
# Optical frames look along z. Some detectors report in a body frame, which looks along x.
_FORWARD = (np.eye(3), np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]]))
# Distortion and aspect do depend on the board. These are what they would do beyond that to others.
OTHER_BOARDS = Part(
    (
        *(
            Parameter(f"k1 of a board {how}", "", 0.5, flaws.DISTORTION)
            for how in ("further along x", "further along y", "that is wider", "that is taller")
        ),
        Parameter("aspect of a larger board", "", 0.5, flaws.TARGET_ASPECT),
    )
)


@dataclass(frozen=True)
class CameraErrors:
    """Each reading's ROS step (n, 6, k) by the lens, by the target's shape, and by random pixels.

    A unit draw of those moves the target's middle across the line of sight by about a metre.
    ``by_board`` is by the parameters of ``OTHER_BOARDS``.
    """

    by_lens: Array
    by_shape: Array
    by_noise: Array
    by_board: Array


def camera_errors(T_sensor_target: Array) -> CameraErrors | None:
    """None if these are not the poses of a flat target in front of a camera."""
    for to_optical in _FORWARD:
        poses = se3.pose(to_optical) @ T_sensor_target
        sight = se3.unit(poses[:, :3, 3])
        in_front = np.quantile(sight[:, 2], 0.1) > np.cos(_WIDEST_BEARING)
        facing = abs((poses[:, :3, 2] * sight).sum(axis=1))
        if in_front and np.median(facing) > np.cos(_MOST_OBLIQUE):
            to_sensor = np.kron(np.eye(2), to_optical.T)
            return CameraErrors(*(to_sensor @ steps for steps in _errors(poses)))
    return None


def _errors(poses: Array) -> list[Array]:
    distance = float(np.median(se3.norm(poses[:, :3, 3])))
    # The middle is about where the optical axis meets the target. The origin may be a corner.
    middle = np.linalg.lstsq(poses[:, :2, :2].reshape(-1, 2), -poses[:, :2, 3].ravel(), rcond=None)[
        0
    ]
    middle *= min(1.0, _FARTHEST_MIDDLE * distance / max(float(se3.norm(middle)), 1e-12))
    grid = _GRID * distance * np.clip(abs(middle) / distance, *_HALF_WIDTHS)

    board = _Board(poses, middle + grid)
    rays, radial, ones = board.rays, board.radial, np.ones_like(board.rays)
    squares = (rays**2).sum(axis=2, keepdims=True)
    lens = [rays, rays * (1, -1), ones * (1, 0), ones * (0, 1), radial, radial * squares]
    by_shape, larger = board.by_shape(), _Board(poses, middle + _LARGER * grid).by_shape()
    others = [_Board(poses, middle + _MIDDLE_DOUBT * distance * axis + grid) for axis in np.eye(2)]
    others += [_Board(poses, middle + grid * (1 + _WIDTH_DOUBT * axis)) for axis in np.eye(2)]
    usual, *changed = (each.steps(each.radial[..., None]) for each in (board, *others))
    root = se3.transpose(np.linalg.inv(np.linalg.cholesky(board.normal)))
    return [
        board.steps(np.stack(lens, axis=3)),
        by_shape,
        root * np.sqrt(len(grid)) / distance,
        np.concatenate(
            [*(each - usual for each in changed), (larger - by_shape)[..., 1:2]], axis=2
        ),
    ]


class _Board:
    """Points of the target's plane, as a pinhole with a focal length of one sees them."""

    def __init__(self, poses: Array, places: Array) -> None:
        self._points, self._turns = np.c_[places, np.zeros(len(places))], poses[:, None, :3, :3]
        arms = self._points @ se3.transpose(poses[:, :3, :3])
        seen = arms + poses[:, None, :3, 3]
        depths = np.maximum(seen[..., 2:], 0.1 * se3.norm(seen)[..., None])
        self.rays = seen[..., :2] / depths
        self.radial = self.rays * (self.rays**2).sum(axis=2, keepdims=True)
        across = np.broadcast_to(np.eye(2), (*self.rays.shape, 2))
        self._by_place = np.concatenate([across, -self.rays[..., None]], axis=3) / depths[..., None]
        by_pose = np.concatenate([self._by_place, -self._by_place @ se3.skew(arms)], axis=3)
        self._against = se3.transpose(by_pose.reshape(len(poses), -1, 6))
        self.normal = self._against @ se3.transpose(self._against) + 1e-9 * np.eye(6)

    def by_shape(self) -> Array:
        return self.steps(self._by_place @ self._turns @ optics.points_by_shape(self._points))

    def steps(self, moves: Array) -> Array:
        """The poses' steps (n, 6, k) that best fit these moves of the pixels (n, p, 2, k)."""
        flat = moves.reshape(len(moves), -1, moves.shape[3])
        return np.linalg.solve(self.normal, self._against @ flat)
