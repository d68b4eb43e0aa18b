"""TOOL and BASE together with the arm, the lens and the target's shape, as far as that helps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import EvenNoise, NoiseModel
from calib_ros.estimation.result import Estimate, Finding, Residuals
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf_edit import with_origins
from calib_ros.model import optics
from calib_ros.model.corners import CornerReadings
from calib_ros.model.fitting import (
    fit_cell,
    held_out_squares,
    honest_covariance,
)
from calib_ros.model.flaws import TARGET_SIZE
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.informed import Informed
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.vision.camera import FITTED

# Which of the arm's elements each choice frees. The first axis's place is BASE's to tell.
FREE = {"tool": (), "offsets": ("offset",), "geometry": ("offset", "geometry")}
ARM, LENS, SHAPE = "the arm", "the lens", "the target's shape"
_LEAST_GAIN = 1.05  # In the squared held-out errors.
# By this factor, TOOL may be less sure for the sake of the least error in pixels.
_PIXELS_MARGIN = 1.25
_GROSS_SIZE, _SURE = 0.04, 5.0  # A share, and sigmas.
_LENS_UNITS = ("px", "px", "px", "px", "", "")


@dataclass(frozen=True)
class Together:
    """The fit of the ``free`` parameters, with the columns of each part that was ``kept`` or ``left``."""

    fit: Fit[Array]
    free: list[int]
    kept: dict[str, list[int]]
    left: list[str]
    noise: Callable[[Assembly], NoiseModel]  # The kind that it was fitted with.


def _even_noise(assembly: Assembly) -> NoiseModel:
    return EvenNoise(assembly.cell.present)


def physical_noise(assembly: Assembly) -> NoiseModel:
    return assembly.noise


def asked(assembly: Assembly, options: Options) -> dict[str, list[int]]:
    """The columns of each part that these options free."""
    cell, parts = assembly.cell, dict[str, list[int]]()
    if options.free != "tool":
        parts[ARM] = [
            cell.columns(arm.part)[index]
            for arm in assembly.arms
            for index in arm.inner_elements(FREE[options.free])
        ]
    if isinstance(assembly.readings, CornerReadings):
        _, lens, shape = assembly.readings.parts
        if options.fit_intrinsics:
            parts[LENS] = cell.columns(lens)
        if options.free != "tool":
            parts[SHAPE] = cell.columns(shape)
    return parts


def fit(informed_fit: Informed, options: Options) -> Together:
    """Fit what is asked for, but for any part without which the held-out errors are as small."""
    assembly, informed = informed_fit.assembly, informed_fit.fit
    noise, held = assembly.noise, informed_fit.held
    cell, parts, left = assembly.cell, asked(assembly, options), list[str]()
    everything = list(range(len(cell)))
    if options.free != "tool":  # A lens alone is fitted because it is not known.
        given: list[int] = []
        while parts:
            trials = [given, *(given + columns for columns in parts.values())]
            whole, *without = held_out_squares(cell, informed, noise, held, trials)
            if min(without) > _LEAST_GAIN * whole:
                break
            left.append(list(parts)[int(np.argmin(without))])
            given = given + parts.pop(left[-1])
    free = sorted(assembly.own + [column for columns in parts.values() for column in columns])
    start = np.where(np.isin(everything, free), informed.state, 0.0)
    severity = float(np.exp(np.log(informed.factors).mean() / 2))
    refit = partial(fit_cell, cell, start, free, held=held, kept=informed.kept, severity=severity)
    fitted = refit(noise=noise)
    if options.free == "tool":
        # The least error in pixels predicts the images best. But a flawed arm moves a view as a
        # whole, and that fit may take it out on TOOL's depth.
        in_pixels = refit(noise=_even_noise(assembly), kept=fitted.kept, resist_outliers=False)
        errors = [assembly.tool_error(each.state, informed) for each in (in_pixels, fitted)]
        if errors[0] < _PIXELS_MARGIN * errors[1]:
            covariance = honest_covariance(in_pixels.state - fitted.state, fitted.covariance)
            return Together(
                replace(in_pixels, covariance=covariance), free, parts, left, _even_noise
            )
    return Together(fitted, free, parts, left, physical_noise)


def for_each_sample(assembly: Assembly, fitted: Fit[Array], loop: Loop) -> Fit[Mounting]:
    """The fit in the loop's terms: each sample's residual is of the target's pose."""
    residuals, held_out = fitted.residuals, fitted.held_out
    if isinstance(assembly.readings, CornerReadings):
        to_pose = assembly.readings.to_pose(*assembly.cell.seen_by(assembly.readings, fitted.state))
        residuals, held_out = (se3.apply(to_pose, rows) for rows in (residuals, held_out))
    posed = replace(assembly.of_the_loop(fitted), residuals=residuals, held_out=held_out)
    if not loop.repeats.occur:
        return posed
    # A repeat differs from its pose's mean as it does in the plain loop.
    own = (
        loop.residuals(posed.state)
        + (residuals - assembly.loop.residuals(posed.state))[loop.repeats.which]
    )
    return loop.repeats.spread(posed, own, loop.weights)


