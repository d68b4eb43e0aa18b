"""Arrays and results into messages, and back."""

from __future__ import annotations

import array
import math
from collections.abc import Iterable, Mapping

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from sensor_msgs.msg import CompressedImage, Image, JointState
from std_msgs.msg import Header

import calib_ros.msg as msg
import calib_ros.srv as srv
from calib_ros.capture.messages import pose_vector, xyz
from calib_ros.capture.sample import Reading, Sample
from calib_ros.estimation.result import Result, Targets
from calib_ros.files.results import to_json
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.planning.touch import Touch
from calib_ros.report.summary import summary


def to_time(stamp: int) -> Time:
    return Time(sec=stamp // SECOND, nanosec=stamp % SECOND)


def _fill(position: Point | Vector3, rotation: Quaternion, vector: list[float]) -> None:
    position.x, position.y, position.z, rotation.x, rotation.y, rotation.z, rotation.w = vector


def to_poses(matrices: Iterable[Array]) -> list[Pose]:
    poses = []
    for vector in se3.to_vector(np.reshape(list(matrices), (-1, 4, 4))).tolist():
        poses.append(pose := Pose())
        _fill(pose.position, pose.orientation, vector)
    return poses


def to_pose(matrix: Array) -> Pose:
    return to_poses([matrix])[0]


def to_points(positions: Iterable[Array]) -> list[Point]:
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in positions]


def to_transform(parent: str, child: str, matrix: Array, stamp: Time) -> TransformStamped:
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp, parent
    transform = message.transform
    _fill(transform.translation, transform.rotation, se3.to_vector(matrix).tolist())
    return message


def from_poses(poses: Iterable[Pose], name: str) -> Array:
    """A checked stack; ``name`` is the field's, for errors."""
    return checks.poses_from_vectors([pose_vector(pose) for pose in poses], name)


def from_points(points: Iterable[Point], name: str) -> Array:
    return checks.as_rows([xyz(point) for point in points], name, (3,))


def to_joint_states(rows: Iterable[Mapping[str, float]]) -> list[JointState]:
    return [
        JointState(name=list(row), position=[float(value) for value in row.values()])
        for row in rows
    ]


def from_joint_states(states: Iterable[JointState], name: str) -> list[dict[str, float]]:
    """A joint whose position is NaN is left out, since it may be none of the arm's."""
    rows = [(state.name, state.position) for state in states]
    checks.refuse_rows(
        np.array([len(a) != len(b) for a, b in rows]), name, "needs one position for each name"
    )
    return [{joint: q for joint, q in zip(*row, strict=True) if not math.isnan(q)} for row in rows]


def put_targets(
    request: srv.CorrectPart.Request | srv.Compensate.Request,
    response: srv.CorrectPart.Response | srv.Compensate.Response,
    targets: Targets,
) -> None:
    """The request's own poses are moved, since making a message costs more than filling it."""
    for pose, vector in zip(request.targets, se3.to_vector(targets.poses).tolist(), strict=True):
        _fill(pose.position, pose.orientation, vector)
    response.targets, response.target_sigmas_m = request.targets, targets.sigma_m.tolist()


def to_sample(identifier: int, sample: Sample) -> msg.Sample:
    reading = sample.reading
    message = msg.Sample(
        id=identifier,
        stamp=to_time(reading.stamp),
        label=sample.label,
        flange_pose=to_pose(sample.robot.T_base_flange),
        joint_names=list(sample.robot.joints),
        joint_values=[float(value) for value in sample.robot.joints.values()],
        covariance=[] if reading.covariance is None else reading.covariance.ravel().tolist(),
        sensor_frame=reading.sensor_frame,
        target_frame=reading.target_frame,
    )
    message.reading = getattr(msg.Sample, reading.kind.upper(), msg.Sample.NONE)
    if reading.value is not None and reading.kind == "range":
        message.range = float(reading.value[0])
    elif reading.value is not None:
        message.sensor_pose = to_pose(
            reading.value if reading.kind == "pose" else se3.pose(None, reading.value)
        )
    return message


def to_image(pixels: Array) -> Image:
    """From 8-bit grey or BGR, or from depths in millimetres."""
    height, width = pixels.shape[:2]
    encoding, data = "mono8" if pixels.ndim == 2 else "bgr8", array.array("B", pixels.tobytes())
    if pixels.dtype == np.uint16:
        encoding, data = "16UC1", array.array("B", pixels.astype("<u2").tobytes())
    return Image(height=height, width=width, encoding=encoding, step=len(data) // height, data=data)


def to_jpeg(data: bytes, header: Header | None = None) -> CompressedImage:
    return CompressedImage(header=header or Header(), format="jpeg", data=array.array("B", data))


def to_detection(reading: Reading) -> msg.Detection:
    assert reading.view is not None
    assert reading.value is not None
    view, seen = reading.view, ~np.isnan(reading.view.corners[:, 0])
    ids, pixels = np.flatnonzero(seen).tolist(), view.corners[seen].ravel().tolist()
    message = msg.Detection(
        pose=to_pose(reading.value), target=view.target, ids=ids, pixels=pixels, **view.camera
    )
    message.header.stamp, message.header.frame_id = to_time(reading.stamp), reading.sensor_frame
    return message


def to_touch(touch: Touch) -> msg.Touch:
    tip, located, touched = to_points(np.array([touch.tool_tip, touch.located, touch.touched]))
    return msg.Touch(
        time=touch.time,
        corner=touch.corner,
        tool_tip=tip,
        located=located,
        touched=touched,
        miss_m=touch.miss_m,
        expected_miss_m=touch.expected_miss_m,
        agrees=touch.agrees,
    )


def from_touch(touch: msg.Touch) -> Touch:
    tip, located, touched = (list(xyz(p)) for p in (touch.tool_tip, touch.located, touch.touched))
    return Touch(touch.time, touch.corner, tip, located, touched, touch.expected_miss_m)


def to_calibration(result: Result, with_json: bool = True) -> msg.Calibration:
    residuals = result.residuals
    return msg.Calibration(
        kind=result.kind,
        usable=result.usable,
        transforms=[
            msg.FrameEstimate(
                role=role,
                parent=transform.parent,
                child=transform.child,
                pose=to_pose(transform.matrix),
                covariance=transform.covariance.ravel(),
                unknown=list(transform.unknown),
            )
            for role, transform in result.transforms.items()
        ],
        estimates=[
            msg.Estimate(
                name=name, value=float(item.value), sigma=float(item.sigma), unit=item.unit
            )
            for name, item in result.estimates.items()
        ],
        findings=[
            msg.Finding(code=finding.code, message=finding.message, blocking=bool(finding.blocking))
            for finding in result.findings
        ],
        residuals_m=residuals.m.tolist(),
        residuals_rad=residuals.rad.tolist(),
        set_aside=list(residuals.set_aside),
        held_out_m=residuals.held_out_m,
        held_out_rad=residuals.held_out_rad,
        summary=summary(result) if with_json else "",
        json=to_json(result) if with_json else "",
    )
