"""What the parameters that were not fitted, and sag and play, may be doing to the answer."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import unexplained
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import NO_URDF_HOLDS_IT, shown_flaws
from calib_ros.model.fitting import honest_covariance
from calib_ros.solvers.kinematics.fitting import Linear, System
from calib_ros.solvers.kinematics.scale import Scale


@dataclass(frozen=True)
class Doubts:
    """The ``informed`` fit also frees the ``doubted``. ``covariance`` is of the answer's error."""

    informed: Fit[Array]
    doubted: list[int]
    covariance: Array

    def tip_error(self, at: Linear, placed: bool) -> float:
        """The RMS distance of the model's tip from the true one, at poses like the samples'.

        Unless the arm is ``placed`` in a world, it is after the best rigid alignment.
        """
        steps = at.tip_jacobian.reshape(at.tips.size, -1)
        if not placed:
            shifts = np.broadcast_to(np.eye(3), (len(at.tips), 3, 3))
            rigid = np.concatenate([shifts, se3.skew(at.tips - at.tips.mean(axis=0))], axis=2)
            steps = unexplained(rigid.reshape(-1, 6), steps)
        return float(np.sqrt(max(((steps @ self.covariance) * steps).sum(), 0.0) / len(at.tips)))

    def findings(self, system: System, free: str) -> list[Finding]:
        remedy = NO_URDF_HOLDS_IT if free == "geometry" else "Solve again with --free geometry."
        return shown_flaws(system.cell, self.informed, self.doubted, {"arm": remedy})


def doubt_the_rest(
    system: System, answer: Fit[Array], fitted: list[int], scale: Scale, severity: float
) -> Doubts:
    doubted = [k for k in system.cell.columns(system.arm.part) if k not in fitted]
    free = sorted(fitted + doubted)
    informed = system.fit(
        answer.state, free, answer.kept, scale.held, severity, resist_outliers=False
    )
    covariance = honest_covariance(answer.state - informed.state, informed.covariance)
    covariance += scale.covariance(fitted)
    return Doubts(informed, doubted, covariance)
