"""The hand-eye functions: they check the input, run a method and put the result together."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from numpy.typing import ArrayLike

from calib_ros.estimation.result import Result, undetermined
from calib_ros.geometry import checks
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.observability import Names
from calib_ros.solvers.hand_eye.request import Choices, Frames, Request, Task
from calib_ros.solvers.hand_eye.solve import solve, solve_request


def calibrate_hand_eye(
    T_base_flange: ArrayLike | None,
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
    urdf: str = "",
    joint_names: Sequence[str] | None = None,
    joint_values: ArrayLike | None = None,
    free: str = "tool",
    tool_tip: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> Result:
    """TOOL and BASE, such that ``T_world_tool = BASE @ T_base_flange @ TOOL``.

    Args:
        T_base_flange: The robot's poses, (n, 4, 4), in metres. With joints it may be None.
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
            With a URDF, the first two are its links. The base may move too, as a head does.
        urdf, joint_names, joint_values: The URDF's text, and the joints at each sample, (n, k), in
            any order. They make the ± tighter, and the findings more exact.
        free: ``tool`` leaves the arm as it is. ``offsets`` also fits the joints' zeros, and
            ``geometry`` the links too; TOOL then belongs to ``result.details["urdf"]``.
        tool_tip: Where in the flange the tip is whose miss ``result.estimates["reach"]`` predicts.
            By default it is 150 mm along z.
        tolerance: The miss, in metres, beyond which the result is not usable.

    Raises:
        CalibrationError: For malformed input. Data that cannot support an answer gives a result
            whose ``usable`` is false instead.
    """
    choices = Choices(method, fit_scale, fixes, tool_x, tool_y, tool_z, rotation_weight)
    frames = Frames(base_frame, flange_frame, sensor_frame, target_frame)
    request = Request.of(
        T_base_flange,
        mount,
        choices,
        frames,
        Task(tool_tip, tolerance),
        urdf,
        joint_names,
        joint_values,
        free,
    )
    readings = checks.as_poses_or_points(T_sensor_target, "T_sensor_target")
    samples, stated = {"T_sensor_target": readings}, None
    if covariances is not None:
        size = 3 if readings.ndim == 2 else 6
        stated = samples["covariances"] = checks.as_covariances(covariances, "covariances", size)
        checks.same_length(**samples)
    if not request.choices.drops_rows:
        checks.same_length(T_base_flange=request.robot, **samples)
    recording = Recording(request.robot, readings, mount, stated, request.joints)
    result = solve_request(request, recording, request.options())
    return replace(result, samples={**result.samples, **samples})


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
    choices = Choices(method, fit_scale, fixes, tool_x, tool_y, tool_z, rotation_weight).checked()
    frames = {"flange_frame": flange_frame, "tool_frame": tool_frame}
    checks.frame_names(frames)
    robot = checks.as_poses(flange_motions, "flange_motions")
    readings = checks.as_poses_or_points(tool_motions, "tool_motions")
    samples = {"flange_motions": robot, "tool_motions": readings}
    if not choices.drops_rows:
        checks.same_length(**samples)
    recording, options = (
        Recording(robot, readings, "motions").fixed(choices.fixes),
        choices.options(),
    )
    unknown = {"tool": undetermined(flange_frame, tool_frame)}
    blank = Result("motions", unknown, samples=samples, settings={**asdict(choices), **frames})
    names = Names(flange_frame, flange_frame, tool_frame, tool_frame)
    return solve(blank, recording, options, choices.paper(recording.loop(), options), names)
