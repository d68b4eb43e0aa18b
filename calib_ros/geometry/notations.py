"""Poses as robots and tools write them. Roll, pitch and yaw are Rz(yaw) Ry(pitch) Rx(roll).

Three angles (a, b, c) are listed in the order of their name's axes: ``moving-zyx`` is
Rz(a) Ry(b) Rx(c), and ``fixed-zyx`` is Rx(c) Ry(b) Rz(a).
"""

import re
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import mat2euler

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import LENGTHS, UNITS

DEGREE, MILLIMETRE = UNITS["deg"][1], UNITS["mm"][1]
QUATERNIONS = ("xyzw", "wxyz")
MATRICES = ("matrix", "matrix-columns")
EULER_ORDERS = tuple(
    f"{axes}-{first}{second}{third}"
    for axes in ("fixed", "moving")
    for first, second, third in product("xyz", repeat=3)
    if first != second != third
)


def from_rpy(angles: ArrayLike) -> Array:
    """Rotation matrices (..., 3, 3) from angles (..., 3)."""
    return Notation("fixed-xyz").read(np.asarray(angles, dtype=float))


def to_rpy(rotations: Array) -> Array:
    """Angles (..., 3) from rotation matrices, exact at a pitch of 90° too."""
    return _fixed_angles(rotations, "xyz")


@dataclass(frozen=True)
class Notation:
    """How a position and an orientation are written as numbers.

    ``rotation`` is ``rotvec`` or one of ``QUATERNIONS``, ``MATRICES`` and ``EULER_ORDERS``.
    ``length`` and ``angle`` are the units' sizes. ``by_axis`` angles are listed as x, y and z,
    whatever the order of their turns. ``rotation_first`` puts the position last.
    """

    rotation: str
    length: float = 1.0
    angle: float = 1.0
    by_axis: bool = False
    rotation_first: bool = False

    @property
    def size(self) -> int:
        """How many numbers an orientation takes."""
        if self.rotation in MATRICES:
            return 9
        return 4 if self.rotation in QUATERNIONS else 3

    @property
    def axes(self) -> str:
        """The axis of each Euler angle as they are listed, or nothing for other rotations."""
        if self.rotation not in EULER_ORDERS:
            return ""
        return "xyz" if self.by_axis else self.rotation[-3:]

    @property
    def name(self) -> str:
        """The text that ``parse_notation`` reads as this."""
        for name, notation in NOTATIONS.items():
            if notation == self:
                return name
        words = ["ros" if self.rotation == "xyzw" else self.rotation]
        if self.by_axis:
            words.append("by-axis")
        if self.angle != 1.0:
            words.append("deg")
        if self.length != 1.0:
            words.append(next(unit for unit in LENGTHS if UNITS[unit][1] == self.length))
        if self.rotation_first:
            words.append("rotation-first")
        return "-".join(words)

    @property
    def meaning(self) -> str:
        """The orientation's numbers in words."""
        if self.rotation in MATRICES:
            return f"matrices by {'rows' if self.rotation == 'matrix' else 'columns'}"
        if self.rotation in QUATERNIONS:
            return f"{self.rotation} quaternions"
        unit = "radians" if self.angle == 1.0 else "degrees"
        if self.rotation == "rotvec":
            return f"rotation vectors in {unit}"
        axes, order = self.rotation.split("-")
        return f"turns about the {axes} axes {', '.join(order)}, in {unit}"

    def read(self, numbers: Array) -> Array:
        """Rotation matrices (..., 3, 3) from the orientation's numbers, with angles in radians."""
        if self.rotation in MATRICES:
            by_rows = numbers.reshape(*numbers.shape[:-1], 3, 3)
            return by_rows if self.rotation == "matrix" else se3.transpose(by_rows)
        if self.rotation in QUATERNIONS:
            return se3.from_quaternion(numbers[..., [self.rotation.index(k) for k in "xyzw"]])
        if self.rotation == "rotvec":
            return se3.exp(numbers)
        axes = ["xyz".index(axis) for axis in self.rotation[-3:]]
        angles = numbers[..., axes] if self.by_axis else numbers
        first, second, third = (_turn(axis, angles[..., k]) for k, axis in enumerate(axes))
        is_fixed = self.rotation.startswith("fixed")
        return third @ second @ first if is_fixed else first @ second @ third

    def write(self, rotations: Array) -> Array:
        """The inverse of ``read``."""
        if self.rotation in MATRICES:
            by_rows = rotations if self.rotation == "matrix" else se3.transpose(rotations)
            return by_rows.reshape(*rotations.shape[:-2], 9)
        if self.rotation in QUATERNIONS:
            return se3.to_quaternion(rotations)[..., ["xyzw".index(k) for k in self.rotation]]
        if self.rotation == "rotvec":
            return se3.log(rotations)
        order, is_fixed = self.rotation[-3:], self.rotation.startswith("fixed")
        angles = _fixed_angles(rotations, order if is_fixed else order[::-1])
        angles = angles if is_fixed else angles[..., ::-1]
        return angles[..., [order.index(axis) for axis in "xyz"]] if self.by_axis else angles

    def numbers(self, poses: Array) -> Array:
        """Poses (..., 4, 4) as rows of numbers, in this notation's own units."""
        R, t = se3.split(poses)
        parts = [t / self.length, self.write(R) / self.angle]
        return np.concatenate(parts[::-1] if self.rotation_first else parts, axis=-1)

    def poses(self, numbers: Array) -> Array:
        """The inverse of ``numbers``."""
        cut = self.size if self.rotation_first else 3
        parts = [numbers[..., :cut], numbers[..., cut:]]
        positions, turns = parts[::-1] if self.rotation_first else parts
        return se3.pose(self.read(turns * self.angle), positions * self.length)


