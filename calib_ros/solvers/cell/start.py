"""A start for every frame that needs no guess, and ignores gross errors.

The pair that moved most is closed from many random rotations at once. The other frames follow one at
a time, each where most of its samples put it. A pair alone may leave a direction free, which all
that grows from it inherits; a descent over all the frames then takes that out. If some sensor still
fits badly, another sensor's pair is tried first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import ANGLE_WEIGHT, Loops, medians, members
from calib_ros.solvers.cell.sightings import TILTS

_ROWS, _ROWS_OF_A_FRAME, _ROWS_OF_A_SEARCH, _PROPOSALS = 360, 40, 16, 8
_GUESSES = 12  # For each unknown frame of a search, squared.
_STILL, _TRIED = 1e-9, 1e-3  # The excitation of a pair that never moved, and a factor on it.
_FINALISTS = 4
_ATTEMPTS = 3
_SCALE_ROUNDS, _LARGEST_SHARE = 4, 0.5
_SOUND = 0.03  # The median misfit of a sensor that needs no second attempt.
_FINEST = 3e-4  # A start need tell no smaller misfits apart.
_CAUCHY = 2.0  # Median misfits at which a row counts half.
_ROTATIONS_FIRST = np.repeat([ANGLE_WEIGHT, 1 / ANGLE_WEIGHT], 3)
_DAMPING = 1e-7
_SETTLED = 1e-4
_CLEARLY = np.log(4.0)  # In the cost: misfits that are half as large.
_ANOTHER_ANSWER = 0.5  # Radians.


@dataclass(frozen=True, eq=False)
class Unknowns:
    """``movable`` (f, 6) marks the steps to be found. ``positions`` (f, 3) is NaN unless supplied."""

    movable: Array
    positions: Array

    def __len__(self) -> int:
        return len(self.movable)

    def pinned(self, poses: Array) -> Array:
        """With the supplied positions, and with a point's axes those of its parent."""
        poses = poses.copy()
        own = poses[..., :-1, :, :]
        own[..., :3, 3] = np.where(np.isnan(self.positions), own[..., :3, 3], self.positions)
        own[..., ~self.movable[:, 3], :3, :3] = np.eye(3)
        return poses


def cost(loops: Loops, poses: Array) -> Array:
    """The mean logarithm of the squared misfits, which gross errors hardly sway."""
    return np.log((loops.misfits(poses) ** 2).sum(axis=-1) + _FINEST**2).mean(axis=-1)


def descend(
    loops: Loops, poses: Array, frames: Sequence[int], unknowns: Unknowns, steps: int, far: int = 0
) -> Array:
    """Reweighted Gauss-Newton on these frames, for one guess or a stack of them.

    In the first ``far`` steps rotations count most, since they have fewer false minima.
    """
    poses, frames = poses.copy(), list(frames)
    batch, movable = poses.shape[:-3], unknowns.movable[frames].ravel()
    for iteration in range(steps):
        linear = loops.linearize(poses, frames)
        emphasis = _ROTATIONS_FIRST if iteration < far else np.ones(6)
        sizes = se3.norm(linear.misfits * emphasis)
        usual = np.median(sizes, axis=-1, keepdims=True) if batch else medians(sizes, loops.sensors)
        roots = 1 / np.hypot(_CAUCHY * np.maximum(usual, _FINEST), sizes)
        roots /= np.sqrt((roots**2).sum(axis=-1, keepdims=True))
        normal, pull = linear.normal_equations(roots[..., None] * emphasis)
        normal, pull = normal * np.outer(movable, movable), pull * movable
        diagonal = np.einsum("...ii->...i", normal)
        diagonal += _DAMPING * diagonal.reshape(*batch, -1, 6).max(axis=-1).repeat(6, -1) + 1e-15
        step = np.linalg.solve(normal, pull[..., None]).reshape(*batch, -1, 6)
        step /= np.maximum(se3.norm(step[..., 3:]).max(axis=-1), 1.0)[..., None, None]
        moves = step * np.repeat([loops.length, 1.0], 3)
        poses[..., frames, :, :] = se3.perturb(poses[..., frames, :, :], moves)
        if iteration >= far and abs(step).max() < max(_SETTLED, 0.1 * float(usual.min())):
            break
    return poses


def polish(loops: Loops, poses: Array, unknowns: Unknowns) -> Array:
    """A descent over all the frames."""
    return descend(loops.thinned(_ROWS), poses, range(len(unknowns)), unknowns, steps=15)


