"""The TCF function, which checks the input."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result, undetermined
from calib_ros.geometry import checks
from calib_ros.solvers.hand_eye.loop import MOUNTS
from calib_ros.solvers.tcf.job import HANDS, Job
from calib_ros.solvers.tcf.solve import solve, with_height

METHODS, _UNITS = ("default", "closed-form"), ("m", "px")
_LABELS = ("move", "reversed", "touch")


def calibrate_tcf(
    T_base_flange: ArrayLike,
    readings: ArrayLike,
    mount: str,
    *,
    labels: Sequence[str] | None = None,
    method: str = "default",
    sensor_unit: str = "m",
    handedness: str | None = None,
    sigma: float | None = None,
    reference_z: float | None = None,
    tool_z: float | None = None,
    flange_frame: str = "flange",
    tool_frame: str = "tool",
) -> Result:
    """TOOL's x, y and turn from moves across the flange's z axis; its z from a touch-off.

    Args:
        T_base_flange: The flange at each reading, (n, 4, 4).
        readings: The dot in the camera, or the tool on the tablet: (n, 2). A camera's TOOL has
            the readings' axes, and its origin where they are zero.
        mount: ``eye-in-hand`` for a camera on the flange that sees one dot; ``eye-to-hand`` for
            an axisymmetric tool that a tablet or a fixed camera sees.
        labels: ``reversed`` where the probe is turned by 180° in the tool; ``touch`` for a pose,
            whose reading is ignored, at which the reference tool touches the plane.
        method: ``default`` fits all rows together. ``closed-form`` solves each three rows (start,
            shift, turn) by Wang and Red's equations, and averages.
        sensor_unit: ``m``, or ``px`` to fit the pixel size too.
        handedness: ``right`` if the readings' x cross y points along the flange's +z, else
            ``left``. Needed only if the moves cannot tell, as the paper's three cannot.
        sigma: The noise of a reading, in metres, if you know it.
        reference_z: The z of the touching tool's tip, in the flange frame.
        tool_z: TOOL's z, if it was measured directly.
        flange_frame, tool_frame: The names to use in the result.
    """
    frames = {"flange_frame": flange_frame, "tool_frame": tool_frame}
    checks.frame_names(frames)
    poses = checks.as_poses(T_base_flange, "T_base_flange")
    values = checks.as_numbers(readings, "readings")
    checks.same_length(T_base_flange=poses, readings=values)
    labels = checks.as_choices(labels, "labels", len(poses), "move", _LABELS)
    touches = np.array([label == "touch" for label in labels], bool)
    values[touches] = 0.0
    values = checks.as_rows(values, "readings", (2,))
    checks.one_of(mount, "mount", MOUNTS)
    checks.one_of(method, "method", METHODS)
    checks.one_of(sensor_unit, "sensor_unit", _UNITS)
    sigma = checks.as_optional(sigma, "sigma", positive=True)
    reference_z = checks.as_optional(reference_z, "reference_z")
    tool_z = checks.as_optional(tool_z, "tool_z")
    if "reversed" in labels and mount == "eye-in-hand":
        raise CalibrationError(
            "only a tool's probe can be reversed, and the mount is then eye-to-hand"
        )
    if touches.any() and (reference_z is None or tool_z is not None):
        raise CalibrationError(
            "a touch needs reference_z, the touching tip's z on the flange, and no tool_z"
        )

    hands = HANDS if handedness is None else (checks.one_of(handedness, "handedness", HANDS),)
    job = Job(
        poses,
        values,
        np.array(labels),
        on_flange=mount == "eye-in-hand",
        method=method,
        pixels=sensor_unit == "px",
        hands=hands,
        sigma=sigma,
    )
    result = solve(job, undetermined(flange_frame, tool_frame))
    result = with_height(result, job, reference_z, tool_z)
    return replace(
        result,
        samples={"T_base_flange": poses, "readings": values, "labels": labels},
        settings={
            "mount": mount,
            "method": method,
            "sensor_unit": sensor_unit,
            "handedness": handedness,
            "sigma": sigma,
            "reference_z": reference_z,
            "tool_z": tool_z,
            **frames,
        },
    )
