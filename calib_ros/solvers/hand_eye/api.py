"""The hand-eye functions: they check the input, run a method and put the result together."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result, undetermined
from calib_ros.geometry import checks
from calib_ros.solvers.hand_eye.axxb import axxb_closed, axxb_iterative, axxb_position
from calib_ros.solvers.hand_eye.axyb_linear import axyb_linear
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import MOUNTS, Loop, Mounting
from calib_ros.solvers.hand_eye.observability import Names
from calib_ros.solvers.hand_eye.solve import solve

_PAPERS: dict[str, Callable[..., Mounting]] = {
    "axyb-linear": axyb_linear,
    "axxb-closed": axxb_closed,
    "axxb-iterative": axxb_iterative,
    "axxb-position": axxb_position,
}
METHODS = ("default", *_PAPERS)


def calibrate_hand_eye(
    T_base_flange: ArrayLike,
    T_sensor_target: ArrayLike,
    mount: str,
    *,
    method: str = "default",
    covariances: ArrayLike | None = None,
    fit_scale: bool = False,
    fixes: Sequence[str] = (),
    tool_x: float | None = None,
    tool_y: float | None = None,
    tool_z: float | None = None,
    rotation_weight: float | None = None,
    base_frame: str = "base",
    flange_frame: str = "flange",
    sensor_frame: str = "sensor",
    target_frame: str = "target",
) -> Result:
    """TOOL and BASE, such that ``T_world_tool = BASE @ T_base_flange @ TOOL``.

    Args:
        T_base_flange: The robot's poses, (n, 4, 4), in metres.
        T_sensor_target: The target's poses in the sensor, (n, 4, 4), or its positions, (n, 3).
        mount: ``eye-in-hand`` (the tool is the sensor, the world is the target) or
            ``eye-to-hand`` (the other way round). Invert nothing for either.
        method: ``default``, ``axyb-linear``, ``axxb-closed``, ``axxb-iterative`` or
            ``axxb-position``.
        covariances: Of the readings, (n, 6, 6) or (n, 3, 3); zeros where unknown.
        fit_scale: Also fit the factor by which the sensor overstates distances.
        fixes: Corrections that a finding named, such as ``invert-sensor``.
        tool_x, tool_y, tool_z: TOOL's position in the flange frame, where the robot's motion
            cannot reveal it.
        rotation_weight: For ``axxb-iterative``: the length that weighs rotation entries.
        base_frame, flange_frame, sensor_frame, target_frame: The names to use in the result.

    Raises:
        CalibrationError: For malformed input. Data that cannot support an answer gives a result
            whose ``usable`` is false instead.
    """
    arguments = dict(locals())
    in_hand = checks.one_of(mount, "mount", MOUNTS) == "eye-in-hand"
    tool, world = (sensor_frame, target_frame) if in_hand else (target_frame, sensor_frame)
    names = Names(base_frame, flange_frame, tool, world)
    return _calibrate("hand-eye", arguments, ("T_base_flange", "T_sensor_target"), mount, names)


def calibrate_from_motions(
    flange_motions: ArrayLike,
    tool_motions: ArrayLike,
    *,
    method: str = "default",
    fit_scale: bool = False,
    fixes: Sequence[str] = (),
    tool_x: float | None = None,
    tool_y: float | None = None,
    tool_z: float | None = None,
    rotation_weight: float | None = None,
    flange_frame: str = "flange",
    tool_frame: str = "tool",
) -> Result:
    """TOOL from relative motions: the X in AX = XB. The result has no BASE.

    Args:
        flange_motions: A: the flange after each move, in the flange before it, (m, 4, 4).
        tool_motions: B: the tool after the same move, in the tool before it, (m, 4, 4), or
            those positions alone, (m, 3).

    The other arguments are those of ``calibrate_hand_eye``.
    """
    arguments = dict(locals())
    names = Names(flange_frame, flange_frame, tool_frame, tool_frame)
    return _calibrate("motions", arguments, ("flange_motions", "tool_motions"), "motions", names)


def _calibrate(
    kind: str, settings: dict[str, Any], sides: tuple[str, str], mount: str, names: Names
) -> Result:
    checks.frame_names(settings)
    robot = checks.as_poses(settings.pop(sides[0]), sides[0])
    sensor = checks.as_poses_or_points(settings.pop(sides[1]), sides[1])
    samples = dict(zip(sides, (robot, sensor), strict=True))
    if (given := settings.pop("covariances", None)) is not None:
        size = 3 if sensor.ndim == 2 else 6
        samples["covariances"] = checks.as_covariances(given, "covariances", size)
        checks.same_length(**{sides[1]: sensor}, covariances=samples["covariances"])
    fixes = settings["fixes"] = checks.as_texts(settings["fixes"], "fixes")
    if not any(fix.startswith("drop-") for fix in fixes):
        checks.same_length(**samples)
    recording = Recording(robot, sensor, mount, samples.get("covariances")).fixed(fixes)

    settings["fit_scale"] = bool(settings["fit_scale"])
    for name in ("tool_x", "tool_y", "tool_z", "rotation_weight"):
        settings[name] = checks.as_optional(settings[name], name, positive=name[0] == "r")
    transforms = {"tool": undetermined(names.flange, names.tool)}
    if mount != "motions":
        transforms["base"] = undetermined(names.world, names.base)
    blank = Result(kind, transforms, samples=samples, settings=settings)
    options = Options.of(settings)
    return solve(
        blank, recording, options, _paper_method(settings, recording.loop(), options), names
    )


def _paper_method(
    settings: dict[str, Any], loop: Loop, options: Options
) -> Callable[[Loop, Mounting], Mounting] | None:
    method = checks.one_of(settings["method"], "method", METHODS)
    weight = settings["rotation_weight"]
    if weight is not None and method != "axxb-iterative":
        raise CalibrationError("rotation_weight belongs to the method axxb-iterative alone")
    if method == "default":
        return None
    if options.fit_scale or options.known:
        raise CalibrationError(
            f"{method} can neither fit a scale nor take a position: use the default method"
        )
    if not loop.oriented and method != "axxb-position":
        raise CalibrationError(
            f"{method} needs orientations: use the default method or axxb-position"
        )
    if loop.tied and method == "axyb-linear":
        raise CalibrationError("axyb-linear needs poses, not motions")
    return _PAPERS[method] if weight is None else partial(_PAPERS[method], rotation_weight=weight)
