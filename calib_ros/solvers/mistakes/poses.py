"""Poses that were misread on their way here: the fixes that undo that, and the ones worth trying.

A side is ``robot`` or ``sensor``. Its values are poses (n, 4, 4) or positions (n, 3).
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import DEGREE, THREE_ANGLES, Notation, parse_notation
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.mistakes.advice import Mistake

FORMS = (
    "invert-SIDE",
    "SIDE-wxyz",
    "SIDE-xyzw",
    "SIDE-rotvec",
    "SIDE-rpy",
    "SIDE-NOTATION-as-NOTATION",
    "transpose-SIDE",
    "mirror-SIDE=AXIS",
    "negate-SIDE=COLUMNS",
    "swap-SIDE=AXES",
    "scale-SIDE=FACTOR",
)
_RPY, _ROTVEC = Notation("fixed-xyz"), Notation("rotvec")
_SHORT_NAMES = {"rotvec": "rotvec-as-fixed-xyz", "rpy": "fixed-xyz-as-rotvec"}
_QUATERNION_ORDERS = {"wxyz": ("xyzw", -1), "xyzw": ("wxyz", 1)}  # As read, and the way back.
# What controllers write, and what a script takes for granted when it reads three angles.
_USUAL = (_RPY, _ROTVEC, *map(Notation, ("moving-zyx", "moving-xyz", "moving-zyz", "fixed-zyx")))
_LARGEST_IN_DEGREES = 4 * np.pi * DEGREE  # No rotation is larger if its radians passed for degrees.
_ROUNDING = 1e-3  # Radians by which a number may pass the end of its range.


def mended(values: Array, side: str, fix: str) -> tuple[Array, Array | None] | None:
    """The values with this fix made, or None if it is none of this side's.

    The second item maps a step of the old values to one of the new, where covariances can follow.
    """
    name, _, argument = fix.partition("=")
    size = 3 if values.ndim == 2 else 6
    if name == f"scale-{side}":
        factor = checks.as_number(argument, name, positive=True)
        return _with_positions(values, factor * np.eye(3))
    if name == f"swap-{side}" and re.fullmatch(r"([xyz])(?!\1)[xyz]", argument):
        order, axes = [0, 1, 2], ["xyz".index(axis) for axis in argument]
        order[axes[0]], order[axes[1]] = axes[::-1]
        return _with_positions(values, np.eye(3)[order])
    if name == f"negate-{side}" and re.fullmatch("[xyz]+", argument):
        return _with_positions(values, np.diag(_signs(argument)))
    if name == f"mirror-{side}" and argument in ("x", "y", "z"):
        signs = np.r_[_signs(argument), 1.0]
        mirrored = values * signs[:3] if size == 3 else values * signs * signs[:, None]
        return mirrored, np.diag(np.r_[signs[:3], -signs[:3]][:size])
    if fix == f"invert-{side}":
        return se3.inverse(_oriented(values)), se3.inverse_jacobian(values)
    rotations = _rotations(values, side, fix)
    return None if rotations is None else (se3.pose(rotations, values[:, :3, 3]), None)


def _signs(axes: str) -> Array:
    return np.array([-1.0 if axis in axes else 1.0 for axis in "xyz"])


def _with_positions(values: Array, mapping: Array) -> tuple[Array, Array]:
    if values.ndim == 2:
        return values @ mapping.T, mapping
    steps = np.eye(6)
    steps[:3, :3] = mapping
    return se3.pose(values[:, :3, :3], values[:, :3, 3] @ mapping.T), steps


def _oriented(values: Array) -> Array:
    if values.ndim == 2:
        raise CalibrationError("that fix needs the sensor's orientations, and there are none")
    return values


def _rotations(values: Array, side: str, fix: str) -> Array | None:
    """For the fixes that leave the positions alone."""
    if fix == f"transpose-{side}":
        return se3.transpose(_oriented(values)[:, :3, :3])
    if match := re.fullmatch(f"negate-{side}=((?:q[xyz])+)", fix):
        quaternions = se3.to_quaternion(_oriented(values)[:, :3, :3])
        return se3.from_quaternion(quaternions * np.r_[_signs(match[1]), 1.0])
    owner, _, name = fix.partition("-")
    if owner == side and name in _QUATERNION_ORDERS:
        quaternions = se3.to_quaternion(_oriented(values)[:, :3, :3])
        return se3.from_quaternion(np.roll(quaternions, _QUATERNION_ORDERS[name][1], axis=-1))
    match = re.fullmatch("(.+)-as-(.+?)(-far)?", _SHORT_NAMES.get(name, name))
    if owner != side or not match:
        return None
    really, read_as = parse_notation(match[1]), parse_notation(match[2])
    if really.size != 3 or read_as.size != 3:
        raise CalibrationError(f"the fix {fix!r} must name two notations of three angles")
    solutions = _solutions(read_as, _oriented(values)[:, :3, :3]) / read_as.angle * really.angle
    return really.read(_chosen(solutions, really, far=bool(match[3])))


def _solutions(notation: Notation, rotations: Array) -> Array:
    """The two sets of three numbers (2, n, 3) that read as these rotations, the usual one first."""
    usual = notation.write(rotations)
    if notation.rotation == "rotvec":
        return np.array([usual, usual - 2 * np.pi * se3.unit(usual)])
    other, middle = usual + np.pi, _middle(notation)
    other[:, middle] = -usual[:, middle] + (0.0 if _repeats_an_axis(notation) else np.pi)
    return np.array([usual, (other + np.pi) % (2 * np.pi) - np.pi])


def _middle(notation: Notation) -> int:
    """Where the angle of the second turn is listed."""
    return "xyz".index(notation.rotation[-2]) if notation.by_axis else 1


def _repeats_an_axis(notation: Notation) -> bool:
    return notation.rotation[-3] == notation.rotation[-1]


def _chosen(solutions: Array, really: Notation, *, far: bool) -> Array:
    """For each row the usual solution, or the ``far`` one, unless only the other is in range."""
    if really.rotation == "rotvec":
        possible = se3.norm(solutions) <= np.pi + _ROUNDING
    else:
        centre = np.pi / 2 if _repeats_an_axis(really) else 0.0
        possible = abs(solutions[..., _middle(really)] - centre) <= np.pi / 2 + _ROUNDING
        possible &= abs(solutions).max(axis=-1) <= np.pi + _ROUNDING
    takes_other = possible[1] if far else possible[1] & ~possible[0]
    return np.where(takes_other[:, None], solutions[1], solutions[0])


def misreadings(values: Array, side: str, *, rare: bool) -> Iterator[tuple[Mistake, Array]]:
    """Each mistake that this side may hold, with the values as they would be without it.

    The usual ones come first. The ``rare`` ones are of the Euler orders that few devices use.
    """
    for mistake in _of_columns(side, oriented=values.ndim == 3):
        fixed = values
        for fix in mistake.fixes:
            made = mended(fixed, side, fix)
            assert made is not None
            fixed = made[0]
        yield mistake, fixed
    if values.ndim == 3:
        yield from _of_three_angles(values, side, THREE_ANGLES if rare else _USUAL)


def _of_columns(side: str, *, oriented: bool) -> Iterator[Mistake]:
    if not oriented:  # Points with other axes are those of a turned or a mirrored sensor.
        return
    for order, (read_as, _) in _QUATERNION_ORDERS.items():
        cause = f"the {side}'s quaternions are {order} but were read as {read_as}"
        yield Mistake("quaternion-order", cause, (f"{side}-{order}",))
    cause = f"the {side}'s rotations are transposed, as MATLAB has them, and its positions are not"
    transposed = Mistake("notation", cause, (f"transpose-{side}",))
    yield transposed
    for axes in ("x", "y", "z", "xy", "xz", "yz", "xyz"):
        cause = f"the {side}'s positions have the wrong sign in {', '.join(axes)}"
        yield Mistake("notation", cause, (f"negate-{side}={axes}",))
    cause = (
        f"the {side}'s poses were inverted by transposing the rotation and negating the position"
    )
    yield Mistake("notation", cause, (*transposed.fixes, f"negate-{side}=xyz"))
    for first, second in combinations("xyz", 2):
        cause = f"the {side}'s {first} and {second} have changed places"
        yield Mistake("notation", cause, (f"swap-{side}={first}{second}",))
    for parts in ("x", "y", "z", "xy", "xz", "yz"):
        columns = [f"q{axis}" for axis in parts]
        cause = f"the {side}'s quaternions have the wrong sign in {', '.join(columns)}"
        yield Mistake("notation", cause, (f"negate-{side}={''.join(columns)}",))


def _of_three_angles(
    poses: Array, side: str, notations: tuple[Notation, ...]
) -> Iterator[tuple[Mistake, Array]]:
    rotations, positions = se3.split(poses)
    units = [1.0, DEGREE] if se3.angle(rotations).max() < _LARGEST_IN_DEGREES else [1.0]
    for usual in _USUAL:
        in_radians = _solutions(usual, rotations)
        for unit in units:
            read_as, solutions = replace(usual, angle=unit), in_radians / unit
            for really in dict.fromkeys((*_USUAL, *notations)):
                near, far = (_chosen(solutions, really, far=is_far) for is_far in (False, True))
                if really != read_as:
                    yield _reread(side, really, read_as), se3.pose(really.read(near), positions)
                if really != read_as and (near != far).any():
                    mistake = _reread(side, really, read_as, "-far")
                    yield mistake, se3.pose(really.read(far), positions)


def _reread(side: str, really: Notation, read_as: Notation, ending: str = "") -> Mistake:
    def name(notation: Notation) -> str:
        parts = [notation.rotation]
        if notation.by_axis:
            parts.append("by-axis")
        if notation.angle != 1.0:
            parts.append("deg")
        return "-".join(parts)

    def meaning(notation: Notation) -> str:
        if read_as.angle != 1.0:
            return notation.meaning
        return notation.meaning.removesuffix(" in radians").rstrip(",")

    fix = f"{name(really)}-as-{name(read_as)}{ending}"
    short = next((short for short, full in _SHORT_NAMES.items() if full == fix), fix)
    cause = f"the {side}'s angles are {meaning(really)} but were read as {meaning(read_as)}"
    return Mistake("notation", cause, (f"{side}-{short}",))


def mirrored(values: Array, side: str) -> Mistake:
    """Left-handed axes. Which axis was turned over does not show, but a sensor looks along its z."""
    positions = values if values.ndim == 2 else values[:, :3, 3]
    axis = "z" if side == "sensor" and np.median(positions[:, 2]) < 0 else "y"
    cause = f"the {side}'s axes are left-handed, as Unity's are"
    return Mistake("notation", cause, (f"mirror-{side}={axis}",))
