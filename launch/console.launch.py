"""Calibrate from a browser. The console prints its address, and starts the other nodes that it needs."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from calib_ros.nodes.common.launching import stop_beside_twin


def generate_launch_description() -> LaunchDescription:
    def argument(name: str, kind: type) -> ParameterValue:
        return ParameterValue(LaunchConfiguration(name), value_type=kind)

    parameters = {
        "host": argument("host", str),
        "port": argument("port", int),
        "host_names": argument("host_names", str),
        "allow_motion": argument("allow_motion", bool),
        "config": argument("config", str),
        "use_sim_time": argument("use_sim_time", bool),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "host", default_value="127.0.0.1", description="0.0.0.0 to reach it from a tablet."
            ),
            DeclareLaunchArgument("port", default_value="8642", description="0 for any free one."),
            DeclareLaunchArgument(
                "host_names", default_value="", description="More names of this computer."
            ),
            DeclareLaunchArgument(
                "allow_motion", default_value="false", description="Let the page move the robot."
            ),
            DeclareLaunchArgument("config", default_value="", description="A file to start from."),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            Node(
                package="calib_ros",
                executable="console",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
                on_exit=stop_beside_twin,
                parameters=[parameters],
            ),
        ]
    )
