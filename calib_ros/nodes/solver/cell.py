"""The request of ``solve_cell``, to and from the arguments of ``calibrate_cell``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import calib_ros.srv as srv
from calib_ros.capture.cell import CellPlan, cell_arguments
from calib_ros.capture.messages import read_detection
from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.files.cells import known_positions
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common import convert
from calib_ros.solvers.cell.tree import Description


def converted(request: srv.SolveCell.Request) -> dict[str, Any]:
    """The arguments that are no field as they stand."""
    arms = _paired(request, "arm_flanges", "arm_bases")
    known: dict[str, Any] = _paired(request, "known_frames", "known_poses")
    known = dict(zip(known, convert.from_poses(known.values(), "known_poses"), strict=True))
    places = (text.rpartition("=")[::2] for text in request.known_positions)
    names = list(request.joint_names)
    if len(request.joint_values) != len(names) * len(request.sensors):
        raise CalibrationError(
            f"joint_values must hold {len(names)} numbers for each of the {len(request.sensors)} "
            f"samples; it holds {len(request.joint_values)}"
        )
    values = np.reshape(request.joint_values, (len(request.sensors), len(names)))
    samples = [Sample(RobotState(np.eye(4)), reading) for reading in _readings(request)]
    return {
        **cell_arguments(samples, Setup()),
        "T_base_flange": _flange_poses(request, list(arms)),
        "joint_values": values if names else None,
        "on": _paired(request, "frames", "parents"),
        "arms": arms,
        "known": known_positions(places, known),
    }


def _paired(request: srv.SolveCell.Request, keys: str, values: str) -> dict[Any, Any]:
    first, second = getattr(request, keys), getattr(request, values)
    if len(first) != len(second) or len(set(first)) < len(first):
        raise CalibrationError(
            f"{keys} must differ from each other, and have one of {values} each; there are "
            f"{len(first)} and {len(second)}"
        )
    return dict(zip(first, second, strict=True))


def _flange_poses(request: srv.SolveCell.Request, arms: list[str]) -> Any:
    poses, count = convert.from_poses(request.flange_poses, "flange_poses"), len(request.sensors)
    if request.joint_names and len(poses) == 0:
        return None
    flanges = [request.flange_frame or "flange", *arms]
    if len(poses) != count * len(flanges):
        raise CalibrationError(
            f"flange_poses must hold {count} poses, one for each sample, for each of "
            f"{len(flanges)} arms; it holds {len(poses)}"
        )
    return dict(zip(flanges, poses.reshape(len(flanges), count, 4, 4), strict=True))


def _readings(request: srv.SolveCell.Request) -> list[Reading]:
    checks.same_length(sensors=request.sensors, targets=request.targets)
    count, detections = len(request.sensors), _paired(request, "detection_samples", "detections")
    if max([*detections, *request.point_samples], default=-1) >= count:
        raise CalibrationError(f"point_samples and detection_samples must be below {count}")
    poses = convert.from_poses(request.sensor_poses, "sensor_poses")
    if len(poses) or len(detections) < count:
        checks.same_length(sensors=request.sensors, sensor_poses=poses)
    points, readings = set(request.point_samples), []
    for row, frames in enumerate(zip(request.sensors, request.targets, strict=True)):
        if row in detections:
            readings.append(
                Reading(0, None, None, *frames, view=read_detection(detections[row]).view)
            )
        else:
            readings.append(
                Reading(0, poses[row, :3, 3] if row in points else poses[row], None, *frames)
            )
    return readings


def cell_request(
    plan: CellPlan, samples: Sequence[Sample], robot: Mapping[str, Any]
) -> srv.SolveCell.Request:
    """``robot`` has the robot's two frames, and any ``urdf`` with its ``joint_names``."""
    given = cell_arguments(samples, Setup.of(robot))
    readings = [sample.reading for sample in samples]
    known = Description.of(plan.on, plan.known, None, "base", "flange").known
    whole = {name: pose for name, pose in known.items() if not isinstance(pose, Mapping)}
    return srv.SolveCell.Request(
        frames=list(plan.on),
        parents=list(plan.on.values()),
        sensors=given["sensors"],
        targets=given["targets"],
        flange_poses=convert.to_poses(given["T_base_flange"]),
        sensor_poses=convert.to_poses(_as_pose(reading.value) for reading in readings),
        point_samples=[row for row, reading in enumerate(readings) if reading.kind == "position"],
        detection_samples=[row for row, reading in enumerate(readings) if reading.view],
        detections=[convert.to_detection(reading) for reading in readings if reading.view],
        known_frames=list(whole),
        known_poses=convert.to_poses(map(se3.from_vector, whole.values())),
        known_positions=[
            f"{name}.{axis}={size!r}m"
            for name in known.keys() - whole.keys()
            for axis, size in known[name].items()
        ],
        joint_values=np.ravel(given.get("joint_values", [])).tolist(),
        **robot,
    )


def _as_pose(value: Array | None) -> Array:
    if value is None:
        raise CalibrationError("a cell's samples need readings, and one is of the robot alone")
    return value if value.ndim == 2 else se3.pose(None, value)
