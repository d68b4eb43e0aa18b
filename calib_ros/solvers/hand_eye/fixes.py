"""A hand-eye recording, and the named corrections for the usual mistakes in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.corners import Views
from calib_ros.model.joints import Joints
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.mistakes import joints, poses, rows

SIDES = ("robot", "sensor")
POSITIONS_ONLY = "sensor-positions"
LONG_TOOL = "long-tool"  # It changes nothing, and says that TOOL really is as far out as it seems.
_FORMS = (*poses.FORMS, POSITIONS_ONLY, "drop-SIDE=ROW", "drop-rows=FIRST-LAST", "order-SIDE=ORDER")
_MOST_DIGITS = 9


@dataclass(frozen=True)
class Recording:
    """The samples. ``sensor`` holds poses (n, 4, 4) or positions (n, 3).

    One that was ``fixed`` keeps its ``source`` and the ``fixes``, and in ``numbers`` (2, n) which of
    the source's rows each side has.
    """

    robot: Array
    sensor: Array
    mount: str
    covariances: Array | None = None
    joints: Joints | None = None
    views: Views | None = None
    source: "Recording | None" = None
    fixes: tuple[str, ...] = ()
    numbers: Array | None = None

    def loop(self) -> Loop:
        loop = Loop.of(self.robot, self.sensor, self.mount, self.covariances)
        return replace(loop, joints=self.joints, views=self.views)

    def given_rows(self, side: str) -> Array:
        """Which of the user's rows this side's are. A fix counts those."""
        if self.numbers is None:
            return np.arange(len(getattr(self, side)))
        return self.numbers[SIDES.index(side)]

    def rows(self, robot: Array, sensor: Array) -> "Recording":
        """These rows of each side, paired in their order."""
        count = min(len(robot), len(sensor))
        robot, sensor = robot[:count], sensor[:count]
        return replace(
            self,
            robot=self.robot[robot],
            sensor=self.sensor[sensor],
            covariances=None if self.covariances is None else self.covariances[sensor],
            joints=self.joints and self.joints[robot],
            views=self.views and self.views[sensor],
            numbers=np.array([self.given_rows("robot")[robot], self.given_rows("sensor")[sensor]]),
        )

    def fixed(self, fixes: Sequence[str]) -> "Recording":
        """With the named corrections made, in order. Those of joints are the request's to make."""
        recording = self
        for fix in fixes:
            if not (rows.is_of_rows(fix) or joints.is_of_joints(fix) or fix == LONG_TOOL):
                recording = recording._mended(fix)
        robot, sensor = self._paired([fix for fix in fixes if rows.is_of_rows(fix)])
        return replace(recording.rows(robot, sensor), source=self, fixes=tuple(fixes))

    def with_more(self, fixes: Sequence[str]) -> "Recording":
        """As it would be if the user added these fixes to theirs."""
        return (self.source or self).fixed([*self.fixes, *fixes])

    def _mended(self, fix: str) -> "Recording":
        if robot := poses.mended(self.robot, "robot", fix):
            return replace(self, robot=robot[0])
        given = self.covariances
        if sensor := poses.mended(self.sensor, "sensor", fix):
            values, mapping = sensor
            if given is not None and mapping is not None:
                given = mapping @ given @ se3.transpose(mapping)
            return replace(self, sensor=values, covariances=given)
        if fix != POSITIONS_ONLY:
            raise _unknown(fix)
        values = self.sensor if self.sensor.ndim == 2 else self.sensor[:, :3, 3]
        return replace(self, sensor=values, covariances=None if given is None else given[:, :3, :3])

    def _paired(self, fixes: Sequence[str]) -> tuple[Array, Array]:
        """The rows of each side that go together."""
        counts = {side: len(getattr(self, side)) for side in SIDES}
        orders = {side: np.arange(count) for side, count in counts.items()}
        dropped = {side: list[int]() for side in SIDES}
        for fix in fixes:
            name, _, value = fix.partition("=")
            action, _, side = name.partition("-")
            if name == "drop-rows":
                continue
            if side not in SIDES:
                raise _unknown(fix)
            if action == "order":
                orders[side] = rows.order(fix, counts[side])
            elif value.isdecimal() and len(value) <= _MOST_DIGITS and int(value) < counts[side]:
                dropped[side].append(int(value))
            else:
                raise CalibrationError(f"the fix {fix!r} names no row of the {side}'s")
        robot, sensor = (orders[side][~np.isin(orders[side], dropped[side])] for side in SIDES)
        if counts["robot"] != counts["sensor"]:  # Else the drops just leave a last row unpaired.
            checks.same_length(**{"the robot's side": robot, "the sensor's side": sensor})
        count = min(len(robot), len(sensor))
        left = rows.left(fixes, counts["robot"])[robot[:count]]
        return robot[:count][left], sensor[:count][left]


def _unknown(fix: str) -> CalibrationError:
    return CalibrationError(
        f"there is no fix {fix!r}; with SIDE as robot or sensor they are: {', '.join(_FORMS)}, and "
        f"with joints {', '.join(joints.FORMS)}"
    )
