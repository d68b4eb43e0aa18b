"""The mistakes that people make with pose pairs, built with SciPy rather than the package."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from support import from_rows, inv, pose, to_rows


def advised(result, code):
    """The arguments that a finding tells its user to add: its first choice, if it has several."""
    text = next(finding.message for finding in result.findings if finding.code == code)
    text = text.split("; (2)")[0]
    arguments = {"fixes": re.findall(r"--fix ([\w=.-]+)", text.split("(fixes=")[0])}
    if mount := re.search(r"--mount ([\w-]*\w)", text):
        arguments["mount"] = mount[1]
    if "--fit-scale" in text:
        arguments["fit_scale"] = True
    return arguments


def turned(poses, rotations):
    return pose(rotations.as_rotvec(), poses[:, :3, 3])


def reread(poses, written, read, unit=1.0):
    """SciPy's orders: capitals for moving axes."""
    rotations = Rotation.from_matrix(poses[:, :3, :3])
    numbers = unit * (rotations.as_rotvec() if written == "rotvec" else rotations.as_euler(written))
    if read == "rotvec":
        return turned(poses, Rotation.from_rotvec(numbers))
    return turned(poses, Rotation.from_euler(read, numbers))


def columns(poses, order=range(7), signs=1):
    return from_rows(to_rows(poses)[:, list(order)] * signs)


def scaled(poses, factor):
    return columns(poses, signs=[factor] * 3 + [1] * 4)


def transposed(poses):
    return columns(poses, signs=[1] * 6 + [-1])


def mirrored(poses, axis):
    mirror = np.diag(np.where(np.arange(4) == axis, -1.0, 1.0))
    return mirror @ poses @ mirror


def wxyz(poses):
    return columns(poses, [0, 1, 2, 6, 3, 4, 5])


def by_name(poses, first=0):
    return poses[np.array(sorted(range(first, first + len(poses)), key=str)) - first]


def shuffled(poses):
    return poses[np.random.default_rng(1).permutation(len(poses))]


def from_row(poses, row, change):
    return np.concatenate([poses[:row], change(poses[row:])])


def lost(A, S, rows):
    return A[: -len(rows)], np.delete(S, rows, axis=0)


ONE_SIDE = {
    "KUKA's angles as rpy": ("notation", lambda T: reread(T, "ZYX", "xyz")),
    "moving XYZ as rpy": ("notation", lambda T: reread(T, "XYZ", "xyz")),
    "rpy as moving XYZ": ("notation", lambda T: reread(T, "xyz", "XYZ")),
    "rpy as KUKA's angles": ("notation", lambda T: reread(T, "xyz", "ZYX")),
    "ZYZ as rpy": ("notation", lambda T: reread(T, "ZYZ", "xyz")),
    "Unity's order as rpy": ("notation", lambda T: reread(T, "zxy", "xyz")),
    "rotation vectors as rpy": ("notation", lambda T: reread(T, "rotvec", "xyz")),
    "rpy as rotation vectors": ("notation", lambda T: reread(T, "xyz", "rotvec")),
    "radians as degrees": ("notation", lambda T: reread(T, "xyz", "xyz", np.pi / 180)),
    "degrees as radians": ("notation", lambda T: reread(T, "xyz", "xyz", 180 / np.pi)),
    "transposed": ("notation", transposed),
    "inverted by signs": ("notation", lambda T: scaled(transposed(T), -1)),
    "mirrored in y": ("notation", lambda T: mirrored(T, 1)),
    "x negated": ("notation", lambda T: columns(T, signs=[-1, 1, 1, 1, 1, 1, 1])),
    "y negated": ("notation", lambda T: columns(T, signs=[1, -1, 1, 1, 1, 1, 1])),
    "z negated": ("notation", lambda T: columns(T, signs=[1, 1, -1, 1, 1, 1, 1])),
    "qy negated": ("notation", lambda T: columns(T, signs=[1, 1, 1, 1, -1, 1, 1])),
    "x and y swapped": ("notation", lambda T: columns(T, [1, 0, 2, 3, 4, 5, 6])),
    "wxyz": ("quaternion-order", wxyz),
    "wxyz in mm": ("quaternion-order", lambda T: scaled(wxyz(T), 1000)),
    "inverted": ("direction", inv),
    "inverted in mm": ("direction", lambda T: scaled(inv(T), 1000)),
    "in cm": ("scale", lambda T: scaled(T, 100)),
    "in inches": ("scale", lambda T: scaled(T, 1 / 0.0254)),
    "divided by 1000": ("scale", lambda T: scaled(T, 0.001)),
    "in name order": ("pairing", by_name),
    "in name order from 1": ("pairing", lambda T: by_name(T, 1)),
    "reversed": ("pairing", lambda T: T[::-1]),
    "shuffled": ("pairing", shuffled),
    "rolled": ("pairing", lambda T: np.roll(T, len(T) // 2, axis=0)),
    "frozen": ("unobservable", lambda T: T[[0] * len(T)]),
    "frozen half way": (
        "unobservable",
        lambda T: from_row(T, len(T) // 2, lambda rest: rest[[0] * len(rest)]),
    ),
    "shifted by 30 mm": (
        "moved",
        lambda T: from_row(T, len(T) // 2, pose(0 * SHIFT, SHIFT).__matmul__),
    ),
    "turned by 10°": (
        "moved",
        lambda T: from_row(T, len(T) * 2 // 3, lambda rest: rest @ pose([0.1, 0.1, 0.1])),
    ),
}
SHIFT = np.array([0.02, -0.01, 0.02])
MISTAKES = {
    **{
        f"robot {name}": (code, lambda A, S, f=f: (f(A), S)) for name, (code, f) in ONE_SIDE.items()
    },
    **{
        f"sensor {name}": (code, lambda A, S, f=f: (A, f(S)))
        for name, (code, f) in ONE_SIDE.items()
    },
    **{
        f"both {name}": (ONE_SIDE[name][0], lambda A, S, f=ONE_SIDE[name][1]: (f(A), f(S)))
        for name in (
            "moving XYZ as rpy",
            "transposed",
            "wxyz",
            "in cm",
            "in inches",
            "divided by 1000",
        )
    },
    "three rows lost": ("pairing", lambda A, S: lost(A, S, [1, len(S) // 3, len(S) * 2 // 3])),
    "two rows swapped": ("pairing", lambda A, S: (A, S[[0, 1, 5, 3, 4, 2, *range(6, len(S))]])),
}
