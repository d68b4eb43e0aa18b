"""The errors of an ordinary cell: a good industrial arm, a calibrated lens and a printed board.

These sizes are only where the learning starts. Wherever the samples show a flaw, or show that it is
absent, its width follows them, over several orders of magnitude.
"""

from collections.abc import Sequence

import numpy as np

from calib_ros.estimation.priors import Priors
from calib_ros.model.parts import Flaw, Parameter

JOINT_ZEROS = Flaw("joint zeros", "arm", "geometry", np.radians(0.05))
AXIS_TILTS = Flaw("axis tilts", "arm", "geometry", np.radians(0.025))
LINK_SHIFTS = Flaw("link lengths", "arm", "geometry", 3.5e-4)  # Of the arm's length.
SAG = Flaw("sag", "arm", "drives", np.radians(0.05))  # At the greatest load.
BACKLASH = Flaw("backlash", "arm", "drives", np.radians(0.01))
ENCODERS = Flaw("encoder eccentricity", "arm", "drives", np.radians(0.005))
# What all of those do to a flange whose joints are not known.
FLANGE_SHIFTS = Flaw("position error", "arm", "geometry", 3.5e-4)  # Of the arm's length.
FLANGE_TURNS = Flaw("orientation error", "arm", "geometry", np.radians(0.04))

FOCAL_LENGTH = Flaw("focal length", "lens", "lens", 0.002)
PRINCIPAL_POINT = Flaw("principal point", "lens", "lens", 0.002)  # Of the focal length.
DISTORTION = Flaw("distortion", "lens", "lens", 0.01)
# Of a sensor that need not be a camera.
SENSOR_AXES = Flaw("scale and axes", "sensor", "sensor", 0.001)

TARGET_SIZE = Flaw("size", "target", "target", 0.001)
TARGET_ASPECT = Flaw("aspect", "target", "target", 0.0005)
TARGET_WARP = Flaw("flatness", "target", "target", 0.001)  # Of half the target's diagonal.

# The factors by which all the widths, those of one kin, and one flaw's among them may well be off.
_CELL_DOUBT, _KIN_DOUBT, _OWN_DOUBT = 2.0, 2.5, 2.0


def flaws_of(parameters: Sequence[Parameter]) -> list[Flaw]:
    """Each flaw once, in the order of the priors' groups."""
    return list(dict.fromkeys(item.flaw for item in parameters if item.flaw))


def priors_of(parameters: Sequence[Parameter]) -> Priors | None:
    """One group for each flaw, or None if no parameter has one."""
    flaws = flaws_of(parameters)
    if not flaws:
        return None
    groups = [flaws.index(item.flaw) if item.flaw else -1 for item in parameters]
    sigmas = [item.size * item.flaw.typical if item.flaw else 1.0 for item in parameters]
    related = np.array([[one.kin == other.kin for other in flaws] for one in flaws])
    # A factor on a sigma is its square on a variance.
    covariance = (2 * np.log(_KIN_DOUBT)) ** 2 * related
    covariance += (2 * np.log(_OWN_DOUBT)) ** 2 * np.eye(len(flaws))
    return Priors(np.array(groups), np.array(sigmas), covariance, 2 * np.log(_CELL_DOUBT))
