"""Hand-eye calibration from a target's corners in images."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.findings import about_fit, too_few
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.api import calibrate_hand_eye
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import PARAMETERS, Loop
from calib_ros.solvers.hand_eye.refine import State, Views, refine
from calib_ros.solvers.hand_eye.restate import restate, with_mounting
from calib_ros.vision.camera import FITTED, Camera
from calib_ros.vision.pose import agree_with_robot, locate
from calib_ros.vision.targets import Target, parse_target

MAX_VIEWS = 2000
_FEWEST_FOR_INTRINSICS = 6
_GROSS = 6  # Times the median error of a view.


def calibrate_from_corners(
    T_base_flange: ArrayLike,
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
    """
    robot = checks.as_poses(T_base_flange, "T_base_flange")
    board = parse_target(target)
    lens = Camera.of(camera)
    pixels = _checked_corners(corners, board)
    checks.same_length(T_base_flange=robot, corners=pixels)
    fixes = checks.as_texts(options.get("fixes", ()), "fixes")
    if any("sensor" in fix or "drop" in fix for fix in fixes):
        raise CalibrationError(
            "with corners only the robot's poses can be fixed; leave out the views that are wrong"
        )

    mended = Recording(robot, robot, mount).fixed(fixes).robot
    poses, aligned, remarks = _resolve(mended, pixels, board, lens)
    result = calibrate_hand_eye(robot, poses, mount, **options)
    if result.usable and result.settings["method"] == "default":
        views = Views(Loop.of(mended, poses, mount), aligned, board.points)
        result = _refined(result, views, lens, bool(fit_intrinsics))
    settings = {
        **result.settings,
        "target": target,
        "camera": lens.fields(),
        "fit_intrinsics": bool(fit_intrinsics),
    }
    return replace(
        result,
        findings=(*result.findings, *remarks),
        samples={"T_base_flange": robot, "corners": pixels},
        settings=settings,
    )


def poses_like(expected: Array, corners: Array, target: str, camera: Mapping[str, Any]) -> Array:
    """Each view's pose, of those that look alike the one turned most like the expected."""
    board = parse_target(target)
    candidates = _candidates(_checked_corners(corners, board), board, Camera.of(camera))
    return candidates[
        np.arange(len(candidates)), se3.distance(candidates, expected[:, None])[1].argmin(axis=1)
    ]


def _checked_corners(corners: ArrayLike, target: Target) -> Array:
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
    poses = np.reshape(tilts, (-1, 1, 2, 4, 4)) @ turns[:, None]
    return poses.reshape(len(corners), 2 * len(turns), 4, 4)


