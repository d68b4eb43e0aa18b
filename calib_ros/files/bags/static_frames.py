"""The frames that a bag's drivers hold fixed."""

from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.sources import static_tree
from calib_ros.geometry.urdf_edit import fixed_joint


def static_urdf(path: Path) -> str:
    """The bag's static transforms as the fixed joints of a URDF."""
    with Bag(path) as bag:
        tree = static_tree(bag)
    if not tree.parents:
        raise CalibrationError(f"the bag {path} has no transforms on /tf_static")
    lines = [
        line
        for child, parent in tree.parents.items()
        for line in fixed_joint(child, parent, child, tree.lookup(parent, child)[0])
    ]
    return f'<robot name="bag">{"".join(lines)}</robot>'
