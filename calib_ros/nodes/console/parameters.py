"""The console's parameters. None of them can be set from the page."""

from dataclasses import dataclass

from calib_ros.nodes.common.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    host: str = parameter("127.0.0.1", "The address to listen on; 0.0.0.0 for every network.")
    port: int = parameter(8642, "The port to listen on; 0 for any free one.")
    host_names: str = parameter(
        "", "Names by which browsers reach this computer, beyond its own, with spaces between."
    )
    allow_motion: bool = parameter(False, "Let the collector that it starts move the robot.")
    page_timeout: float = parameter(
        1.5, "Seconds without a word from the page that began a move, after which it is stopped."
    )
    config: str = parameter("", "A parameter file to start from. It is never written to.")
    store: str = parameter(
        "",
        "Folder for its choices and token; empty for the config's, or $ROS_HOME/calib_ros/NAMESPACE.",
    )
