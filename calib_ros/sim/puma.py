"""The PUMA 560 of Zhuang, Roth and Sudhakar (1994), Table I."""

from functools import cache

import numpy as np

from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim.dh import dh_urdf

BASE_FRAME, FLANGE_FRAME = "puma_base", "puma_flange"
# theta offset, d, alpha, a: printed in degrees and millimetres, kept in radians and metres.
DH = np.array(
    [
        (90, 0, -90, 0),
        (0, 149.09, 0, 431.8),
        (90, 0, 90, -20.32),
        (0, 433.07, -90, 0),
        (0, 0, 90, 0),
        (0, 56.25, 0, 0),
    ]
) * (np.pi / 180, 1e-3, np.pi / 180, 1e-3)
# Elbow up, with the flange looking straight down in front of the robot.
HOME = np.radians([0.0, -60.0, 90.0, 0.0, 60.0, 0.0])
_LIMITS = np.radians([(-160, 160), (-225, 45), (-135, 135), (-170, 170), (-100, 100), (-266, 266)])


def urdf(dh: Array = DH) -> str:
    """The arm as a URDF whose joint values are zero at the table's offsets."""
    return dh_urdf("puma560", "puma", dh, _LIMITS)


@cache
def chain() -> Chain:
    return read_chain(urdf(), BASE_FRAME, FLANGE_FRAME)
