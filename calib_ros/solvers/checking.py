"""What the checks of stored results share: their arguments, and the words of their verdicts."""

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.geometry import checks

FALSE_ALARM = 0.01
REMEDY = "Fasten it, and calibrate again."
_SURELY_SHOWN = 5.0  # Sigmas of a move.


def check_arguments(result: Result, false_alarm: float, needed: str = "") -> None:
    """``needed`` is a key that its samples must have."""
    if not (result.usable and result.samples) or (needed and needed not in result.samples):
        raise CalibrationError("only a usable result that holds its samples can be checked")
    if not 0 < checks.as_number(false_alarm, "false_alarm") < 0.5:
        raise CalibrationError(f"false_alarm must lie between 0 and 0.5; got {false_alarm}")


def comparison(result: Result, what: str, miss: float) -> str:
    """``what`` names the fresh samples, as in '12 fresh views'."""
    return (
        f"{what} miss by {words.mm(miss)}, where the calibration's own held-out error was "
        f"{words.mm(result.residuals.held_out_m)}"
    )


def still_fits(compared: str, false_alarm: float, sigma: float, more: str = "") -> Finding:
    """``sigma`` is that of a shift, in metres, along the direction that the samples show least."""
    shown = (
        f"At a false-alarm rate of at most {100 * false_alarm:g}%, a move of more than about "
        f"{words.mm(_SURELY_SHOWN * sigma)} would have shown."
    )
    if np.isinf(sigma):
        shown = "These samples are too few to show a move in every direction: take more."
    message = f"The calibration still fits: {compared}. {shown} {more}"
    return Finding("no-drift", message.strip())
