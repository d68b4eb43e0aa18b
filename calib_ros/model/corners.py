"""Readings of a flat target's corners in images.

A view's pixel errors can only move its own pose, the lens and the target's shape, so a QR
factorisation packs them into one short row without loss. A view is then one sample: the robot's error
there is shared by all its corners, and a bad view is set aside whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.cell import Rows
from calib_ros.model.parts import Part, Source
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import reproject

_POSE, _LENS, _SHAPE, _SIZE = slice(0, 6), slice(6, 12), slice(12, 18), 18
# Each source's usual sigma in pixels, for a metre of noise at a pixel's size: the detector's, what
# the model of the lens and the target misses, and a shift of the whole target.
_DETECTOR, _UNMODELLED, _SHIFT = 1.0, 3.0, 1.0
# In one view a larger target is exactly a nearer one. Rounding would then choose that column's
# direction in the QR, and so which of the pixels' noise is kept. A fixed pattern this faint does.
_DITHER = 1e-10


@dataclass(frozen=True, eq=False)
class Views:
    """``corners`` (n, p, 2) are the pixels of ``points`` (p, 3), NaN where hidden."""

    corners: Array
    points: Array
    camera: Camera

    def __getitem__(self, rows: Array | slice) -> "Views":
        return replace(self, corners=self.corners[rows])


class CornerReadings:
    """``parts`` are the sensor's scale beyond ``scale``, the lens, and the target's shape."""

    def __init__(
        self,
        sensor: str,
        target: str,
        stations: Array,
        views: Views,
        parts: tuple[Part, Part, Part],
        scale: float = 1.0,
    ) -> None:
        self.sensor, self.target, self.stations = sensor, target, stations
        self.parts: Sequence[Part] = parts
        self._corners, self._points, self._camera = views.corners, views.points, views.camera
        self._scale = scale
        self._seen = ~np.isnan(views.corners[..., :1])
        self._by_lens = optics.intrinsics_by_lens(*views.camera.intrinsics[:2])
        self._by_shape = optics.points_by_shape(views.points)
        self._dither = np.random.RandomState(0).normal(0, _DITHER, (2 * len(views.points), _SIZE))
        self.counts = self._seen.sum(axis=(1, 2))
        self.present = np.arange(min(_SIZE, 2 * len(views.points))) < 2 * self.counts[:, None]

    def camera(self, lens: Array) -> Camera:
        return self._camera.moved(self._by_lens @ lens)

    def points(self, shape: Array) -> Array:
        return self._points + self._by_shape @ shape

    def misses(self, poses: Array, values: Sequence[Array], rows: slice = slice(None)) -> Array:
        """Each view's Jacobian with its pixel errors as a last column: (n, 2p, 19)."""
        scale, lens, shape = values
        poses = optics.scaled(poses, self._scale * np.exp(scale[0]))
        pixels, jacobian = reproject(poses, self.points(shape), self.camera(lens))
        by_shape = jacobian[..., :3] @ (poses[:, None, :3, :3] @ self._by_shape)
        errors = (self._corners[rows] - pixels)[..., None]
        whole = [jacobian[..., _POSE], jacobian[..., _LENS] @ self._by_lens, by_shape, errors]
        known = np.where(self._seen[rows, ..., None], np.concatenate(whole, axis=3), 0.0)
        return known.reshape(len(poses), -1, _SIZE + 1)

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        from scipy.linalg.lapack import dgeqrf

        size = self.present.shape[1]
        views = self.misses(poses, values, rows)
        jacobians = views[..., :_SIZE]
        sizes = se3.norm(se3.transpose(jacobians))[:, None]
        jacobians += sizes * self._dither * self._seen[rows].repeat(2, axis=1)
        # Hidden corners go last, so that a view's first rows hold all that it says.
        order = (~self._seen[rows, :, 0]).repeat(2, axis=1).argsort(axis=1, kind="stable")
        packed = np.triu(
            [dgeqrf(view[own])[0][:size] for view, own in zip(views, order, strict=True)]
        )
        packed *= np.where(np.einsum("nii->ni", packed[..., :size]) < 0, -1.0, 1.0)[..., None]
        by_pose = packed[..., _POSE] * np.repeat([self._scale * np.exp(values[0][0]), 1.0], 3)
        by_scale = by_pose[..., :3] @ poses[:, :3, 3:]
        return Rows(
            packed[..., _SIZE], by_pose, [by_scale, packed[..., _LENS], packed[..., _SHAPE]]
        )

    def to_pose(self, poses: Array, values: Sequence[Array]) -> Array:
        """What turns each row's residual into the ROS step of the pose that its view shows: (n, 6, d)."""
        scale = np.repeat([self._scale * np.exp(values[0][0]), 1.0], 3)
        return np.linalg.pinv(self.linearize(poses, values, slice(None)).by_pose / scale)

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]:
        size = self.present.shape[1]
        pixels_in_a_metre = self._camera.intrinsics[0] / np.median(se3.norm(poses[:, :3, 3]))
        identity = np.broadcast_to(pixels_in_a_metre * np.eye(size), (len(poses), size, size))
        by_shift = self.linearize(poses, values, slice(None)).by_pose[..., :3]
        return [
            Source(f"corners in {self.sensor}", _DETECTOR * identity),
            Source(f"views in {self.sensor}", _UNMODELLED * identity[..., _POSE]),
            Source("shift", _SHIFT * by_shift),
        ]