def wrong_size(informed: Informed, together: Together) -> list[Finding]:
    """A finding if the corners show a target of quite another size, which a wrong lens can hide."""
    cell, fitted = informed.assembly.cell, informed.fit
    for column, parameter in enumerate(cell.parameters):
        size, sigma = fitted.state[column], fitted.covariance[column, column] ** 0.5
        is_gross = parameter.flaw is TARGET_SIZE and abs(size) > max(_GROSS_SIZE, _SURE * sigma)
        if is_gross and informed.assembly.loop.views and column not in together.free:
            message = (
                f"The corners show a target {1 + size:.3g} times as large as its SPEC says. Measure "
                "it, and solve again with that size."
            )
            return [Finding("scale", message, blocking=True)]
    return []


def findings(together: Together) -> list[Finding]:
    found = []
    if ARM in together.kept or LENS in together.kept:
        needs = {ARM: "the corrected URDF", LENS: "the fitted intrinsics"}
        message = (
            f"TOOL and BASE were fitted together with {words.listing(list(together.kept))}. They hold "
            f"only with {words.listing([needs[part] for part in together.kept if part in needs])}: "
            "put all of it in force at once, or none."
        )
        found.append(Finding("fitted-together", message))
    if together.left:
        message = (
            f"Fitting {words.listing(together.left)} does not improve the held-out error, so that is "
            "left as given. If it should, take more poses, and move every joint widely."
        )
        found.append(Finding("left-as-given", message))
    return found


def estimates(
    assembly: Assembly, together: Together, plain: Fit[Mounting], options: Options
) -> dict[str, Estimate]:
    """The fitted parameters with their ± from noise, and the held-out errors that tell the gain."""
    cell, fitted, readings = assembly.cell, together.fit, assembly.readings
    found = {}
    if options.free != "tool":
        before = Residuals.of(plain.residuals, plain.held_out, plain.kept).held_out_m
        found["held_out_before"] = Estimate(before / plain.state.scale, np.nan, "m")
    if isinstance(readings, CornerReadings):
        found["held_out_reprojection"] = Estimate(
            _held_out_pixels(assembly, readings, fitted), np.nan, "px"
        )
    if isinstance(readings, CornerReadings) and LENS in together.kept:
        columns = together.kept[LENS]
        camera = readings.camera(fitted.state[columns])
        by_lens = optics.intrinsics_by_lens(*camera.intrinsics[:2])
        sigmas = np.sqrt(np.diag(by_lens @ fitted.covariance[np.ix_(columns, columns)] @ by_lens.T))
        for name, value, sigma, unit in zip(
            FITTED, camera.fitted, sigmas, _LENS_UNITS, strict=True
        ):
            found[name] = Estimate(float(value), float(sigma), unit)
    for column in (*together.kept.get(SHAPE, ()), *together.kept.get(ARM, ())):
        parameter, variance = cell.parameters[column], fitted.covariance[column, column]
        found[parameter.name] = Estimate(
            float(fitted.state[column]), float(variance**0.5), parameter.unit
        )
    return found


def _held_out_pixels(assembly: Assembly, readings: CornerReadings, fitted: Fit[Array]) -> float:
    """The mean over the kept views of their RMS error."""
    errors = readings.misses(*assembly.cell.seen_by(readings, fitted.state))[..., -1]
    unpacked = np.maximum(se3.norm(errors) ** 2 - se3.norm(fitted.residuals) ** 2, 0.0)
    views = np.sqrt((unpacked + se3.norm(fitted.held_out) ** 2) / readings.counts)
    usual = fitted.kept & np.isfinite(views)
    return float(views[usual].mean()) if usual.any() else np.nan


def details(assembly: Assembly, together: Together, loop: Loop) -> dict[str, object]:
    """The lens, the target's points and the URDF that TOOL goes with."""
    x, found = together.fit.state, dict[str, object]()
    if isinstance(readings := assembly.readings, CornerReadings):
        _, lens, shape = (assembly.cell.values(x, part) for part in readings.parts)
        found["camera"] = readings.camera(lens).fields()
        if SHAPE in together.kept:
            found["target_points"] = readings.points(shape)
    if loop.joints and ARM in together.kept:
        origins: dict[str, Array] = {}
        for arm in assembly.arms:
            origins |= arm.origins(assembly.cell.values(x, arm.part))
        found["urdf"] = with_origins(loop.joints.urdf, origins)
    return found
