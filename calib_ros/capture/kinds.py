"""For each kind of calibration, how captured samples become its solving function's arguments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.capture.cell import cell_arguments
from calib_ros.capture.sample import Reading, Sample, View, flange_poses, joint_values
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.rectification import is_overruled
from calib_ros.vision.targets import parse_target

Samples = Sequence[Sample]
Arguments = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    arguments: Callable[[Samples, Setup], Arguments]
    service: str
    needs_sensor: bool = True
    has_advice: bool = False  # Whether the next pose can be suggested.
    takes_streams: bool = False  # Whether a robot that never rests will do.
    takes_arm: bool = False  # Whether the joints and the URDF are used where they are at hand.


def _positions(samples: Samples, unread: str | None = None) -> Array:
    """Each reading's position. Only a sample labelled ``unread`` may lack one."""
    positions = [
        np.zeros(3) if sample.label == unread else sample.reading.position for sample in samples
    ]
    checks.refuse_rows(
        np.array([p is None for p in positions]), "samples", "has no position from the sensor"
    )
    return np.reshape(np.array(positions), (-1, 3))


def _values(samples: Samples) -> Array:
    """The readings as poses, or as positions if they are no more."""
    positions = _positions(samples)
    posed = all(sample.reading.kind == "pose" for sample in samples)
    return (
        np.reshape(np.array([s.reading.value for s in samples]), (-1, 4, 4)) if posed else positions
    )


def _named(samples: Samples, role: str, argument: str) -> Arguments:
    """The readings' frame of that role as an argument, if they name one."""
    names = [name for sample in samples if (name := getattr(sample.reading, role))]
    return {argument: names[0]} if names else {}


def _is_one_lens(earlier: Sequence[View], views: Sequence[View]) -> bool:
    """Whether the views with an ``earlier`` camera only took raw for rectified, or the reverse."""
    if not earlier:
        return True
    return all(view.camera == earlier[0].camera for view in earlier) and is_overruled(
        Camera.of(earlier[0].camera),
        Camera.of(views[-1].camera),
        [view.corners for view in earlier],
        parse_target(views[-1].target).points,
    )


def view_arguments(readings: Sequence[Reading]) -> Arguments:
    views = [reading.view for reading in readings if reading.view]
    earlier = [view for view in views if view.camera != views[-1].camera]
    if any(view.target != views[0].target for view in views) or not _is_one_lens(earlier, views):
        raise CalibrationError(
            "the images are of different targets, or the camera's intrinsics changed between them"
        )
    return {
        "corners": np.array([view.corners for view in views]),
        "target": views[0].target,
        "camera": views[-1].camera,
    }


def _hand_eye(samples: Samples, setup: Setup) -> Arguments:
    readings = [sample.reading for sample in samples]
    arguments = {"T_base_flange": flange_poses(samples)}
    for role in ("sensor_frame", "target_frame"):
        arguments |= _named(samples, role, role)
    if readings and all(reading.view for reading in readings):
        return arguments | view_arguments(readings)
    if any(reading.covariance is not None for reading in readings):
        arguments["covariances"] = np.array(
            [np.zeros((6, 6)) if r.covariance is None else r.covariance for r in readings]
        )
    return arguments | {"T_sensor_target": _values(samples)}


def _tcp(samples: Samples, setup: Setup) -> Arguments:
    return {"T_base_flange": flange_poses(samples), "labels": [sample.label for sample in samples]}


def _tcf(samples: Samples, setup: Setup) -> Arguments:
    is_camera = setup.mount == "eye-in-hand"
    named = _named(samples, "sensor_frame", "tool_frame") if is_camera else {}
    return {
        **_tcp(samples, setup),
        **named,
        "readings": _positions(samples, unread="touch")[:, :2],
    }


def _part(samples: Samples, setup: Setup) -> Arguments:
    """The robot puts its sensor's frame on each nominal feature, so a reading is a deviation."""
    return {
        "features": flange_poses(samples),
        "deviations": _positions(samples),
        "labels": [s.label for s in samples],
    }


def _compensation(samples: Samples, setup: Setup) -> Arguments:
    """As for a part, but the features are right, so the robot is off by minus the reading."""
    nominal, turning = flange_poses(samples), setup.orientations
    readings = (
        checks.as_poses(_values(samples), "the readings")
        if turning
        else se3.pose(None, _positions(samples))
    )
    reached = nominal @ se3.inverse(readings)
    return {"nominal": nominal, "reached": reached if turning else reached[:, :3, 3]}


def _contacts(samples: Samples, setup: Setup) -> Arguments:
    if not setup.urdf:
        raise CalibrationError("kinematics need joint states and their URDF, and there is no URDF")
    names = list(samples[-1].robot.joints) if samples else []
    arguments = {
        "joint_names": names,
        "joint_values": joint_values(samples, names),
        "labels": [sample.label for sample in samples],
    }
    ranges = [sample.reading.value for sample in samples if sample.reading.kind == "range"]
    return arguments | ({"ranges": np.ravel(np.array(ranges))} if ranges else {})


def _tracked(samples: Samples, setup: Setup) -> Arguments:
    return {
        **_contacts(samples, setup),
        **_named(samples, "sensor_frame", "world_frame"),
        "positions": _positions(samples),
    }


def _clouds(samples: Samples, setup: Setup) -> Arguments:
    clouds = [sample.reading.cloud for sample in samples]
    checks.refuse_rows(np.array([cloud is None for cloud in clouds]), "samples", "has no cloud")
    arguments = {"T_base_flange": flange_poses(samples), "clouds": clouds}
    return arguments | _named(samples, "sensor_frame", "sensor_frame")


KINDS = {
    "hand-eye": Kind(_hand_eye, "solve_axyb", has_advice=True, takes_streams=True, takes_arm=True),
    "clouds": Kind(_clouds, "solve_clouds", takes_arm=True),
    "cell": Kind(cell_arguments, "solve_cell"),
    "tcp": Kind(_tcp, "solve_tcp", needs_sensor=False, takes_arm=True),
    "tcf": Kind(_tcf, "solve_tcf"),
    "part": Kind(_part, "correct_part"),
    "compensation": Kind(_compensation, "solve_compensation"),
    "planes": Kind(_contacts, "solve_planes", needs_sensor=False),
    "points": Kind(_contacts, "solve_points", needs_sensor=False),
    "positions": Kind(_tracked, "solve_positions"),
}
