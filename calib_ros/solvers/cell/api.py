"""The cell's function: it checks the input, solves, and keeps the samples with the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.placing import Placing
from calib_ros.estimation.result import Result
from calib_ros.estimation.robot_side import without_tf_prefix
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.answer import Options
from calib_ros.solvers.cell.request import Stored, read_cell
from calib_ros.solvers.cell.sightings import Optics
from calib_ros.solvers.cell.solve import solve_cell
from calib_ros.solvers.cell.tree import Description, Motion
from calib_ros.solvers.hand_eye.request import Task


def calibrate_cell(
    T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None,
    readings: ArrayLike | Sequence[ArrayLike],
    sensors: str | Sequence[str],
    targets: str | Sequence[str],
    on: Mapping[str, str],
    *,
    arms: Mapping[str, str] | None = None,
    known: Mapping[str, Any] | None = None,
    cameras: Mapping[str, Mapping[str, Any]] | None = None,
    boards: Mapping[str, str] | None = None,
    fit_scale: bool = False,
    fit_intrinsics: bool = False,
    base_frame: str = "base",
    flange_frame: str = "flange",
    urdf: str = "",
    joint_names: Sequence[str] | None = None,
    joint_values: ArrayLike | None = None,
    tool_tip: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> Result:
    """Every sensor and target of a cell in one fit. ``transforms[NAME]`` is NAME in its parent.

    A sample is what one sensor read of one target, with where the robots were.

    Args:
        T_base_flange: The robot's pose at each sample, (n, 4, 4). For several arms, a mapping
            from each flange's name to its poses, which may be NaN where a sample does not need
            them. With joints it may be None.
        readings: For each sample ``T_sensor_target`` (4, 4), the target's position (3,), or its
            corners in pixels (p, 2). A list may mix them.
        sensors, targets: Each sample's two frames. One name stands for all the samples.
        on: Each frame to be found, with its parent: ``base``, ``flange``, a link of the URDF, a
            further arm's flange, or another of these frames.
        arms: For each further arm, its flange's name and its base's. Put that base in ``on``.
        known: For frames of ``on`` that are not to be found, the pose in the parent, as (4, 4) or
            as x, y, z, qx, qy, qz, qw. Or a part of the position, such as ``{"z": 0.1}``.
        cameras, boards: For corners: each sensor's intrinsics, as ``calibrate_from_corners``
            takes them, and each target's SPEC. The name ``*`` stands for all the others.
        fit_scale: Also fit the factor by which each sensor overstates distances.
        fit_intrinsics: Also fit each lens that gave corners, into ``details["cameras"]``.
        base_frame, flange_frame: The first arm's frames.
        urdf, joint_names, joint_values: The URDF's text, and the joints at each sample, (n, k).
            A link that is in ``on`` is found anew, as a second arm's base or a camera may be.
        tool_tip: Where in the flange the tip is whose miss ``estimates["reach"]`` predicts, for
            the worst sensor. By default it is 150 mm along z.
        tolerance: The miss, in metres, beyond which the result is not usable.

    Raises:
        CalibrationError: For malformed input. Data that cannot support an answer gives a result
            whose ``usable`` is false instead. A frame that was set aside is not in its transforms.
    """
    description = Description.of(on, known, arms, base_frame, flange_frame)
    motion = Motion.of(T_base_flange, urdf, joint_names, joint_values, flange_frame)
    task, optics = Task(tool_tip, tolerance).checked(), Optics.of(cameras, boards)
    tree, sightings = read_cell(description, motion, readings, sensors, targets, optics)
    if fit_intrinsics and not sightings.corners:
        raise CalibrationError("fit_intrinsics needs corners among the readings")
    fitted = {"fit_scale": bool(fit_scale), "fit_intrinsics": bool(fit_intrinsics)}
    return replace(
        solve_cell(tree, sightings, Options(**fitted), task)[0],
        samples={**motion.arguments(flange_frame), **sightings.arguments()},
        settings={**asdict(description), **optics.settings(), **fitted, **task.given()},
    )


def predictors(result: Result) -> dict[str, Callable[[Array, Array], Array]]:
    """For ``predict_miss``, by sensor. The cell is solved again, to learn what is in doubt."""
    stored = Stored.of(result)
    reach = solve_cell(*stored.read(), stored.options, Task())[1]
    if reach is None:
        raise CalibrationError("no miss can be predicted: the result has no estimate of its reach")
    # The result's base may be another frame, such as a UR's ``base`` beside its ``base_link``.
    T_arm_base = se3.inverse(Placing(without_tf_prefix(result), {}, {}).pose(reach.base))

    def at(sensor: str, targets: Array, tip: Array) -> Array:
        is_posed = targets.ndim == 3
        places = T_arm_base @ targets if is_posed else se3.move(T_arm_base, targets)
        return reach.at(sensor, places, tip)

    return {sensor: partial(at, sensor) for sensor in reach.sensors}
