"""The part function: it checks the input, fits the offset, and moves the targets with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Problem, fit
from calib_ros.estimation.findings import assumed_noise, in_millimetres, is_local
from calib_ros.estimation.noise import EvenNoise, stated_noise
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding, Residuals, Result, Targets, Transform, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.part.consensus import USUAL_SIGMA, Consensus, consensus
from calib_ros.solvers.part.readings import Readings, unobservable

METHODS = ("default", "linear")
_EXACT = 1e-8  # Metres.
_RULED_OUT = 50  # Variances by which a model must fit worse, since few readings show the noise.
_LONGEST_STEPS = np.repeat([1.0, 0.5], 3)  # Metres and radians.


def correct_part(
    features: ArrayLike,
    deviations: ArrayLike,
    *,
    axes: str | Sequence[str] = "xyz",
    labels: Sequence[str] | None = None,
    targets: ArrayLike = (),
    part_pose: ArrayLike | None = None,
    planar: bool = False,
    surfaces: bool = False,
    method: str = "default",
    sigma: float | None = None,
    max_shift: float | None = None,
    max_turn: float | None = None,
    base_frame: str = "base",
    part_frame: str = "part",
) -> Result:
    """The part's corrected frame, as ``result.part``, and the targets moved with it.

    Args:
        features: Each feature's nominal frame in the base, (n, 4, 4), or its position, (n, 3).
        deviations: Measured minus nominal position along the feature's own axes, (n, 3).
        axes: Which entries were measured, such as ``z`` for a probe or ``xy`` for a camera: one
            text for all, or one for each. The other entries are ignored.
        labels: The features' names, for findings.
        targets: Poses in the base that belong to the part at its nominal place, (m, 4, 4).
        part_pose: The part's nominal frame in the base, (4, 4). By default the base itself.
        planar: The part can only slide in its own xy plane, and turn about its z axis.
        surfaces: One-axis readings are of a flat face along a fixed line, as a probe's are,
            rather than of a point that moves with the part.
        method: ``default``, which is exact, or the paper's ``linear`` solution for small angles.
        sigma: The noise of a reading, in metres, including the part's own tolerance.
        max_shift, max_turn: Refuse an offset beyond these. The shift is the features' centre's.
        base_frame, part_frame: The names to use in the result.
    """
    frame_names = {"base_frame": base_frame, "part_frame": part_frame}
    checks.frame_names(frame_names)
    frames = checks.as_frames(features, "features")
    values = checks.as_numbers(deviations, "deviations")
    checks.same_length(features=frames, deviations=values)
    axes = checks.as_labels(axes, "axes", len(frames), "xyz")
    for row, letters in enumerate(axes):
        if not set(letters) <= set("xyz"):
            raise CalibrationError(f"axes[{row}] must be made of x, y and z; got {letters!r}")
    present = np.array([axis in letters for letters in axes for axis in "xyz"], bool).reshape(-1, 3)
    values = np.where(present, values, 0.0) if values.shape == present.shape else values
    values = checks.as_rows(values, "deviations", (3,))
    labels = checks.as_labels(labels, "labels", len(frames))
    goals = checks.as_frames(targets, "targets")
    nominal = (
        np.eye(4)
        if part_pose is None
        else checks.as_poses(checks.as_numbers(part_pose, "part_pose")[None], "part_pose")[0]
    )
    checks.one_of(method, "method", METHODS)
    sigma = checks.as_optional(sigma, "sigma", positive=True)
    max_shift = checks.as_optional(max_shift, "max_shift", positive=True)
    max_turn = checks.as_optional(max_turn, "max_turn", positive=True)
    samples = {
        "features": frames,
        "deviations": values,
        "axes": axes,
        "labels": labels,
        "targets": goals,
    }
    settings = {
        "part_pose": nominal,
        "planar": bool(planar),
        "surfaces": bool(surfaces),
        "method": method,
        "sigma": sigma,
        "max_shift": max_shift,
        "max_turn": max_turn,
        **frame_names,
    }

    T_part_base = se3.inverse(nominal)
    readings = Readings(T_part_base @ frames, values, present, bool(planar), bool(surfaces))
    names = [f"'{label}'" if label else f"number {row}" for row, label in enumerate(labels)]
    features_at, targets_at = frames[:, :3, 3], goals[:, :3, 3]
    hopeless = in_millimetres(features_at, "The features", unless=is_local(features_at))
    hopeless += in_millimetres(
        targets_at, "The targets", unless=is_local(np.r_[features_at, targets_at])
    )
    repeats = readings.repeats(sigma or USUAL_SIGMA)
    pooled = readings.pooled(repeats)
    if free := unobservable(pooled, part_frame):
        hopeless += [Finding("unobservable", free, blocking=True), *repeats.findings()]
    if hopeless:
        unknown = {"part": undetermined(base_frame, part_frame)}
        return Result("part", unknown, tuple(hopeless), samples=samples, settings=settings)
    offset, covariance, residuals, findings = _solve(
        pooled, readings, repeats, method, sigma, names
    )
    if max_shift or max_turn:
        findings += _beyond(readings, offset, max_shift, max_turn)

    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = nominal[:3, :3]
    part = Transform(base_frame, part_frame, nominal @ offset, turn @ covariance @ turn.T)
    result = Result(
        "part", {"part": part}, tuple(findings), residuals, samples=samples, settings=settings
    )
    return replace(result, targets=_moved(part, T_part_base @ goals)) if result.usable else result


def _solve(
    readings: Readings,
    each: Readings,
    repeats: Repeats,
    method: str,
    sigma: float | None,
    names: list[str],
) -> tuple[Array, Array, Residuals, list[Finding]]:
    """Fit the pooled ``readings``; the residuals are of ``each`` row as it was given."""
    agreed = consensus(readings, sigma, [names[row] for row in repeats.first])
    # Readings that agree exactly were rounded or made up, and say nothing about the noise.
    telling = agreed.redundancy if agreed.squares > _EXACT**2 else 0
    assumed = max(USUAL_SIGMA, agreed.scatter)
    noise = EvenNoise(readings.present, stated_noise(sigma, assumed, telling))
    held = np.delete(np.eye(6), readings.free, axis=0) if readings.planar else None
    problem: Problem[Array] = Problem(readings.linearize, se3.perturb, noise, _LONGEST_STEPS, held)
    level = noise.level(agreed.squares, agreed.redundancy)
    fitted = fit(problem, agreed.offset, kept=agreed.kept, variances=level, resist_outliers=False)
    findings = agreed.findings + assumed_noise(sigma, assumed, telling) + repeats.findings()
    if repeats.occur:
        fitted = repeats.spread(fitted, each.linearize(fitted.state)[0])
        if strays := np.flatnonzero(~fitted.kept & agreed.kept[repeats.which]).tolist():
            message = (
                "Set aside for disagreeing with other readings of the same feature: "
                f"{words.listing(strays)} (counted from 0)."
            )
            findings.append(Finding("outliers", message))
    offset, covariance, residuals = fitted.state, fitted.covariance, fitted.residuals
    if method == "linear":  # (35): one step from no offset.
        offset = se3.perturb(np.eye(4), readings[agreed.kept].step(np.eye(4)))
        gap = se3.difference(offset, fitted.state)
        covariance, residuals = covariance + np.outer(gap, gap), each.linearize(offset)[0]
    if not readings.surfaces and (readings.present.sum(axis=1) == 1).any():
        covariance, remarks = _if_faces(readings, agreed, fitted.covariance, covariance, sigma)
        findings = _only_faces_agree(readings, sigma) or findings + remarks
    if agreed.redundancy == 0:
        message = "There are just enough readings, so a wrong one would not show. Measure one more."
        findings.append(Finding("unchecked", message))
    errors = Residuals.of(residuals, fitted.held_out, fitted.kept)
    return offset, covariance, replace(errors, before_m=se3.norm(each.values)), findings


def _only_faces_agree(readings: Readings, sigma: float | None) -> list[Finding]:
    """A finding if readings that disagree as points agree as a probe's."""
    everything, noise = np.ones(len(readings.frames), bool), sigma or USUAL_SIGMA
    points, faces = (
        Consensus.of(replace(readings, surfaces=flat), everything) for flat in (False, True)
    )
    if points.fits(noise) or not faces.fits(noise) or points.squares < 2 * faces.squares:
        return []
    message = (
        f"As points that move with the part, the readings disagree by {words.mm(points.scatter)}. "
        f"As a probe's, of flat faces, they agree to {words.mm(faces.scatter)}. Solve again with "
        "--surfaces (surfaces=True)."
    )
    return [Finding("surfaces", message, blocking=True)]


