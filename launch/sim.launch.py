"""The simulated cell with the calibration nodes, kept off the network."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    config = PathJoinSubstitution([FindPackageShare("calib_ros"), "config", "sim.yaml"])
    mount = {"mount": LaunchConfiguration("mount")}
    common = {
        "package": "calib_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "mount", default_value="eye-in-hand", choices=["eye-in-hand", "eye-to-hand"]
            ),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            Node(executable="sim_cell", parameters=[config, mount], **common),
            Node(executable="collector", parameters=[config, mount], **common),
            Node(executable="solver", **common),
            Node(executable="frames", parameters=[config], **common),
        ]
    )
