"""Round numbers for axes, and colours for amounts."""

import numpy as np

from calib_ros.geometry.se3 import Array

# From little to much. It darkens steadily, so it also reads in grey.
RAMP = ("#f6d35b", "#f29a3d", "#d9544f", "#92307a", "#35145c")


def round_step(span: float, count: int) -> float:
    """1, 2 or 5 times a power of ten, such that ``count`` of them cover the span."""
    power = 10 ** np.floor(np.log10(span / count))
    return float(
        next(step * power for step in (1, 2, 5, 10) if step * power * count >= span * 0.999)
    )


def colours(values: Array, low: float, high: float) -> list[str]:
    """Each value's colour on ``RAMP``, which runs from ``low`` to ``high``."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    shares = np.nan_to_num((values - low) / max(high - low, 1e-12), nan=1.0)
    channels = [np.interp(shares, np.linspace(0, 1, len(RAMP)), stop) for stop in stops.T]
    return ["#" + bytes(row).hex() for row in np.transpose(channels).round().astype(int).tolist()]


def spread_rows(count: int, most: int) -> Array:
    """The numbers of all rows, or of so many that are spread evenly over them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def ticks(low: float, high: float, count: int) -> list[float]:
    """About ``count`` round numbers between the two."""
    step = round_step(max(high - low, 1e-9), count)
    return [float(k * step) + 0.0 for k in np.arange(np.ceil(low / step), high / step + 1e-6)]