def find_start(loops: Loops, unknowns: Unknowns) -> Array:
    """The frames' poses, and the identity: (f + 1, 4, 4)."""
    sample, found = loops.thinned(_ROWS), list[Array]()
    excitations = _excitations(loops)
    untried = set(loops.sensors.tolist())
    while untried and len(found) < _ATTEMPTS:
        poses, first = _grow(sample, unknowns, excitations, untried)
        untried -= {first} if first in untried else untried
        poses = _settle(sample, poses, unknowns)
        found.append(poses)
        usual = medians(se3.norm(sample.misfits(poses)), sample.sensors)
        if usual.max() < _SOUND:
            break
    return min(found, key=lambda poses: float(cost(sample, poses)))


def with_scales(loops: Loops, poses: Array, unknowns: Unknowns) -> tuple[Loops, Array]:
    """The loops without each sensor's scale, and the poses that go with that."""
    frames, movable = range(len(unknowns)), unknowns.movable.ravel()
    for _ in range(_SCALE_ROUNDS):
        sample = loops.thinned(_ROWS)
        linear = sample.linearize(poses, frames)
        misfits, by_frames = linear.misfits, linear.jacobian()
        by_scales = np.zeros((len(sample), 6, loops.sensors.max() + 1))
        seen = sample.candidates[:, 0, :3, 3] / sample.ranges[:, None]
        by_scales[np.arange(len(sample)), :3, sample.sensors] = seen
        sizes = se3.norm(misfits)
        roots = 1 / np.hypot(_CAUCHY * np.maximum(medians(sizes, sample.sensors), _FINEST), sizes)
        design = np.concatenate([by_frames * movable, by_scales], axis=2) * roots[:, None, None]
        wanted = (misfits * roots[:, None]).ravel()
        step = np.linalg.lstsq(design.reshape(len(wanted), -1), wanted, rcond=_FINEST)[0]
        shares = step[len(movable) :].clip(-_LARGEST_SHARE, _LARGEST_SHARE)
        loops = loops.unscaled(1 / (1 - shares[loops.sensors]))
        poses = polish(loops, poses, unknowns)
    return loops, poses


def _excitations(loops: Loops) -> dict[int, float]:
    """How much each pair's samples can tell: their number, and their spread in a second direction."""
    groups, motions = members(loops.pairs), loops.motions
    is_varying = np.ptp(motions, axis=0) > 0
    is_varying[:3] = True  # So that there are three eigenvalues.
    motions = motions[:, is_varying]
    centred = [motions[rows] - motions[rows].sum(axis=0) / len(rows) for rows in groups]
    variances = np.linalg.eigvalsh([each.T @ each / len(each) for each in centred])
    spreads = np.maximum(variances[:, -3:-1].mean(axis=1), 0.0)
    pairs, counts = np.unique(loops.pairs, return_counts=True)
    oriented = np.bincount(loops.pairs, loops.oriented)[pairs] / counts
    numbers = np.minimum(counts, _ROWS_OF_A_SEARCH) * (1 + oriented)
    return dict(zip(pairs.tolist(), np.sqrt(spreads * numbers).tolist(), strict=True))


def _grow(
    loops: Loops, unknowns: Unknowns, excitations: dict[int, float], untried: set[int]
) -> tuple[Array, int]:
    """The poses, and the sensor of the first search, which is an untried one if any will do."""
    poses = unknowns.pinned(np.tile(np.eye(4), (len(unknowns) + 1, 1, 1)))
    placed, first = np.arange(len(poses)) == len(unknowns), -1
    is_point = np.r_[~unknowns.movable[:, 3], False]
    scores = np.array([excitations[pair] for pair in loops.pairs.tolist()])
    while (open_ends := ~placed[loops.frames]).any():
        missing = open_ends.sum(axis=1)
        lone = loops.frames[np.arange(len(loops)), open_ends.argmax(axis=1)]
        if (direct := (missing == 1) & (loops.oriented | is_point[lone])).any():
            frames = [int(np.bincount(lone[direct]).argmax())]
            poses = agreed(loops[direct & (lone == frames[0])], poses, frames[0], unknowns)
        else:
            is_new = np.isin(loops.sensors, list(untried)) | (first >= 0)
            # The pair that moved most for the frames that it lacks; an untried sensor's goes first.
            promise = (
                (scores + _STILL) / np.maximum(missing, 1) ** 2 * np.where(is_new, 1.0, _TRIED)
            )
            row = int(np.where(missing > 0, promise, 0.0).argmax())
            frames = loops.frames[row, open_ends[row]].tolist()
            within = (missing > 0) & (~open_ends | np.isin(loops.frames, frames)).all(axis=1)
            poses = _search(loops[within], poses, frames, unknowns)
            first = int(loops.sensors[row]) if first < 0 else first
        placed[frames] = True
    return poses, first


