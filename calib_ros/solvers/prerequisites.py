"""The URDF and the lenses that a result goes with, and whether others are the same in effect."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.urdf import find_chain
from calib_ros.vision.camera import Camera

# Numbers that were rounded to five decimals stay within these: metres or radians, and pixels.
_SAME_POSE, _SAME_PIXEL = 5e-5, 0.05
_POSTURES = 20
_GRID = np.linspace(-1.0, 1.0, 5)  # Across the image.


@dataclass(frozen=True)
class Lens:
    """The camera that a result goes with, and the one that it was ``given``."""

    camera: Camera
    given: Camera

    @cached_property
    def is_corrected(self) -> bool:
        return not is_same_lens(self.camera, self.given)


@dataclass(frozen=True)
class Prerequisites:
    """``chains`` lead from the robot's base to the links that hold the result's frames.

    ``lenses`` are by the camera's frame.
    """

    chains: tuple[Chain, ...]
    corrects_arm: bool
    lenses: Mapping[str, Lens]

    @staticmethod
    def of(result: Result) -> "Prerequisites":
        urdf, given = robot_side.urdf_in_force(result), str(result.samples.get("urdf", ""))
        is_edited = urdf != given
        try:
            chains = _chains(result, urdf) if urdf else ()
        except CalibrationError as error:
            if is_edited:
                raise CalibrationError(f"its frames do not fit its own URDF: {error}") from None
            chains = ()
        starts = {"*": result.settings.get("camera"), **result.settings.get("cameras", {})}
        lenses = {
            frame: Lens(Camera.of(fields), Camera.of(starts.get(frame) or starts["*"] or fields))
            for frame, fields in robot_side.lenses_in_force(result).items()
        }
        corrects_arm = is_edited and not all(_is_in(chain, given) for chain in chains)
        return Prerequisites(chains, corrects_arm, lenses)

    @property
    def corrects_lens(self) -> bool:
        return bool(self.corrected_lenses)

    @cached_property
    def corrected_lenses(self) -> dict[str, Lens]:
        return {frame: lens for frame, lens in self.lenses.items() if lens.is_corrected}

    def is_arm(self, urdf: str) -> bool:
        """Whether that URDF moves the links as the result's does, however it is written."""
        return all(_is_in(chain, urdf) for chain in self.chains)

    def has_links(self, urdf: str) -> bool:
        """Whether that URDF is of this robot at all."""
        return all(_like(chain, urdf) for chain in self.chains)


def _chains(result: Result, urdf: str) -> tuple[Chain, ...]:
    base = robot_side.base_frame(result)
    holders = {item.parent for item in robot_side.from_robot(result).values()}
    holders -= {item.child for item in robot_side.from_robot(result).values()} | {base}
    chains = [find_chain(urdf, base, holder) for holder in sorted(holders)]
    return tuple(chain if base else _from_first_joint(chain) for chain in chains if chain.names)


def _from_first_joint(chain: Chain) -> Chain:
    """Where the arm stands in its URDF's root does not matter to a result without a base."""
    first = next(index for index, joint in enumerate(chain.joints) if joint.kind != "fixed")
    return Chain(chain.joints[first].parent, chain.tip, chain.joints[first:])


def _like(chain: Chain, urdf: str) -> Chain | None:
    try:
        return find_chain(urdf, chain.base, chain.tip)
    except CalibrationError:
        return None


def _is_in(chain: Chain, urdf: str) -> bool:
    other = _like(chain, urdf)
    if other is None or set(other.names) != set(chain.names):
        return False
    values = np.random.RandomState(0).uniform(-1.0, 1.0, (_POSTURES, len(chain.names)))
    columns = [chain.names.index(name) for name in other.names]
    return bool(
        np.max(se3.distance(chain.pose(values), other.pose(values[:, columns]))) < _SAME_POSE
    )


def is_same_lens(first: Camera, second: Camera) -> bool:
    """Whether both put the same rays on the same pixels, all over the image."""
    if first.fields() == second.fields():
        return True
    half_view = first.intrinsics[2:] / first.intrinsics[:2]
    across = np.reshape(np.meshgrid(_GRID, _GRID), (2, -1)).T * half_view
    rays = np.c_[across, np.ones(len(across))]
    return bool(abs(first.project(rays)[0] - second.project(rays)[0]).max() < _SAME_PIXEL)
