"""What a sample at some pose would tell, and what the calibration wants to know."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.fitting import precisions_of
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.informed import inform
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.reach import steps_at_the_samples

# A turn of TOOL counts like the shift that it causes at this share of the viewing distance.
_LEVER = 0.3
_REACHED = 0.001  # Metres and radians.


@dataclass(frozen=True)
class Aim:
    """The choices of ``calibrate_hand_eye`` that poses are chosen for."""

    free: str = "tool"
    fit_intrinsics: bool = False


class Information:
    """The cell as the samples so far show it, in coordinates in which their estimate's covariance is one.

    ``wanted`` (k, r) is what should be known well: TOOL, or where more is to be fitted, the reach
    miss. ``tool`` (3, r) is TOOL's position.
    """

    def __init__(self, loop: Loop, fitted: Fit[Mounting], aim: Aim) -> None:
        options = Options(False, {}, free=aim.free, fit_intrinsics=aim.fit_intrinsics)
        self._mounting, self._is_flawed = fitted.state, aim != Aim()
        if self._is_flawed:
            misses = se3.norm(fitted.residuals[fitted.kept, :3])
            informed = inform(loop, fitted.state, fitted.kept, misses, options)
            assembly = informed.assembly
            self._variances, normal = informed.fit.variances, informed.fit.normal
            precisions = precisions_of(assembly.cell, informed.fit)
            wanted = steps_at_the_samples(assembly, assembly.start, np.array(options.tool_tip))
            wanted = wanted.reshape(-1, len(assembly.cell))
        else:
            assembly = Assembly(loop, fitted.state)
            self._variances, normal = fitted.variances, fitted.normal
            precisions = np.zeros(len(assembly.cell))
            wanted = assembly.steps(assembly.start)[loop.tool_slice]
            wanted[3:] *= _LEVER * loop.length
        self._assembly = assembly
        reach = np.array([parameter.reach for parameter in assembly.cell.parameters])
        basis = allowed_steps(assembly.widened(held_steps(loop, options)), reach)
        # What nothing shows yet is taken to be within its reach.
        self._root = covariance_root(normal, basis, np.maximum(precisions, reach**-2.0))
        self.wanted = wanted @ self._root
        self.tool = assembly.steps(assembly.start)[loop.tool_slice][:3] @ self._root

    def rows(self, T_base_flange: Array) -> tuple[Array, Array]:
        """The whitened Jacobian (m, d, r) of a sample at each pose, and which the arm can reach."""
        seen, count = self._assembly.loop, len(T_base_flange)
        views = Loop.of(T_base_flange, T_base_flange, seen.mount)
        reached, joints = np.ones(count, bool), None
        if seen.joints and self._is_flawed:
            joints = seen.joints[np.full(count, -1)].reaching(T_base_flange)
            reached = np.max(se3.distance(joints.poses(), T_base_flange), axis=0) < _REACHED
        views = replace(
            views, readings=views.predict(self._mounting), oriented=seen.oriented, joints=joints
        )
        assembly = Assembly(views, self._mounting, flawed=self._is_flawed, like=self._assembly)
        whiteners = assembly.noise.whiten(self._variances)
        return whiteners @ assembly.cell.linearize(assembly.start)[1] @ self._root, reached
