"""Calibrate a real cell: the collector, the solver and the frames node."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from calib_ros.nodes.common.launching import stop_beside_twin


def generate_launch_description() -> LaunchDescription:
    folder = PathJoinSubstitution([FindPackageShare("calib_ros"), "config"])
    example = [folder, "/", LaunchConfiguration("example"), ".yaml"]
    examples = ["cell", "camera", "tcp", "tcf", "part", "planes"]
    examples += ["ur", "franka", "realsense", "apriltag_ros"]
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": stop_beside_twin,
        "parameters": [
            LaunchConfiguration("config"),
            {"use_sim_time": LaunchConfiguration("use_sim_time")},
        ],
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "example",
                default_value="cell",
                choices=examples,
                description="The config, if none is given.",
            ),
            DeclareLaunchArgument("config", default_value=example, description="Parameter file."),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            DeclareLaunchArgument(
                "frames", default_value="true", description="False to use one that is running."
            ),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument(
                "detector", default_value="false", description="Find the target in images."
            ),
            Node(executable="collector", **common),
            Node(
                executable="detector",
                condition=IfCondition(LaunchConfiguration("detector")),
                **common,
            ),
            Node(executable="solver", **common),
            Node(
                executable="frames", condition=IfCondition(LaunchConfiguration("frames")), **common
            ),
        ]
    )
