"""The frames that a bag's drivers hold fixed."""

from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.geometry import checks
from calib_ros.geometry.frame_tree import is_sound
from calib_ros.geometry.urdf_edit import fixed_joint


def static_urdf(path: Path) -> str:
    """The bag's static transforms as the fixed joints of a URDF. The last word on a frame counts."""
    with Bag(path) as bag:
        reader = TransformReader(bag)
        topics = [topic for topic in bag.types if topic.endswith("/tf_static")]
        joints = {
            child: fixed_joint(child, parent, child, checks.pose_from_vector(vector, child))
            for message in bag.messages(topics)
            for parent, child, vector, _ in reader.read(message)
            if is_sound(parent, child, vector)
        }
    if not joints:
        raise CalibrationError(f"the bag {path} has no transforms on /tf_static")
    return (
        f'<robot name="bag">{"".join(line for lines in joints.values() for line in lines)}</robot>'
    )
