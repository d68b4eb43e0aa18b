"""Which topics of a bag are played for the live nodes, and under which names."""

from pathlib import Path

from calib_ros.capture.messages import camera_info_beside
from calib_ros.nodes.common.config import absolute, read_parameters
from calib_ros.nodes.common.inputs import InputParameters
from calib_ros.nodes.detector import Parameters as DetectorParameters

_INPUTS = ("joint_states_topic", "robot_description_topic", "sensor_topic", "label_topic")


def private_topics(config: Path, namespace: str) -> dict[str, str]:
    """Each topic that the nodes read, and its name below NAMESPACE/bag, where no robot listens."""
    collector = vars(InputParameters()) | read_parameters(config, namespace, "collector")
    detector = vars(DetectorParameters()) | read_parameters(config, namespace, "detector")
    images = absolute(detector["image_topic"], namespace)
    names = [collector[name] for name in _INPUTS]
    names += [images, detector["camera_info_topic"] or camera_info_beside(images)]
    topics = ["/tf", "/tf_static", "/clock", *(absolute(n, namespace) for n in names if n)]
    return {topic: absolute(f"bag{topic}", namespace) for topic in topics}


def play_command(bag: str, private: dict[str, str]) -> list[str]:
    """Plays those topics and no others. The player makes the clock itself."""
    return [
        *("ros2", "bag", "play", bag, "--clock", "100", "--loop"),
        *("--topics", *(topic for topic in private if topic != "/clock")),
        *("--remap", *(f"{topic}:={name}" for topic, name in private.items())),
    ]
