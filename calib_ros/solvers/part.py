"""Wang and Red (1997): a part's offset from the position deviations of its features.

Equation (29): a feature at p with axes M deviates by ``Mᵀ ((R - I) p + d)``, of which any entries
may be measured. Inside, everything is in the part's nominal frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, fdtri

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import Problem, fit
from calib_ros.estimation.findings import assumed_noise
from calib_ros.estimation.linear import least_squares, weakest
from calib_ros.estimation.noise import NoiseModel, isotropic, stated_noise
from calib_ros.estimation.result import Finding, Residuals, Result, Targets, Transform, undetermined
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

METHODS = ("exact", "linear")
_USUAL_SIGMA = 1e-4
_PLANAR = [0, 1, 5]
_LEAST_LEVER = 0.003  # Of the features' spread: what a free direction changes the readings by.
_FALSE_ALARM = 1e-3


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
    method: str = "exact",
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
        method: ``exact``, or the paper's ``linear`` solution for small angles.
        sigma: The noise of a reading, in metres, including the part's own tolerance.
        max_shift, max_turn: Refuse an offset beyond these. The shift is the features' centre's.
        base_frame, part_frame: The names to use in the result.
    """
    settings = dict(locals())
    checks.frame_names(settings)
    samples = {
        name: settings.pop(name) for name in ("features", "deviations", "axes", "labels", "targets")
    }
    frames = samples["features"] = checks.as_frames(features, "features")
    values = checks.as_numbers(deviations, "deviations")
    checks.same_length(features=frames, deviations=values)
    axes = samples["axes"] = checks.as_labels(axes, "axes", len(frames), "xyz")
    for row, letters in enumerate(axes):
        if not set(letters) <= set("xyz"):
            raise CalibrationError(f"axes[{row}] must be made of x, y and z; got {letters!r}")
    present = np.array([[axis in letters for axis in "xyz"] for letters in axes], bool).reshape(
        -1, 3
    )
    values = np.where(present, values, 0.0) if values.shape == present.shape else values
    values = samples["deviations"] = checks.as_rows(values, "deviations", (3,))
    labels = samples["labels"] = checks.as_labels(labels, "labels", len(frames))
    goals = samples["targets"] = checks.as_frames(targets, "targets")
    nominal = settings["part_pose"] = (
        np.eye(4)
        if part_pose is None
        else checks.as_poses(checks.as_numbers(part_pose, "part_pose")[None], "part_pose")[0]
    )
    checks.one_of(method, "method", METHODS)
    for name in ("sigma", "max_shift", "max_turn"):
        settings[name] = checks.as_optional(settings[name], name, positive=True)
    settings |= {"planar": bool(planar), "surfaces": bool(surfaces)}

    readings = _Readings(
        se3.inverse(nominal) @ frames, values, present, bool(planar), bool(surfaces)
    )
    names = [f"'{label}'" if label else f"number {row}" for row, label in enumerate(labels)]
    if free := _unobservable(readings, part_frame):
        unknown = {"part": undetermined(base_frame, part_frame)}
        return Result(
            "part",
            unknown,
            (Finding("unobservable", free, blocking=True),),
            samples=samples,
            settings=settings,
        )
    offset, covariance, residuals, findings = _solve(
        readings, method, settings["sigma"], names, part_frame
    )
    findings += _beyond(readings, offset, settings["max_shift"], settings["max_turn"])

    turn = np.kron(np.eye(2), nominal[:3, :3])
    part = Transform(base_frame, part_frame, nominal @ offset, turn @ covariance @ turn.T)
    result = Result(
        "part", {"part": part}, tuple(findings), residuals, samples=samples, settings=settings
    )
    return replace(result, targets=_moved(part, nominal, goals)) if result.usable else result


