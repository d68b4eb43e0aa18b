"""A sensor or a target that is wrong as a whole: one that fits nothing, or that moved in the run."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.linear import robust_start
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import ANGLE_WEIGHT, Loops, members
from calib_ros.solvers.cell.pooling import split
from calib_ros.solvers.cell.sightings import Sightings
from calib_ros.solvers.cell.start import Unknowns, descend
from calib_ros.solvers.cell.tree import Tree

# A frame is set aside if it misses by so many times what the others do, and by such a share of the
# range. A plain camera beside a tracker is no fault, so a small miss takes several witnesses.
_BAD, _GROSS = 5.0, 0.01
_FAR_WORSE, _SLIGHT = 8.0, 0.003
_DOUBTFUL = 2.5
_WRONG_SIZE = 0.05  # So is one whose distances are off by this share.
_FEWEST, _FEWEST_WITNESSES, _FEWEST_ON_A_SIDE = 3, 6, 4
_LEAST_SHARE = 0.1
_MOST_ROWS = 200
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Suspect:
    """``rows`` marks the frame's own. One that is not ``set_aside`` is in ``doubt`` (6, 6)."""

    name: str
    rows: Array
    excess: float
    set_aside: bool
    finding: Finding
    doubt: Array


def suspects(
    tree: Tree, sightings: Sightings, loops: Loops, poses: Array, unknowns: Unknowns
) -> list[Suspect]:
    """The worst first, and of those a frame that moved before one that only fits badly."""
    misfits = se3.norm(loops.misfits(poses).reshape(-1, 2, 3))
    found, frames = [], list(tree.mounts)
    for side, names in enumerate((sightings.sensors[loops.rows], sightings.targets[loops.rows])):
        labels, which = np.unique(names, return_inverse=True)
        groups = members(which)
        typical = np.array([np.median(misfits[rows], axis=0) for rows in groups])
        is_witness = np.array([len(rows) >= _FEWEST_WITNESSES for rows in groups])
        for number, (name, rows) in enumerate(zip(labels.tolist(), groups, strict=True)):
            others = typical[is_witness & (np.arange(len(groups)) != number)]
            case = _Case(name, loops, which == number, misfits[rows], others)
            frame = frames.index(name) if name in frames else None
            moved = None if frame is None else case.moved(poses, frame, unknowns)
            found.append(moved or case.misfit(poses, frame, is_sensor=side == 0))
    return sorted(
        filter(None, found),
        key=lambda item: (not item.set_aside, item.finding.code != "moved", -item.excess),
    )


