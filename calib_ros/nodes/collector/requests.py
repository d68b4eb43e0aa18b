"""The collector's samples and a goal's options, as a request to the solver."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calib_ros.capture.kinds import KINDS
from calib_ros.capture.sample import Sample
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.files.yaml_text import parse_yaml
from calib_ros.geometry import checks, se3
from calib_ros.nodes.common import convert
from calib_ros.nodes.common.clouds import to_cloud
from calib_ros.nodes.solver.services import SERVICES

_SCALARS: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "boolean": (bool,),
    "double": (float, int),
}
# The request's field for an argument, where the names differ: by the argument's number of axes.
_FIELDS = {
    ("T_base_flange", 3): "flange_poses",
    ("T_sensor_target", 3): "sensor_poses",
    ("T_sensor_target", 2): "sensor_positions",
}


def solver_request(
    kind: str, samples: Sequence[Sample], known: Mapping[str, Any], options: Mapping[str, Any]
) -> Any:
    """The request of that kind's service. ``known`` is what the collector knows, for any field that fits."""
    request = SERVICES[KINDS[kind].service].type.Request()
    types = request.get_fields_and_field_types()
    arguments = KINDS[kind].arguments(samples, Setup.of({**known, **options}))
    if "corners" in arguments:
        arguments = {
            name: value for name, value in arguments.items() if name not in ("camera", "corners")
        }
        request.detections = [convert.to_detection(sample.reading) for sample in samples]
    if "clouds" in arguments:
        request.clouds = [to_cloud(points) for points in arguments.pop("clouds")]
    if "joints" in types and known.get("urdf"):
        request.joints = convert.to_joint_states(sample.robot.joints for sample in samples)
    for name, value in {**known, "with_json": True, **arguments}.items():
        if (field := _FIELDS.get((name, np.ndim(value)), name)) in types:
            setattr(request, field, _encoded(value, types[field]))
    return with_options(request, options)


def with_options(request: Any, options: Mapping[str, Any]) -> Any:
    types = request.get_fields_and_field_types()
    for name, value in options.items():
        setattr(request, name, _field_value(name, value, types))
    return request


def _encoded(value: Any, field_type: str) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if field_type.endswith("Pose>"):
        return convert.to_poses(value if value.ndim == 3 else se3.pose(None, value))
    if field_type.endswith("Point>"):
        return convert.to_points(np.pad(value, ((0, 0), (0, 3 - value.shape[1]))))
    return value.ravel().tolist()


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
        return convert.to_pose(checks.pose_from_vector(value, f"the option {name}"))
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
