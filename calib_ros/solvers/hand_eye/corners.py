"""Hand-eye calibration from a target's corners in images."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.corners import Views
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.request import Request
from calib_ros.solvers.hand_eye.solve import solve_request
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import agree_with_robot, locate, refined
from calib_ros.vision.targets import Target, parse_target

MAX_VIEWS = 2000
_TILTS = 2  # A flat target looks nearly the same at two tilts.


def calibrate_from_corners(
    T_base_flange: ArrayLike | None,
    corners: ArrayLike,
    mount: str,
    *,
    target: str,
    camera: Mapping[str, Any],
    fit_intrinsics: bool = False,
    **options: Any,
) -> Result:
    """TOOL and BASE that best predict where the corners are seen.

    Args:
        T_base_flange: The robot's poses, (n, 4, 4).
        corners: What ``find_corners`` gave for each, (n, p, 2).
        mount: ``eye-in-hand`` or ``eye-to-hand``.
        target: The SPEC.
        camera: ``intrinsics`` as [fx, fy, cx, cy], and optionally ``distortion`` and
            ``distortion_model``, as in CameraInfo.
        fit_intrinsics: Also fit fx, fy, cx, cy, k1 and k2, into ``result.details["camera"]``.
        options: Those of ``calibrate_hand_eye``. A paper's method is run on the views' poses.
            With ``free``, the target's shape is fitted too.
    """
    options.pop("covariances", None)  # The corners tell each view's own.
    request = Request.from_options(T_base_flange, mount, options)
    board, lens = parse_target(target), Camera.of(camera)
    pixels = checked_corners(corners, board)
    checks.same_length(T_base_flange=request.robot, corners=pixels)
    fixes = request.choices.fixes
    if any("sensor" in fix or "drop" in fix for fix in fixes):
        raise CalibrationError(
            "with corners only the robot's poses can be fixed; leave out the views that are wrong"
        )

    mended = Recording(request.robot, request.robot, mount).fixed(fixes).robot
    poses, aligned, remarks = resolve(mended, pixels, board, lens)
    views = Views(aligned, board.points, lens)
    recording = Recording(request.robot, poses, mount, None, request.joints, views)
    fit_intrinsics = bool(fit_intrinsics)
    result = solve_request(
        request, recording, replace(request.options(), fit_intrinsics=fit_intrinsics)
    )
    optics = {"target": target, "camera": lens.fields(), "fit_intrinsics": fit_intrinsics}
    return replace(
        result,
        findings=(*result.findings, *remarks),
        samples={**result.samples, "corners": pixels},
        settings={**result.settings, **optics},
    )


def poses_like(expected: Array, corners: Array, result: Result) -> Array:
    """Each view's pose, of those that look alike the one turned most like the expected.

    It is by the lens and the target's shape that the result goes with.
    """
    board = parse_target(result.settings["target"])
    camera = Camera.of(result.details.get("camera", result.settings["camera"]))
    pixels, rows = checked_corners(corners, board), np.arange(len(corners))
    candidates = _candidates(pixels, board, camera)
    choices = se3.distance(candidates, expected[:, None])[1].argmin(axis=1)
    if "target_points" not in result.details:
        return candidates[rows, choices]
    points = checks.as_rows(result.details["target_points"], "target_points", (3,))
    checks.same_length(target=board.points, target_points=points)
    return refined(candidates[rows, choices], _aligned(pixels, board, choices), points, camera)


def _aligned(corners: Array, target: Target, choices: Array) -> Array:
    """The corners in the order that each view's chosen candidate has them in."""
    orders = np.array([order for _, order in target.symmetries])
    return corners[np.arange(len(corners))[:, None], orders[choices // _TILTS]]


def checked_corners(corners: ArrayLike, target: Target) -> Array:
    pixels = checks.as_numbers(corners, "corners")
    if len(pixels) > MAX_VIEWS:
        raise CalibrationError(f"there are {len(pixels)} views; the limit is {MAX_VIEWS}")
    hidden = np.isnan(pixels).any(axis=-1, keepdims=True)
    pixels = checks.as_rows(np.where(hidden, 0.0, pixels), "corners", (len(target.points), 2))
    return np.where(hidden, np.nan, pixels) if len(pixels) else pixels


def _candidates(corners: Array, target: Target, camera: Camera) -> Array:
    """The poses (n, 2 k, 4, 4) that each view allows: two tilts for each of k symmetries."""
    tilts = []
    for row, view in enumerate(corners):
        try:
            tilts.append(locate(view, target.points, camera)[0][[0, -1]])
        except CalibrationError as error:
            raise CalibrationError(f"corners[{row}]: {error}") from None
    turns = np.array([turn for turn, _ in target.symmetries])
    poses = np.reshape(tilts, (-1, 1, _TILTS, 4, 4)) @ turns[:, None]
    return poses.reshape(len(corners), _TILTS * len(turns), 4, 4)


def resolve(
    robot: Array, corners: Array, target: Target, camera: Camera
) -> tuple[Array, Array, list[Finding]]:
    """Each view's pose and corners, with the target the same way round in all."""
    if len(corners) == 0:
        return np.empty((0, 4, 4)), corners, []
    candidates, rows = _candidates(corners, target, camera), np.arange(len(corners))
    choices = agree_with_robot(robot, candidates)
    findings = []
    if len(target.symmetries) > 1:
        turned = np.flatnonzero(choices // _TILTS).tolist()
        which = f": {words.listing(turned)}" if turned else ""
        message = (
            "The target looks the same when turned, and the robot's poses show that it was in "
            f"{len(turned)} views{which}. Which corner is "
            "its origin follows most views, and may differ in another run. A ChArUco board has "
            "no such doubt."
        )
        findings.append(Finding("symmetric-target", message))
    return candidates[rows, choices], _aligned(corners, target, choices), findings
