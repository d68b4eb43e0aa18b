"""The notation of a file's poses: from what the user says, and what the file says itself."""

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.files.notes import log
from calib_ros.files.raw_poses import LARGEST_ANGLE, NotationError, RawPoses
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import MILLIMETRE, NOTATIONS, Notation, parse_notation
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS

AUTO = "auto"
_SMALLEST_CELL = 5.0  # In millimetres. Positions that all lie within it are metres.
_ZERO = 1e-6
_FULL_TURN = 360  # In degrees.
_KINDS = {3: "three angles", 4: "a quaternion", 9: "a matrix"}
# The notations whose angles go by these letters.
_USUAL = {
    "x y z": "urdf or ur or opencv or yaskawa or staubli or doosan",
    "roll pitch yaw": "urdf or xarm",
    "w p r": "fanuc or doosan",
    "a b c": "kuka or mitsubishi or doosan",
    "u v w": "epson",
    "alpha beta gamma": "mecademic",
}


@dataclass(frozen=True)
class Form:
    """What the user says of one side's poses.

    ``key`` picks them among a file's several. ``flag`` begins the flags that say all this, such as
    --robot-. A command ``has_loop`` if its fit can tell a wrong notation, and ``has_scale`` if it can
    tell a wrong unit too.
    """

    notation: str | None = None
    unit: str | None = None
    flag: str = "--"
    key: str | None = None
    has_loop: bool = False
    has_scale: bool = False
    key_flag: str = ""  # If it does not begin like the others.

    @property
    def given(self) -> Notation | None:
        """The notation that is named, in the unit that is named."""
        if self.notation in (None, AUTO):
            return None
        notation = parse_notation(self.notation or "")
        return replace(notation, length=UNITS[self.unit][1]) if self.unit else notation

    @property
    def length(self) -> float:
        """The unit of positions, in metres, where the header names none."""
        return UNITS[self.unit][1] if self.unit else (self.given or NOTATIONS["ros"]).length

    def read(self, raw: RawPoses) -> Array:
        return raw.read(self.notation_of(raw))

    def notation_of(self, raw: RawPoses) -> Notation:
        """Raises ``NotationError`` where it would be a guess."""
        notation = self.given or self._implied(raw)
        if self.unit:
            notation = replace(notation, length=self.length)
        if raw.size not in (0, notation.size):
            raise NotationError(
                f"{_described(raw)}, which is a position and {_KINDS[raw.size]}, where "
                f"{self.flag}notation {self.notation} has {_KINDS[notation.size]}"
            )
        notation = _laid_out(raw, notation)
        self._check_length(raw, notation)
        if (
            raw.listed_axes
            and len(set(notation.axes)) == 3
            and notation.axes not in ("xyz", raw.listed_axes)
        ):
            log.warning(
                f"{_described(raw)}. As {self.notation} lists its angles, they are taken to be "
                f"about {', '.join(notation.axes)}. If each is named for its axis, end the "
                "notation in -by-axis"
            )
        return notation

    def _implied(self, raw: RawPoses) -> Notation:
        words = set(raw.words)
        if raw.table.notation:
            return NOTATIONS[raw.table.notation]
        if raw.size == 9:
            return NOTATIONS["matrix"]
        if raw.size == 0 or (raw.size == 4 and (raw.letters or "xyzw" in words or raw.lead)):
            return NOTATIONS["ros"]  # With a stamp before it, that is a TUM file.
        if raw.size == 4 and raw.set_order:
            first = raw.table.names[raw.columns[3]]
            if "wxyz" in words or first.endswith("0"):
                return NOTATIONS["wxyz"]
            if first.endswith("]") and self.has_loop:
                log.info(f"{raw.table.source}: taking '{first[:-3]}' as x, y, z, w")
                return NOTATIONS["ros"]
        if raw.size == 3 and raw.letters == "o a t":
            return NOTATIONS["kawasaki"]
        if raw.size == 3 and words & {"rvec", "rotvec", "rodrigues"} and raw.set_order:
            return NOTATIONS["opencv"]
        usual = _USUAL.get(raw.letters, "ur or urdf or kuka or fanuc")
        usual = "ros or wxyz or abb" if raw.size == 4 else usual
        auto = f", or {AUTO} for the one that fits" if self.has_loop else ""
        raise NotationError(
            f"{_described(raw)}, whose convention cannot be told. Give {self.flag}notation: "
            f"{usual}, or another in --help{auto}"
        )

    def _check_length(self, raw: RawPoses, notation: Notation) -> None:
        at = raw.parts(notation)[0]
        stated = raw.stated(at, "m")
        if stated and self.unit and stated != self.length:
            log.warning(
                f"{raw.table.source} states its own unit, so {self.flag}unit {self.unit} is not "
                "applied to it"
            )
        if stated or self.unit or notation.length != MILLIMETRE:
            return
        is_named = self.notation is not None
        is_tiny = 0 < abs(raw.numbers[:, at]).max() < _SMALLEST_CELL
        if is_tiny and (not is_named or (len(raw) > 1 and not self.has_scale)):
            raise NotationError(
                f"{_described(raw)}. That notation is in millimetres, and these positions look "
                f"like metres. Say which with {self.flag}unit, or in the header, as in x [m]"
            )


def _described(raw: RawPoses) -> str:
    table = raw.table
    if not table.names:
        return f"{table.source} has no header, and {len(raw.columns)} numbers to a pose"
    columns = raw.columns[3:] if raw.set_order and raw.size else raw.columns
    names = [table.names[column] for column in columns]
    if names[0].endswith("]"):
        return f"{table.source} has {len(names)} numbers in '{names[0].rpartition('[')[0]}'"
    return f"{table.source} has the columns {', '.join(names)}"


def _laid_out(raw: RawPoses, notation: Notation) -> Notation:
    """The notation, or its other layout if the numbers allow only that."""
    if raw.set_order or raw.size == 0:
        return notation
    numbers, other = raw.numbers, replace(notation, rotation_first=not notation.rotation_first)
    if len(raw.columns) == 16:
        tails = {"matrix": numbers[:, 12:15], "matrix-columns": numbers[:, 3:12:4]}
        fitting = [name for name, tail in tails.items() if np.median(se3.norm(tail)) < _ZERO]
        is_other = bool(fitting) and notation.rotation not in fitting
        other = replace(notation, rotation=fitting[0]) if is_other else notation
    elif raw.size == 4:
        own, others = (numbers[:, raw.parts(item)[1]] for item in (notation, other))
        is_other = bool(
            checks.is_unit_quaternion(others).all() and not checks.is_unit_quaternion(own).any()
        )
    else:
        # Angles that could be positions in millimetres, and the other way round.
        at, turning = raw.parts(notation)
        is_other = (raw.size, notation.length, notation.angle) == (3, MILLIMETRE, 1.0) and (
            abs(numbers[:, at]).max() < LARGEST_ANGLE
            and abs(numbers[:, turning]).max() > _FULL_TURN
        )
    if is_other:
        log.info(f"{raw.table.source}: the numbers can only be {other.name}, and are read so")
    return other if is_other else notation
