"""TOOL and BASE on the reprojection error, with the intrinsics too if asked.

A view's pixel errors can only move its own pose and the intrinsics, so a QR factorisation packs
them into one short row without loss. A view is then one sample of the estimator core: the robot's
error there is shared by all its corners, and a bad view is set aside whole.
"""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit, Problem, fit
from calib_ros.estimation.noise import Component, NoiseModel
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye import observability
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.loop import PARAMETERS, Loop, Mounting
from calib_ros.vision.camera import FITTED, Camera
from calib_ros.vision.pose import reproject

State = tuple[Mounting, Camera]


@dataclass(frozen=True)
class Views:
    """``corners`` (n, p, 2) are the pixels of ``points`` (p, 3), NaN where hidden."""

    loop: Loop
    corners: Array
    points: Array

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.corners[..., :1])

    def misses(self, state: State) -> tuple[Array, Array]:
        """Pixel errors (n, 2p) and their Jacobian (n, 2p, 12), zero for hidden corners."""
        pixels, jacobian = reproject(self.loop.predict(state[0]), self.points, state[1])
        errors, count = np.where(self.seen, self.corners - pixels, 0.0), len(pixels)
        return errors.reshape(count, -1), (jacobian * self.seen[..., None]).reshape(count, -1, 12)

    def rms(self, errors: Array) -> Array:
        """Each view's RMS error in pixels."""
        return se3.norm(errors) / np.sqrt(self.seen.sum(axis=(1, 2)))

    def packed(self, state: State, size: int) -> tuple[Array, Array]:
        """Each view's row (n, size), in pixels, and what its pose and the camera do to it."""
        errors, jacobian = self.misses(state)
        whole = np.concatenate([jacobian[..., :size], errors[..., None]], axis=2)
        whole = np.pad(whole, ((0, 0), (0, size), (0, 0)))
        triangle = np.array([np.linalg.qr(view, mode="r")[:size] for view in whole])
        triangle = (
            triangle
            * np.where(np.einsum("nii->ni", triangle[..., :size]) < 0, -1.0, 1.0)[..., None]
        )
        return triangle[..., size], triangle[..., :size]


def refine(
    views: Views, start: State, options: Options, kept: Array, fit_intrinsics: bool, plain: bool
) -> tuple[Fit[State], Array]:
    """The fit over 13 parameters and FITTED, and each view's held-out RMS error in pixels.

    A ``plain`` fit has the least sum of squared pixel errors. The other knows that the robot's error
    at a view is shared by all its corners, and so has honest error bars.
    """
    loop, size = views.loop, 12 if fit_intrinsics else 6

    def linearize(state: State) -> tuple[Array, Array]:
        rows, response = views.packed(state, size)
        by_camera = (
            response[..., 6:] if fit_intrinsics else np.zeros((len(rows), size, len(FITTED)))
        )
        return rows, np.concatenate(
            [response[..., :6] @ loop.linearize(state[0])[1], by_camera], axis=2
        )

    def retract(state: State, step: Array) -> State:
        return state[0].moved(step[:PARAMETERS]), state[1].moved(step[PARAMETERS:])

    # In pixels: the detector's noise; what the lens model misses; the robot's shift and its turn.
    by_pose = views.packed(start, size)[1][..., :6]
    per_pixel = loop.length / start[1].intrinsics[0] / 3
    identity = np.broadcast_to(np.eye(size), (len(loop), size, size))
    swing = (
        np.concatenate([-se3.skew(loop.levers(start[0])[0]), identity[:, :3, :3]], axis=1)
        / loop.length
    )
    factors = [
        identity / 3,
        identity[..., :6],
        per_pixel * by_pose[..., :3],
        per_pixel * by_pose @ swing,
    ]
    noise = NoiseModel(
        [Component(factor) for factor in ([identity] if plain else factors)],
        np.arange(size) < 2 * views.seen.sum(axis=1),
    )

    held = np.pad(held_steps(loop, options), ((0, 0), (0, len(FITTED))))
    held = held if fit_intrinsics else np.r_[held, np.eye(held.shape[1])[PARAMETERS:]]
    reach = np.r_[
        observability.units(loop, start[0]) / 2, [0.2 * start[1].intrinsics[0]] * 4, 0.5, 2.0
    ]
    fitted = fit(
        Problem(linearize, retract, noise, reach, held), start, kept=kept, resist_outliers=not plain
    )
    beyond = se3.norm(views.misses(fitted.state)[0]) ** 2 - se3.norm(fitted.residuals) ** 2
    squares = np.maximum(beyond, 0.0) + se3.norm(fitted.held_out) ** 2
    return fitted, np.sqrt(squares / views.seen.sum(axis=(1, 2)))
