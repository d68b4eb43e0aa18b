"""Where a hand-eye loop's noise comes from."""

import numpy as np

from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.loop import Loop, Mounting


def noise_model(loop: Loop, mounting: Mounting, trust_bearings: bool) -> NoiseModel:
    """Position, depth, tilt and roll of the reading, and the robot's rotation about its two ends.

    A camera knows a target's bearing far better than its range, which ``trust_bearings`` makes use
    of. If the range is biased, though, the fit then matches bearings and lets ranges go, and no
    longer predicts what this sensor will read.
    """
    count, length = len(loop), loop.length
    positions = loop.predict(mounting)[:, :3, 3]
    sight, distance = se3.unit(positions), se3.norm(positions)[:, None, None] / length
    axis = np.linalg.eigh(sight.T @ sight)[1][:, 2:]
    identity = np.broadcast_to(np.eye(3), (count, 3, 3))

    def factor(position: Array, angle: Array) -> Array:
        return np.concatenate(np.broadcast_arrays(position, angle / length), axis=1)[:, : loop.size]

    from_flange, from_base = (-se3.skew(lever) / length for lever in loop.levers(mounting))
    factors = [
        factor(identity, 0 * identity),
        factor(3 * identity @ axis, np.zeros((count, 3, 1))),
        factor(from_flange, identity),
        factor(from_base, identity) / 2,
    ]
    if trust_bearings:
        factors.append(factor(0.75 * sight[:, :, None] * distance, np.zeros((count, 3, 1))))
    if loop.oriented:
        factors += [
            factor(0 * identity, 4 * se3.skew(sight)),
            factor(np.zeros((count, 3, 1)), 2 * sight[:, :, None]),
        ]
    given = _given(loop)
    if given is None:
        return NoiseModel([Component(factor) for factor in factors])
    return NoiseModel([Component(given), *(Component(factor / 4, doubt=6) for factor in factors)])


def _given(loop: Loop) -> Array | None:
    """Roots of the samples' own covariances. Their common level is learned like any other."""
    if loop.covariances is None:
        return None
    traces = np.einsum("nii->n", loop.covariances)
    stated = traces > 0
    if not stated.any():
        return None
    typical = loop.covariances[stated][traces[stated].argsort()[stated.sum() // 2]]
    covariances = np.where(stated[:, None, None], loop.covariances, typical)
    values, vectors = np.linalg.eigh(covariances)
    units = np.r_[1, 1, 1, [loop.length**2] * 3][: loop.size]
    level = np.diag(typical) @ units / loop.size
    return vectors * np.sqrt(np.maximum(values, 0) / level)[:, None, :]
