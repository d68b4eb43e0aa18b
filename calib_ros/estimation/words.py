"""Numbers as people read them: millimetres and degrees, always with the unit."""

from collections.abc import Sequence

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

_DECIMALS = ((100.0, 0), (10.0, 1), (0.1, 2))  # From each size on.
_ALONG_AN_AXIS = 0.998  # The cosine of 3.6°.


def _figure(value: float) -> str:
    """About three digits, and none beyond the third decimal."""
    decimals = next((count for least, count in _DECIMALS if abs(value) >= least), 3)
    return f"{value:.{decimals}f}"


def mm(metres: float) -> str:
    return f"{_figure(1000 * metres)} mm"


def degrees(radians: float) -> str:
    return f"{_figure(float(np.degrees(radians)))}°"


def direction(vector: Array, frame: str) -> str:
    """An axis by its name where it has one, else by its components."""
    axis = se3.unit(vector)
    main = int(abs(axis).argmax())
    if abs(axis[main]) > _ALONG_AN_AXIS:
        return f"the {'xyz'[main]} axis of '{frame}'"
    components = ", ".join(f"{value:.2f}" for value in (axis * np.sign(axis[main])).round(2) + 0.0)
    return f"({components}) in '{frame}'"


def listing(items: Sequence[object], most: int = 12) -> str:
    """Such as 'a, b and c'; a long list is cut, and says so."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
