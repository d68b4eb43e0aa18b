"""The fixes of touches, and the mistake without which they would meet in one point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.linear import robust_start, weakest
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.solvers.closure import rank_pivot
from calib_ros.solvers.mistakes import joints as of_joints
from calib_ros.solvers.mistakes import poses as of_poses
from calib_ros.solvers.mistakes.advice import Mistake, advice
from calib_ros.solvers.mistakes.units import not_in_metres
from calib_ros.solvers.tcp.pivot import LEAST_TILT, pivot_design

_FEWEST, _MANY, _MOST_ROWS, _MOST_JUDGED = 4, 6, 30, 8
# Misses over the flange's travel: one that is worth a search, and one that a fix must get under.
_ODD, _CLOSED = 0.02, 0.05
_GAIN, _GAIN_IF_FEW, _AS_GOOD, _NO_MISS = 3.0, 10.0, 1.2, 1e-6
_UPPER = 0.75  # The quantile that stands for the misses, so that a few bad touches do not count.
_LONG_TOOL, _TIMES_THE_POINT = 0.4, 1.5  # Metres, and over the point's distance from the base.


def mended(poses: Array, fixes: Sequence[str]) -> Array:
    """With the fixes of poses made. Those of joints and of rows are left to the caller."""
    for fix in fixes:
        if made := of_poses.mended(poses, "robot", fix):
            poses = made[0]
        elif not (of_joints.is_of_joints(fix) or fix.startswith("drop-rows=")):
            forms = [form.replace("SIDE", "robot") for form in of_poses.FORMS]
            raise CalibrationError(
                f"there is no fix {fix!r}; for touches they are: {', '.join(forms)}, "
                f"drop-rows=FIRST-LAST, and with joints {', '.join(of_joints.FORMS)}"
            )
    return poses


@dataclass(frozen=True)
class _Meeting:
    """Where touches meet, how far they ``miss``, and whether they are tilted enough to tell."""

    tip: Array
    miss: float
    is_tilted: bool
    share: float  # The miss over the flange's travel.

    @staticmethod
    def of(poses: Array) -> "_Meeting":
        design, positions = pivot_design(poses), poses[:, :3, 3]
        state = robust_start(design, positions, 3)[0]
        miss = float(np.quantile(se3.norm(design @ state - positions), _UPPER))
        travel = float(se3.norm(positions - positions.mean(axis=0)).mean())
        is_tilted = bool(np.sqrt(2) * weakest(design)[1][0] >= LEAST_TILT)
        return _Meeting(state[:3], miss, is_tilted, miss / max(travel, _NO_MISS))


def misread(poses: Array, joints: Joints | None, given: Sequence[str]) -> list[Finding]:
    """A finding if the tip's touches meet far better with some fix."""
    if len(poses) < _FEWEST:
        return []
    rows = slice(None, None, 1 + len(poses) // _MOST_ROWS)
    poses, before = poses[rows], _Meeting.of(poses[rows])
    if before.share < _ODD:
        return []
    candidates = _candidates(poses, joints and joints[rows], given)
    ranked = rank_pivot([fixed for _, fixed in candidates]) if candidates else []
    gain, good = _GAIN if len(poses) >= _MANY else _GAIN_IF_FEW, []
    for (k,) in sorted(choice for _, choice in ranked[:_MOST_JUDGED]):
        after = _Meeting.of(candidates[k][1])
        if after.is_tilted and after.share < min(_CLOSED, before.share / gain):
            good.append((candidates[k][0], after))
    if not good:
        return []
    least = min(after.miss for _, after in good)
    good = [item for item in good if item[1].miss <= _AS_GOOD * least + _NO_MISS]
    # A tool points out of its flange, along +z.
    (mistake, after), *rivals = sorted(good, key=lambda item: bool(item[1].tip[2] < 0))
    others = [
        " ".join(each.fixes) for each, met in rivals if se3.norm(met.tip - after.tip) > after.miss
    ]
    remark = f"The touches meet as well, at another tip, with {words.listing(others, 3)}."
    effect = f"the touches' miss falls from {words.mm(before.miss)} to {words.mm(after.miss)}"
    return [mistake.finding(effect, remark=remark if others else "")]


def _candidates(
    poses: Array, joints: Joints | None, given: Sequence[str]
) -> list[tuple[Mistake, Array]]:
    if joints:
        mistakes = of_joints.JointFixes.of(joints).suspects(joints.values, given)
        return list(zip(mistakes, of_joints.flanges_without(joints, mistakes), strict=True))
    found = of_poses.misreadings(poses, "robot", rare=len(poses) >= _MANY)
    return [(mistake, fixed) for mistake, fixed in found if not set(mistake.fixes) & set(given)]


def implausible(
    poses: Array, tip: Array, point: Array | None, miss: float, given: Sequence[str]
) -> list[Finding]:
    """Findings for the mistakes with which touches still meet: another unit, or inverted poses."""
    reach = float(np.median(se3.norm(poses[:, :3, 3]))) if len(poses) else 0.0
    length = float(se3.norm(tip))
    if reach and (findings := not_in_metres(reach, length, miss, ["robot"], given)):
        return findings
    if point is None or length < max(_LONG_TOOL, _TIMES_THE_POINT * float(se3.norm(point))):
        return []
    remedy = (
        "without the fix 'invert-robot'"
        if "invert-robot" in given
        else f"with {advice(['invert-robot'])}"
    )
    message = (
        f"The touches meet, but the tip is {words.mm(length)} from the flange and the point only "
        f"{words.mm(float(se3.norm(point)))} from the base. They change places like this if the "
        f"poses are inverted. Unless the cell really is so, solve again {remedy}."
    )
    return [Finding("direction", message)]
