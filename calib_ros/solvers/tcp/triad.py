"""The rotation that two vectors define."""

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array


def triad(first: Array, second: Array) -> Array:
    """The rotation whose x axis is ``first``, with ``second`` in its xy plane towards +y."""
    x, z = se3.unit(first), se3.unit(np.cross(first, second))
    return np.stack([x, np.cross(z, x), z], axis=-1)


def triad_jacobian(first: Array, second: Array) -> Array:
    """How the triad turns, about its parent's axes, as the two vectors change: (3, 6)."""
    x, y, z = triad(first, second).T
    length, ahead, height = first @ x, second @ x, second @ y
    by_first = (np.outer(z, y) - np.outer(y, z) - ahead / height * np.outer(x, z)) / length
    return np.c_[by_first, np.outer(x, z) / height]
