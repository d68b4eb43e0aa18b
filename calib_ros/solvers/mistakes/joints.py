"""Joint values that do not mean what the model takes them to: the fixes, and the ones worth trying."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, pairwise, permutations
from operator import add

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.notations import DEGREE, MILLIMETRE
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.solvers.mistakes.advice import NO_MISTAKE, Mistake, advice

FORMS = (
    "joints=deg",
    "joints=rad",
    "joints=mm",
    "joint=A-negated",
    "joint=A-minus-B",
    "joint=A-plus-B",
    "joint=A-plus-90",
    "joint=A-minus-90",
    "joint=A-plus-180",
    "joint=A-swapped-B",
)
_QUARTER_TURNS = {"plus-90": 90, "minus-90": -90, "plus-180": 180}
_LARGEST_ANGLE = 2 * np.pi + 0.1  # Radians.
_LONGEST_SLIDE = 5.0  # Metres.
_MOST_FOR_ALL_SIGNS, _MOST_FOR_ALL_PAIRS = 7, 9  # Joints.
_MOST_ROWS = 20


def is_of_joints(fix: str) -> bool:
    return fix.startswith(("joint=", "joints="))


@dataclass(frozen=True)
class _Fix:
    """The joint ``column`` becomes ``values @ weights + offset``, for each of these ``rows``."""

    cause: str
    rows: Sequence[tuple[int, Array, float]]


@dataclass(frozen=True)
class JointFixes:
    """For the joints ``names``, in their order along the arm. Those in ``slides`` do not turn."""

    names: Sequence[str]
    slides: Sequence[bool]

    @staticmethod
    def of(joints: Joints) -> "JointFixes":
        own = [joint for branch in joints.branches for joint in branch.joints]
        sliding = {joint.source for joint in own if joint.kind == "prismatic"}
        return JointFixes(joints.names, [name in sliding for name in joints.names])

    @cached_property
    def _turning(self) -> list[int]:
        return [k for k, is_slide in enumerate(self.slides) if not is_slide]

    @cached_property
    def _table(self) -> dict[str, _Fix]:
        names, own, turning = self.names, np.eye(len(self.names)), self._turning
        sliding = np.flatnonzero(self.slides).tolist()

        def scaled(cause: str, columns: Sequence[int], factor: float) -> _Fix:
            return _Fix(cause, [(k, factor * own[k], 0.0) for k in columns])

        table = {
            "joints=deg": scaled("the joints are in degrees", turning, DEGREE),
            "joints=rad": scaled("the joints' radians were taken for degrees", turning, 1 / DEGREE),
            "joints=mm": scaled("the sliding joints are in millimetres", sliding, MILLIMETRE),
        }
        for k, name in enumerate(names):
            table[f"joint={name}-negated"] = scaled(f"'{name}' has the wrong sign", [k], -1.0)
        for k in turning:
            for word, angle in _QUARTER_TURNS.items():
                cause = f"the zero of '{names[k]}' is {abs(angle)}° from the model's"
                table[f"joint={names[k]}-{word}"] = _Fix(cause, [(k, own[k], angle * DEGREE)])
        for j, k in permutations(turning, 2):
            first, second = names[j], names[k]
            coupled = f"'{first}' includes '{second}'"
            as_fanuc = ", as FANUC controllers report their third joint" if j == k + 1 else ""
            table[f"joint={first}-minus-{second}"] = _Fix(
                f"{coupled}{as_fanuc}", [(j, own[j] - own[k], 0.0)]
            )
            table[f"joint={first}-plus-{second}"] = _Fix(
                f"{coupled} with the other sign{as_fanuc}", [(j, own[j] + own[k], 0.0)]
            )
            table[f"joint={first}-swapped-{second}"] = _Fix(
                f"'{first}' and '{second}' have changed places",
                [(j, own[k], 0.0), (k, own[j], 0.0)],
            )
        return table

    def mended(self, values: Array, fixes: Sequence[str]) -> Array:
        """The values (n, k) with these fixes made, in order."""
        for fix in fixes:
            if fix not in self._table:
                raise CalibrationError(
                    f"there is no fix {fix!r} for these joints. There are {', '.join(FORMS)}, "
                    f"with A and B among {', '.join(self.names)}"
                )
            before, values = values, values.copy()
            for column, weights, offset in self._table[fix].rows:
                values[:, column] = before @ weights + offset
        return values

    def _mistake(self, *fixes: str) -> Mistake:
        each = [Mistake("notation", self._table[fix].cause, (fix,)) for fix in fixes]
        return reduce(add, each, NO_MISTAKE)

    def suspects(self, values: Array, given: Sequence[str]) -> list[Mistake]:
        """The mistakes worth trying, the simplest first. None repeats a ``given`` fix.

        Other units are tried only where the numbers' size points to them. An arm that is taken to
        move 57 times less would otherwise fit any single socket.
        """
        angles, lengths = abs(values[:, self._turning]), abs(values[:, np.array(self.slides)])
        units = []
        if angles.max(initial=0.0) > _LARGEST_ANGLE:
            units.append("joints=deg")
        elif 0 < angles.max(initial=0.0) < _LARGEST_ANGLE * DEGREE:
            units.append("joints=rad")
        if lengths.max(initial=0.0) > _LONGEST_SLIDE:
            units.append("joints=mm")
        found = [(*units, *fixes) for fixes in ((), *self._conventions())]
        if units:  # A joint without limits may have turned that far.
            found += [(unit,) for unit in units] + list(self._conventions())
        fresh = [fixes for fixes in dict.fromkeys(found) if fixes and not set(fixes) & set(given)]
        return [self._mistake(*fixes) for fixes in sorted(fresh, key=len)]

    def _conventions(self) -> Iterator[tuple[str, ...]]:
        names, count = self.names, len(self.names)
        turning = [names[k] for k in self._turning]
        signs = [f"joint={name}-negated" for name in names]
        for number in range(1, 1 + (count if count <= _MOST_FOR_ALL_SIGNS else 2)):
            yield from combinations(signs, number)
        neighbours = [(later, earlier) for earlier, later in pairwise(turning)]
        others = list(permutations(turning, 2)) if count <= _MOST_FOR_ALL_PAIRS else []
        for first, second in dict.fromkeys(neighbours + others):
            for word in ("minus", "plus"):
                coupling = f"joint={first}-{word}-{second}"
                yield (coupling,)
                if (first, second) in neighbours:
                    yield from ((coupling, f"joint={name}-negated") for name in (first, second))
            if turning.index(first) < turning.index(second):
                yield (f"joint={first}-swapped-{second}",)
        # The first and the last joint's zeros are another BASE and another TOOL.
        for name in turning[1:-1]:
            yield from ((f"joint={name}-{word}",) for word in _QUARTER_TURNS)


def flanges_without(joints: Joints, mistakes: Sequence[Mistake]) -> Array:
    """``T_base_flange`` as it would be without each of the mistakes: (h, n, 4, 4)."""
    fixes = JointFixes.of(joints)
    values = np.array([fixes.mended(joints.values, each.fixes) for each in mistakes])
    poses = replace(joints, values=values.reshape(-1, len(joints.names))).poses()
    return poses.reshape(len(mistakes), len(joints.values), 4, 4)


def with_joint_fixes(
    T_base_flange: Array, joints: Joints | None, fixes: Sequence[str]
) -> tuple[Array, Joints | None]:
    """With those of the fixes made that are of joints. Poses that came from the joints follow them."""
    own = [fix for fix in fixes if is_of_joints(fix)]
    if not own:
        return T_base_flange, joints
    if joints is None:
        raise CalibrationError(
            f"the fix {own[0]!r} needs the joints: urdf, joint_names and joint_values"
        )
    fixed = replace(joints, values=JointFixes.of(joints).mended(joints.values, own))
    derived = joints.poses()
    follows = derived.shape == T_base_flange.shape and np.allclose(derived, T_base_flange)
    return fixed.poses() if follows else T_base_flange, fixed


def check_joints(T_base_flange: Array, joints: Joints, given: Sequence[str]) -> None:
    """Raise unless the joints give these poses, and name any fix with which they would."""
    try:
        joints.check_against(T_base_flange)
    except CalibrationError as error:
        if len(joints.values) != len(T_base_flange):
            raise
        fixes, rows = JointFixes.of(joints), slice(None, None, 1 + len(T_base_flange) // _MOST_ROWS)
        mistakes = fixes.suspects(joints.values, given)
        if not mistakes:
            raise
        gaps = np.add(*se3.distance(flanges_without(joints[rows], mistakes), T_base_flange[rows]))
        best = mistakes[int(gaps.max(axis=1).round(6).argmin())]
        hint = ""
        with suppress(CalibrationError):
            fixed = replace(joints, values=fixes.mended(joints.values, best.fixes))
            fixed.check_against(T_base_flange)
            hint = f". It seems that {best.cause}: they agree with {advice(best.fixes)}"
        raise CalibrationError(f"{error}{hint}") from None