def _if_faces(
    readings: Readings, agreed: Consensus, own: Array, covariance: Array, sigma: float | None
) -> tuple[Array, list[Finding]]:
    """One-axis readings are mostly a probe's, of faces. Unless the readings rule that out, the
    covariance reaches to that answer, and a finding says so where it matters.
    """
    faces = Consensus.of(replace(readings, surfaces=True), agreed.kept)
    noise = max(sigma or 0.0, agreed.scatter, _EXACT)
    if agreed.redundancy > 0 and faces.squares > agreed.squares + _RULED_OUT * noise**2:
        return covariance, []
    gap = se3.difference(faces.offset, agreed.offset)
    widened = covariance + np.outer(gap, gap)
    if gap @ np.linalg.pinv(own) @ gap < 1:
        return widened, []
    spots = readings.frames[:, :3, 3]
    shift = se3.norm(se3.move(faces.offset, spots) - se3.move(agreed.offset, spots)).max()
    message = (
        "The one-axis readings were taken as of points that move with the part. If they are a "
        f"probe's, of flat faces, the part lies up to {words.mm(float(shift))} from here, which "
        "the ± includes. In that case solve again with --surfaces (surfaces=True)."
    )
    return widened, [Finding("surfaces", message)]


def _beyond(
    readings: Readings, offset: Array, max_shift: float | None, max_turn: float | None
) -> list[Finding]:
    centre = readings.frames[:, :3, 3].mean(axis=0)
    shift = float(se3.norm(se3.move(offset, centre) - centre))
    turn = float(se3.angle(offset[:3, :3]))
    excesses = [
        f"{verb} by {show(value)}, where {show(limit)} is allowed"
        for verb, value, limit, show in (
            ("shifted", shift, max_shift, words.mm),
            ("turned", turn, max_turn, words.degrees),
        )
        if limit is not None and value > limit
    ]
    message = f"The part is {', and '.join(excesses)}. Check that it is the right part, and seated."
    return [Finding("out-of-tolerance", message, blocking=True)] if excesses else []


def _moved(part: Transform, T_part_target: Array) -> Targets:
    """The targets where they are now. The part's angle error grows with their distance: rθ."""
    poses = part.matrix @ T_part_target
    levers = np.tile(np.eye(6), (len(poses), 1, 1))
    levers[:, :3, 3:] = -se3.skew(poses[:, :3, 3] - part.matrix[:3, 3])
    return Targets(
        poses, levers @ part.covariance @ se3.transpose(levers), np.zeros(len(poses), bool)
    )
