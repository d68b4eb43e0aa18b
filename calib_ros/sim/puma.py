"""The PUMA 560 of Zhuang, Roth and Sudhakar (1994), Table I."""

from functools import cache

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.geometry.urdf_edit import origin_element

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
    links = [BASE_FRAME, *(f"puma_link{number}" for number in range(1, 7)), FLANGE_FRAME]
    lines = [f'  <link name="{link}"/>' for link in links]
    previous = np.eye(4)
    for index, (theta, d, alpha, a) in enumerate(dh):
        origin = previous @ se3.pose(se3.exp([0, 0, theta]))
        previous = se3.pose(se3.exp([alpha, 0, 0]), [a, 0, d])
        lower, upper = _LIMITS[index]
        lines.append(
            f'  <joint name="puma_joint{index + 1}" type="revolute">'
            f'<parent link="{links[index]}"/><child link="{links[index + 1]}"/>{origin_element(origin)}'
            f'<axis xyz="0 0 1"/><limit lower="{lower:.4f}" upper="{upper:.4f}" effort="100" '
            'velocity="3"/></joint>'
        )
    lines.append(
        f'  <joint name="puma_flange_joint" type="fixed"><parent link="{links[6]}"/>'
        f'<child link="{FLANGE_FRAME}"/>{origin_element(previous)}</joint>'
    )
    return "\n".join(['<robot name="puma560">', *lines, "</robot>", ""])


@cache
def chain() -> Chain:
    return read_chain(urdf(), BASE_FRAME, FLANGE_FRAME)
