"""A result, or a robot at some joint values, as layers of shapes in the robot's base."""

from collections.abc import Mapping

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.report import shapes
from calib_ros.report.shapes import Shape
from calib_ros.vision.targets import parse_target

_MOST_SAMPLES = 400


def robot_shapes(urdf: str, values: Mapping[str, float], base: str, flange: str) -> list[Shape]:
    """The arm from the link ``base`` to ``flange``, at joint values by name."""
    chain = read_chain(urdf, base, flange)
    return shapes.arm(chain, chain.values(values))


def result_layers(result: Result) -> dict[str, list[Shape]]:
    """The layers ``arm``, ``frames``, ``samples`` and ``floor``, as far as the result has them."""
    flanges = np.asarray(result.samples.get("T_base_flange", np.empty((0, 4, 4))))
    layers: dict[str, list[Shape]] = {}
    if len(flanges):
        row = int(se3.norm(flanges[:, :3, 3] - flanges[:, :3, 3].mean(axis=0)).argmin())
        if chain := _chain(result):
            values = zip(
                result.samples["joint_names"], result.samples["joint_values"][row], strict=True
            )
            layers["arm"] = shapes.arm(chain, chain.values(dict(values)))
        layers["frames"] = _frames(result, flanges[row])
        layers["samples"] = _samples(result, flanges)
    return {**layers, "floor": shapes.floor(layers)}


def _chain(result: Result) -> Chain | None:
    ends = [result.settings.get(name, "") for name in ("base_frame", "flange_frame")]
    try:
        return read_chain(result.samples.get("urdf", ""), *ends)
    except CalibrationError:
        return None


def _frames(result: Result, flange: Array) -> list[Shape]:
    drawn = shapes.frame(np.eye(4), result.settings.get("base_frame", "base"))
    spec = result.settings.get("target")
    for role, transform in result.transforms.items():
        if role == "base":
            name, pose = transform.parent, se3.inverse(transform.matrix)
        else:
            name, pose = transform.child, flange @ transform.matrix
        drawn += shapes.frame(pose, name)
        if name == result.settings.get("sensor_frame"):
            drawn += shapes.sensor(pose)
        if name == result.settings.get("target_frame"):
            drawn += shapes.target(pose, points=parse_target(spec).points if spec else None)
    return drawn


def _samples(result: Result, flanges: Array) -> list[Shape]:
    rows = np.unique(np.linspace(0, len(flanges) - 1, _MOST_SAMPLES).astype(int))
    errors = result.residuals
    colours = [shapes.ORANGE if row in errors.set_aside else shapes.BLUE for row in rows]
    texts = [
        f"sample {row}" + (f": {words.mm(float(errors.m[row]))}" if row < len(errors.m) else "")
        for row in rows
    ]
    return shapes.dots(flanges[rows, :3, 3], colours, texts=texts)
