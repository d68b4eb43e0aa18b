"""The PUMA 560 among three sensors that share no target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim.hand_eye import SENSOR_FRAME, HandEyeCell, Noise

_TRACKER_NOISE = 5e-5


@dataclass(frozen=True)
class FurtherSensor:
    """``read`` takes the true flange pose, and gives a pose or a position."""

    topic: str
    frame: str
    read: Callable[[Array, np.random.Generator], Array]


def further_sensors(wrist: HandEyeCell) -> tuple[dict[str, Array], list[FurtherSensor]]:
    """Beside a wrist camera and its board: a camera above a marker, and a tracker of a ball.

    Also returns every frame's true pose in its parent.
    """
    board = se3.inverse(wrist.base)
    down = se3.exp([np.pi, 0.0, 0.0])
    truths = {
        SENSOR_FRAME: wrist.tool,
        "sim_board": board,
        "sim_ceiling_optical": se3.pose(
            se3.exp([0.1, 0, 0.6]) @ down, board[:3, 3] + (0, 0.1, 1.3)
        ),
        "sim_marker": se3.pose(se3.exp([0.0, 0.2, 0.0]) @ down, (-0.09, 0.0, -0.02)),
        "sim_tracker": se3.pose(se3.exp([0.0, 0.0, 2.5]), board[:3, 3] + (0.9, -0.7, 0.4)),
        "sim_ball": se3.pose(None, (0.0, 0.08, 0.05)),
    }

    def seen(sensor: str, target: str, T_base_flange: Array) -> Array:
        return se3.inverse(truths[sensor]) @ T_base_flange @ truths[target]

    def marker(T_base_flange: Array, rng: np.random.Generator) -> Array:
        return Noise().disturb(seen("sim_ceiling_optical", "sim_marker", T_base_flange), rng)

    def ball(T_base_flange: Array, rng: np.random.Generator) -> Array:
        return seen("sim_tracker", "sim_ball", T_base_flange)[:3, 3] + rng.normal(
            0, _TRACKER_NOISE, 3
        )

    sensors = [
        FurtherSensor("ceiling/reading", "sim_ceiling_optical", marker),
        FurtherSensor("tracker/reading", "sim_tracker", ball),
    ]
    return truths, sensors
