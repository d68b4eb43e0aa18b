"""OpenCV's seven hand-eye methods, in our conventions."""

from collections.abc import Callable

import cv2
import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

NAMES = ["Tsai", "Park", "Horaud", "Andreff", "Daniilidis", "Shah", "Li"]


def prepared(name: str, robot: Array, sensor: Array, mount: str) -> Callable[[], tuple[Array, ...]]:
    """The bare OpenCV call, with its arguments made ready."""
    carrier = robot if mount == "eye-in-hand" else se3.inverse(robot)
    if name in ("Shah", "Li"):
        function, stacks = cv2.calibrateRobotWorldHandEye, (sensor, se3.inverse(carrier))
        method = getattr(cv2, f"CALIB_ROBOT_WORLD_HAND_EYE_{name.upper()}")
    else:
        function, stacks = cv2.calibrateHandEye, (carrier, sensor)
        method = getattr(cv2, f"CALIB_HAND_EYE_{name.upper()}")
    arguments = [list(part.copy()) for stack in stacks for part in se3.split(stack)]
    return lambda: function(*arguments, method=method)


def opencv(name: str, robot: Array, sensor: Array, mount: str) -> tuple[Array, Array]:
    """TOOL and BASE. OpenCV places the sensor; the target is the least-squares fit given that."""
    try:
        R, t = prepared(name, robot, sensor, mount)()[-2:]
    except cv2.error:  # Like its own answer for data that it cannot solve: the identity.
        R, t = np.eye(3), np.zeros(3)
    placed = se3.pose(R, t.ravel()) if np.isfinite(t).all() else np.eye(4)
    placed = se3.inverse(placed) if name in ("Shah", "Li") else placed
    if mount == "eye-in-hand":
        return placed, se3.inverse(se3.mean(robot @ placed @ sensor))
    return se3.mean(se3.inverse(robot) @ placed @ sensor), se3.inverse(placed)


def predict(tool: Array, base: Array, robot: Array, mount: str) -> Array:
    """``T_sensor_target`` under a calibration."""
    return se3.inverse(base @ robot @ tool) if mount == "eye-in-hand" else base @ robot @ tool
