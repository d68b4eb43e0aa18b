"""Calibrate from a bag with the live nodes, on the bag's clock."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir


def generate_launch_description() -> LaunchDescription:
    nodes = PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/calibrate.launch.py"])
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", "100", "--loop"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag. It loops, so a goal can come late."),
            IncludeLaunchDescription(nodes, launch_arguments={"use_sim_time": "true"}.items()),
            ExecuteProcess(cmd=play, output="screen"),
        ]
    )
