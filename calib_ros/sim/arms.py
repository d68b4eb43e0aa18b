"""Arms that differ from their URDF as real ones do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import puma
from calib_ros.sim.dh import dh_urdf

_DEGREE = np.pi / 180
_GRAVITY = np.array([0.0, 0.0, -1.0])
_HOLDS_THE_PLAY = 0.2  # Of its greatest torque: above this, gravity keeps a joint to one side.


@dataclass(frozen=True, eq=False)
class Robot:
    """A URDF, and joint values at which its flange looks down in front of it."""

    urdf: str
    base: str
    flange: str
    home: Array

    @cached_property
    def chain(self) -> Chain:
        return read_chain(self.urdf, self.base, self.flange)


# Universal Robots' published table: theta, d, alpha and a.
_UR5E_TABLE = np.array(
    [
        (0, 0.1625, 90, 0),
        (0, 0, 0, -0.425),
        (0, 0, 0, -0.3922),
        (0, 0.1333, 90, 0),
        (0, 0.0997, -90, 0),
        (0, 0.0996, 0, 0),
    ]
) * (_DEGREE, 1, _DEGREE, 1)
UR5E = Robot(
    dh_urdf("ur5e", "ur", _UR5E_TABLE, np.tile([-2 * np.pi, 2 * np.pi], (6, 1))),
    "ur_base",
    "ur_flange",
    np.radians([0.0, -85.0, 85.0, -90.0, -90.0, 0.0]),
)
PUMA = Robot(puma.urdf(), puma.BASE_FRAME, puma.FLANGE_FRAME, puma.HOME)


@dataclass(frozen=True)
class ArmFlaws:
    """One sigma of each joint's zero, shift and tilt; its sag at full stretch, play and repeatability."""

    zeros: float = 0.0
    shifts: float = 0.0
    tilts: float = 0.0
    sag: float = 0.0
    backlash: float = 0.0
    repeatability: float = 0.0


PERFECT = ArmFlaws()
GOOD = ArmFlaws(0.05 * _DEGREE, 0.0003, 0.02 * _DEGREE, 0.03 * _DEGREE, 0.01 * _DEGREE)
NOMINAL = ArmFlaws(0.1 * _DEGREE, 0.0005, 0.05 * _DEGREE)  # Without the factory's calibration.
POOR = ArmFlaws(0.3 * _DEGREE, 0.001, 0.1 * _DEGREE, 0.1 * _DEGREE, 0.03 * _DEGREE)
HOBBY = ArmFlaws(0.5 * _DEGREE, 0.001, 0.2 * _DEGREE, 0.4 * _DEGREE, 0.3 * _DEGREE, 0.1 * _DEGREE)


class FlawedArm:
    """The last joint's origin and the last link are exact: their errors would be another TOOL."""

    def __init__(self, drawn: Chain, flaws: ArmFlaws, rng: np.random.Generator) -> None:
        self._flaws, joints = flaws, list(drawn.joints)
        self._moving = [index for index, joint in enumerate(joints) if joint.kind != "fixed"]
        for index in self._moving[:-1]:
            joint = joints[index]
            turn = rng.normal(0, flaws.tilts, 3) + rng.normal(0, flaws.zeros) * joint.axis
            error = se3.pose(se3.exp(turn), rng.normal(0, flaws.shifts, 3))
            joints[index] = replace(joint, origin=joint.origin @ error)
        self.chain = replace(drawn, joints=tuple(joints))
        count = len(self._moving)
        # Each link's weight hangs at its far end, and the links grow lighter towards the flange.
        self._masses = rng.uniform(0.5, 1.5, count) * np.linspace(3, 1, count)
        self._sags = flaws.sag * abs(rng.normal(1, 0.4, count))
        anywhere = rng.uniform(-np.pi, np.pi, (200, count))
        self._greatest = np.maximum(abs(self._torques(anywhere)).max(axis=0), 0.05)

    def _torques(self, values: Array) -> Array:
        frames, flange = self.chain.frames(values)
        R, origins = se3.split(frames[..., self._moving, :, :])
        axes = se3.apply(R, np.array([self.chain.joints[index].axis for index in self._moving]))
        ends = np.concatenate([origins[..., 1:, :], flange[..., None, :3, 3]], axis=-2)
        levers = ends[..., None, :, :] - origins[..., :, None, :]
        borne = np.triu(np.ones((len(self._masses),) * 2)) * self._masses
        return (np.cross((borne[..., None] * levers).sum(axis=-2), _GRAVITY) * axes).sum(axis=-1)

    def _given_way(self, values: Array, rng: np.random.Generator | None = None) -> Array:
        loads = self._torques(values) / self._greatest
        sides = np.where(abs(loads) > _HOLDS_THE_PLAY, np.sign(loads), 0.0)
        if rng is None:
            return self._sags * loads + self._flaws.backlash * sides
        sides = np.where(sides == 0, rng.choice([-1.0, 1.0], values.shape), sides)
        scatter = rng.normal(0, self._flaws.repeatability, values.shape)
        return self._sags * loads + self._flaws.backlash * sides + scatter

    def flange(self, values: Array, rng: np.random.Generator | None = None) -> Array:
        """The true ``T_base_flange`` where the encoders read these values; without ``rng``, its mean."""
        return self.chain.pose(values + self._given_way(values, rng))

    def bring(self, T_base_flange: Array, start: Array) -> Array:
        """The encoders' values near ``start`` at which the flange really is at these poses."""
        wanted = values = self.chain.reach(T_base_flange, start)[0]
        for _ in range(3):
            values = wanted - self._given_way(values)
        return values
