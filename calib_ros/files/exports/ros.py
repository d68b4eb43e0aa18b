"""Frames as a piece of URDF, a launch file, or easy_handeye2's file."""

import yaml

from calib_ros.errors import CalibrationError
from calib_ros.files.exports.mounts import Export
from calib_ros.geometry import se3
from calib_ros.geometry.urdf_edit import fixed_joint


def joints(export: Export) -> str:
    lines = ["<!-- Put these inside <robot>, in place of any joint that has the same child. -->"]
    for mount in export.mounts:
        lines += fixed_joint(f"{mount.child}_joint", mount.parent, mount.child, mount.pose)
    return "\n".join(lines) + "\n"


def launch(export: Export) -> str:
    rows = []
    for mount in export.mounts:
        numbers = [f"{value:.12f}" for value in se3.to_vector(mount.pose)]
        names = ["x", "y", "z", "qx", "qy", "qz", "qw", "frame-id", "child-frame-id"]
        pairs = zip(names, [*numbers, mount.parent, mount.child], strict=True)
        rows.append(
            "    [\n"
            + "".join(f"        '--{name}', {value!r},\n" for name, value in pairs)
            + "    ],\n"
        )
    return (
        '"""Publishes a calibration. No other node may give these child frames a parent."""\n\n'
        "from launch import LaunchDescription\nfrom launch_ros.actions import Node\n\n"
        f"TRANSFORMS = [\n{''.join(rows)}]\n\n\n"
        "def generate_launch_description():\n    return LaunchDescription([\n"
        "        Node(package='tf2_ros', executable='static_transform_publisher', arguments=arguments)\n"
        "        for arguments in TRANSFORMS\n    ])\n"
    )


def easy_handeye2(export: Export) -> str:
    result, by_role = export.result, {mount.role: mount for mount in export.mounts}
    if result.kind == "cell" or "mount" not in result.settings or set(by_role) != {"tool", "base"}:
        raise CalibrationError(
            f"easy_handeye2 takes a hand-eye result with TOOL and BASE; this is a {result.kind} "
            f"result with {len(by_role)} frame(s)"
        )
    in_hand = result.settings["mount"] == "eye-in-hand"
    tool, world = by_role["tool"], by_role["base"]
    sensor, target = (tool, world) if in_hand else (world, tool)
    vector = se3.to_vector(sensor.pose).tolist()
    parameters = {
        "name": "calib_ros",
        "calibration_type": "eye_in_hand" if in_hand else "eye_on_base",
        "robot_base_frame": world.parent,
        "robot_effector_frame": tool.parent,
        "tracking_base_frame": sensor.child,
        "tracking_marker_frame": target.child,
        "freehand_robot_movement": True,
        "move_group_namespace": "/",
        "move_group": "manipulator",
    }
    transform = {
        "translation": dict(zip("xyz", vector[:3], strict=True)),
        "rotation": dict(zip("xyzw", vector[3:], strict=True)),
    }
    return yaml.safe_dump({"parameters": parameters, "transform": transform}, sort_keys=False)
