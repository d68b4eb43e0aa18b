"""By how much a tip really misses in a simulated cell with a camera on its flange."""

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import USUAL_TIP
from calib_ros.sim.camera import TARGET
from calib_ros.sim.scenes import Scene
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate, reproject


def real_miss(scene: Scene, values: Array, chain: Chain, lens: Camera, tool: Array) -> float:
    """The mean miss of the target's middle, located without noise from these joint values.

    ``chain``, ``lens`` and ``tool`` are what the cell believes; the scene has the truth.
    """
    assert scene.true_camera is not None
    tip, middle, base = np.array(USUAL_TIP), TARGET.points.mean(axis=0), scene.truths["base"]
    views = se3.inverse(base @ scene.chain.pose(values) @ scene.truths["tool"])
    images = reproject(views, TARGET.points, scene.true_camera)[0]
    seen = np.array([locate(corners, TARGET.points, lens)[0][0] for corners in images])
    flanges = chain.pose(values)
    believed, turns = se3.move(flanges @ tool @ seen, middle), flanges[:, :3, :3]
    sent, reached = chain.reach(se3.pose(turns, believed - turns @ tip), values)
    misses = se3.move(scene.chain.pose(sent), tip) - se3.move(se3.inverse(base), middle)
    return float(se3.norm(misses)[reached].mean())
