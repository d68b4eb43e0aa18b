"""The collector's parameters, with those of its parts."""

from dataclasses import dataclass

from calib_ros.capture.kinds import KINDS
from calib_ros.nodes.collector.collisions import CollisionParameters
from calib_ros.nodes.collector.controller_client import MotionParameters
from calib_ros.nodes.common.parameters import parameter
from calib_ros.nodes.common.sampling import SamplingParameters
from calib_ros.planning.suggest import Bounds
from calib_ros.solvers.hand_eye.loop import MOUNTS


@dataclass(frozen=True)
class Parameters(CollisionParameters, MotionParameters, SamplingParameters):
    max_distance: float = parameter(
        Bounds.max_distance,
        "Metres that a move or a suggestion may take the flange from its start.",
    )
    max_angle: float = parameter(
        Bounds.max_angle, "Radians that either may turn the flange from its start."
    )
    view_angle: float = parameter(
        Bounds.view_angle, "Radians that a suggestion may take the target from where it was seen."
    )
    kind: str = parameter("hand-eye", "What a calibrate goal solves unless it says.", KINDS)
    mount: str = parameter("", "Whether the sensor rides on the flange or is fixed.", ("", *MOUNTS))
    options: str = parameter(
        "", "YAML for more fields of the solver's request; a goal's come on top."
    )
    store: str = parameter(
        "",
        "Folder for the samples of a run, and its poses; empty for $ROS_HOME/calib_ros/NAMESPACE.",
    )
    fault_timeout: float = parameter(
        10.0, "Seconds that a fault, such as a silent topic, may last."
    )
    sample_timeout: float = parameter(600.0, "Seconds that a goal waits for its next sample.")
    solve_timeout: float = parameter(
        120.0, "Seconds that the solver, or storing its result, may take."
    )

    @property
    def reads_clouds(self) -> bool:
        return self.kind == "clouds"