def _turn(axis: int, angles: Array) -> Array:
    """Rotation matrices about x, y or z."""
    after, before = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((*angles.shape, 3, 3))
    matrices[..., axis, axis] = 1.0
    matrices[..., after, after] = matrices[..., before, before] = np.cos(angles)
    matrices[..., before, after], matrices[..., after, before] = np.sin(angles), -np.sin(angles)
    return matrices


def _fixed_angles(rotations: Array, order: str) -> Array:
    """Angles about fixed axes. Near gimbal lock rounding decides the last one, so the first is
    read from what the other two leave.
    """
    matrices = rotations.reshape(-1, 3, 3)
    angles = np.reshape([mat2euler(matrix, axes=f"s{order}") for matrix in matrices], (-1, 3))
    axis = "xyz".index(order[0])
    if order[0] == order[2]:  # Controllers keep the middle angle from 0 to 180°.
        angles = np.where(angles[:, 1:2] < 0, angles * (1, -1, 1) + (0, 0, np.pi), angles)
        angles[:, 2] = np.angle(np.exp(1j * angles[:, 2]))
    rest = se3.transpose(Notation(f"fixed-{order}").read(angles * (0, 1, 1))) @ matrices
    after, before = (axis + 1) % 3, (axis + 2) % 3
    angles[:, 0] = np.arctan2(rest[:, before, after], rest[:, after, after])
    return angles.reshape(rotations.shape[:-1])


def _brands(names: str, notation: Notation) -> dict[str, Notation]:
    return dict.fromkeys(names.split(), notation)


# A controller's units are those that its pendant and its programs show.
NOTATIONS = {
    "ros": Notation("xyzw"),
    **_brands("wxyz flexiv", Notation("wxyz")),
    "abb": Notation("wxyz", MILLIMETRE),
    **_brands("ur opencv rotvec", Notation("rotvec")),
    **_brands("urdf aubo realman", Notation("fixed-xyz")),
    "kinova": Notation("fixed-xyz", 1.0, DEGREE),
    **_brands(
        "fanuc yaskawa mitsubishi denso techman dobot jaka elite fairino hans rokae xarm",
        Notation("fixed-xyz", MILLIMETRE, DEGREE),
    ),
    **_brands("kuka nachi epson", Notation("moving-zyx", MILLIMETRE, DEGREE)),
    **_brands("kawasaki doosan comau adept", Notation("moving-zyz", MILLIMETRE, DEGREE)),
    **_brands("staubli mecademic", Notation("moving-xyz", MILLIMETRE, DEGREE)),
    "matrix": Notation("matrix"),
    **_brands("matrix-columns franka", Notation("matrix-columns")),
}
# Every way to write a rotation as three numbers, in radians. The usual ones come first.
THREE_ANGLES = tuple(
    dict.fromkeys(
        [
            *(Notation(item.rotation) for item in NOTATIONS.values() if item.size == 3),
            *(Notation(order) for order in EULER_ORDERS),
            *(Notation(f"fixed-{order}", by_axis=True) for order in ("xzy", "yxz", "yzx", "zxy")),
        ]
    )
)
_BASES = {**NOTATIONS, **{name: Notation(name) for name in ("xyzw", *EULER_ORDERS)}}
_SYNONYMS = {"ä": "a", "intrinsic": "moving", "extrinsic": "fixed", "_": "-"}
_ENDING = "|".join(["deg", "rad", "by-axis", "rotation-first", *LENGTHS])


def parse_notation(text: str) -> Notation:
    """From a name and any endings, such as ``kuka``, ``fanuc-rad`` or ``moving-zyz-deg-mm``."""
    name = str(text).strip().lower()
    for synonym, word in _SYNONYMS.items():
        name = name.replace(synonym, word)
    match = re.fullmatch(f"({'|'.join(_BASES)})((?:-(?:{_ENDING}))*)", name)
    if not match:
        raise CalibrationError(
            f"there is no notation {text!r}. There are {', '.join(NOTATIONS)}, and every Euler "
            "order from fixed-xyz to moving-zyz. Each may end in -deg, -rad, a length such as "
            "-mm, -by-axis or -rotation-first"
        )
    notation = _BASES[match[1]]
    for ending in re.findall(rf"-({_ENDING})\b", match[2]):
        if ending in LENGTHS:
            notation = replace(notation, length=UNITS[ending][1])
        elif ending == "rotation-first":
            notation = replace(notation, rotation_first=True)
        elif ending == "by-axis" and len(set(notation.axes)) == 3:
            notation = replace(notation, by_axis=True)
        elif ending != "by-axis" and notation.size == 3:
            notation = replace(notation, angle=UNITS[ending][1])
        else:
            raise CalibrationError(f"the notation {match[1]} cannot end in -{ending}")
    return notation
