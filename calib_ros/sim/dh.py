"""A Denavit-Hartenberg table as a URDF."""

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf_edit import origin_element


def dh_urdf(name: str, prefix: str, table: Array, limits: Array) -> str:
    """Rows hold theta, d, alpha and a. The links run from ``PREFIX_base`` to ``PREFIX_flange``."""
    moving = [f"{prefix}_link{number + 1}" for number in range(len(table))]
    links = [f"{prefix}_base", *moving, f"{prefix}_flange"]
    lines = [f'  <link name="{link}"/>' for link in links]
    previous = np.eye(4)
    for index, (theta, d, alpha, a) in enumerate(table):
        origin = previous @ se3.pose(se3.exp([0, 0, theta]))
        previous = se3.pose(se3.exp([alpha, 0, 0]), [a, 0, d])
        lower, upper = limits[index]
        lines.append(
            f'  <joint name="{prefix}_joint{index + 1}" type="revolute">'
            f'<parent link="{links[index]}"/><child link="{links[index + 1]}"/>{origin_element(origin)}'
            f'<axis xyz="0 0 1"/><limit lower="{lower:.4f}" upper="{upper:.4f}" effort="100" '
            'velocity="3"/></joint>'
        )
    lines.append(
        f'  <joint name="{prefix}_flange_joint" type="fixed"><parent link="{links[-2]}"/>'
        f'<child link="{links[-1]}"/>{origin_element(previous)}</joint>'
    )
    return "\n".join([f'<robot name="{name}">', *lines, "</robot>", ""])
