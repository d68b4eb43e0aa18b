"""Does a stored cell still fit fresh samples, and if not, which of its frames have moved?

The stored samples tell the noise, and how well each frame is known. Each frame in turn is then let
move for the fresh samples alone, and so are all the frames on one parent together, as when a robot's
base or a tool plate has slipped. Each move is a score test against its own covariance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.distributions import chi2_limit
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.moves import CLEARLY, Move, Surprise, widening
from calib_ros.solvers.cell.answer import Fitted, Options, fit_frames
from calib_ros.solvers.cell.assembly import Evidence
from calib_ros.solvers.cell.loops import Loops, medians
from calib_ros.solvers.cell.pooling import GROSS, Pools, pool
from calib_ros.solvers.cell.request import Stored
from calib_ros.solvers.cell.sightings import CORNERS, POSE, Optics, Sightings, count_of, named_pairs
from calib_ros.solvers.cell.solve import unknowns_of
from calib_ros.solvers.cell.tree import Motion, Tree
from calib_ros.solvers.checking import FALSE_ALARM, check_arguments, comparison, still_fits

_CLEAR_SHARE = 0.001  # Of what it explains, since a large move is not quite linear.
_MOST_MOVES = 6
_NO_MOVE = 0.2  # A miss of this share of the range is a mistake in the samples.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class _Suspect:
    """Frames that have moved as one, by more than chance explains. ``widening`` is on the covariance."""

    frames: tuple[str, ...]
    subject: str
    move: Move
    widening: float


def check_cell(
    result: Result,
    T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None,
    readings: ArrayLike | Sequence[ArrayLike],
    sensors: str | Sequence[str],
    targets: str | Sequence[str],
    *,
    joint_values: ArrayLike | None = None,
    false_alarm: float = FALSE_ALARM,
) -> Result:
    """A result of kind ``check``, which is usable if the stored cell still fits.

    Args:
        result: A usable result of ``calibrate_cell``.
        T_base_flange, readings, sensors, targets: Fresh samples, as that function takes them.
        joint_values: If the result has joints, those of the fresh samples, in the same order.
        false_alarm: How often, at most, a cell in which nothing has moved may fail.

    If it does not fit, ``details["moved"]`` lists the frames that have moved, or may have.
    """
    stored = Stored.of(result)
    check_arguments(result, false_alarm)
    pairs = named_pairs(sensors, targets, count_of(readings))
    both = _joined(stored, result, T_base_flange, joint_values, readings, pairs)
    tree, sightings = both.read()
    every, poses = _as_stored(result, tree, sightings)
    left_out = [k for k, name in enumerate(tree.mounts) if name not in result.transforms]
    usable, is_fresh = ~np.isin(every.frames, left_out).any(axis=1), every.rows >= len(stored.pairs)
    usable &= ~np.isin(every.rows, result.residuals.set_aside)
    old, fresh = every[usable & ~is_fresh], every[usable & is_fresh]
    if len(fresh) == 0 or len(old) == 0:
        raise CalibrationError("a check needs a fresh sample of frames that the result holds")

    gross = _stray(old, fresh, poses, sightings.targets[fresh.rows])
    pools, is_new = _pooled(old, fresh, poses, gross)
    evidence = Evidence(tree, sightings, every[usable], poses, pools)
    no_rows, kept = np.empty((0, 6 * len(tree.mounts))), pools.trusted & ~is_new
    fitted = fit_frames(evidence, unknowns_of(tree, sightings), no_rows, Options(), kept=kept)
    moves, blur = _moves(fitted, pools.trusted & is_new, false_alarm)

    own = every[is_fresh]
    errors = own.differences(own.predict(poses))[:, : 6 if own.oriented.any() else 3]
    residuals = Residuals.of(errors, errors, np.isin(own.rows, fresh.rows[~gross]))
    miss = float(np.median(residuals.m[usable[is_fresh]]))
    compared = comparison(result, f"{len(fresh)} fresh samples", miss)
    unseen = [name for k, name in enumerate(tree.mounts) if not fresh.through(k).any()]
    unseen = [name for name in unseen if name in result.transforms]
    check = Result("check", {}, (), residuals, settings={"false_alarm": false_alarm})
    if moves:
        return _drifted(check, moves, compared, miss > _NO_MOVE * old.length)
    names = words.listing([f"'{name}'" for name in unseen])
    more = f"No fresh sample checks {names}." if unseen else ""
    finding = still_fits(compared, false_alarm, blur, more)
    return replace(check, findings=(finding,), details={"unchecked": unseen})


def _joined(
    stored: Stored,
    result: Result,
    T_base_flange: ArrayLike | Mapping[str, ArrayLike] | None,
    joint_values: ArrayLike | None,
    readings: object,
    pairs: list[tuple[str, str]],
) -> Stored:
    """The stored samples and then the fresh ones, seen through the lenses that are in force."""
    old, flange = stored.motion, stored.description.flange_frame
    if bool(old.urdf) != (joint_values is not None):
        raise CalibrationError("a check takes joint_values if, and only if, the result has joints")
    new = Motion.of(T_base_flange, old.urdf, old.joint_names or None, joint_values, flange)
    new.check_length(pairs)
    silent = np.full((len(pairs), 4, 4), np.nan)
    poses = {name: np.r_[each, new.poses.get(name, silent)] for name, each in old.poses.items()}
    motion = replace(old, poses=poses, joint_values=np.r_[old.joint_values, new.joint_values])
    cameras = {**stored.optics.cameras, **Optics.of(result.details.get("cameras"), None).cameras}
    assert isinstance(readings, Sequence | np.ndarray)
    return replace(
        stored,
        motion=motion,
        readings=[*stored.readings, *readings],
        pairs=stored.pairs + pairs,
        optics=replace(stored.optics, cameras=cameras),
    )


def _as_stored(result: Result, tree: Tree, sightings: Sightings) -> tuple[Loops, Array]:
    """The loops with the result's scales taken out, and with views as poses; and its frames."""
    loops, unit = Loops.of(tree, sightings), Estimate(1.0, 0.0)
    scales = [result.estimates.get(f"{sensor}.scale", unit).value for sensor, _ in sightings.names]
    factors = np.array([checks.as_number(scale, "a scale", positive=True) for scale in scales])
    loops = loops.unscaled(factors[loops.pairs])
    kinds = np.where(loops.kinds == CORNERS, POSE, loops.kinds)
    frames = [result.transforms.get(name) for name in tree.mounts]
    poses = [frame.matrix if frame else np.eye(4) for frame in (*frames, None)]
    return replace(loops, kinds=kinds), checks.as_poses(poses, "the frames")


