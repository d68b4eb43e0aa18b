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
_K1, _ASPECT = 4, 1  # Among the lens's parameters, and among the shape's.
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


@dataclass(frozen=True)
class Pinhole:
    """A camera with a board ``distance`` away, whose points are ``middle`` plus ``grid`` (p, 2)."""

    to_optical: Array
    middle: Array
    grid: Array
    distance: float

    @staticmethod
    def seeing(points: Array, distance: float) -> "Pinhole":
        """For a target whose points are known."""
        return Pinhole(
            np.eye(3),
            points[:, :2].mean(axis=0),
            _GRID * np.ptp(points[:, :2], axis=0) / 2,
            distance,
        )

    @staticmethod
    def behind(T_sensor_target: Array) -> "Pinhole | None":
        """None if these are not the poses of a flat target in front of a camera."""
        for to_optical in _FORWARD:
            R, t = se3.split(se3.pose(to_optical) @ T_sensor_target)
            sight, distance = se3.unit(t), float(np.median(se3.norm(t)))
            in_front = np.quantile(sight[:, 2], 0.1) > np.cos(_WIDEST_BEARING)
            if in_front and np.median(abs((R[:, :, 2] * sight).sum(axis=1))) > np.cos(
                _MOST_OBLIQUE
            ):
                # The middle is about where the optical axis meets the target, whose origin may be a corner.
                middle = np.linalg.lstsq(
                    R[:, :2, :2].reshape(-1, 2), -t[:, :2].ravel(), rcond=None
                )[0]
                middle *= min(
                    1.0, _FARTHEST_MIDDLE * distance / max(float(se3.norm(middle)), 1e-12)
                )
                half_widths = distance * np.clip(abs(middle) / distance, *_HALF_WIDTHS)
                return Pinhole(to_optical, middle, _GRID * half_widths, distance)
        return None

    def sees(self, T_sensor_target: Array) -> Array:
        """Whether each target is in front of the camera, within the widest view that is modelled."""
        return se3.unit(T_sensor_target[:, :3, 3]) @ self.to_optical[2] > np.cos(_WIDEST_BEARING)

    def errors(self, T_sensor_target: Array) -> CameraErrors:
        middle, grid, shifts = self.middle, self.grid, _MIDDLE_DOUBT * self.distance * np.eye(2)
        others = [
            *(middle + shifts[:, None] + grid),
            *(middle + grid * (1 + _WIDTH_DOUBT * np.eye(2))[:, None]),
        ]
        poses = se3.pose(self.to_optical) @ T_sensor_target
        boards = _Boards(poses, np.array([middle + grid, *others, middle + _LARGER * grid]))
        by_lens, by_shape = boards.by_lens(0), boards.by_shape(0)
        by_board = [
            *(boards.by_k1(slice(1, -1)) - by_lens[..., _K1]),
            (boards.by_shape(-1) - by_shape)[..., _ASPECT],
        ]
        by_noise = boards.root(0) * np.sqrt(len(grid)) / self.distance
        to_sensor = np.zeros((6, 6))
        to_sensor[:3, :3] = to_sensor[3:, 3:] = self.to_optical.T
        steps = by_lens, by_shape, by_noise, np.stack(by_board, axis=2)
        return CameraErrors(*(to_sensor @ each for each in steps))

    def middle_by_lens(self, T_sensor_target: Array) -> Array:
        """How the lens moves the place where the target's middle is seen: (n, 3, 6)."""
        poses = se3.pose(self.to_optical) @ T_sensor_target
        steps = _Boards(poses, (self.middle + self.grid)[None]).by_lens(0)
        lever = se3.skew(poses[:, :3, :2] @ self.middle)
        return self.to_optical.T @ (steps[:, :3] - lever @ steps[:, 3:])


class _Boards:
    """Sets of points (b, p, 2) of the target's plane, as a pinhole of unit focal length sees them.

    The methods give the steps of the poses that best fit a move of one board's pixels.
    """

    def __init__(self, poses: Array, places: Array) -> None:
        self._places, self._turns = places, poses[:, :3, :3]
        # From the target's origin to each point, along the camera's axes: each is (b, n, p).
        ax, ay, az = poses[:, :3, :2].transpose(1, 0, 2)[:, None] @ se3.transpose(places)
        X, Y, Z = ax + poses[:, 0, 3:], ay + poses[:, 1, 3:], az + poses[:, 2, 3:]
        near = 1 / np.maximum(Z, 0.1 * np.sqrt(X * X + Y * Y + Z * Z))
        x, y, zero, one = X * near, Y * near, np.zeros_like(X), np.ones_like(X)
        by_pose = [
            [one, zero, -x, -x * ay, az + x * ax, -ay],
            [zero, one, -y, -az - y * ay, y * ax, ax],
        ]
        self._by_pose = (
            (np.array(by_pose) * near).transpose(2, 3, 1, 4, 0).copy()
        )  # (b, n, 6, p, 2)
        self._rays, self._squares = np.stack([x, y], axis=-1), (x * x + y * y)[..., None]
        self._against = self._by_pose.reshape(len(places), len(poses), 6, -1)
        self._normal = self._against @ se3.transpose(self._against).copy() + 1e-9 * np.eye(6)

    def root(self, board: int) -> Array:
        """Of the poses' covariances, for unit noise on the pixels."""
        return se3.transpose(np.linalg.inv(np.linalg.cholesky(self._normal[board])))

    def by_k1(self, boards: slice) -> Array:
        return self._steps(boards, (self._rays * self._squares)[boards, ..., None])[..., 0]

    def by_lens(self, board: int) -> Array:
        rays, squares = self._rays[board], self._squares[board]
        ones, radial = np.ones_like(rays), rays * squares
        moves = [rays, rays * (1, -1), ones * (1, 0), ones * (0, 1), radial, radial * squares]
        return self._steps(board, np.stack(moves, axis=3))

    def by_shape(self, board: int) -> Array:
        by_place = self._by_pose[board, :, :3].transpose(0, 2, 3, 1)
        by_point = by_place.reshape(len(by_place), -1, 3) @ self._turns
        points = np.c_[self._places[board], np.zeros(self._places.shape[1])]
        return self._steps(board, by_point.reshape(by_place.shape) @ optics.points_by_shape(points))

    def _steps(self, boards: int | slice, moves: Array) -> Array:
        """From moves of the pixels (..., n, p, 2, k) to steps of the poses (..., n, 6, k)."""
        flat = moves.reshape(*moves.shape[:-3], -1, moves.shape[-1])
        return np.linalg.solve(self._normal[boards], self._against[boards] @ flat)
