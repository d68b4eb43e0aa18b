"""The mistake in the joint values without which the nominal arm would meet its constraint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.result import Finding, Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.links import Link
from calib_ros.solvers.kinematics.fitting import Contacts
from calib_ros.solvers.mistakes.joints import JointFixes

_MOST_ROWS, _MOST_JUDGED = 90, 3
_FEWEST_POSES = {"planes": 24, "points": 8, "positions": 8}  # With fewer, any guess may fit.
_DIGITS = 2  # Of joint values that tell two poses apart.
_ROUNDS = {"planes": 5, "points": 2, "positions": 2}
# Over the arm's length: a nominal miss that is worth a search, and a held-out error that is.
_ODD_MISS, _ODD_HELD_OUT = 0.003, 0.001
_GAIN, _AS_GOOD, _NO_MISS = 2.5, 1.1, 1e-6
_SIGNS_OF_A_MISTAKE = {"outliers", "large-change"}
_UNSEEN = 1e-3  # A direction of the tip that shows this much less than the best is left at zero.
_FEWEST_ALIGNED = 7


def fixes_for(links: Sequence[Link]) -> JointFixes:
    slides = {link.joint.source: link.joint.kind == "prismatic" for link in links if link.joint}
    return JointFixes(list(slides), list(slides.values()))


@dataclass(frozen=True, eq=False)
class RoughFit:
    """Fits only the tip and the features, by linear steps. ``which`` holds each contact's feature."""

    kind: str
    which: Array
    positions: Array | None

    def miss(self, poses: Array, tip: Array) -> float:
        """The mean miss from these poses of the tool, with far ones weighed down as in an L1 fit."""
        R, t = se3.split(poses)
        weights = np.ones(len(poses))
        for _ in range(_ROUNDS[self.kind]):
            by_tip, values, basis = self._rows(R, t, tip)
            columns = np.concatenate([by_tip, values[..., None]], axis=2) * weights[:, None, None]
            rest = unexplained(basis * weights[:, None], columns.reshape(len(poses), -1))
            rest = rest.reshape(-1, 4)
            tip = -np.linalg.lstsq(rest[:, :3], rest[:, 3], rcond=_UNSEEN)[0]
            misses = se3.norm((rest @ np.r_[tip, 1.0]).reshape(len(poses), -1)) / weights
            weights = 1 / np.sqrt(np.maximum(misses, np.median(misses) + _NO_MISS))
        if self.positions is not None:  # The linear fit would bear a mirrored arm too.
            tips = R @ tip + t
            near = misses <= np.median(misses)
            near = near if near.sum() >= _FEWEST_ALIGNED else np.ones(len(tips), bool)
            misses = se3.norm(
                se3.move(se3.align(tips[near], self.positions[near]), tips) - self.positions
            )
        return float(misses.mean())

    def _rows(self, R: Array, t: Array, tip: Array) -> tuple[Array, Array, Array]:
        """``by_tip @ tip + values`` (n, d) is to be a mixture of the columns of ``basis`` (n, k)."""
        members = (self.which[:, None] == np.unique(self.which)).astype(float)
        if self.positions is not None:
            return R, t, np.c_[members, self.positions - self.positions.mean(axis=0)]
        if self.kind == "points":
            return R, t, members
        tips = R @ tip + t
        tips = tips - members @ (members.T @ tips / members.sum(axis=0)[:, None])
        axes = np.linalg.eigh(np.einsum("nf,ni,nj->fij", members, tips, tips))[1]
        axes = se3.transpose(axes)[members.argmax(axis=1)]  # The normal first.
        across = np.c_[np.ones(len(tips)), se3.apply(axes[:, 1:], tips)]
        basis = (members[:, :, None] * across[:, None]).reshape(len(tips), -1)
        return axes[:, :1] @ R, se3.apply(axes[:, :1], t), basis


def misread_joints(
    result: Result,
    contacts: Contacts,
    rough: RoughFit,
    length: float,
    given: Sequence[str],
    solve_with: Callable[[Sequence[str]], Result],
) -> list[Finding]:
    """A finding if some fix makes the nominal arm miss far less, and ``solve_with`` it is usable.

    ``length`` is the arm's, and the ``given`` fixes are not tried again.
    """
    signs = _SIGNS_OF_A_MISTAKE & {finding.code for finding in result.findings}
    if result.usable and not signs and result.residuals.held_out_m < _ODD_HELD_OUT * length:
        return []
    fixes, rows = fixes_for(contacts.links), slice(None, None, 1 + len(rough.which) // _MOST_ROWS)
    values = np.transpose([contacts.values[name][rows] for name in fixes.names])
    positions = None if rough.positions is None else rough.positions[rows]
    rough = RoughFit(rough.kind, rough.which[rows], positions)

    def misses(stack: Array) -> list[float]:
        flat = stack.reshape(-1, len(fixes.names))
        arm = replace(contacts, values=dict(zip(fixes.names, flat.T, strict=True))).arm()
        poses = arm.poses(np.zeros(len(arm.part)), np.arange(len(flat))).reshape(
            len(stack), -1, 4, 4
        )
        if contacts.ranges is not None:
            poses = poses @ se3.pose(None, contacts.ranges[rows, None] * (0, 0, 1))
        return [rough.miss(each, contacts.tip) for each in poses]

    if len(np.unique(values.round(_DIGITS), axis=0)) < _FEWEST_POSES[rough.kind]:
        return []
    (before,) = misses(values[None])
    mistakes = fixes.suspects(values, given)
    if not mistakes or (result.usable and before < _ODD_MISS * length):
        return []
    after = np.array(misses(np.array([fixes.mended(values, each.fixes) for each in mistakes])))
    # Those that are as good as the best keep their order, which has the simplest first.
    order = np.maximum(after, _AS_GOOD * after.min() + _NO_MISS).argsort(kind="stable")
    for k in order[:_MOST_JUDGED]:
        if _GAIN * after[k] < before and _closes(solve_with(mistakes[k].fixes)):
            effect = (
                f"the nominal arm's mean miss falls from {words.mm(before)} to {words.mm(after[k])}"
            )
            return [mistakes[k].finding(effect)]
    return []


def _closes(result: Result) -> bool:
    """An arm that is right already cannot be improved, and too few poses are no fault of the fix."""
    codes = {finding.code for finding in result.findings if finding.blocking}
    return codes <= {"no-improvement", "unobservable"}
