"""A camera's intrinsics, as ROS gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

# Each model's number of coefficients. ROS's order is OpenCV's.
MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
FITTED = ("fx", "fy", "cx", "cy", "k1", "k2")
_OFF_CENTRE = 0.22  # Of the image's size: how far from its middle a principal point can be.
_MOST_STEPS, _EXACT_PIXEL = 12, 1e-9  # For undistorting by Newton's method.
# Where OpenCV's Jacobian has the columns for the shift of the point, and for FITTED.
_PINHOLE_COLUMNS, _FISHEYE_COLUMNS = (slice(3, 6), slice(6, 12)), (slice(11, 14), slice(0, 6))


def intrinsics_of(matrix: Array) -> Array:
    """fx, fy, cx and cy of a camera matrix, or of a projection matrix."""
    return np.array([matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2]])


@dataclass(frozen=True, eq=False)
class Camera:
    intrinsics: Array  # fx, fy, cx, cy
    distortion: Array
    distortion_model: str

    @staticmethod
    def of(fields: Mapping[str, Any]) -> "Camera":
        """From ``intrinsics``, and optionally ``distortion`` and ``distortion_model``."""
        if not isinstance(fields, Mapping) or "intrinsics" not in fields:
            raise CalibrationError("camera must be a mapping with intrinsics: [fx, fy, cx, cy]")
        intrinsics = checks.as_rows([fields["intrinsics"]], "the camera's intrinsics", (4,))[0]
        if intrinsics[:2].min() < 1:
            raise CalibrationError(
                "the camera's focal length is not set: calibrate its intrinsics first"
            )
        name = fields.get("distortion_model") or "plumb_bob"
        model = checks.one_of(
            "equidistant" if name == "fisheye" else name, "distortion_model", MODELS
        )
        given = checks.as_rows(fields.get("distortion", []), "the camera's distortion", ())
        size = MODELS[model]
        if given[size:].any():
            raise CalibrationError(f"{model} has {size} coefficients, not {len(given)}")
        return Camera(intrinsics, np.r_[given, np.zeros(size)][:size], model)

    @staticmethod
    def from_ros(k: Any, d: Any, model: str, p: Any, rectified: bool) -> "Camera":
        """From CameraInfo's K, D and P. A rectified image has P's intrinsics and no distortion."""
        size, name = (12, "projection matrix") if rectified else (9, "camera matrix")
        matrix = checks.as_rows([p if rectified else k], f"the {name}", (size,)).reshape(3, -1)
        lens = {} if rectified else {"distortion": d, "distortion_model": model}
        return Camera.of({"intrinsics": intrinsics_of(matrix), **lens})

    def fields(self) -> dict[str, Any]:
        """The inverse of ``of``: the form in which functions take a camera and results store it."""
        return {
            "intrinsics": self.intrinsics.tolist(),
            "distortion": self.distortion.tolist(),
            "distortion_model": self.distortion_model,
        }

    @property
    def matrix(self) -> Array:
        """The 3x3 camera matrix, K."""
        fx, fy, cx, cy = self.intrinsics
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def check_size(self, size: tuple[int, int], what: str = "image", advice: str = "") -> None:
        """Raise if these are plainly the intrinsics of another width and height."""
        centre = self.intrinsics[2:]
        if (abs(centre / size - 0.5) > _OFF_CENTRE).any():
            raise CalibrationError(
                f"the intrinsics have their centre at ({centre[0]:.0f}, {centre[1]:.0f}), so are "
                f"not those of a {size[0]} x {size[1]} {what}{advice}"
            )

    @property
    def fitted(self) -> Array:
        """The values of ``FITTED``."""
        return np.r_[self.intrinsics, self.distortion[:2]]

    def moved(self, step: Array) -> "Camera":
        """With this step added to the values of ``FITTED``."""
        values = self.fitted + step
        return replace(
            self, intrinsics=values[:4], distortion=np.r_[values[4:], self.distortion[2:]]
        )

    def project(self, points: Array) -> tuple[Array, Array, Array]:
        """Pixels (m, 2) of points (m, 3), and their Jacobians by the points and by ``FITTED``."""
        import cv2

        cloud, zero = np.ascontiguousarray(points)[:, None], np.zeros(3)
        fisheye = self.distortion_model == "equidistant"
        pixels, jacobian = (cv2.fisheye if fisheye else cv2).projectPoints(
            cloud, zero, zero, self.matrix, self.distortion
        )
        jacobian = jacobian.reshape(len(points), 2, -1)
        by_point, by_own = _FISHEYE_COLUMNS if fisheye else _PINHOLE_COLUMNS
        return pixels.reshape(-1, 2), jacobian[:, :, by_point], jacobian[:, :, by_own]

    def rays(self, pixels: Array) -> Array:
        """Points at z = 1 that project to the pixels."""
        rays = np.c_[(pixels - self.intrinsics[2:]) / self.intrinsics[:2], np.ones(len(pixels))]
        for _ in range(_MOST_STEPS):
            projected, by_point, _ = self.project(rays)
            if abs(pixels - projected).max() < _EXACT_PIXEL:
                break
            steps = se3.apply(np.linalg.pinv(by_point[:, :, :2]), pixels - projected)
            rays[:, :2] += steps.clip(-1, 1)
        return rays
