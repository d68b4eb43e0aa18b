"""How far a turning joint is from where its encoder says: sag, backlash and eccentricity.

Each deflection is a parameter times something that is known at every station.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Joint
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws
from calib_ros.model.edges import TURN_REACH
from calib_ros.model.parts import Flaw, Parameter

_OVERHANG = 0.1  # Of the arm's length: how far beyond the flange a tool's weight hangs.
_AT_REST = 1e-4  # Radians that a joint must move for its play to change sides.


@dataclass(frozen=True)
class Deflections:
    """Parameter k moves the joint ``joints[k]`` by its value times ``effects[station, k]``."""

    parameters: Sequence[Parameter]
    joints: Array
    effects: Array

    @staticmethod
    def none(stations: int) -> "Deflections":
        return Deflections((), np.empty(0, int), np.empty((stations, 0)))

    def of_joints(self, values: Array, stations: Array, count: int) -> Array:
        """Each joint's deflection: (n, count)."""
        return (self.effects[stations] * values) @ np.eye(count)[self.joints]


def deflections(
    joints: Sequence[Joint], amounts: Array, origins: Array, axes: Array, up: Array, length: float
) -> Deflections:
    """``origins`` (n, joints + 1, 3) ends with the flange; ``axes`` is (n, joints, 3)."""
    overhang = se3.unit(origins[:, -1] - origins[:, -2]) * _OVERHANG * length
    corners = np.concatenate([origins, (origins[:, -1] + overhang)[:, None]], axis=1)
    found: list[tuple[int, str, Flaw, Array]] = []
    for index, joint in enumerate(joints):
        if joint.kind != "revolute":
            continue
        own_weight, payload = _loads(corners[:, index:], axes[:, index], up)
        found.append((index, "compliance", flaws.SAG, own_weight))
        found.append((index, "payload_sag", flaws.SAG, (payload - own_weight) / 2))
        found.append((index, "backlash", flaws.BACKLASH, -_last_directions(amounts[:, index])))
        found.append((index, "eccentricity_sin", flaws.ENCODERS, np.sin(amounts[:, index])))
        found.append((index, "eccentricity_cos", flaws.ENCODERS, np.cos(amounts[:, index])))
    return Deflections(
        [
            Parameter(f"{joints[k].name}.{name}", "rad", TURN_REACH, flaw)
            for k, name, flaw, _ in found
        ],
        np.array([index for index, *_ in found], dtype=int),
        np.reshape([effect for *_, effect in found], (len(found), len(amounts))).T,
    )


def _loads(corners: Array, axis: Array, up: Array) -> tuple[Array, Array]:
    """Gravity's torque on a joint, as a share of that with the arm stretched out level.

    ``corners`` (n, k, 3) runs from the joint to the tool. The first load is of links whose weight is
    spread along them, and the second of a weight at the tool. A real arm's is a mix of the two.
    """
    lengths = se3.norm(np.diff(corners, axis=1)).mean(axis=0)
    stretched = np.r_[0.0, lengths.cumsum()]
    # The torque of a weight at each corner.
    torques = (np.cross(corners - corners[:, :1], -up) * axis[:, None]).sum(axis=2)
    own_weight = (torques[:, :-1] + torques[:, 1:]) @ lengths
    greatest = (stretched[:-1] + stretched[1:]) @ lengths
    return own_weight / max(greatest, 1e-12), torques[:, -1] / max(stretched[-1], 1e-6)


def _last_directions(angles: Array) -> Array:
    """Which way the joint last moved before each station: 1, −1, or 0 if that is not known."""
    changes = np.r_[0.0, np.diff(angles)]
    moved = np.where(abs(changes) > _AT_REST, np.arange(len(angles)), 0)
    return np.sign(changes[np.maximum.accumulate(moved)])
