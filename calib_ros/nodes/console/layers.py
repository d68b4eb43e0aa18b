"""The cell in 3-D, as layers for the report's view: those that move, and those that seldom change."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.console.motion import Plan
from calib_ros.nodes.console.mounting import Mounting
from calib_ros.nodes.console.overlay import board_points
from calib_ros.nodes.console.run import Run, Suggestion
from calib_ros.nodes.console.watch import Sight
from calib_ros.report import shapes
from calib_ros.report.shapes import Shape

_MOST_DOTS, _MOST_AXES = 400, 60
_PATH_STEPS = np.linspace(0, 1, 12)[:, None]


def moving_layers(
    sight: Sight, mounting: Mounting | None, boards: Mapping[str, str]
) -> dict[str, Any]:
    if sight.state is None:
        return {"arm": [], "mounts": []}
    flange, mounts = sight.state.T_base_flange, []
    arm = shapes.frame(np.eye(4)) + shapes.frame(flange)
    if sight.chain:
        arm += shapes.arm(sight.chain, sight.chain.values(sight.state.joints))
    if mounting:
        for name, pose in mounting.poses(sight.state).items():
            mounts += _mounted(mounting, name, pose, boards)
    return shapes.as_json({"arm": arm, "mounts": mounts})["layers"]


def _mounted(mounting: Mounting, name: str, pose: Array, boards: Mapping[str, str]) -> list[Shape]:
    """Only a cell's frames need their names to be told apart."""
    is_sensor, is_cell = name in mounting.sensors, mounting.result.kind == "cell"
    if is_sensor:
        return shapes.sensor(pose, name if is_cell else "sensor")
    label, points = name if is_cell else "target", board_points(boards, name)
    if mounting.is_point(name):
        return shapes.dots(pose[None, :3, 3], shapes.DARK, 4.0) + shapes.label(pose[:3, 3], label)
    return shapes.target(pose, label, points if len(points) else None)


def still_layers(
    sight: Sight, run: Run, plan: Plan | None, mounting: Mounting | None
) -> dict[str, Any]:
    layers = {"samples": _samples(run), "next": list[Shape](), "plan": list[Shape]()}
    if plan and sight.chain:
        layers["plan"] = _plan(plan, sight.chain)
    elif run.suggestion:
        layers["next"] = _ghost(run.suggestion, sight.chain, mounting)
    places = [np.zeros(3), *run.flanges[:, :3, 3]]
    if sight.state:
        places.append(sight.state.T_base_flange[:3, 3])
        if mounting:
            places += [pose[:3, 3] for pose in mounting.poses(sight.state).values()]
    corners = np.array([np.min(places, axis=0), np.max(places, axis=0)])
    layers["floor"] = shapes.floor({"cell": shapes.dots(corners)})
    return shapes.as_json(layers)["layers"]


def _samples(run: Run) -> list[Shape]:
    result = run.solved.result if run.solved and run.is_solved() else None
    set_aside = result.residuals.set_aside if result else ()
    rows = range(len(run.flanges))[-_MOST_DOTS:]
    drawn = shapes.dots(
        run.flanges[rows, :3, 3],
        [shapes.ORANGE if row in set_aside else shapes.BLUE for row in rows],
        4.0,
        [f"sample {row}" for row in rows],
    )
    for flange in run.flanges[-_MOST_AXES:]:
        ends = se3.move(flange, np.array([(0, 0, 0), (0, 0, 0.04)]))
        drawn.append(Shape("line", ends, shapes.BLUE, 1.2, 0.6))
    return drawn


def _ghost(suggestion: Suggestion, chain: Chain | None, mounting: Mounting | None) -> list[Shape]:
    flange = suggestion.T_base_flange
    drawn = (
        shapes.arm(chain, chain.values(suggestion.joints)) if chain and suggestion.joints else []
    )
    if mounting:
        for name, pose in mounting.poses(RobotState(flange)).items():
            if name in mounting.sensors and mounting.rides_on_flange(name):
                drawn += shapes.sensor(pose)
    return shapes.ghost(drawn) + shapes.frame(flange, "next", width=1.5)


def _plan(plan: Plan, chain: Chain) -> list[Shape]:
    """The flange's whole path, which is curved: each move is straight in joint space."""
    way: list[Array] = [chain.values(joints) for joints in plan.way]
    drawn = [
        Shape(
            "line", chain.pose(first + _PATH_STEPS * (second - first))[:, :3, 3], shapes.ORANGE, 1.5
        )
        for first, second in pairwise(way)
    ]
    for index, values in enumerate(map(chain.values, plan.poses)):
        drawn += shapes.frame(chain.pose(values), str(index), 0.04, 1.5)
        if index < _MOST_AXES:
            drawn += shapes.ghost(shapes.ghost(shapes.arm(chain, values)), shapes.ORANGE)
    return drawn