def _stray(old: Loops, fresh: Loops, poses: Array, targets: Array) -> Array:
    """Fresh rows that are far off where most of their pair's, or a flipped target's, are not."""
    before, now = (se3.norm(each.misfits(poses).reshape(-1, 2, 3)) for each in (old, fresh))
    usual = np.maximum(np.quantile(before, 0.6, axis=0), _ROUNDING)
    of_pair = np.transpose([medians(sizes, fresh.pairs) for sizes in now.T])
    is_flipped = (now[:, 1] > GROSS * usual[1]) & (now[:, 0] < GROSS * usual[0])
    is_flipped &= medians(now[:, 1], np.unique(targets, return_inverse=True)[1]) < GROSS * usual[1]
    return is_flipped | (now > GROSS * np.maximum(of_pair, usual)).any(axis=1)


def _pooled(old: Loops, fresh: Loops, poses: Array, gross: Array) -> tuple[Pools, Array]:
    """Both sets' pools, and which are fresh. Those have the noise that their pair or sensor had."""
    first, second = pool(old, poses, np.zeros(len(old), bool)), pool(fresh, poses, gross)
    before, levels = old[first.middles], []
    for row in second.middles:
        kin = before.pairs == fresh.pairs[row], before.sensors == fresh.sensors[row]
        alike = next((rows for rows in kin if rows.any()), slice(None))
        levels.append(np.median((first.levels / before.ranges)[alike]) * fresh.ranges[row])
    pools = Pools(
        np.r_[first.which, np.where(second.which < 0, -1, len(first) + second.which)],
        np.r_[first.middles, len(old) + second.middles],
        np.r_[first.poses, second.poses],
        np.r_[first.levels, levels],
        np.r_[first.averaging, np.ones(len(second))],
        np.r_[first.trusted, second.trusted],
    )
    return pools, np.arange(len(pools)) >= len(first)


