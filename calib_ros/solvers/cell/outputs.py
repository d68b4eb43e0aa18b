"""A fit of the cell as a result tells it: transforms, estimates and each sample's residual."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.findings import about_fit
from calib_ros.estimation.result import (
    UNKNOWN_VARIANCE,
    Estimate,
    Finding,
    Residuals,
    Transform,
    undetermined,
)
from calib_ros.geometry.se3 import Array
from calib_ros.model import optics
from calib_ros.solvers.cell.answer import Fitted, Options
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.observability import Freedom
from calib_ros.solvers.cell.screening import Screened
from calib_ros.solvers.cell.sightings import Optics, Sightings, read_sightings
from calib_ros.solvers.cell.start import Unknowns

_CHECK = "Look for failed detections, flipped poses or a moving robot."


def transforms_of(
    screened: Screened,
    plain: Fitted,
    unknowns: Unknowns,
    freedom: Freedom,
    honest: Array,
    noise: Array,
    every: Loops,
) -> dict[str, Transform]:
    """A frame whose rows were all set aside is left out, so that nothing can publish it."""
    transforms, poses = {}, plain.poses
    for frame, (name, parent) in enumerate(plain.assembly.evidence.tree.mounts.items()):
        if not every.through(frame).any():
            transforms[name] = undetermined(parent, name)
        elif screened.loops.through(frame).any():
            unknown = freedom.covariance(frame)
            unknown[3:, 3:] += UNKNOWN_VARIANCE * np.diag(~unknowns.movable[frame, 3:])
            doubt = sum(item.doubt for item in screened.doubted if item.name == name)
            covariances = honest[frame] + doubt + unknown, noise[frame] + unknown
            transforms[name] = Transform(parent, name, poses[frame], *covariances)
    return transforms


def fitted_optics(plain: Fitted, options: Options) -> tuple[dict[str, Estimate], dict[str, object]]:
    """The fitted scales, and the fitted lenses."""
    assembly, fit, estimates, cameras = plain.assembly, plain.fit, {}, {}
    for name, part in assembly.scales.items() if options.fit_scale else ():
        (column,), scale = assembly.cell.columns(part), plain.scales[name]
        sigma = scale * float(fit.covariance[column, column]) ** 0.5
        estimates[f"{name}.scale"] = Estimate(scale, sigma)
    for name, part in assembly.lenses.items() if options.fit_intrinsics else ():
        given = assembly.evidence.sightings.optics.camera(name)
        by_lens = optics.intrinsics_by_lens(*given.intrinsics[:2])
        cameras[name] = given.moved(by_lens @ assembly.cell.values(fit.state, part)).fields()
    return estimates, {"cameras": cameras} if cameras else {}


def residuals_of(
    plain: Fitted, every: Loops, details: dict[str, object]
) -> tuple[Residuals, list[Finding]]:
    """Each sample's own. It is held out together with its pool."""
    evidence, fit = plain.assembly.evidence, plain.fit
    sightings, rows, which = evidence.sightings, evidence.loops.rows, evidence.pools.which
    if isinstance(cameras := details.get("cameras"), dict):
        every = replace(every, candidates=_with_cameras(sightings, cameras).candidates)
    scales = plain.scales
    factors = np.array([scales.get(sensor, 1.0) for sensor, _ in sightings.names])[every.pairs]
    residuals = every.unscaled(factors).differences(every.predict(plain.poses))
    residuals = residuals if every.oriented.any() else residuals[:, :3]

    gains = plain.assembly.to_poses(fit.state, fit.held_out - fit.residuals)
    held_out, kept = residuals.copy(), np.zeros(len(every), bool)
    held_out[rows] += np.r_[gains, np.zeros((1, 6))][which, : residuals.shape[1]]
    kept[rows] = np.r_[plain.kept, False][which]
    own = replace(fit, residuals=residuals[rows], held_out=held_out[rows], kept=kept[rows])
    found = Residuals.of(residuals, held_out, kept)
    if every.oriented.any() and not every.oriented.all():
        oriented = every.oriented
        angles = Residuals.of(residuals[oriented], held_out[oriented], kept[oriented]).held_out_rad
        found = replace(found, held_out_rad=angles)
    return found, about_fit(own, _CHECK, rows)


def _with_cameras(sightings: Sightings, cameras: dict[str, object]) -> Sightings:
    """The same samples, seen through other lenses."""
    settings = sightings.optics.settings()
    lenses = Optics.of(settings["cameras"] | cameras, settings["boards"])
    pairs = [sightings.names[pair] for pair in sightings.pairs]
    return read_sightings(sightings.arguments()["readings"], pairs, lenses)
