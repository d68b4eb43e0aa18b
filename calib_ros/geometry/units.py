"""Units of length, angle and time, as headers and command lines spell them."""

import math
import re

from calib_ros.errors import CalibrationError

_SPELLINGS = {
    "m": {
        1.0: "m metre metres meter meters",
        1e-2: "cm centimetre centimetres centimeter centimeters",
        1e-3: "mm millimetre millimetres millimeter millimeters",
        1e-6: "um µm μm micron microns",
        0.0254: "in inch inches",
        0.3048: "ft foot feet",
    },
    "rad": {1.0: "rad radian radians", 1e-3: "mrad", math.pi / 180: "deg degree degrees ° º"},
    "s": {1.0: "s sec second seconds", 1e-3: "ms", 1e-6: "us µs μs", 1e-9: "ns"},
    "px": {1.0: "px pixel pixels"},
}
# Each spelling's base unit, and its size in that unit.
UNITS = {
    word: (base, size)
    for base, sizes in _SPELLINGS.items()
    for size, spellings in sizes.items()
    for word in spellings.split()
}
# One spelling of each length, for flags and notations.
LENGTHS = ("m", "cm", "mm", "um", "in", "ft")


def quantity(text: str, base: str) -> float:
    """A number with its unit, such as ``12.5mm``, in the base unit."""
    match = re.fullmatch(
        r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(\S*)\s*", text.lower()
    )
    if not match or UNITS.get(match[2], ("",))[0] != base:
        example = {"m": "12.5mm or 0.0125m", "rad": "2deg or 0.035rad", "s": "18ms or 0.018s"}[base]
        raise CalibrationError(f"{text!r} is not a number with its unit, such as {example}")
    return float(match[1]) * UNITS[match[2]][1]
