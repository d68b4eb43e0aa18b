"""Calibrate from a bag with the live nodes, on the bag's clock and on topics of their own."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import SetParameter, SetRemap
from launch_ros.substitutions import FindPackageShare

from calib_ros.nodes.common.replay import play_command, private_topics

SHARE = FindPackageShare("calib_ros")


def replay(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    private = private_topics(Path(given["config"]), given["namespace"])
    source = PythonLaunchDescriptionSource([SHARE, "/launch/calibrate.launch.py"])
    nodes = [
        *(SetRemap(topic, name) for topic, name in private.items()),
        SetParameter("replay", True),
        IncludeLaunchDescription(source, launch_arguments={"use_sim_time": "true"}.items()),
    ]
    player = ExecuteProcess(cmd=play_command(given["bag"], private), output="screen")
    return [GroupAction(nodes), player]


def generate_launch_description() -> LaunchDescription:
    example = [PathJoinSubstitution([SHARE, "config", LaunchConfiguration("example")]), ".yaml"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag. It loops, so a goal can come late."),
            DeclareLaunchArgument(
                "example", default_value="cell", description="The config, if none is given."
            ),
            DeclareLaunchArgument("config", default_value=example, description="Parameter file."),
            DeclareLaunchArgument("namespace", default_value="calib", description="One per arm."),
            OpaqueFunction(function=replay),
        ]
    )
