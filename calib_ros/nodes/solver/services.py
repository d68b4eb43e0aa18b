"""Each solver service: how its request becomes a call of the Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

import calib_ros.msg as msg
import calib_ros.srv as srv
from calib_ros.capture.kinds import view_arguments
from calib_ros.capture.messages import read_detection
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.robots import parse_distances, parse_planes
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common.convert import from_joint_states, from_points, from_poses, put_targets
from calib_ros.nodes.solver import cell
from calib_ros.nodes.solver.clouds import cloud_arguments
from calib_ros.solvers.cell.api import calibrate_cell
from calib_ros.solvers.clouds.api import calibrate_from_clouds
from calib_ros.solvers.compensation.api import fit_compensation
from calib_ros.solvers.hand_eye.api import calibrate_from_motions, calibrate_hand_eye
from calib_ros.solvers.hand_eye.corners import calibrate_from_corners
from calib_ros.solvers.kinematics.api import calibrate_kinematics
from calib_ros.solvers.kinematics.request import CONSTRAINTS
from calib_ros.solvers.part.api import correct_part
from calib_ros.solvers.tcf.api import calibrate_tcf
from calib_ros.solvers.tcp.api import calibrate_tcp


class SolverResponse(Protocol):
    """The fields that every solver service's response has."""

    success: bool
    message: str
    calibration: msg.Calibration


@dataclass(frozen=True)
class Service:
    type: Any
    solve: Callable[[Any], Result]
    # Fills in the response's other fields, for a usable result.
    extras: Callable[[Result, Any, Any], None] = lambda result, request, response: None
    slow: bool = True


def arguments(function: Callable[..., Result], request: Any) -> dict[str, Any]:
    """Each field that is named like one of the function's arguments.

    A field left empty leaves the argument at its default. An optional number is a sequence of at
    most one, since a message has no other way to say "none".
    """
    parameters, found = _parameters(function), {}
    for name, kind in request.get_fields_and_field_types().items():
        value = getattr(request, name)
        if name in parameters and (value or parameters[name].default is inspect.Parameter.empty):
            found[name] = value[0] if kind.endswith(", 1>") else value
    return found


