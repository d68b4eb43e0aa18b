"""Named corrections for the usual mistakes. A diagnosis names one; only the user applies it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import from_rpy, to_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.model.corners import Views
from calib_ros.model.joints import Joints
from calib_ros.solvers.hand_eye.loop import Loop

SIDES = ("robot", "sensor")


def _rolled(shift: int) -> Callable[[Array], Array]:
    return lambda R: se3.from_quaternion(np.roll(se3.to_quaternion(R), shift, axis=-1))


# What the numbers really were: how to get their rotation back, and the mistake in words.
MISREADINGS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "wxyz": (_rolled(-1), "quaternions are wxyz but were read as xyzw"),
    "xyzw": (_rolled(1), "quaternions are xyzw but were read as wxyz"),
    "rotvec": (lambda R: se3.exp(to_rpy(R)), "rotation vectors were read as roll, pitch and yaw"),
    "rpy": (lambda R: from_rpy(se3.log(R)), "roll, pitch and yaw were read as rotation vectors"),
}
_FORMS = [
    "invert-SIDE",
    *(f"SIDE-{name}" for name in MISREADINGS),
    "scale-SIDE=FACTOR",
    "drop-SIDE=ROW",
]


@dataclass(frozen=True)
class Recording:
    """The samples as the user gave them. ``sensor`` holds poses (n, 4, 4) or positions (n, 3)."""

    robot: Array
    sensor: Array
    mount: str
    covariances: Array | None = None
    joints: Joints | None = None
    views: Views | None = None

    def loop(self) -> Loop:
        loop = Loop.of(self.robot, self.sensor, self.mount, self.covariances)
        return replace(loop, joints=self.joints, views=self.views)

    def rows(self, robot: Array, sensor: Array) -> "Recording":
        """These rows of each side, paired in their order."""
        count = min(len(robot), len(sensor))
        robot, sensor = robot[:count], sensor[:count]
        return Recording(
            self.robot[robot],
            self.sensor[sensor],
            self.mount,
            None if self.covariances is None else self.covariances[sensor],
            self.joints and self.joints[robot],
            self.views and self.views[sensor],
        )

    def fixed(self, fixes: Sequence[str]) -> "Recording":
        """With the named corrections made, in order. Rows to drop count from 0, as given."""
        recording, dropped = self, {side: set[int]() for side in SIDES}
        for fix in fixes:
            name, _, value = str(fix).partition("=")
            first, _, second = name.partition("-")
            if first == "drop" and second in SIDES:
                if (
                    not value.isdecimal()
                    or len(value) > 9
                    or int(value) >= len(getattr(self, second))
                ):
                    raise CalibrationError(f"the fix {fix!r} names no row of the {second}'s")
                dropped[second].add(int(value))
            elif first == "scale" and second in SIDES:
                recording = recording._scaled(second, checks.as_number(value, name, positive=True))
            elif first == "invert" and second in SIDES and not value:
                recording = recording._inverted(second)
            elif first in SIDES and second in MISREADINGS and not value:
                R, t = se3.split(recording._poses(first))
                recording = recording._with(first, se3.pose(MISREADINGS[second][0](R), t))
            else:
                raise CalibrationError(
                    f"there is no fix {fix!r}; with SIDE as robot or sensor they are: "
                    f"{', '.join(_FORMS)}"
                )
        robot, sensor = (
            np.delete(np.arange(len(getattr(self, side))), sorted(dropped[side])) for side in SIDES
        )
        if len(self.robot) != len(self.sensor):  # Else the drops just leave a last row unpaired.
            checks.same_length(**{"the robot's side": robot, "the sensor's side": sensor})
        return recording.rows(robot, sensor)

    def _poses(self, side: str) -> Array:
        poses = getattr(self, side)
        if poses.ndim == 2:
            raise CalibrationError("that fix needs the sensor's orientations, and there are none")
        return poses

    def _with(self, side: str, values: Array, mapping: Array | None = None) -> "Recording":
        if side == "robot":
            return replace(self, robot=values)
        given = self.covariances
        if given is not None and mapping is not None:
            given = mapping @ given @ se3.transpose(mapping)
        return replace(self, sensor=values, covariances=given)

    def _inverted(self, side: str) -> "Recording":
        poses = self._poses(side)
        return self._with(side, se3.inverse(poses), se3.inverse_jacobian(poses))

    def _scaled(self, side: str, factor: float) -> "Recording":
        values = getattr(self, side)
        if values.ndim == 2:
            return self._with(side, factor * values, factor * np.eye(3))
        scaled = se3.pose(values[:, :3, :3], factor * values[:, :3, 3])
        return self._with(side, scaled, np.diag(np.repeat([factor, 1.0], 3)))


def advice(fixes: Sequence[str]) -> str:
    """How to apply fixes from the command line, and from Python or a service."""
    flags = " ".join(f"--fix {fix}" for fix in fixes)
    return f"{flags} (fixes=[{', '.join(map(repr, fixes))}])"