@dataclass(frozen=True)
class _Readings:
    frames: Array
    values: Array
    present: Array
    planar: bool
    surfaces: bool

    def __getitem__(self, rows: Array) -> "_Readings":
        return replace(
            self, frames=self.frames[rows], values=self.values[rows], present=self.present[rows]
        )

    @property
    def free(self) -> list[int]:
        return _PLANAR if self.planar else list(range(6))

    @property
    def redundancy(self) -> int:
        return int(self.present.sum()) - len(self.free)

    def linearize(self, offset: Array) -> tuple[Array, Array]:
        """Residuals (n, 3) and the Jacobian (n, 3, 6) for a ROS step of the offset."""
        (R, d), (M, p) = se3.split(offset), se3.split(self.frames)
        arms, lines = p @ R.T, se3.transpose(M)
        shifts, probing = (
            arms + d - p,
            (self.surfaces & (self.present.sum(axis=1) == 1))[:, None, None],
        )
        # A face's normal turns with the part, and the probe meets it where its own line does.
        normals = np.where(probing, lines @ R.T, lines)
        normals = normals / np.maximum((normals * lines).sum(axis=2, keepdims=True), 1e-3)
        predicted = se3.apply(normals, shifts)
        contacts = np.where(
            probing, (p - d)[:, None] + predicted[:, :, None] * lines, arms[:, None]
        )
        jacobian = np.concatenate([normals, se3.apply(se3.skew(contacts), normals)], axis=2)
        return (self.values - predicted) * self.present, jacobian * self.present[:, :, None]

    def step(self, offset: Array) -> Array:
        residuals, jacobian = self.linearize(offset)
        step = np.zeros(6)
        step[self.free] = least_squares(jacobian[:, :, self.free], residuals)
        return step

    def exact(self) -> tuple[Array, float]:
        """The least-squares offset nearest to none, and its sum of squares."""
        offset = np.eye(4)
        for _ in range(50):
            step = self.step(offset)
            offset = se3.perturb(offset, step / max(1.0, 2 * float(se3.norm(step[3:]))))
            if abs(step).max() < 1e-5:  # The estimator core takes it from here.
                break
        return offset, float((self.linearize(offset)[0] ** 2).sum())


def _unobservable(readings: _Readings, frame: str) -> str:
    """Why the readings leave the offset free, if they do."""
    if readings.redundancy < 0:
        return (
            f"Too few readings: {readings.present.sum()} numbers, where a "
            f"{'planar' if readings.planar else 'spatial'} offset needs at least "
            f"{len(readings.free)}. Measure more features or more axes."
        )
    M, p = se3.split(readings.frames)
    arms = p - p.mean(axis=0)
    arms = arms / max(float(np.sqrt((arms**2).sum(axis=1).mean())), 1e-3)
    design = se3.transpose(M) @ np.concatenate(
        [np.broadcast_to(np.eye(3), M.shape), -se3.skew(arms)], axis=2
    )
    steps, changes = weakest((design * readings.present[:, :, None])[:, :, readings.free])
    if changes[0] > _LEAST_LEVER:
        return ""
    step = np.eye(6)[:, readings.free] @ steps[0]
    if se3.norm(step[3:]) < 0.1:
        return (
            f"No reading sees a shift along {words.direction(step[:3], frame)}. Measure a feature "
            "along it."
        )
    collinear = weakest(arms[:, None])[1][1] < _LEAST_LEVER
    return (
        f"{'The features are collinear, so no' if collinear else 'No'} reading sees a turn about "
        f"{words.direction(step[3:], frame)}. Measure a feature far from that axis, across it."
    )


def _solve(
    readings: _Readings, method: str, sigma: float | None, names: list[str], frame: str
) -> tuple[Array, Array, Residuals, list[Finding]]:
    count = len(names)
    start, kept, findings = _consensus(readings, sigma or _USUAL_SIGMA, names, frame)
    redundancy = readings[kept].redundancy
    noise = NoiseModel(
        [isotropic(count, 3)], readings.present, stated_noise(sigma, _USUAL_SIGMA, redundancy)
    )
    held = np.delete(np.eye(6), readings.free, axis=0)
    problem: Problem[Array] = Problem(
        readings.linearize, se3.perturb, noise, np.repeat([1.0, 0.5], 3), held
    )
    fitted = fit(problem, start, kept=kept, resist_outliers=False)
    offset, covariance, residuals = fitted.state, fitted.covariance, fitted.residuals
    if method == "linear":  # (35): one step from no offset.
        offset = se3.perturb(np.eye(4), readings[kept].step(np.eye(4)))
        gap = se3.difference(offset, fitted.state)
        covariance, residuals = covariance + np.outer(gap, gap), readings.linearize(offset)[0]
    findings += assumed_noise(sigma, _USUAL_SIGMA, redundancy)
    if redundancy == 0:
        message = "There are just enough readings, so a wrong one would not show. Measure one more."
        findings.append(Finding("unchecked", message))
    return (
        offset,
        covariance,
        replace(Residuals.of(residuals, fitted.held_out, kept), before_m=se3.norm(readings.values)),
        findings,
    )