@cache
def _parameters(function: Callable[..., Result]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def call(function: Callable[..., Result], request: Any, **converted: Any) -> Result:
    return function(**arguments(function, request) | converted)


def _readings(
    request: srv.SolveAxyb.Request | srv.SolveAxxb.Request, poses: str, points: str
) -> Array:
    if getattr(request, poses) and getattr(request, points):
        raise CalibrationError(f"give {poses} or {points}, not both")
    if getattr(request, points):
        return from_points(getattr(request, points), points)
    return from_poses(getattr(request, poses), poses)


def _robot(
    request: srv.SolveAxyb.Request | srv.SolveAxxb.Request | srv.SolveTcp.Request,
) -> dict[str, Any]:
    """The flange's poses and the arm's joints, of which either may be missing."""
    poses = from_poses(request.flange_poses, "flange_poses")
    names, values = getattr(request, "joint_names", []), getattr(request, "joint_values", [])
    if not names:
        return {"T_base_flange": poses}
    if len(values) % len(names):
        raise CalibrationError(
            f"joint_values must hold {len(names)} numbers for each sample, one for each of "
            f"joint_names; it holds {len(values)}"
        )
    return {
        "T_base_flange": poses if len(poses) else None,
        "joint_values": np.reshape(values, (-1, len(names))),
    }


def _hand_eye(request: srv.SolveAxyb.Request | srv.SolveAxxb.Request) -> Result:
    robot = _robot(request)
    if getattr(request, "detections", None):
        return _from_detections(request, robot)
    sensor = _readings(request, "sensor_poses", "sensor_positions")
    numbers, size = getattr(request, "covariances", []), 3 if sensor.ndim == 2 else 6
    if len(numbers) not in (0, len(sensor) * size**2):
        raise CalibrationError(
            f"covariances must hold {size**2} numbers for each of {len(sensor)} readings, or none; "
            f"it holds {len(numbers)}"
        )
    covariances = np.reshape(numbers, (-1, size, size)) if len(numbers) else None
    return call(
        calibrate_hand_eye,
        request,
        **robot,
        T_sensor_target=sensor,
        covariances=covariances,
    )


def _from_detections(request: srv.SolveAxyb.Request, robot: dict[str, Any]) -> Result:
    if request.sensor_poses or request.sensor_positions:
        raise CalibrationError("give detections or the sensor's poses, not both")
    views = view_arguments([read_detection(detection) for detection in request.detections])
    options = arguments(calibrate_hand_eye, request) | robot
    return calibrate_from_corners(**views, **options, fit_intrinsics=request.fit_intrinsics)


def _axxb(request: srv.SolveAxxb.Request) -> Result:
    if not (request.flange_motions or request.tool_motions or request.tool_shifts):
        return _hand_eye(request)
    if request.flange_poses or request.sensor_poses or request.sensor_positions:
        raise CalibrationError("give poses or motions, not both")
    tool_frame = request.target_frame if request.mount == "eye-to-hand" else request.sensor_frame
    return call(
        calibrate_from_motions,
        request,
        flange_motions=from_poses(request.flange_motions, "flange_motions"),
        tool_motions=_readings(request, "tool_motions", "tool_shifts"),
        tool_frame=tool_frame or "tool",
    )


def _cell(request: srv.SolveCell.Request) -> Result:
    return call(calibrate_cell, request, **cell.converted(request))


def _tcf(request: srv.SolveTcf.Request) -> Result:
    readings = from_points(request.readings, "readings")[:, :2]
    return call(
        calibrate_tcf,
        request,
        T_base_flange=from_poses(request.flange_poses, "flange_poses"),
        readings=readings,
    )


def _tcp(request: srv.SolveTcp.Request) -> Result:
    return call(calibrate_tcp, request, **_robot(request))


def _part(request: srv.CorrectPart.Request) -> Result:
    # The collector's dry request has no features, whatever its options say of their axes.
    axes = request.axes if request.features else []
    return call(
        correct_part,
        request,
        features=from_poses(request.features, "features"),
        deviations=from_points(request.deviations, "deviations"),
        axes=request.axes[0] if len(request.axes) == 1 else axes,
        targets=from_poses(request.targets, "targets"),
        part_pose=from_poses([request.part_pose], "part_pose")[0],
    )


def _moved_targets(
    result: Result, request: srv.CorrectPart.Request, response: srv.CorrectPart.Response
) -> None:
    assert result.targets is not None
    put_targets(request, response, result.targets)


def _compensation(request: srv.SolveCompensation.Request) -> Result:
    nominal, reached = (from_poses(getattr(request, name), name) for name in ("nominal", "reached"))
    return call(
        fit_compensation,
        request,
        nominal=nominal,
        reached=reached if request.orientations else reached[:, :3, 3],
    )


def _kinematics(constraint: str, request: srv.SolveKinematics.Request) -> Result:
    rows = from_joint_states(request.joints, "joints")
    names = [name for name in (rows[0] if rows else ()) if all(name in row for row in rows)]
    return call(
        calibrate_kinematics,
        request,
        constraint=constraint,
        joint_names=names,
        joint_values=[[row[name] for name in names] for row in rows],
        positions=from_points(request.positions, "positions") if request.positions else None,
        planes=parse_planes(request.planes),
        distances=parse_distances(request.distances),
    )


def _corrected_urdf(
    result: Result,
    _request: object,
    response: srv.SolveKinematics.Response | srv.SolveAxyb.Response,
) -> None:
    response.urdf = result.details.get("urdf", "")


def _clouds(request: srv.SolveClouds.Request) -> Result:
    return call(calibrate_from_clouds, request, **cloud_arguments(request))


SERVICES = {
    "solve_axyb": Service(srv.SolveAxyb, _hand_eye, _corrected_urdf),
    "solve_axxb": Service(srv.SolveAxxb, _axxb),
    "solve_clouds": Service(srv.SolveClouds, _clouds),
    "solve_cell": Service(srv.SolveCell, _cell),
    "solve_tcf": Service(srv.SolveTcf, _tcf),
    "solve_tcp": Service(srv.SolveTcp, _tcp),
    "correct_part": Service(srv.CorrectPart, _part, _moved_targets, slow=False),
    "solve_compensation": Service(srv.SolveCompensation, _compensation),
    **{
        f"solve_{name}": Service(srv.SolveKinematics, partial(_kinematics, name), _corrected_urdf)
        for name in CONSTRAINTS
    },
}
