"""A camera that renders a printed target, through a lens with distortion."""

import cv2
import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.printable import picture
from calib_ros.vision.targets import Target, parse_target

TARGET = parse_target("charuco:7x5:36mm:27mm:4X4_50")
CAMERA = Camera.of({"intrinsics": [600.0, 602.0, 322.0, 238.0], "distortion": [-0.08, 0.02]})
WIDTH, HEIGHT = 640, 480
_STEP = 8


class Renderer:
    def __init__(self, target: Target, camera: Camera, legacy: bool = False) -> None:
        sharp, self._to_picture = picture(target, legacy)
        self._picture = cv2.GaussianBlur(sharp, (0, 0), 1.3)  # So that sampling it does not alias.
        # The rays change smoothly, so a coarse grid of them is interpolated.
        y, x = np.mgrid[0 : HEIGHT + 1 : _STEP, 0 : WIDTH + 1 : _STEP].astype(float)
        coarse = (
            camera.rays(np.c_[x.ravel(), y.ravel()])
            .reshape(*x.shape, 3)[..., :2]
            .astype(np.float32)
        )
        y, x = (np.mgrid[:HEIGHT, :WIDTH] / _STEP).astype(np.float32)
        self._rays = cv2.remap(coarse, x, y, cv2.INTER_LINEAR)

    def render(self, T_sensor_target: Array, rng: np.random.Generator) -> Array:
        """An 8-bit grey image, with two grey levels of noise."""
        R, t = se3.split(T_sensor_target)
        places = cv2.perspectiveTransform(
            self._rays, self._to_picture @ np.linalg.inv(np.c_[R[:, :2], t])
        )
        image = cv2.remap(self._picture, places, None, cv2.INTER_LINEAR, borderValue=150)
        return image + rng.integers(0, 7, image.shape, dtype=np.uint8)
