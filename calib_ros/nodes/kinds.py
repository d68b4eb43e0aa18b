"""What the calibrate action can solve: for each kind, how samples fill its service's request."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.files.yaml_text import parse_yaml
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
    if name not in plain:
        raise CalibrationError(f"there is no option {name!r}; the options are: {', '.join(plain)}")
    allowed, many = _SCALARS[scalars[name]], kinds[name].startswith("sequence")
    items = value if many and isinstance(value, list) else [value]
    if any(type(item) not in allowed for item in items) or (
        ", 1>" in kinds[name] and len(items) > 1
    ):
        raise CalibrationError(f"the option {name} must be of type {kinds[name]}; got {value!r}")
    items = [allowed[0](item) for item in items]
    return items if many else items[0]


def _pose_pairs(request: Any, samples: Sequence[Sample]) -> None:
    request.flange_poses = convert.to_poses(sample.robot.T_base_flange for sample in samples)
    values = [sample.reading.value for sample in samples if sample.reading.value is not None]
    if values and values[0].ndim == 1:
        request.sensor_positions = convert.to_points(values)
        return
    request.sensor_poses = convert.to_poses(values)
    given = [sample.reading.covariance for sample in samples]
    if any(covariance is not None for covariance in given):
        request.covariances = np.ravel(
            [np.zeros((6, 6)) if c is None else c for c in given]
        ).tolist()


KINDS = {"hand-eye": Kind("solve_axyb", _pose_pairs)}
