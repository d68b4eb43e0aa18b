"""What is wrong with the moves, or with the readings."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import weakest
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.notations import MILLIMETRE
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.tcf.job import HANDS, LEAST_SHIFT, LEAST_TURN, USUAL_SIGMA, Job
from calib_ros.solvers.tcf.plane import SIZE, WOBBLE_X, Moves

_MOST_TILT, _MOST_LIFT = np.radians(0.5), 0.002
# How many times larger a mean miss must be to rule out a hand, a mount, or readings in metres.
_WORSE_HAND, _WORSE_MOUNT, _WORSE_SCALE = 5, 10, 3
_WITHIN_NOISE, _BEYOND_NOISE = 2, 5  # Sigmas.
_TRUSTED, _FEWEST_TRUSTED = 0.8, 5  # A share of the readings, those that fit best, and a count.
_SAME_SCALE = 0.03
_WORST_MISS = 0.1  # Of how far the readings move.


def out_of_plane(job: Job) -> Finding | None:
    local = job.local[job.rows]
    tilts = np.arccos(local[:, 2, 2].clip(-1, 1))
    # A lift matters only where it changes the pixel size.
    lifts = abs(local[:, 2, 3]) if job.on_flange and job.pixels else np.zeros(len(local))
    if tilts.max() < _MOST_TILT and lifts.max() < _MOST_LIFT:
        return None
    row = job.rows[int(np.argmax(tilts / _MOST_TILT + lifts / _MOST_LIFT))]
    message = (
        f"The flange left its plane, most at sample {row}: it tilted by up to "
        f"{words.degrees(tilts.max())} and rose by {words.mm(abs(local[:, 2, 3]).max())}. Move "
        "only across its z axis and about it, or use the hand-eye command."
    )
    return Finding("not-planar", message, blocking=True)


def unobservable(moves: Moves) -> Finding | None:
    design, readings = moves.design()
    values, used = design[:, :, SIZE], design[:, :, : SIZE if moves.signs.any() else WOBBLE_X]
    if np.sqrt(2) * weakest(used)[1][0] < LEAST_TURN / 2:
        cause = "The flange's orientations are all equal, so the tool's position is unknown."
        if abs(moves.turns - 1).max() > LEAST_TURN:
            cause = "The flange turned too little, or not with the probe each way round."
        return Finding(
            "unobservable", f"{cause} Turn it about its z axis, by 45° or more.", blocking=True
        )
    # What the best pivot cannot explain of the flange's motion is what moves the reading.
    flat = used.reshape(values.size, -1)
    travel = values.ravel() - flat @ np.linalg.lstsq(flat, values.ravel(), rcond=None)[0]
    if abs(travel).max() < LEAST_SHIFT or not np.ptp(readings, axis=0).any():
        message = (
            "The flange only pivoted about one point, or the reading never changed, so the "
            "sensor's axes are unknown. Add a shift without a turn, across most of the sensor's "
            "range."
        )
        return Finding("unobservable", message, blocking=True)
    return None


def _misses(moves: Moves, x: Array) -> Array:
    """Each reading's, in metres."""
    return se3.norm(moves.linearize(x, float(np.exp(x[SIZE])))[0])


def handedness(
    job: Job, starts: dict[str, tuple[Array, Array]], redundancy: int
) -> tuple[str, list[Finding]]:
    """The hand to use. The moves must show it clearly, or at least not contradict the given one."""
    errors = {}
    for hand in HANDS:
        moves = job.moves(hand)
        errors[hand] = np.sort(_misses(moves, (starts.get(hand) or moves.start())[0]))
    # All the moves first, since one of them may be all that shows it; then without the worst.
    for count in (len(job.rows), max(int(_TRUSTED * len(job.rows)), _FEWEST_TRUSTED)):
        misses = {hand: errors[hand][:count].mean() for hand in HANDS}
        best, other = sorted(HANDS, key=misses.__getitem__)
        margin = _WORSE_HAND * misses[best] + _WITHIN_NOISE * (job.sigma or USUAL_SIGMA)
        if clear := redundancy > 0 and misses[other] > margin:
            break
    if len(job.hands) == 1 and clear and best != job.hands[0]:
        message = (
            f"The readings are {best}-handed: the error falls from {words.mm(misses[other])} to "
            f"{words.mm(misses[best])} that way. Solve again with --handedness {best}."
        )
        return other, [Finding("direction", message, blocking=True)]
    if len(job.hands) == 1 or clear:
        return best if clear else job.hands[0], []
    message = (
        "These moves fit a mirrored sensor equally well, with another TOOL. Add a shift across the "
        "first one, or give the handedness (--handedness): right if the readings' x cross y points "
        "along the flange's +z."
    )
    return best, [Finding("unobservable", message, blocking=True)]


def other_mount(job: Job, moves: Moves, start: Array, redundancy: int) -> list[Finding]:
    """A finding if the readings fit the other mount far better."""
    miss = float(_misses(moves, start).mean())
    if redundancy <= 0 or miss < _BEYOND_NOISE * (job.sigma or USUAL_SIGMA) or job.is_reversed:
        return []
    others = [replace(job, on_flange=not job.on_flange).moves(hand) for hand in HANDS]
    better = min(float(_misses(other, other.start()[0]).mean()) for other in others)
    message = (
        f"The readings fit the other mount: the error falls from {words.mm(miss)} to "
        f"{words.mm(better)} that way. Solve again with --mount "
        f"{'eye-to-hand' if job.on_flange else 'eye-in-hand'}."
    )
    return [Finding("direction", message, blocking=True)] if _WORSE_MOUNT * better < miss else []


def unchecked_mount(moves: Moves) -> list[Finding]:
    angles = Repeats.of(np.c_[moves.turns.real, moves.turns.imag], same=LEAST_TURN)
    message = (
        "With the flange at only two angles the other mount fits as well, with another TOOL, so a "
        "wrong mount would not show. Turn to a third angle."
    )
    return [Finding("unchecked", message)] if len(angles) < 3 else []


def does_not_fit(job: Job, moves: Moves, start: Array, fitted: Fit[Array]) -> list[Finding]:
    """A finding if the readings are in another unit, or fit in none. ``start`` has its size free."""
    size = float(np.exp(start[SIZE]))
    free = _misses(moves, start)[fitted.kept].mean()
    miss = se3.norm(fitted.residuals[fitted.kept]).mean()
    travel = size * float(moves.readings.std())
    is_scaled = not job.pixels and abs(start[SIZE]) > _SAME_SCALE
    if is_scaled and miss > max(_WORSE_SCALE * free, job.sigma or USUAL_SIGMA):
        remedy = "If they are pixels or of an uncertain scale, solve again with --sensor-unit px."
        if abs(size / MILLIMETRE - 1) < _SAME_SCALE:
            remedy = f"They look like millimetres: give metres, or --sensor-unit mm. {remedy}"
        message = f"The readings move {1 / size:.4g} times as far as the robot. {remedy}"
        return [Finding("scale", message, blocking=True)]
    if miss > _WORST_MISS * travel:
        message = (
            f"The readings miss the fit by {words.mm(miss)}, and move only {words.mm(travel)}. "
            "Check the mount, and that each reading belongs to its pose."
        )
        return [Finding("no-closure", message, blocking=True)]
    return []
