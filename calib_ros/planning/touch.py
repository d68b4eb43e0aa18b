"""The touch test: a tip is sent above a corner that the sensor located, and then jogged onto it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.capture.cell import pair_of
from calib_ros.capture.sample import Reading, Sample
from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side, words
from calib_ros.estimation.placing import Placing
from calib_ros.estimation.result import Estimate, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.model.arm import UP
from calib_ros.planning.motion import ALONG_THE_WAY
from calib_ros.solvers.hand_eye.restate import restate
from calib_ros.solvers.mistakes.rows import is_of_rows
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import reproject
from calib_ros.vision.targets import parse_target

USUAL_CLEARANCE, USUAL_TOUCH_SIGMA = 0.02, 0.0002
# A normal error along one line, the widest spread, exceeds this many times its mean in 2% of tries.
MARGIN = 3.0
# Between the tool, from flange to tip, and the way down to the target.
_STEEPEST = np.radians(60.0)
_STILL_MOUNTED = 0.02  # Metres from where the flange would hold the target.
_REFINEMENTS = 3
_NO_MISS = Estimate(math.inf, 0.0)


@dataclass(frozen=True, eq=False)
class Corner:
    """In the robot's base. ``up`` is the target's normal on the sensor's side.

    ``noise`` is the expected error of ``position`` from the scatter of the readings.
    """

    position: Array
    up: Array
    noise: float

    def heights(self, points: Array) -> Array:
        return (points - self.position) @ self.up


@dataclass(frozen=True)
class Touch:
    """Where the sensor ``located`` a corner in the base, and where the tip ``touched`` it."""

    time: str
    corner: int
    tool_tip: list[float]
    located: list[float]
    touched: list[float]
    expected_miss_m: float

    @property
    def miss_m(self) -> float:
        return math.dist(self.located, self.touched)

    @property
    def agrees(self) -> bool:
        return self.miss_m <= MARGIN * self.expected_miss_m

    def shift_text(self) -> str:
        """The miss along the base's x, y and z, in millimetres."""
        return ", ".join(f"{1000 * x:+.2f}" for x in np.subtract(self.located, self.touched))

    def verdict(self) -> str:
        shift = self.shift_text()
        facts = (
            f"The tip would have missed corner {self.corner} by {words.mm(self.miss_m)} ({shift} mm "
            f"along the base's axes), and {words.mm(self.expected_miss_m)} was expected"
        )
        if self.agrees:
            return f"{facts}: that agrees with the prediction."
        return (
            f"{facts}: that is MORE than the prediction allows. Check that this was the right "
            "corner, that the target has not moved, and tool_tip. Then calibrate again."
        )


def known_tip(result: Result, given: Sequence[float]) -> Array:
    """No tip is assumed, since a wrong one would be driven into the target."""
    tip = given if len(given) else result.settings.get("tool_tip")
    if tip is None:
        raise CalibrationError(
            "give tool_tip, the tip's x, y and z in the flange: the result was solved without one"
        )
    return checks.as_rows([list(tip)], "tool_tip", (3,))[0]


def best_view(result: Result, samples: Sequence[Sample], sensor: str, target: str) -> list[Sample]:
    """Of a cell's samples, one sensor's of one target: by default the sensor that misses least."""
    if result.kind != "cell":
        return list(samples)
    set_aside = {*result.settings["on"]} - {*result.settings.get("known", {}), *result.transforms}
    sensors, targets = (
        [name for name in dict.fromkeys(result.samples[key]) if name not in set_aside]
        for key in ("sensors", "targets")
    )
    only_target = targets[0] if len(targets) == 1 else ""
    target = checks.one_of(target or only_target, "target", targets)
    sensors = [checks.one_of(sensor, "sensor", sensors)] if sensor else sensors
    sensors.sort(key=lambda name: result.estimates.get(f"{name}.reach", _NO_MISS).value)
    for name in sensors:
        if own := [each for each in samples if pair_of(each.reading) == (name, target)]:
            return own
    raise CalibrationError(f"'{target}' is not in view of {words.listing(sensors)}")


@dataclass(frozen=True, eq=False)
class _Viewpoint:
    """``carried_at`` is where the target would be in the base, if the robot is what carries it."""

    T_base_sensor: Array
    scale: float
    carried_at: Array | None


def _viewpoint_of_hand_eye(result: Result, sample: Sample) -> _Viewpoint:
    mounting, flange = restate(result)[0], sample.robot.T_base_flange
    if fixes := [fix for fix in result.settings.get("fixes", ()) if not is_of_rows(fix)]:
        raise CalibrationError(
            f"the result needs the fix {fixes[0]}, which a robot that reads tf does not make: mend "
            "the source, and calibrate again"
        )
    if result.settings["mount"] == "eye-in-hand":
        return _Viewpoint(flange @ mounting.sensor, mounting.scale, None)
    return _Viewpoint(mounting.sensor, mounting.scale, (flange @ mounting.target)[:3, 3])