def _proposals(loops: Loops, poses: Array, frame: int, unknowns: Unknowns) -> Array:
    """Guesses (h, c, f + 1, 4, 4) that each put the frame where one candidate of one row does."""
    picks = np.unique(np.linspace(0, len(loops) - 1, _PROPOSALS).astype(int))
    implied = loops[picks].implied(poses, frame)
    guesses = np.tile(poses, (*implied.shape[:2], 1, 1, 1))
    guesses[:, :, frame] = implied
    return unknowns.pinned(guesses)


def agreed(loops: Loops, poses: Array, frame: int, unknowns: Unknowns) -> Array:
    """The poses, with that frame where one of these rows puts it and most of the others agree."""
    loops = loops.thinned(_ROWS_OF_A_FRAME)
    guesses = _proposals(loops, poses, frame, unknowns)
    # Where a view's candidates fit alike, the one that fits its own corners best is taken.
    costs = cost(loops, guesses) + _CLEARLY / 4 * (np.arange(guesses.shape[1]) > 0)
    return guesses[np.unravel_index(costs.argmin(), costs.shape)]


def _search(loops: Loops, poses: Array, frames: list[int], unknowns: Unknowns) -> Array:
    count = _GUESSES * max(len(frames), 2) ** 2 // (2 if loops.oriented.all() else 1)
    guesses = np.tile(poses, (count, 1, 1, 1))
    turns = np.random.RandomState(0).normal(size=(count, len(frames), 4))
    guesses[:, frames] = se3.pose(se3.from_quaternion(turns))
    few, more = loops.thinned(_ROWS_OF_A_SEARCH), loops.thinned(_ROWS_OF_A_FRAME)
    guesses = descend(few, unknowns.pinned(guesses), frames, unknowns, steps=10, far=6)
    finalists = guesses[cost(more, guesses).argsort()[:_FINALISTS]]
    finalists = descend(more, finalists, frames, unknowns, steps=10)
    return finalists[cost(more, finalists).argmin()]


def _settle(loops: Loops, poses: Array, unknowns: Unknowns) -> Array:
    """Polish, and place anew any frame whose first few samples misled it."""
    poses = polish(loops, poses, unknowns)
    sizes, is_changed = se3.norm(loops.misfits(poses)), False
    for frame in range(len(unknowns)):
        own = loops.through(frame)
        if not own.any() or np.median(sizes[own]) < min(_SOUND, _CAUCHY * np.median(sizes)):
            continue
        mine = loops[own]
        if mine.oriented.any() and unknowns.movable[frame, 3]:
            other = agreed(mine[mine.oriented], poses, frame, unknowns)
            other = descend(mine, other, [frame], unknowns, steps=3)
        else:
            other = _search(mine, poses, [frame], unknowns)
        if cost(mine, other) < cost(mine, poses) - _CLEARLY / 4:
            poses, is_changed = other, True
    return polish(loops, poses, unknowns) if is_changed else poses


def is_ambiguous(loops: Loops, poses: Array, frame: int, unknowns: Unknowns) -> bool:
    """Whether the frame fits as well where a symmetric target's other turn would put it."""
    loops = loops[loops.through(frame) & loops.oriented].thinned(_ROWS_OF_A_FRAME)
    if len(loops) == 0 or loops.candidates.shape[1] <= TILTS:
        return False
    turned = replace(loops, candidates=loops.candidates[:, ::TILTS])
    guesses = _proposals(turned, poses, frame, unknowns).reshape(-1, *poses.shape)
    rivals = guesses[se3.distance(guesses[:, frame], poses[frame])[1] > _ANOTHER_ANSWER]
    if len(rivals) == 0:
        return False
    rivals = descend(loops, rivals, [frame], unknowns, steps=3)
    is_apart = se3.distance(rivals[:, frame], poses[frame])[1] > _ANOTHER_ANSWER
    return bool((is_apart & (cost(loops, rivals) < cost(loops, poses) + _CLEARLY)).any())
