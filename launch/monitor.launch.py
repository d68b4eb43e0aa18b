"""Production with a watch on drift: publish the stored calibrations, and check one on /diagnostics."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "parameters": [LaunchConfiguration("config")],
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", description="The file that the cell was calibrated with."
            ),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            Node(executable="frames", **common),
            Node(executable="monitor", **common),
        ]
    )
