"""Production: publish the stored calibrations on /tf_static, and nothing else."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from calib_ros.nodes.common.launching import stop_beside_twin


def generate_launch_description() -> LaunchDescription:
    store = ParameterValue(LaunchConfiguration("store"), value_type=str)
    file = ParameterValue(LaunchConfiguration("file"), value_type=str)
    free = ParameterValue(LaunchConfiguration("free_frames"), value_type=str)
    assumed = ParameterValue(LaunchConfiguration("assume_loaded"), value_type=str)
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            DeclareLaunchArgument(
                "store", default_value="", description="Folder of the results, if not the default."
            ),
            DeclareLaunchArgument(
                "file", default_value="", description="A .json or .calib to publish too."
            ),
            DeclareLaunchArgument(
                "free_frames", default_value="", description="Frames that no driver places."
            ),
            DeclareLaunchArgument(
                "assume_loaded",
                default_value="",
                description="urdf, lens or both: publish without checking that they are running.",
            ),
            Node(
                package="calib_ros",
                executable="frames",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
                on_exit=stop_beside_twin,
                parameters=[
                    {"store": store, "file": file, "free_frames": free, "assume_loaded": assumed}
                ],
            ),
        ]
    )
