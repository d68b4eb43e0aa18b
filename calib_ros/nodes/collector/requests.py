"""The collector's samples and a goal's options, as a request to the solver."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class _FieldType:
    """A request's field that an option can set: a text, a switch or a number, or a list of them."""

    allowed: tuple[type, ...]
    is_list: bool
    longest: float

    @staticmethod
    def of(name: str) -> "_FieldType | None":
        """From a name such as ``double``, ``sequence<string>`` or ``sequence<double, 1>``."""
        listed = re.fullmatch(r"sequence<(?P<item>[^,]+)(, (?P<longest>[0-9]+))?>", name)
        item = listed["item"] if listed else name
        if item not in _SCALARS:
            return None
        longest = int(listed["longest"]) if listed and listed["longest"] else math.inf
        return _FieldType(_SCALARS[item], bool(listed), longest)


def _field_value(name: str, value: Any, type_names: Mapping[str, str]) -> Any:
    """An option as its field's type. rclpy would not notice a wrong one until it crashed on it."""
    if type_names.get(name) == "geometry_msgs/Pose":
        return convert.to_pose(checks.pose_from_vector(value, f"the option {name}"))
    plain = {key: kind for key, text in type_names.items() if (kind := _FieldType.of(text))}
    if name not in plain:
        raise CalibrationError(f"there is no option {name!r}; the options are: {', '.join(plain)}")
    kind = plain[name]
    items = value if kind.is_list and isinstance(value, list) else [value]
    if len(items) > kind.longest or any(type(item) not in kind.allowed for item in items):
        raise CalibrationError(
            f"the option {name} must be of type {type_names[name]}; got {value!r}"
        )
    if float in kind.allowed:
        items = [checks.as_number(item, name) for item in items]
    return items if kind.is_list else items[0]
