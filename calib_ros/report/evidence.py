"""A result's samples as the fit saw them: mended by its fixes, and through its corrected arm."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.placing import Placing
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.chain import Chain, Joint
from calib_ros.geometry.notations import from_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.solvers.hand_eye.corners import poses_like
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.restate import restate
from calib_ros.solvers.mistakes import poses as of_poses
from calib_ros.solvers.mistakes import rows as of_rows
from calib_ros.solvers.mistakes.joints import JointFixes, is_of_joints


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each array has a row for each sample, or none at all.

    ``joints`` holds each joint's values by its name, and ``chain`` leads from the base to the
    flange. ``expected`` is ``T_sensor_target`` by the result. ``errors`` (n, 3) are in the base.
    """

    flanges: Array = field(default_factory=lambda: np.empty((0, 4, 4)))
    joints: dict[str, Array] = field(default_factory=dict)
    chain: Chain | None = None
    expected: Array = field(default_factory=lambda: np.empty((0, 4, 4)))
    errors: Array = field(default_factory=lambda: np.empty((0, 3)))
    other_flanges: dict[str, Array] = field(default_factory=dict)  # Each in its own arm's base.

    def take(self, rows: Array) -> "Evidence":
        """These of the robot's rows."""
        joints = {name: values[rows] for name, values in self.joints.items()}
        flanges = self.flanges[rows] if len(self.flanges) else self.flanges
        return replace(self, flanges=flanges, joints=joints)

    def placing(self, result: Result) -> Placing:
        own = {robot_side.flange_frame(result): self.flanges} if len(self.flanges) else {}
        return Placing(result, own | self.other_flanges, self.joints)


def is_placed(result: Result, role: str) -> bool:
    """Whether the result has this transform, and knows its position."""
    item = result.transforms.get(role)
    return item is not None and not set(item.unknown) & set("xyz")


def gather(result: Result) -> Evidence:
    """As much as the result holds. One that was refused, or stored without samples, holds less."""
    found = Evidence()
    with suppress(CalibrationError):
        found = _robot(result)
        if result.kind == "hand-eye" and "mount" in result.settings:
            found = _hand_eye(result, found)
        elif result.kind == "cell" and "readings" in result.samples:
            found = _cell(result, found)
        else:
            count = max(map(len, (found.flanges, *found.joints.values())))
            found = found.take(np.flatnonzero(of_rows.left(_fixes(result), count)))
        if result.kind == "tcp" and "point_x" in result.estimates:
            point = [result.estimates[f"point_{axis}"].value for axis in "xyz"]
            found = replace(found, errors=(found.flanges @ result.tool.matrix)[:, :3, 3] - point)
    return found


def _fixes(result: Result) -> list[str]:
    return checks.as_texts(result.settings.get("fixes", ()), "fixes")


def _mended(flanges: Array, result: Result) -> Array:
    for fix in _fixes(result):
        if made := of_poses.mended(flanges, "robot", fix):
            flanges = made[0]
    return flanges


def _robot(result: Result) -> Evidence:
    """Every row that was given, with the fixes of poses and of joints made."""
    samples = result.samples
    flanges = samples.get("T_base_flange")
    if isinstance(flanges, Mapping):
        arms = {name: _filled(poses) for name, poses in flanges.items()}
        first = {**samples, "T_base_flange": arms.pop(robot_side.flange_frame(result), None)}
        return replace(_robot(replace(result, samples=first)), other_flanges=arms)
    flanges = checks.as_poses([] if flanges is None else flanges, "T_base_flange")
    names = checks.as_texts(samples.get("joint_names", ()), "joint_names")
    if not names or "joint_values" not in samples:
        return Evidence(_mended(flanges, result))
    values = checks.as_rows(samples["joint_values"], "joint_values", (len(names),))
    joints, chain = dict(zip(names, values.T, strict=True)), _chain(result, names)
    if chain is None or not chain.names or not set(chain.names) <= set(joints):
        return Evidence(_mended(flanges, result), joints)
    given = np.transpose([joints[name] for name in chain.names]).reshape(-1, len(chain.names))
    slides = {joint.source for joint in chain.joints if joint.kind == "prismatic"}
    menders = JointFixes(chain.names, [name in slides for name in chain.names])
    values = menders.mended(given, [fix for fix in _fixes(result) if is_of_joints(fix)])
    if robot_side.corrects_the_arm(result) or len(flanges) != len(values):
        flanges = chain.pose(values)
    else:  # Poses that came from the joints follow them.
        follows = np.allclose(chain.pose(given), flanges)
        flanges = _mended(chain.pose(values) if follows else flanges, result)
    others = joints if result.kind == "cell" else {}  # Only there can another joint matter.
    joints = others | dict(zip(chain.names, values.T, strict=True))
    return Evidence(flanges, joints, chain)


