"""Wang and Red (1997): a tool centre frame from three configurations, in closed form.

The plane is complex: a point is x + iy, and a turn is a number of length one. From the first
configuration the flange shifts without turning (the paper: along its x axis), and for the third it
turns. Readings are right-handed here. Equation numbers are the paper's.
"""

from calib_ros.geometry.se3 import Array


def camera_tcf(turns: Array, shifts: Array, readings: Array, fit_size: bool) -> tuple[Array, Array]:
    """The camera's origin on the flange, and its turn times its pixel size, for triples (k, 3)."""
    (R1, _, R3), (p1, p2, p3), (v1, v2, v3) = turns.T, shifts.T, readings.T
    # (11): the dot moves through the image against the camera's motion.
    gain = -(p2 - p1) / R1 / (v2 - v1)
    gain = gain if fit_size else gain / abs(gain)
    return (R3 * gain * v3 - R1 * gain * v1 + p3 - p1) / (R1 - R3), gain  # (9)


def axisymmetric_tcf(
    turns: Array, shifts: Array, readings: Array, fit_size: bool
) -> tuple[Array, Array]:
    """The tool's axis on the flange, and the tablet's turn times its unit, for triples (k, 3)."""
    (R1, _, R3), (p1, p2, p3), (v1, v2, v3) = turns.T, shifts.T, readings.T
    gain = (p2 - p1) / (v2 - v1)  # (23)
    gain = gain if fit_size else gain / abs(gain)
    return (p3 - p1 - gain * (v3 - v1)) / (R1 - R3), gain  # (19) with (22)
