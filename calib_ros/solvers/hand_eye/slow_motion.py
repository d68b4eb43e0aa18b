"""What a slowly moving rig's errors may do to the answer.

Its readings' errors change as slowly as its pose, so hundreds of samples are only a few looks at the
cell. The fit takes much of such an error for geometry, and the residuals then show too little of it.
With a share ρ of the error that is slow, and m looks in n samples, the covariance from white noise
grows by ``(1 + ρ (n / m − 1)) m / (m − 2)``. The last factor is for what the fit has absorbed.
"""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.result import Finding
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.estimate import Options, held_steps
from calib_ros.solvers.hand_eye.loop import PARAMETERS, Loop, Mounting
from calib_ros.solvers.hand_eye.observability import units

_FEWEST_SAMPLES = 30
# Between neighbouring samples: the correlation of slow motion, and of errors that are no white noise.
_SLOW, _CORRELATED = 0.8, 0.25
_ENOUGH_LOOKS = 15  # From so many on, the fit's own allowance for correlated errors holds.
_ABSORBED, _LEAST_LEFT = 2.0, 0.5  # Looks.
# One sigma of TOOL's position, in viewing distances: that is worth a finding, and that is of no use.
_WEAK, _HOPELESS = 0.01, 0.03


def slow_errors(loop: Loop, fit: Fit[Mounting], options: Options) -> tuple[list[Finding], Array]:
    """Any finding, and the covariance to add. Both are nothing unless the looks are few."""
    nothing = np.zeros((PARAMETERS, PARAMETERS))
    rows = loop.repeats.among(fit.kept)
    if len(rows) < _FEWEST_SAMPLES:
        return [], nothing
    share = float(np.sort(_neighbourly(fit.residuals[rows]))[loop.size // 2 :].mean())
    if share < _CORRELATED:
        return [], nothing
    flanges = loop.flanges[rows]
    motion = se3.difference(flanges, se3.mean(flanges)) / np.repeat([loop.length, 1.0], 3)
    motion = motion[:, :3] if options.known else motion[:, 3:]
    motion = motion - motion.mean(axis=0)
    if _neighbourly(motion).mean() < _SLOW or (looks := _looks(motion)) >= _ENOUGH_LOOKS:
        return [], nothing

    basis = allowed_steps(held_steps(loop, options), units(loop, fit.state))
    root = covariance_root(fit.normal, basis, np.zeros(PARAMETERS))
    growth = (1 + share * (len(rows) / looks - 1)) * looks / max(looks - _ABSORBED, _LEAST_LEFT)
    covariance = growth * root @ root.T
    worst = (
        float(np.linalg.eigvalsh(covariance[loop.tool_slice, loop.tool_slice][:3, :3])[2]) ** 0.5
    )
    view = loop.length / fit.state.scale
    if not worst > _WEAK * view:
        return [], covariance
    message = (
        f"The robot moved so slowly and so little that the {len(rows)} samples are worth about "
        f"{looks:.0f}: neighbours share their errors. TOOL's position may be off by {words.mm(worst)} "
        "(1σ). Turn by 20° or more about two axes, to and fro, and see the target from several sides."
    )
    blocking = worst > _HOPELESS * view
    return [Finding("unobservable" if blocking else "weak-axis", message, blocking)], covariance


def _neighbourly(rows: Array) -> Array:
    """Each column's correlation with itself one row later."""
    return (rows[1:] * rows[:-1]).sum(axis=0) / np.maximum(
        (rows**2).sum(axis=0), np.finfo(float).tiny
    )


def _looks(motion: Array) -> float:
    """The samples over the motion's correlation time, which is summed up to its first zero."""
    count = len(motion)
    power = (abs(np.fft.rfft(motion, 2 * count, axis=0)) ** 2).sum(axis=1)
    correlation = np.fft.irfft(power)[:count]
    end = int((correlation <= 0).argmax())
    return count / max(2 * float(correlation[:end].sum() / correlation[0]) - 1, 1.0)
