"""Each frame's covariance, from noise alone and with the cell's flaws."""

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import honest_covariance, misjudged
from calib_ros.solvers.cell.answer import Answer, Fitted
from calib_ros.solvers.cell.pooling import split

_MOST_CLUSTERS = 40  # Of like poses.


def covariances(answer: Answer) -> tuple[Array, Array]:
    """The expected square of each frame's error (f, 6, 6), and the part that is from noise alone."""
    plain, informed = answer.plain, answer.informed
    noise, covariance = plain.covariances(), informed.covariances()
    if (clusters := _like_poses(plain)) is not None:
        # The flawed cell is about the plain fit, so it has that one's Jacobian too.
        jacobian = informed.cell.in_patches(informed.fit.state)[1]
        gradients = jacobian.gradients(_weighted_errors(plain))[:, answer.fitted_columns]
        noise = noise + _shared_noise(plain, gradients, clusters)
        gradients = jacobian.gradients(_weighted_errors(informed))[:, informed.free]
        covariance = covariance + _shared_noise(informed, gradients, clusters)
    offsets = se3.difference(plain.poses, informed.poses)[:-1]
    honest = [
        honest_covariance(offset, own) + np.diag(misjudged(offset) * (np.diag(own) > 0))
        for offset, own in zip(offsets, covariance, strict=True)
    ]
    return np.array(honest), noise


def _like_poses(fitted: Fitted) -> Array | None:
    """A number for each of the cell's rows, which is the same where the robots stood alike."""
    assembly, evidence = fitted.assembly, fitted.assembly.evidence
    rows = evidence.loops.rows[evidence.pools.middles[assembly.order]]
    moving = [item.at(rows) for item in evidence.tree.carriers.values() if item.moves]
    if not moving:
        return None
    entries = np.nan_to_num(np.stack(moving, axis=1))[..., :3, :]
    motions = (entries * (1, 1, 1, 1 / evidence.loops.length)).reshape(len(rows), -1)
    return split(motions, np.zeros(len(rows), int), _MOST_CLUSTERS)


def _weighted_errors(fitted: Fitted) -> Array:
    """Each kept row's residual, times the inverse of its covariance."""
    fit, whiteners = fitted.fit, fitted.noise.whiten(fitted.fit.variances)
    return (
        se3.apply(se3.transpose(whiteners), se3.apply(whiteners, fit.residuals)) * fit.kept[:, None]
    )


def _shared_noise(fitted: Fitted, gradients: Array, clusters: Array) -> Array:
    """What to add to each frame's covariance, since rows at like poses share the robot's error.

    The fit takes its rows to be independent. Each row's pull on a frame is summed over the rows
    of one pose before it is squared, and what that adds is counted (Liang and Zeger's sandwich).
    ``gradients`` are the rows' own, by the free parameters.
    """
    frames = fitted.assembly.frames
    pulls = (gradients @ fitted.fit.covariance[fitted.free][:, frames.ravel()]).reshape(
        -1, len(frames), 6
    )
    summed = np.tensordot(np.eye(clusters.max() + 1)[:, clusters], pulls, axes=1)
    together, apart = (
        (each**2).reshape(-1, len(frames), 2, 3).sum(axis=(0, 3)) for each in (summed, pulls)
    )
    excess = np.maximum(together / np.maximum(apart, np.finfo(float).tiny) - 1, 0.0)
    roots = np.sqrt(excess).repeat(3, axis=1)
    return pulls.transpose(1, 2, 0) @ pulls.transpose(1, 0, 2) * roots[:, :, None] * roots[:, None]
