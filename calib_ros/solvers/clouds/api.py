"""The function that calibrates from clouds: it checks the input, and names what is to be found."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result, Transform, undetermined
from calib_ros.geometry import checks
from calib_ros.model.flange import flange_poses
from calib_ros.model.joints import Joints
from calib_ros.solvers.clouds.informed import Informed
from calib_ros.solvers.clouds.points import as_clouds
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.clouds.solve import solve


def calibrate_from_clouds(
    T_base_flange: ArrayLike | None,
    clouds: Iterable[ArrayLike],
    mount: str,
    *,
    radius: float | None = None,
    fit_scale: bool = False,
    fit_offset: bool = False,
    segmented: bool = False,
    tool_tip: Sequence[float] | None = None,
    tolerance: float | None = None,
    base_frame: str = "base",
    flange_frame: str = "flange",
    sensor_frame: str = "sensor",
    target_frame: str = "sphere",
    urdf: str = "",
    joint_names: Sequence[str] | None = None,
    joint_values: ArrayLike | None = None,
) -> Result:
    """The pose of a depth camera or a line laser, from its views of one plane or one sphere.

    Args:
        T_base_flange: The robot's poses, (n, 4, 4), in metres. With joints it may be None.
        clouds: For each pose, the points (m, 3) or (height, width, 3) in the sensor's frame, in
            metres. NaN, infinity and the origin are holes. If all points lie in one plane of that
            frame, they are a line laser's.
        mount: ``eye-in-hand`` gives TOOL, the sensor on the flange. With ``eye-to-hand`` the flange
            carries the surface, and the result is BASE, the robot's base in the sensor.
        radius: The sphere's, in metres. Without it the surface is a plane.
        fit_scale, fit_offset: Also fit these in ``measured depth = scale · true depth + offset``.
            The pose then holds for corrected depths. Otherwise the ± allows for them.
        segmented: The clouds hold nothing but the surface, so every point counts. The few points
            that a result keeps of each cloud are such.
        tool_tip, tolerance: As for ``calibrate_hand_eye``: the tip whose miss
            ``result.estimates["reach"]`` predicts, and the miss that makes the result unusable.
        base_frame, flange_frame, sensor_frame: The names to use in the result.
        target_frame: The name of a sphere on the flange, which is that result's TOOL.
        urdf, joint_names, joint_values: As for ``calibrate_hand_eye``. They make the ± more exact.

    Raises:
        CalibrationError: For malformed input. Data that cannot support an answer gives a result
            whose ``usable`` is false instead.
    """
    frames = base_frame, flange_frame, sensor_frame, target_frame
    request = Request(mount, radius, fit_scale, fit_offset, tool_tip, tolerance, *frames).checked()
    joints = Joints.of(urdf, joint_names, joint_values, base_frame, flange_frame)
    return _solved(request, T_base_flange, joints, clouds, bool(segmented))[0]


def informed_again(result: Result, purpose: str) -> Informed:
    """From a result's own samples and settings, which may have come from a file."""
    settings, samples = result.settings, result.samples
    stored: dict[str, Any] = {item.name: settings.get(item.name) for item in fields(Request)}
    request = Request(**stored).checked()
    arm = samples.get("urdf", ""), samples.get("joint_names"), samples.get("joint_values")
    joints = Joints.of(*arm, request.base_frame, request.flange_frame)
    flanges, clouds = samples.get("T_base_flange"), samples.get("clouds")
    again, informed = _solved(request, flanges, joints, clouds, bool(samples.get("segmented")))
    for finding in (*result.findings, *again.findings):
        if finding.blocking and finding.code != "out-of-tolerance":
            raise CalibrationError(f"{purpose}. {finding.message}")
    assert informed is not None
    return informed


def _solved(
    request: Request,
    T_base_flange: ArrayLike | None,
    joints: Joints | None,
    clouds: object,
    segmented: bool,
) -> tuple[Result, Informed | None]:
    flanges, views = flange_poses(T_base_flange, joints), as_clouds(clouds)
    checks.same_length(T_base_flange=flanges, clouds=views)
    if joints:
        joints.check_against(flanges)
    samples = {"T_base_flange": flanges, **(joints.arguments() if joints else {})}
    blank = Result("clouds", _unknown(request), samples=samples, settings=asdict(request))
    return solve(blank, request, flanges, joints, views, segmented)


def _unknown(request: Request) -> dict[str, Transform]:
    if request.is_in_hand:
        return {"tool": undetermined(request.flange_frame, request.sensor_frame)}
    unknown = {"base": undetermined(request.sensor_frame, request.base_frame)}
    if request.radius is not None:
        unknown["tool"] = undetermined(request.flange_frame, request.target_frame)
    return unknown