@dataclass(frozen=True, eq=False)
class _Case:
    """One frame's rows. Misfits are of the position and of the angle; ``others`` has their medians."""

    name: str
    loops: Loops
    rows: Array
    misfits: Array
    others: Array

    @property
    def usual(self) -> float:
        """The other frames' miss, as a share of the range."""
        return max(float(np.median(self.others[:, 0])) if len(self.others) else 0.0, _ROUNDING)

    def _is_bad(self, miss: float, usual: float) -> bool:
        is_slight = miss > max(_FAR_WORSE * usual, _SLIGHT) and len(self.others) > 1
        return miss > max(_BAD * usual, _GROSS) or is_slight

    def misfit(self, poses: Array, frame: int | None, is_sensor: bool) -> Suspect | None:
        """If it fits far worse than the others. ``frame`` is None if its pose is known."""
        if len(self.others) == 0 or len(self.misfits) < _FEWEST:
            return None
        miss, angle = np.quantile(self.misfits[:, 0], 0.6), np.median(self.misfits[:, 1])
        angles = self.others[self.others[:, 1] > 0, 1]
        usual_angle = max(float(np.median(angles)), self.usual) if len(angles) else _GROSS
        # A small tag's tilt is often poor, and says nothing against its position.
        is_turned = is_sensor and angle > _BAD * max(usual_angle, _GROSS / 2)
        is_bad = self._is_bad(miss, self.usual) or is_turned
        if not is_bad and miss < max(_BAD * self.usual, _SLIGHT / 3):
            return None
        distance = float(np.median(self.loops.ranges[self.rows]))
        turned = f" and {words.degrees(angle / ANGLE_WEIGHT)}" if angle else ""
        facts = (
            f"The {len(self.misfits)} samples of '{self.name}' miss by {words.mm(miss * distance)}"
            f"{turned}, where the others would by {words.mm(self.usual * distance)}."
        )
        check = (
            "Check its mount, its parent, its clock, and its intrinsics or units (--fit-scale)."
            if is_sensor
            else "Check its mount, its parent, its size, and that no other target has its id."
        )
        doubt = np.diag(np.repeat([miss * distance, 0.0], 3) ** 2)
        # A wrong size moves a frame by far more than its rows then miss.
        if frame is not None and (resized := _resized(self.loops[self.rows], poses, frame)):
            factor, step = resized
            facts += f" Their distances seem to be {factor:.3g} times the true ones."
            doubt, is_bad = doubt + np.outer(step, step), is_bad or abs(factor - 1) > _WRONG_SIZE
        if is_bad:
            message = f"{facts} They were set aside, and '{self.name}' is left out. {check}"
            finding = Finding("bad-sensor" if is_sensor else "bad-target", message)
        else:
            finding = Finding("noisy-frame", f"{facts} They count for less. {check}")
        excess = max(miss / self.usual, is_turned * angle / usual_angle)
        return Suspect(self.name, self.rows, float(excess), bool(is_bad), finding, doubt)

    def moved(self, poses: Array, frame: int, unknowns: Unknowns) -> Suspect | None:
        """If the earlier and the later rows each fit a pose of their own far better than one."""
        if np.quantile(self.misfits[:, 0], 1 - _LEAST_SHARE) < _DOUBTFUL * self.usual:
            return None
        own = self.loops[self.rows]
        own = own[:: 1 + len(own) // _MOST_ROWS]
        if (first := _change_point(own, poses, frame)) is None:
            return None
        # A change from one pair to the next is no move, and a few like poses fit anywhere.
        common = np.isin(own.pairs, np.intersect1d(own.pairs[:first], own.pairs[first:]))
        sides = [own[common & (later == (np.arange(len(own)) >= first))] for later in (False, True)]
        if 2 * common.sum() < len(own) or min(map(_distinct_poses, sides)) < _FEWEST_ON_A_SIDE:
            return None
        apart = [descend(side, poses, [frame], unknowns, steps=6) for side in sides]
        before = max(_miss(side, poses) for side in sides)
        after = max(max(map(_miss, sides, apart)), _ROUNDING)
        gap = min(_miss(sides[0], apart[1]), _miss(sides[1], apart[0]))
        usual = max(after, self.usual)
        if before < _DOUBTFUL * usual or gap < _BAD * usual:
            return None

        step = se3.difference(apart[1][frame], apart[0][frame])
        shift, turn = se3.norm(step.reshape(2, 3))
        is_bad = self._is_bad(gap, usual)
        outcome = (
            f"Its samples were set aside, and '{self.name}' is left out."
            if is_bad
            else "Its ± allows for that."
        )
        message = (
            f"'{self.name}' moved by about {words.mm(shift)} and "
            f"{words.degrees(turn)} near sample {own.rows[first]}, if the samples are "
            f"in the order in which they were taken. {outcome} Fasten it, and calibrate again."
        )
        finding = Finding("moved", message)
        return Suspect(self.name, self.rows, gap / usual, is_bad, finding, np.outer(step, step))


def _resized(loops: Loops, poses: Array, frame: int) -> tuple[float, Array] | None:
    """A factor on these rows' distances, and the frame's step with it, if that explains their miss."""
    if _distinct_poses(loops) < _FEWEST_ON_A_SIDE:
        return None
    linear = loops.linearize(poses, [frame])
    misfits, by_shift = linear.misfits[:, :3], linear.jacobian()[:, :3, :3]
    by_size = loops.candidates[:, 0, :3, 3:] / loops.ranges[:, None, None]
    design = np.concatenate([by_shift, by_size], axis=2)
    found = robust_start(design, misfits, _FEWEST)[0]
    before, after = (np.median(se3.norm(each)) for each in (misfits, misfits - design @ found))
    if before < _DOUBTFUL * after or found[3] >= 1:
        return None
    return float(1 / (1 - found[3])), np.r_[loops.length * found[:3], np.zeros(3)]


def _miss(loops: Loops, poses: Array) -> float:
    return float(np.median(se3.norm(loops.misfits(poses)[:, :3])))


def _distinct_poses(loops: Loops) -> int:
    if len(loops) == 0:
        return 0
    return int(split(loops.motions, np.zeros(len(loops), int), _FEWEST_ON_A_SIDE).max()) + 1


def _change_point(loops: Loops, poses: Array, frame: int) -> int | None:
    """The first of the later rows, where two steps of the frame explain the positions best."""
    least = max(_FEWEST_ON_A_SIDE, int(_LEAST_SHARE * len(loops)))
    if len(loops) < 2 * least:
        return None
    linear = loops.linearize(poses, [frame])
    misfits, jacobian = linear.misfits[:, :3], linear.jacobian()[:, :3]
    sizes = se3.norm(misfits)
    weights = 1 / (sizes**2 + (3 * np.quantile(sizes, 0.75)) ** 2 + _ROUNDING**2)
    against = se3.transpose(jacobian) * weights[:, None, None]
    normals, pulls = (against @ jacobian).cumsum(axis=0), se3.apply(against, misfits).cumsum(axis=0)
    ridge, gains = 1e-6 * np.trace(normals[-1]) * np.eye(6), np.zeros(len(loops))
    for normal, pull in ((normals, pulls), (normals[-1] - normals, pulls[-1] - pulls)):
        gains += (pull * np.linalg.solve(normal + ridge, pull[..., None])[..., 0]).sum(axis=1)
    return least + int(gains[least - 1 : len(loops) - least].argmax())
