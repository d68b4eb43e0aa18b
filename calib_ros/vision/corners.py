"""The public way from an image to a target's corners."""

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.vision.targets import parse_target


def find_corners(image: ArrayLike, target: str) -> Array | None:
    """The pixels (p, 2) of the target's points in an 8-bit grey image, NaN where hidden.

    ``target`` is a SPEC such as ``chessboard:9x6:23.6mm``. Returns None if it is not in view.
    """
    from calib_ros.vision.detect import detect

    grey = np.asarray(image)
    if grey.ndim != 2 or grey.dtype != np.uint8:
        raise CalibrationError(f"image must be 8-bit grey, not {grey.dtype} of shape {grey.shape}")
    return detect(np.ascontiguousarray(grey), parse_target(target))
