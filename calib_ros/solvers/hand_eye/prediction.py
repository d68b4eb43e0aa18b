"""A stored hand-eye result's misses. The result keeps its samples, so its flaws are fitted again."""

from collections.abc import Callable

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.model.corners import Views
from calib_ros.model.joints import Joints
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.corners import checked_corners, resolve
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.informed import inform
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.hand_eye.reach import steps_at
from calib_ros.solvers.hand_eye.restate import restate
from calib_ros.vision.camera import Camera
from calib_ros.vision.targets import parse_target


def predictor(result: Result) -> Callable[[Array, Array], Array]:
    mounting, options = restate(result)
    blocking = [
        item for item in result.findings if item.blocking and item.code != "out-of-tolerance"
    ]
    if blocking:
        raise CalibrationError(f"no miss can be predicted from this result. {blocking[0].message}")
    loop = _own_loop(result)
    kept = ~np.isin(np.arange(len(loop)), result.residuals.set_aside)
    informed = inform(loop, mounting, kept, loop.errors(mounting)[0][kept], options)
    assembly, usual = informed.assembly, se3.mean(loop.flanges)[:3, :3]
    x = _fitted(result, assembly)
    doubt = informed.doubt(x)

    def misses(targets: Array, tip: Array) -> Array:
        poses = se3.pose(usual, targets) if targets.ndim == 2 else targets
        steps, owners = steps_at(assembly, x, poses, tip)
        sums = np.bincount(owners, doubt.misses(steps), len(targets))
        counts = np.bincount(owners, minlength=len(targets))
        return sums / np.where(counts, counts, np.nan)

    return misses


def _own_loop(result: Result) -> Loop:
    samples, settings = result.samples, result.settings
    mount, fixes = settings["mount"], checks.as_texts(settings.get("fixes", ()), "fixes")
    arm = samples.get("urdf", ""), samples.get("joint_names"), samples.get("joint_values")
    joints = Joints.of(*arm, result.base.child, result.tool.parent)
    robot = checks.as_poses(samples.get("T_base_flange", []), "T_base_flange")
    if "corners" not in samples:
        readings = checks.as_poses_or_points(samples.get("T_sensor_target", []), "T_sensor_target")
        return (
            Recording(robot, readings, mount, samples.get("covariances"), joints)
            .fixed(fixes)
            .loop()
        )
    board, lens = parse_target(settings["target"]), Camera.of(settings["camera"])
    mended = Recording(robot, robot, mount).fixed(fixes).robot
    poses, corners, _ = resolve(mended, checked_corners(samples["corners"], board), board, lens)
    return (
        Recording(robot, poses, mount, None, joints, Views(corners, board.points, lens))
        .fixed(fixes)
        .loop()
    )


def _fitted(result: Result, assembly: Assembly) -> Array:
    """The result's own parameters. Its mounts are the assembly's start."""
    x = assembly.start.copy()
    for column, parameter in enumerate(assembly.cell.parameters):
        if parameter.flaw and parameter.name in result.estimates:
            x[column] = result.estimates[parameter.name].value
    if (views := assembly.loop.views) and "camera" in result.details:
        change = Camera.of(result.details["camera"]).fitted - views.camera.fitted
        by_lens = optics.intrinsics_by_lens(*views.camera.intrinsics[:2])
        x[assembly.cell.columns(assembly.readings.parts[1])] = np.linalg.solve(by_lens, change)
    return x
