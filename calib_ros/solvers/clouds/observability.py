"""Which directions the views leave free or weak, and what motion would fix them."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.assembly import DEPTH_OFFSET, DEPTH_SCALE, MOUNT, SURFACE, Assembly
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.hand_eye.observability import split

# A step must change the rows by this share of its own size, however exact the cell. The robot's errors
# look like motion, and raise that bar up to the second.
_LEAST_CHANGE, _SURE_CHANGE = 0.001, 0.008
_PART_OF_IT = 0.15  # Of a unit step: a parameter's share in it that is worth naming.
# One sigma, in viewing distances or radians, at which a direction is weak, and of no use.
_WEAK, _HOPELESS = 0.01, 0.1
_WEAKER = 4.0  # The ratio of sigmas that singles a direction out.


def free_directions(assembly: Assembly, miss: float) -> Array:
    """Steps (k, 11) of the shared parameters that the views cannot tell from no step at all."""
    is_fitted, units = np.isin(assembly.own, assembly.fitted), assembly.units()
    basis = np.diag(units)[:, is_fitted]
    jacobian = assembly.cell.linearize(assembly.start)[1][:, :, assembly.own]
    response = jacobian.reshape(-1, len(units)) @ basis / assembly.length
    strengths, directions = np.linalg.eigh(response.T @ response / len(jacobian))
    least = np.clip(miss / assembly.length, _LEAST_CHANGE, _SURE_CHANGE)
    # The sensor and the surface share each step.
    return (basis @ directions[:, 2 * strengths < least**2]).T


class Advice:
    """``motions`` (n, 4, 4) are the carrier's poses in the surface's frame."""

    def __init__(
        self, request: Request, assembly: Assembly, motions: Array, is_laser: bool
    ) -> None:
        self._request, self._length, self._is_laser = request, assembly.length, is_laser
        self._units, self._rotations = assembly.units(), motions[:, :3, :3]
        normal = assembly.surface.heights(np.zeros(3), np.zeros((1, 3)))[1][0]
        self._normals = normal @ self._rotations  # A plane's, as the carrier has it in each view.

    def free(self, steps: Array) -> list[Finding]:
        """One blocking finding for each kind of freedom."""
        if len(steps) == 0:
            return []
        messages, shares = [], steps / self._units
        if se3.norm(shares[:, DEPTH_SCALE]) > _PART_OF_IT:
            messages.append(
                "The depth scale is unknown. Add views from nearer and from further away, or leave "
                "fit_scale off."
            )
        if se3.norm(shares[:, DEPTH_OFFSET]) > _PART_OF_IT:
            messages.append(
                f"The depth offset is unknown. Add views that show the {self._request.surface} at a "
                "slant and towards the edges, from near and far, or leave fit_offset off."
            )
        turns, slides = split(steps, MOUNT, self._length)
        if len(slides) and not (messages and len(messages) == len(steps)):
            messages.append(
                f"The sensor's position along {self._named(slides)} is unknown: "
                f"{self._for_slides(slides)}"
            )
        if len(turns):
            messages.append(
                f"The sensor's rotation about {self._named(turns)} is unknown. {self._for_turns()}"
            )
        if not messages and se3.norm(shares[:, SURFACE]).max() > _PART_OF_IT:
            messages.append(f"The {self._request.surface} is not determined. {self._for_turns()}")
        return [Finding("unobservable", message, blocking=True) for message in messages]

    def weak(self, covariance: Array) -> list[Finding]:
        """A finding if some direction of the sensor's pose is determined, but poorly."""
        variances, axes = np.linalg.eigh(covariance[:3, :3])
        best, worst = np.sqrt(np.maximum(variances[[0, 2]], 0.0))
        is_hopeless = bool(worst > _HOPELESS * self._length)
        if is_hopeless or worst > max(_WEAKER * best, _WEAK * self._length):
            axis = axes.T[2:]
            message = (
                f"The sensor's position along {self._named(axis)} is poorly known, at ± "
                f"{words.mm(worst)} (1σ): {self._for_slides(axis)}"
            )
            return [Finding("unobservable" if is_hopeless else "weak-axis", message, is_hopeless)]
        variances, axes = np.linalg.eigh(covariance[3:6, 3:6])
        if variances[2] > _HOPELESS**2:
            message = (
                f"The sensor's rotation about {self._named(axes.T[2:])} is nearly free, at ± "
                f"{words.degrees(variances[2] ** 0.5)} (1σ). {self._for_turns()}"
            )
            return [Finding("unobservable", message, blocking=True)]
        return []

    def _named(self, axes: Array) -> str:
        if len(axes) == 3:
            return "x, y and z"
        return words.listing([words.direction(axis, self._request.carrier) for axis in axes])

    def _for_slides(self, axes: Array) -> str:
        """The cause and the cure."""
        if self._request.radius is not None:
            swing = np.sqrt((self._rotations @ axes[0]).var(axis=0).sum())
            if len(axes) == 1 and self._is_laser and swing > _HOPELESS:
                return (
                    "the laser cut the sphere too near its middle. Add profiles that cut it half a "
                    "radius or more to either side."
                )
            return (
                f"the flange tilted {'that axis' if len(axes) == 1 else 'those axes'} by only "
                f"{words.degrees(swing)} RMS. Add poses turned by 20° or more about two other axes."
            )
        if len(axes) > 1:
            return (
                "the plane hardly tilted as the sensor saw it. Tilt the flange against the plane by "
                "20° or more, to all four sides. Turning about the plane's normal does not help."
            )
        angles = np.arccos(np.clip(self._normals @ axes[0], -1.0, 1.0))
        angles = np.pi - angles if angles.mean() > np.pi / 2 else angles
        stayed = (
            f"that axis stayed between {words.degrees(angles.min())} and "
            f"{words.degrees(angles.max())} from the plane's normal."
        )
        if angles.mean() > np.pi / 3:
            return (
                f"{stayed} Add views that tip it 20° or more towards the plane, and away from it."
            )
        return f"{stayed} Mix views that are square to the plane with views tilted by 35° or more."

    def _for_turns(self) -> str:
        if self._request.radius is not None:
            return "Add poses that show the sphere in other places, across that axis."
        if self._is_laser:
            return (
                "Add profiles from nearer and further away, with the sensor tilted both along the "
                "line and across it, and turned about the plane's normal."
            )
        return "Tilt the flange against the plane by 20° or more, about two different axes."