def _resolve(
    robot: Array, corners: Array, target: Target, camera: Camera
) -> tuple[Array, Array, list[Finding]]:
    """Each view's pose and corners, with the target the same way round in all."""
    if len(corners) == 0:
        return np.empty((0, 4, 4)), corners, []
    orders = np.array([order for _, order in target.symmetries])
    candidates, rows = _candidates(corners, target, camera), np.arange(len(corners))
    choices = agree_with_robot(robot, candidates)
    findings = []
    if len(orders) > 1:
        turned = np.flatnonzero(choices // 2).tolist()
        message = (
            "The target looks the same when turned, and the robot's poses show that it was in "
            f"{len(turned)} views{': ' * bool(turned)}{words.listing(turned)}. Which corner is "
            "its origin follows most views, and may differ in another run. A ChArUco board has "
            "no such doubt."
        )
        findings.append(Finding("symmetric-target", message))
    return candidates[rows, choices], corners[rows[:, None], orders[choices // 2]], findings


def _refined(result: Result, each: Views, camera: Camera, fit_intrinsics: bool) -> Result:
    """The least reprojection error, with error bars that reach to the best-informed estimate."""
    repeats, (start, options) = each.loop.repeats, restate(result)
    views = Views(loop := each.loop.pooled(), repeats.mean(each.corners), each.points)
    enough = len(loop) >= _FEWEST_FOR_INTRINSICS
    if fit_intrinsics and not enough:
        finding = too_few(
            len(loop), _FEWEST_FOR_INTRINSICS, "Fitting the intrinsics takes that many views."
        )
        return replace(result, findings=(finding, *result.findings))
    # A view that was set aside for its pose may still fit by its corners: it comes back if so.
    kept = repeats.mean(~np.isin(np.arange(len(each.loop)), result.residuals.set_aside)) >= 0.5
    informed = refine(views, (start, camera), options, kept, fit_intrinsics, plain=False)[0]
    misses = views.rms(views.misses(informed.state)[0])
    kept = informed.kept | (misses < _GROSS * np.median(misses))
    fitted, held_out = refine(views, informed.state, options, kept, fit_intrinsics, plain=True)

    findings = [item for item in result.findings if item.code not in ("outliers", "unchecked")]
    biased = any(item.code == "range-bias" for item in findings)
    if enough and not fit_intrinsics:
        findings += _misfit_intrinsics(
            fitted, held_out, refine(views, fitted.state, options, kept, True, plain=True)
        )
    if biased or (enough and not fit_intrinsics):
        # No intrinsics are exact, so the error bars allow for any that the images allow.
        wider = replace(options, fit_scale=options.fit_scale or biased)
        informed = refine(views, informed.state, wider, kept, enough, plain=False)[0]
    mounting, camera = fitted.state
    offset = np.r_[mounting.minus(informed.state[0]), camera.fitted - informed.state[1].fitted]
    covariance = informed.covariance + np.outer(offset, offset)

    estimates, usual = {}, kept & np.isfinite(held_out)
    loop = each.loop
    if fit_intrinsics:
        readings = [locate(view, each.points, camera)[0][0] for view in each.corners]
        loop = replace(loop, readings=np.array(readings))
        for name, value, variance in zip(
            FITTED, camera.fitted, np.diag(covariance)[PARAMETERS:], strict=True
        ):
            estimates[name] = Estimate(float(value), float(variance**0.5), "px" * (name[0] != "k"))
    estimates["held_out_reprojection"] = Estimate(
        float(held_out[usual].mean()) if usual.any() else np.nan, np.nan, "px"
    )
    errors = loop.residuals(mounting)
    gains = se3.apply(
        np.linalg.pinv(views.packed(fitted.state, 6)[1]),
        (fitted.held_out - fitted.residuals)[:, :6],
    )
    by_pose = replace(fitted, residuals=0 * gains, held_out=gains)
    posed = repeats.spread(by_pose, errors, loop.weights)
    result = with_mounting(result, loop, mounting, covariance[:PARAMETERS, :PARAMETERS])
    return replace(
        result,
        findings=(*findings, *about_fit(posed, "Look at those images.")),
        residuals=Residuals.of(errors, posed.held_out, posed.kept),
        estimates={**result.estimates, **estimates},
        details={"camera": camera.fields()},
    )


def _misfit_intrinsics(
    given: Fit[State], held_out: Array, other: tuple[Fit[State], Array]
) -> list[Finding]:
    """A finding if fitted intrinsics differ clearly from the given ones, and predict better."""
    freed, rows = other[0], given.kept & np.isfinite(held_out + other[1])
    change = freed.state[1].fitted - given.state[1].fitted
    surprise = change @ np.linalg.pinv(freed.covariance[PARAMETERS:, PARAMETERS:]) @ change
    if not (
        freed.converged and surprise > 23 and other[1][rows].sum() < 0.8 * held_out[rows].sum()
    ):
        return []
    values = ", ".join(
        f"{name} {value:.4g}" for name, value in zip(FITTED, freed.state[1].fitted, strict=True)
    )
    message = (
        f"The given intrinsics do not fit these images: with {values} the held-out error falls "
        f"from {held_out[rows].mean():.2f} px to {other[1][rows].mean():.2f} px. The ± includes "
        "what that shifts. Calibrate the camera, or solve again with --fit-intrinsics."
    )
    return [Finding("intrinsics", message)]