def _moves(
    fitted: Fitted, is_fresh: Array, false_alarm: float
) -> tuple[list[list[_Suspect]], float]:
    """Each move with its rivals, the clearest first; and the worst sigma of a frame's position."""
    assembly, fit, evidence = fitted.assembly, fitted.fit, fitted.assembly.evidence
    rows, columns = is_fresh[assembly.order], assembly.frames.ravel()
    residuals, jacobian = assembly.cell.linearize(assembly.start)
    whiteners = fitted.noise.whiten(fit.variances)[rows]
    errors, design = se3.apply(whiteners, residuals[rows]), whiteners @ jacobian[rows][..., columns]
    surprise = Surprise.of(errors, design, fit.covariance[np.ix_(columns, columns)])
    middles, names = evidence.loops[evidence.pools.middles], list(evidence.tree.mounts)
    groups = _groups(evidence)

    def suspects_of(surprise: Surprise) -> list[_Suspect]:
        """Every group whose move the fresh samples could show."""
        found = []
        for frames, (subject, basis) in groups.items():
            passing = np.isin(middles.frames, [names.index(name) for name in frames]).any(axis=1)
            old, new = int((passing & ~is_fresh).sum()), int((passing & is_fresh).sum())
            told = np.trace(basis.T @ surprise.information @ basis)
            if new > 0 and told > _ROUNDING * ((design @ basis) ** 2).sum():
                found.append(_Suspect(frames, subject, surprise.move(basis), widening(old, new)))
        return found

    def is_significant(suspect: _Suspect) -> bool:
        limit = chi2_limit(suspect.move.rank, false_alarm / len(groups))
        return suspect.move.explained > suspect.widening * limit

    suspects, found = suspects_of(surprise), list[list[_Suspect]]()
    variances = [np.linalg.eigvalsh(s.widening * s.move.covariance[:3, :3])[2] for s in suspects]
    while len(found) < _MOST_MOVES and (suspects := list(filter(is_significant, suspects))):
        suspects.sort(key=lambda suspect: -suspect.move.explained)
        best = suspects[0].move
        least = best.explained - max(CLEARLY, _CLEAR_SHARE * best.explained)
        found.append([suspect for suspect in suspects if suspect.move.explained > least])
        surprise = surprise.beyond(best)
        suspects = suspects_of(surprise)
    return found, float(max(variances, default=np.inf)) ** 0.5


def _groups(evidence: Evidence) -> dict[tuple[str, ...], tuple[str, Array]]:
    """By the frames that move: what to call them, and their steps (6 f, 6) for a step of the first."""
    mounts, found = evidence.tree.mounts, {}
    names, positions = list(mounts), evidence.poses[:, :3, 3]
    groups: dict[tuple[str, ...], str] = {
        (name,): f"'{name}' has moved on '{parent}'" for name, parent in mounts.items()
    }
    for parent in dict.fromkeys(mounts.values()):
        siblings = tuple(name for name in mounts if mounts[name] == parent)
        groups.setdefault(siblings, f"all the frames on '{parent}' have moved against it together")
    for frames, subject in groups.items():
        basis, numbers = np.zeros((len(names), 6, 6)), [names.index(name) for name in frames]
        basis[numbers] = np.eye(6)
        basis[numbers, :3, 3:] = se3.skew(positions[numbers[0]] - positions[numbers])
        found[frames] = subject, basis.reshape(-1, 6)
    return found


def _drifted(check: Result, moves: list[list[_Suspect]], compared: str, is_gross: bool) -> Result:
    causes, estimates = [], {}
    for best, *rivals in moves:
        shift, turn = se3.norm(best.move.step.reshape(2, 3))
        if rivals:
            either = " or ".join(move.subject for move in (best, *rivals[:2]))
            causes.append(f"Either {either}; samples at more varied tilts would tell which.")
            continue
        size = f"by about {words.mm(shift)} and {words.degrees(turn)}"
        causes.append(f"Most likely {best.subject}, {size}.")
        sigmas = np.sqrt(best.widening * np.diag(best.move.covariance).reshape(2, 3).sum(axis=1))
        estimates[f"{best.frames[0]}.shift"] = Estimate(float(shift), float(sigmas[0]), "m")
        estimates[f"{best.frames[0]}.turn"] = Estimate(float(turn), float(sigmas[1]), "rad")
    causes.append("Fasten it, and calibrate again.")
    message = f"The calibration has drifted: {compared}. {' '.join(causes)}"
    if is_gross:
        message = (
            f"The calibration does not fit: {compared}. Check that the fresh samples have the units, "
            "the notation and the frames of the calibration's own."
        )
    moved = [name for rivals in moves for move in rivals for name in move.frames]
    return replace(
        check,
        findings=(Finding("drift", message, blocking=True),),
        estimates={} if is_gross else estimates,
        details={"moved": list(dict.fromkeys(moved))},
    )
