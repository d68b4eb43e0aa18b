"""The one exception that the package raises on purpose."""


class CalibrationError(ValueError):
    """Malformed input. The message names the cause and the place.

    Well-formed data that cannot support an answer raises nothing: it gives a result
    whose ``usable`` is false.
    """
