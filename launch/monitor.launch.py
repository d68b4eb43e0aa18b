"""Production with a watch on drift: publish the stored calibrations, and check one on /diagnostics."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from calib_ros.nodes.common.launching import stop_beside_twin


def generate_launch_description() -> LaunchDescription:
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": stop_beside_twin,
        "parameters": [LaunchConfiguration("config")],
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", description="The file that the cell was calibrated with."
            ),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            DeclareLaunchArgument(
                "frames", default_value="true", description="False to use one that is running."
            ),
            Node(
                executable="frames", condition=IfCondition(LaunchConfiguration("frames")), **common
            ),
            Node(executable="monitor", **common),
        ]
    )
