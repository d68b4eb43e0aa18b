"""What the calibrate action can solve: for each kind, how samples fill its service's request."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.files.yaml_text import parse_yaml
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.nodes import convert
from calib_ros.nodes.services import SERVICES

_SCALARS: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "boolean": (bool,),
    "double": (float, int),
}


@dataclass(frozen=True)
class Kind:
    service: str
    fill: Callable[[Any, Sequence[Sample]], None]
    needs_sensor: bool = True

    def request(
        self, samples: Sequence[Sample], cell: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Any:
        """``cell`` holds what the collector knows, for whichever fields the request has."""
        request = SERVICES[self.service].type.Request()
        kinds = request.get_fields_and_field_types()
        for name, value in {**{k: v for k, v in cell.items() if k in kinds}, **options}.items():
            setattr(request, name, _field_value(name, value, kinds))
        self.fill(request, samples)
        return request


def parse_options(text: str, source: str) -> dict[str, Any]:
    options = parse_yaml(text, source) or {}
    if not isinstance(options, dict):
        raise CalibrationError(f"{source} must be a YAML mapping, such as {{fit_scale: true}}")
    return options


def _field_value(name: str, value: Any, kinds: Mapping[str, str]) -> Any:
    """An option as its field's type. rclpy would not notice a wrong one until it crashed on it."""
    scalars = {key: kind.removeprefix("sequence<").rstrip(", 1>") for key, kind in kinds.items()}
    plain = [key for key, scalar in scalars.items() if scalar in _SCALARS]
    if kinds.get(name) == "geometry_msgs/Pose":
        return convert.to_pose(checks.poses_from_vectors([value], f"the option {name}")[0])
    if name not in plain:
        raise CalibrationError(f"there is no option {name!r}; the options are: {', '.join(plain)}")
    allowed, many = _SCALARS[scalars[name]], kinds[name].startswith("sequence")
    items = value if many and isinstance(value, list) else [value]
    if any(type(item) not in allowed for item in items) or (
        ", 1>" in kinds[name] and len(items) > 1
    ):
        raise CalibrationError(f"the option {name} must be of type {kinds[name]}; got {value!r}")
    items = [checks.as_number(item, name) if allowed[0] is float else item for item in items]
    return items if many else items[0]


def _flange_poses(samples: Sequence[Sample]) -> Array:
    return np.reshape([sample.robot.T_base_flange for sample in samples], (-1, 4, 4))


def _positions(samples: Sequence[Sample], unread: str | None = None) -> Array:
    """Each reading's position. Only a sample labelled ``unread`` may lack one."""
    positions = [np.zeros(3) if sample.label == unread else sample.reading.position for sample in samples]
    checks.refuse_rows(np.array([p is None for p in positions]), "samples", "has no position from the sensor")
    return np.reshape(np.array(positions), (-1, 3))


def _hand_eye(request: Any, samples: Sequence[Sample]) -> None:
    request.flange_poses, positions = convert.to_poses(_flange_poses(samples)), _positions(samples)
    if samples and samples[0].reading.kind == "position":
        request.sensor_positions = convert.to_points(positions)
        return
    request.sensor_poses = convert.to_poses(np.array([sample.reading.value for sample in samples]))
    given = [sample.reading.covariance for sample in samples]
    if any(covariance is not None for covariance in given):
        request.covariances = np.ravel([np.zeros((6, 6)) if c is None else c for c in given]).tolist()


def _tcp(request: Any, samples: Sequence[Sample]) -> None:
    request.flange_poses = convert.to_poses(_flange_poses(samples))
    request.labels = [sample.label for sample in samples]


def _tcf(request: Any, samples: Sequence[Sample]) -> None:
    _tcp(request, samples)
    request.readings = convert.to_points(_positions(samples, unread="touch"))
    if request.mount == "eye-in-hand" and not request.tool_frame:
        request.tool_frame = next((s.reading.sensor_frame for s in samples if s.reading.sensor_frame), "")


def _part(request: Any, samples: Sequence[Sample]) -> None:
    """The robot puts its sensor's frame on each nominal feature, so a reading is a deviation."""
    request.features = convert.to_poses(_flange_poses(samples))
    request.deviations = convert.to_points(_positions(samples))
    request.labels, request.with_json = [sample.label for sample in samples], True
    request.axes = request.axes if samples else []


def _compensation(request: Any, samples: Sequence[Sample]) -> None:
    """As for a part, but the features are right, so the robot is off by minus the reading."""
    nominal = _flange_poses(samples)
    readings = se3.pose(None, _positions(samples))
    if request.orientations:
        readings = checks.as_poses(np.array([sample.reading.value for sample in samples]), "the readings")
    request.nominal, request.reached = convert.to_poses(nominal), convert.to_poses(nominal @ se3.inverse(readings))


def _contacts(request: Any, samples: Sequence[Sample]) -> None:
    if not request.urdf:
        raise CalibrationError("kinematics need robot_source joint_states, and its URDF, which has not arrived")
    request.joints = convert.to_joint_states(sample.robot.joints for sample in samples)
    request.labels = [sample.label for sample in samples]
    request.ranges = [float(s.reading.value[0]) for s in samples if s.reading.value is not None and s.reading.kind == "range"]


def _tracked(request: Any, samples: Sequence[Sample]) -> None:
    _contacts(request, samples)
    request.positions = convert.to_points(_positions(samples))
    request.world_frame = request.world_frame or next((s.reading.sensor_frame for s in samples), "")


KINDS = {
    "hand-eye": Kind("solve_axyb", _hand_eye),
    "tcp": Kind("solve_tcp", _tcp, needs_sensor=False),
    "tcf": Kind("solve_tcf", _tcf),
    "part": Kind("correct_part", _part),
    "compensation": Kind("solve_compensation", _compensation),
    "planes": Kind("solve_planes", _contacts, needs_sensor=False),
    "points": Kind("solve_points", _contacts, needs_sensor=False),
    "positions": Kind("solve_positions", _tracked),
}
