"""A cell whose loops do not close, and the mistake that one of its pairs shows."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import ANGLE_WEIGHT, Loops, members
from calib_ros.solvers.cell.sightings import POSE, Sightings
from calib_ros.solvers.cell.tree import Tree
from calib_ros.solvers.hand_eye.api import calibrate_hand_eye

# The median miss, as a share of the range, and the median angle, beyond which nothing is believed.
_FARTHEST, _WIDEST = 0.06, np.radians(12.0)
# Nor is it if the robot's motion explains no more than this share of what the readings do.
_LEAST_EXPLAINED, _NOISE = 0.5, 0.01
_MOST_ROWS = 60
_MISTAKES = ("direction", "quaternion-order", "notation", "scale", "pairing")


def no_closure(tree: Tree, sightings: Sightings, loops: Loops, poses: Array) -> list[Finding]:
    """Nothing if the loops close."""
    misfits = se3.norm(loops.misfits(poses).reshape(-1, 2, 3))
    miss = float(np.median(misfits[:, 0]))
    angle = float(np.median(misfits[loops.oriented, 1])) if loops.oriented.any() else 0.0
    groups = members(loops.pairs)
    # More pairs than frames close rings among themselves, however little the robot moves.
    is_idle = len(groups) <= len(tree.mounts) and _explains_little(loops, groups, miss)
    if miss < _FARTHEST and angle / ANGLE_WEIGHT < _WIDEST and not is_idle:
        return []
    size = words.mm(miss * float(np.median(loops.ranges)))
    size += f" and {words.degrees(angle / ANGLE_WEIGHT)}" if angle else ""
    message = (
        f"The loops do not close: the median error is {size}. Check what each frame is on, that "
        "each reading belongs to its pose, and that the poses are the flange's in the base."
    )
    mistake = _mistake_of(tree, sightings, loops[max(groups, key=len)])
    return [*mistake, Finding("no-closure", message, blocking=True)]


def _explains_little(loops: Loops, groups: list[Array], miss: float) -> bool:
    """Whether the miss is nearly as large as the changes within each pair's readings."""
    seen = loops.candidates[:, 0, :3, 3] / loops.ranges[:, None]
    changes = [se3.norm(seen[rows] - np.median(seen[rows], axis=0)) for rows in groups]
    return bool(miss > max(_NOISE, (1 - _LEAST_EXPLAINED) * np.median(np.concatenate(changes))))


def _mistake_of(tree: Tree, sightings: Sightings, pair: Loops) -> list[Finding]:
    """What hand-eye's diagnosis makes of a pair that has one arm between its two frames."""
    sensor, target = sightings.names[pair.pairs[0]]
    ends = tree.mounts.get(sensor, ""), tree.mounts.get(target, "")
    for mount, (flange, base) in (("eye-in-hand", ends), ("eye-to-hand", ends[::-1])):
        arm = tree.carriers.get(flange)
        if arm is None or arm.parent != base or not arm.moves:
            continue
        pair = pair[:: 1 + len(pair) // _MOST_ROWS]
        poses = pair.candidates[:, 0]
        readings = poses if (pair.kinds == POSE).all() else poses[:, :3, 3]
        result = calibrate_hand_eye(arm.at(pair.rows), readings, mount)
        context = (
            f"Taken alone, by calib-ros hand-eye, '{sensor}' and '{target}' show this. The flags are "
            "that command's: for a cell, correct the samples, or the parents in --on."
        )
        return [
            Finding(item.code, f"{context} {item.message}", blocking=True)
            for item in result.findings
            if item.blocking and item.code in _MISTAKES
        ][:1]
    return []