def _filled(values: Array) -> Array:
    """An arm's poses, with its next or last one wherever it did not report."""
    poses = checks.as_numbers(values, "T_base_flange")
    known = np.flatnonzero(np.isfinite(poses.reshape(len(poses), -1)).all(axis=1))
    if len(known):
        poses = poses[known[np.searchsorted(known, np.arange(len(poses))).clip(max=len(known) - 1)]]
    return checks.as_poses(poses, "T_base_flange")


def _chain(result: Result, names: list[str]) -> Chain | None:
    base, flange = robot_side.base_frame(result), robot_side.flange_frame(result)
    table = result.details.get("dh", result.samples.get("dh"))
    with suppress(CalibrationError):
        if table is not None:
            return _dh_chain(checks.as_rows(table, "dh", (6,)), names, base or "base", flange)
        return read_chain(robot_side.urdf_in_force(result), base, flange)
    return None


def _dh_chain(table: Array, names: list[str], base: str, flange: str) -> Chain:
    """Each row is Rz(theta) Tz(d), and then Tx(a) Rx(alpha) Ry(beta)."""
    joints, z = [], np.array([0.0, 0.0, 1.0])
    for name, (theta, d, a, alpha, beta, slides) in zip(names, table, strict=False):
        along = se3.pose(from_rpy([0, 0, theta]), d * z)
        across = se3.pose(from_rpy([alpha, 0, 0]) @ from_rpy([0, beta, 0]), (a, 0, 0))
        joints += [
            Joint(name, "prismatic" if slides else "revolute", "", "", along, z, source=name),
            Joint(name, "fixed", "", "", across, z),
        ]
    return Chain(base, flange, tuple(joints))


def _hand_eye(result: Result, given: Evidence) -> Evidence:
    mount = result.settings["mount"]
    readings = result.samples.get("T_sensor_target")
    readings = (
        given.flanges if readings is None else checks.as_poses_or_points(readings, "readings")
    )
    recording = Recording(given.flanges, readings, mount).fixed(_fixes(result))
    found = given.take(recording.given_rows("robot"))
    flanges = found.flanges
    if not (len(flanges) and is_placed(result, "tool") and is_placed(result, "base")):
        return found

    mounting, sensed = restate(result)[0], recording.sensor
    expected = Recording(flanges, flanges, mount).loop().predict(mounting)
    if "corners" in result.samples:
        sensed = poses_like(expected, result.samples["corners"], result)
    elif "T_sensor_target" not in result.samples:
        return found
    seen = sensed if sensed.ndim == 2 else sensed[:, :3, 3]
    T_base_sensor = flanges @ mounting.sensor if mount == "eye-in-hand" else mounting.sensor
    errors = se3.apply(T_base_sensor[..., :3, :3], seen - expected[:, :3, 3]) / mounting.scale
    return replace(found, expected=expected, errors=errors)


def _cell(result: Result, given: Evidence) -> Evidence:
    """A row is NaN if one of its frames was not placed. Errors need poses or points."""
    samples, placing = result.samples, given.placing(result)
    readings, sensors, targets = samples["readings"], samples["sensors"], samples["targets"]
    checks.same_length(readings=readings, sensors=sensors, targets=targets)
    ends = np.full((2, len(readings), 4, 4), np.nan)
    for poses, names in zip(ends, map(np.array, (sensors, targets)), strict=True):
        for name in np.unique(names).tolist():
            with suppress(CalibrationError):
                if name not in result.transforms or is_placed(result, name):
                    poses[names == name] = placing.at(names == name).pose(name)
    found = replace(given, expected=se3.inverse(ends[0]) @ ends[1])
    if any(np.shape(reading) not in ((3,), (4, 4)) for reading in readings):
        return found
    seen = np.reshape([each if each.ndim == 1 else each[:3, 3] for each in readings], (-1, 3))
    fitted = {name: robot_side.depth_correction(result, name).get("scale") for name in set(sensors)}
    scales = np.array([scale.value if (scale := fitted[name]) else 1.0 for name in sensors])
    return replace(found, errors=se3.move(ends[0], seen / scales[:, None]) - ends[1, :, :3, 3])
