"""The clouds and the joints of a solve_clouds request, as the Python function's arguments."""

from typing import Any

import calib_ros.srv as srv
from calib_ros.capture.clouds import cloud_points, scan_points
from calib_ros.capture.messages import frame_name
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.nodes.common.convert import from_joint_states, from_poses


def cloud_arguments(request: srv.SolveClouds.Request) -> dict[str, Any]:
    if request.clouds and request.scans:
        raise CalibrationError("give clouds or scans, not both")
    name, read = ("scans", scan_points) if request.scans else ("clouds", cloud_points)
    messages, clouds = getattr(request, name), []
    for index, message in enumerate(messages):
        try:
            clouds.append(read(message))
        except CalibrationError as error:
            raise CalibrationError(f"{name}[{index}]: {error}") from None
    frames = sorted({frame_name(message.header.frame_id) for message in messages} - {""})
    if len(frames) > 1:
        raise CalibrationError(
            f"the {name} must all be in one frame; they are in {listing(frames)}"
        )
    rows = from_joint_states(request.joints, "joints")
    names = [joint for joint in (rows[0] if rows else ()) if all(joint in row for row in rows)]
    has_poses = request.flange_poses or not rows
    return {
        "T_base_flange": from_poses(request.flange_poses, "flange_poses") if has_poses else None,
        "clouds": clouds,
        "sensor_frame": request.sensor_frame or next(iter(frames), "sensor"),
        # A collector that has no samples yet sends its URDF alone.
        "urdf": request.urdf if rows else "",
        "joint_names": names if rows else None,
        "joint_values": [[row[joint] for joint in names] for row in rows] if rows else None,
    }