def _consensus(
    readings: _Readings, sigma: float, names: list[str], frame: str
) -> tuple[Array, Array, list[Finding]]:
    """A start, the features that agree on it, and findings that name those that do not.

    Features are few, so each suspect is tried by leaving it out, against the stated noise.
    """

    def agree(squares: float, redundancy: int) -> bool:
        return redundancy <= 0 or squares < sigma**2 * chdtri(redundancy, _FALSE_ALARM)

    kept = np.ones(len(names), bool)
    offset, squares = readings.exact()
    while not agree(squares, redundancy := readings[kept].redundancy) and 3 * kept.sum() > 2 * len(
        kept
    ):
        errors = se3.norm(readings.linearize(offset)[0]) * kept
        trials = []
        for row in errors.argsort()[::-1][: min(12, kept.sum())]:
            others = readings[kept & (np.arange(len(kept)) != row)]
            trials.append((*others.exact()[::-1], int(row), others))
        trials.sort(key=lambda trial: trial[0])
        left, without, row, others = trials[0]
        culprits = [
            trial[2]
            for trial in trials
            if agree(trial[0], trial[3].redundancy) and trial[0] < left + 9 * sigma**2
        ]
        size, spare = redundancy - others.redundancy, others.redundancy
        stands_out = spare > 0 and (squares - left) * spare > left * size * fdtri(
            size, spare, 1 - 0.02 / len(kept)
        )
        if len(culprits) > 1 or (culprits and _unobservable(others, frame)):
            suspects = words.listing([names[row] for row in sorted(culprits)])
            who = (
                f"One of the features {suspects}"
                if len(culprits) > 1
                else f"The feature {suspects}"
            )
            message = (
                f"{who} disagrees with the rest, far beyond a noise of {words.mm(sigma)}, and the "
                "others cannot settle it. Measure again, add a feature, or give a larger sigma "
                "(--sigma)."
            )
            return offset, kept, [Finding("outliers", message, blocking=True)]
        if (
            not culprits
            and not stands_out
            and not (spare > 6 and errors[row] > 3 * np.median(errors[kept]))
        ):
            break
        offset, squares, kept[row] = without, left, False

    findings, errors = [], se3.norm(readings.linearize(offset)[0])
    if not kept.all():
        listed = words.listing(
            [f"{names[row]} (by {words.mm(errors[row])})" for row in np.flatnonzero(~kept)]
        )
        message = (
            f"Set aside for disagreeing with the other features: {listed}. Check for damage or a "
            "false reading."
        )
        findings.append(Finding("outliers", message))
    if not agree(squares, redundancy := readings[kept].redundancy):
        scatter = (squares / redundancy) ** 0.5
        message = (
            f"The features disagree by {words.mm(scatter)}, where {words.mm(sigma)} was expected, "
            "and no single one is the cause. Check the nominal features, the part, and sigma "
            "(--sigma)."
        )
        findings.append(Finding("no-closure", message, blocking=scatter > 10 * sigma))
    return offset, kept, findings


def _beyond(
    readings: _Readings, offset: Array, max_shift: float | None, max_turn: float | None
) -> list[Finding]:
    centre = readings.frames[:, :3, 3].mean(axis=0)
    shift, turn = (
        float(se3.norm(se3.move(offset, centre) - centre)),
        float(se3.angle(offset[:3, :3])),
    )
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


def _moved(part: Transform, nominal: Array, goals: Array) -> Targets:
    """The targets where they are now. The part's angle error grows with their distance: rθ."""
    poses = part.matrix @ se3.inverse(nominal) @ goals
    levers = np.tile(np.eye(6), (len(goals), 1, 1))
    levers[:, :3, 3:] = -se3.skew(poses[:, :3, 3] - part.matrix[:3, 3])
    return Targets(
        poses, levers @ part.covariance @ se3.transpose(levers), np.zeros(len(goals), bool)
    )
