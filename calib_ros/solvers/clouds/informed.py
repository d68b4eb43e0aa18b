"""The fit that frees every flaw of the arm and the sensor, as far as the views show it."""

from dataclasses import dataclass

from calib_ros.estimation.core import Fit
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import FirstOrder
from calib_ros.model.fitting import doubted_at_least, fit_flaws, severity_of
from calib_ros.model.reach import Doubt
from calib_ros.solvers.clouds.assembly import DEPTH_OFFSET, DEPTH_SCALE, Assembly, Sightings
from calib_ros.solvers.clouds.request import Request


@dataclass(frozen=True, eq=False)
class Informed:
    """``cell`` is the flawed assembly's, to first order about the answer."""

    request: Request
    sightings: Sightings
    assembly: Assembly
    cell: FirstOrder
    fit: Fit[Array]
    severity: float
    by_the_radius: float = 0.0  # The miss, in metres, from a sphere that is not as it was given.

    @property
    def doubt(self) -> Doubt:
        """How far the truth is from the answer."""
        return Doubt(self.fit.state - self.cell.anchor, self.fit.covariance)


def inform(
    request: Request, sightings: Sightings, level: float, values: Array, plain: Fit[Array]
) -> Informed:
    """``values`` are the shared parameters, as the ``plain`` fit has them."""
    flawed = Assembly(request, sightings, level, flawed=True)
    cell = FirstOrder(flawed.cell, flawed.widened(values))
    severity = severity_of(se3.norm(plain.residuals[plain.kept]), flawed.length)
    fitted = fit_flaws(cell, noise=flawed.noise, kept=plain.kept, severity=severity)
    fitted = doubted_at_least(
        cell, fitted, [flawed.own[DEPTH_SCALE], flawed.own[DEPTH_OFFSET]], times=1.0
    )
    return Informed(request, sightings, flawed, cell, fitted, severity)