def _viewpoint_of_cell(result: Result, sample: Sample) -> _Viewpoint:
    result, (sensor, target) = robot_side.without_tf_prefix(result), pair_of(sample.reading)
    flanges = {robot_side.flange_frame(result): sample.robot.T_base_flange}
    joints = {name: np.array(value) for name, value in sample.robot.joints.items()}
    placing = Placing(result, flanges, joints)
    scale = robot_side.depth_correction(result, sensor).get("scale")
    is_carried = any(step.moves for step in placing.way(target))
    carried_at = placing.pose(target)[:3, 3] if is_carried else None
    return _Viewpoint(placing.pose(sensor), scale.value if scale else 1.0, carried_at)


def locate_corner(result: Result, samples: Sequence[Sample], corner: int) -> Corner:
    """By the result, from one sensor's samples of one target, which were all taken in one pose."""
    viewpoint_of = _viewpoint_of_cell if result.kind == "cell" else _viewpoint_of_hand_eye
    viewpoint = viewpoint_of(result, samples[0])
    T_base_sensor, scale = viewpoint.T_base_sensor, viewpoint.scale
    views = [_seen(result, sample.reading, corner) for sample in samples]
    places = se3.move(T_base_sensor, np.array([point for _, point in views]) / scale)
    position, T_sensor_target = places.mean(axis=0), views[-1][0]
    origin = se3.move(T_base_sensor, T_sensor_target[:3, 3] / scale)
    if (
        viewpoint.carried_at is not None
        and se3.norm(origin - viewpoint.carried_at) < _STILL_MOUNTED
    ):
        raise CalibrationError(
            "the target is still on the flange: lay it down where the sensor sees it and the tip "
            "can reach it"
        )
    up = UP
    if samples[-1].reading.kind == "pose":
        normal = (T_base_sensor @ T_sensor_target)[:3, 2]
        up = normal * np.sign(normal @ (T_base_sensor[:3, 3] - position))
    scatter = ((places - position) ** 2).sum() / max(len(places) - 1, 1)
    return Corner(position, up, math.sqrt(scatter / len(places)))


def _seen(result: Result, reading: Reading, corner: int) -> tuple[Array, Array]:
    """``T_sensor_target``, and the corner in the sensor. The target has its fitted shape, if any."""
    if reading.value is None or reading.position is None:
        raise CalibrationError("the sensor gives no position")
    view, pose = reading.view, reading.value
    if view is None:
        if corner:
            raise CalibrationError("this sensor gives no corners, so corner must be 0: its origin")
        return pose if reading.kind == "pose" else se3.pose(None, pose), reading.position
    points = parse_target(view.target).points
    if corner >= len(points):
        raise CalibrationError(f"{view.target} has the corners 0 to {len(points) - 1}")
    if "target_points" in result.details and view.target == result.settings.get("target"):
        points, found = np.array(result.details["target_points"]), ~np.isnan(view.corners[:, 0])
        for _ in range(_REFINEMENTS):
            pixels, jacobian = reproject(pose[None], points[found], Camera.of(view.camera))
            misses = (view.corners[found] - pixels[0]).ravel()
            pose = se3.perturb(pose, np.linalg.pinv(jacobian[0, ..., :6].reshape(-1, 6)) @ misses)
    return pose, se3.move(pose, points[corner])


def above(corner: Corner, T_base_flange: Array, tip: Array, clearance: float) -> Array:
    """The flange, turned as it is, with the tip so far above the corner."""
    turn = T_base_flange[:3, :3]
    if -(turn @ tip) @ corner.up < math.cos(_STEEPEST) * se3.norm(tip):
        raise CalibrationError(
            f"turn the tool to within {words.degrees(_STEEPEST)} of facing the target first: the "
            "flange keeps its orientation"
        )
    return se3.pose(turn, corner.position + clearance * corner.up - turn @ tip)


def check_way(
    corner: Corner, chain: Chain, start: Array, goal: Array, tip: Array, expected_miss: float
) -> None:
    """Raise unless the tip stays clear of the target's plane, all along a straight move in the joints."""
    heights = corner.heights(se3.move(chain.pose(start + ALONG_THE_WAY * (goal - start)), tip))
    if heights[-1] < MARGIN * expected_miss:
        raise CalibrationError(
            f"nothing has moved: the tip may miss by {words.mm(expected_miss)}, so the clearance "
            f"must be {words.mm(MARGIN * expected_miss)} or more"
        )
    if heights.min() < max(heights[-1] / 2, MARGIN * expected_miss):
        raise CalibrationError(
            "nothing has moved: on the way the tip would come nearer to the target's plane than "
            "half the clearance. Start from further above the target"
        )
