"""The simulated cell with the calibration nodes, kept off the network."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from calib_ros.nodes.common.launching import stop_beside_twin


def generate_launch_description() -> LaunchDescription:
    folder = PathJoinSubstitution([FindPackageShare("calib_ros"), "config"])
    config = [[folder, "/sim.yaml"], [folder, "/scenes/", LaunchConfiguration("scene"), ".yaml"]]
    scenes = [
        "eye-in-hand",
        "eye-to-hand",
        "images",
        "cell",
        "arm",
        "depth",
        "tcf",
        "part",
        "planes",
    ]
    with_images = PythonExpression(["'", LaunchConfiguration("scene"), "' in ('images', 'arm')"])
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": stop_beside_twin,
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("scene", default_value=scenes[0], choices=scenes),
            DeclareLaunchArgument(
                "driven", default_value="false", description="Wait for a goal's motion."
            ),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            Node(
                executable="sim_cell",
                parameters=[*config, {"driven": LaunchConfiguration("driven")}],
                **common,
            ),
            Node(executable="collector", parameters=config, **common),
            Node(
                executable="detector",
                parameters=config,
                condition=IfCondition(with_images),
                **common,
            ),
            Node(executable="solver", **common),
            Node(executable="frames", parameters=config, **common),
        ]
    )
