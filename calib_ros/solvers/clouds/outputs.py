"""A fit of clouds as a result tells it: transforms and estimates."""

import numpy as np

from calib_ros.estimation.result import UNKNOWN_VARIANCE, Estimate, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.surfaces import Plane
from calib_ros.solvers.clouds.assembly import DEPTH_OFFSET, DEPTH_SCALE, MOUNT, SURFACE, Assembly
from calib_ros.solvers.clouds.request import Request


def transforms_of(
    request: Request, assembly: Assembly, values: Array, honest: Array, noise: Array
) -> dict[str, Transform]:
    """From the shared parameters' values, their honest covariance, and that from noise alone."""
    steps = assembly.mount.steps(values[MOUNT])
    wide, narrow = (steps @ each[MOUNT, MOUNT] @ steps.T for each in (honest, noise))
    pose = assembly.mount.pose(values[MOUNT])
    sensor = Transform(request.carrier, request.sensor_frame, pose, wide, narrow)
    if request.is_in_hand:
        return {"tool": sensor}
    if isinstance(assembly.surface, Plane):
        return {"base": sensor.inverse()}
    # A sphere has no orientation, and is given the flange's axes.
    wide, narrow = UNKNOWN_VARIANCE * np.eye(6), UNKNOWN_VARIANCE * np.eye(6)
    wide[:3, :3], narrow[:3, :3] = honest[SURFACE, SURFACE], noise[SURFACE, SURFACE]
    centre = se3.pose(None, assembly.surface.centre.points(values[SURFACE])[0])
    tool = Transform(request.flange_frame, request.target_frame, centre, wide, narrow)
    return {"base": sensor.inverse(), "tool": tool}


def estimates_of(
    request: Request, assembly: Assembly, values: Array, honest: Array
) -> dict[str, Estimate]:
    """The surface on its holder, and what was fitted of the depth."""
    surface, own = assembly.surface, values[SURFACE]
    if isinstance(surface, Plane):
        names = {"plane_nx": "", "plane_ny": "", "plane_nz": "", "plane_distance": "m"}
        numbers = surface.planes.equations(own)[0]
        # The heights at the origin and at the axes' ends hold the plane's equation.
        by_own = surface.heights(own, np.r_[np.eye(3), np.zeros((1, 3))])[2]
        steps = np.r_[by_own[:3] - by_own[3], -by_own[3:]]
    else:
        names = {f"sphere_{axis}": "m" for axis in "xyz"}
        numbers, steps = surface.centre.points(own)[0], np.eye(3)
    sigmas = np.sqrt(np.maximum(np.diag(steps @ honest[SURFACE, SURFACE] @ steps.T), 0.0))
    estimates = {
        name: Estimate(float(number), float(sigma), unit)
        for (name, unit), number, sigma in zip(names.items(), numbers, sigmas, strict=True)
    }
    # The model has true = (1 − a) measured − b, and users have measured = scale true + offset.
    scale, sigmas = 1 / (1 - float(values[DEPTH_SCALE])), np.sqrt(np.diag(honest))
    if request.fit_scale:
        estimates["scale"] = Estimate(scale, scale**2 * float(sigmas[DEPTH_SCALE]))
    if request.fit_offset:
        offset, sigma = float(values[DEPTH_OFFSET]), float(sigmas[DEPTH_OFFSET])
        estimates["offset"] = Estimate(scale * offset, scale * sigma, "m")
    return estimates
