"""How far a flange is from its reported pose, where the joints are not known.

Nearly all of a robot's error is systematic: it changes smoothly with the pose, and does not average
away. It is modelled as a shift and a turn of the flange, along the base's axes, that are linear in the
flange's position and in the entries of its rotation. The part that turns with the flange is another
TOOL, and the constant part another BASE, so the samples cannot show those. They do show the rest, and
so tell how large all of it is.
"""

from itertools import product

import numpy as np

from calib_ros.estimation.result import AXES
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws
from calib_ros.model.edges import TURN_REACH
from calib_ros.model.parts import Parameter, Part, Source

# Each term's size in its flaw's width. They are those of simulated six-axis arms.
_IN_FLANGE, _IN_BASE, _WITH_POSITION, _WITH_ROTATION, _CONSTANT_TURN = 1.7, 5.0, 2.0, 1.0, 2.0
# The principal components of the rotation's entries. What the others do passes for noise.
_MODES = 5
_SHORTEST_ARM = 0.05


def _parameter(term: str, size: float, axis: str, length: float) -> Parameter:
    if axis in "xyz":
        return Parameter(
            f"{axis} {term}", "m", TURN_REACH * length, flaws.FLANGE_SHIFTS, size * length
        )
    return Parameter(f"{axis} {term}", "rad", TURN_REACH, flaws.FLANGE_TURNS, size)


class PoseError:
    """The true flange in the reported one. ``T_base_flange`` holds the reported poses.

    The parameters are told about the poses ``like``, so that they mean the same at other poses.
    """

    def __init__(self, parent: str, child: str, T_base_flange: Array, like: Array) -> None:
        self.parent, self.child, self._reported = parent, child, T_base_flange
        self._middle = like.mean(axis=0)
        self._length = length = max(float(se3.norm(like[:, :3, 3]).mean()), _SHORTEST_ARM)
        terms = {"in flange": _IN_FLANGE, "in base": _IN_BASE}
        terms |= {f"with {axis}": _WITH_POSITION for axis in "xyz"}
        terms |= {f"with rotation {number + 1}": _WITH_ROTATION for number in range(_MODES)}
        entries = (like - self._middle)[:, :3, :3].reshape(-1, 9)
        self._modes = np.linalg.eigh(entries.T @ entries)[1][:, -_MODES:]
        parameters = [
            _parameter(term, size, axis, length)
            for (term, size), axis in product(terms.items(), AXES)
        ]
        # Parallel joints turn the flange by a constant, without turning its positions to match.
        parameters += [_parameter("alone", _CONSTANT_TURN, axis, length) for axis in AXES[3:]]
        self.part = Part(tuple(parameters))

    def _steps(self, stations: Array) -> Array:
        count, reported = len(stations), self._reported[stations]
        rotations, positions = se3.split(reported - self._middle)
        terms = np.c_[positions / self._length, rotations.reshape(count, 9) @ self._modes]
        to_flange = np.zeros((count, 6, 6))
        to_flange[:, :3, :3] = to_flange[:, 3:, 3:] = se3.transpose(reported[:, :3, :3])
        in_flange, in_base = np.broadcast_to(np.eye(6), (count, 6, 6)), to_flange.copy()
        in_base[:, :3, 3:] = -to_flange[:, :3, :3] @ se3.skew(positions)
        varying = (to_flange[:, :, None, :] * terms[:, None, :, None]).reshape(count, 6, -1)
        return np.concatenate([in_flange, in_base, varying, to_flange[:, :, 3:]], axis=2)

    def poses(self, values: Array, stations: Array) -> Array:
        return self.linearize(values, stations)[0]

    def linearize(self, values: Array, stations: Array) -> tuple[Array, Array]:
        steps = self._steps(stations)
        return se3.perturb(np.eye(4), steps @ values), steps

    def noise(self, values: Array, stations: Array) -> list[Source]:
        return []
