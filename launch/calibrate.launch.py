"""Calibrate a real cell: the collector, the solver and the frames node."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    folder = PathJoinSubstitution([FindPackageShare("calib_ros"), "config"])
    example = [folder, "/", LaunchConfiguration("example"), ".yaml"]
    examples = ["cell", "camera", "tcp", "tcf", "part", "planes"]
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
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
            Node(executable="frames", **common),
        ]
    )
