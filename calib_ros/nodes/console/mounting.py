"""Where a result puts its sensors and targets, for a given state of the robot."""

from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain

_POSITION_AXES = {"x", "y", "z"}


class _Robot(Enum):
    BASE = "base"
    FLANGE = "flange"


@dataclass(frozen=True, eq=False)
class _Mount:
    """``carrier`` is the base, the flange, another mounted frame, or the chain to a link."""

    carrier: _Robot | str | Chain
    transform: Transform


class Mounting:
    """``sensors`` names the frames that read. All other mounted frames are targets."""

    def __init__(self, result: Result) -> None:
        self.result = result
        if result.kind == "cell":
            self.sensors = set(map(str, result.samples.get("sensors", ())))
            self._mounts = _cell_mounts(result)
        else:
            self.sensors, self._mounts = _hand_eye_mounts(result)

    @staticmethod
    def of(result: Result | None) -> "Mounting | None":
        if result is None or not result.usable:
            return None
        return Mounting(result) if result.kind in ("hand-eye", "clouds", "cell") else None

    @property
    def targets(self) -> list[str]:
        return [name for name in self._mounts if name not in self.sensors]

    def is_point(self, name: str) -> bool:
        """Whether its orientation is unknown."""
        return bool(self._mounts[name].transform.unknown)

    def rides_on_flange(self, name: str) -> bool:
        return self._mounts[name].carrier is _Robot.FLANGE

    @cached_property
    def _corrected_chain(self) -> Chain | None:
        result = self.result
        with suppress(KeyError, CalibrationError):
            return read_chain(result.details["urdf"], result.base.child, result.tool.parent)
        return None

    def flange(self, state: RobotState) -> Array:
        """``T_base_flange``. A TOOL that was fitted with the arm holds only with that arm."""
        pose = _tip(self._corrected_chain, state)
        return state.T_base_flange if pose is None else pose

    def poses(self, state: RobotState) -> dict[str, Array]:
        """Each frame in the robot's base, if all that carries it is known."""
        flange = self.flange(state)

        def in_base(frame: _Robot | str | Chain) -> Array | None:
            if isinstance(frame, _Robot):
                return flange if frame is _Robot.FLANGE else np.eye(4)
            if isinstance(frame, Chain):
                return _tip(frame, state)
            mount = self._mounts.get(frame)
            if mount is None or (carrier := in_base(mount.carrier)) is None:
                return None
            return carrier @ mount.transform.matrix

        return {name: pose for name in self._mounts if (pose := in_base(name)) is not None}

    def seen(self, state: RobotState, sensor: str, target: str) -> Array | None:
        """``T_sensor_target``."""
        poses = self.poses(state)
        if sensor not in poses or target not in poses:
            return None
        return se3.inverse(poses[sensor]) @ poses[target]


def _tip(chain: Chain | None, state: RobotState) -> Array | None:
    if chain is None or not set(chain.names) <= set(state.joints):
        return None
    return chain.pose(chain.values(state.joints))


def _hand_eye_mounts(result: Result) -> tuple[set[str], dict[str, _Mount]]:
    """Clouds of a table give only the sensor's transform."""
    mounts = {}
    if tool := result.transforms.get("tool"):
        mounts[tool.child] = _Mount(_Robot.FLANGE, tool)
    if base := result.transforms.get("base"):
        mounts[base.parent] = _Mount(_Robot.BASE, base.inverse())
    carrier = _Robot.FLANGE if result.settings.get("mount") == "eye-in-hand" else _Robot.BASE
    return {name for name, mount in mounts.items() if mount.carrier is carrier}, mounts


def _cell_mounts(result: Result) -> dict[str, _Mount]:
    return {
        name: _Mount(_carrier(result, result.settings["on"][name]), transform)
        for name, transform in result.transforms.items()
        if _POSITION_AXES.isdisjoint(transform.unknown)
    }


def _carrier(result: Result, parent: str) -> _Robot | str | Chain:
    """A link of the URDF goes before the words base and flange, as in the solver."""
    settings = result.settings
    own = {settings["base_frame"]: _Robot.BASE, settings["flange_frame"]: _Robot.FLANGE}
    if parent in settings["on"]:
        return parent
    if parent in own:
        return own[parent]
    with suppress(CalibrationError):
        return read_chain(result.samples.get("urdf", ""), settings["base_frame"], parent)
    return {"base": _Robot.BASE, "flange": _Robot.FLANGE}.get(parent, parent)
