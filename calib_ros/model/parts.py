"""Parts own parameters. A parameter is a change from what was given, so zero is the cell as drawn."""

from dataclasses import dataclass

from calib_ros.geometry.se3 import Array


@dataclass(frozen=True)
class Flaw:
    """A kind of error that real cells have, with its ``typical`` size as one sigma.

    Its parameters share a prior whose width is learned. A finding tells of a whole ``family``. Flaws of
    one ``kin`` tend to be large or small together.
    """

    name: str
    family: str
    kin: str
    typical: float


@dataclass(frozen=True)
class Parameter:
    """``reach`` is the longest step that its linearisation bears.

    One with a ``flaw`` is believed to be within ``size`` times that flaw's width of zero. In a cell of
    many frames, ``owner`` is the sensor or the target that has it.
    """

    name: str
    unit: str
    reach: float
    flaw: Flaw | None = None
    size: float = 1.0
    owner: str = ""


@dataclass(frozen=True, eq=False)
class Part:
    """A mount, an arm, a lens, a target's shape, a clock, a set of planes or sockets."""

    parameters: tuple[Parameter, ...] = ()

    def __len__(self) -> int:
        return len(self.parameters)


@dataclass(frozen=True)
class Source:
    """A source of noise: what its m independent draws do, (n, d, m), at about the usual level.

    Sources of one name share their variance.
    """

    name: str
    factor: Array
