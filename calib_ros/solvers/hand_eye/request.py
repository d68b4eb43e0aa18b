"""What a caller asks of a hand-eye calibration, checked once."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.model.flange import flange_poses
from calib_ros.model.joints import Joints
from calib_ros.solvers.hand_eye.axxb import axxb_closed, axxb_iterative, axxb_position
from calib_ros.solvers.hand_eye.axyb_linear import axyb_linear
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.loop import MOUNTS, Loop, Mounting
from calib_ros.solvers.hand_eye.observability import Names
from calib_ros.solvers.hand_eye.together import FREE
from calib_ros.solvers.mistakes.joints import is_of_joints, with_joint_fixes
from calib_ros.solvers.mistakes.rows import is_of_rows

Method = Callable[[Loop, Mounting], Mounting]

_PAPERS: dict[str, Callable[..., Mounting]] = {
    "axyb-linear": axyb_linear,
    "axxb-closed": axxb_closed,
    "axxb-iterative": axxb_iterative,
    "axxb-position": axxb_position,
}
METHODS = ("default", *_PAPERS)
MOST_FITTED_TOGETHER = 5000


@dataclass(frozen=True)
class Choices:
    """How to solve, from poses or from motions. The names are the functions' arguments."""

    method: str = "default"
    fit_scale: bool = False
    fixes: Sequence[str] = ()
    tool_x: float | None = None
    tool_y: float | None = None
    tool_z: float | None = None
    rotation_weight: float | None = None

    def checked(self) -> "Choices":
        choices = Choices(
            checks.one_of(self.method, "method", METHODS),
            bool(self.fit_scale),
            checks.as_texts(self.fixes, "fixes"),
            checks.as_optional(self.tool_x, "tool_x"),
            checks.as_optional(self.tool_y, "tool_y"),
            checks.as_optional(self.tool_z, "tool_z"),
            checks.as_optional(self.rotation_weight, "rotation_weight", positive=True),
        )
        if choices.rotation_weight is not None and choices.method != "axxb-iterative":
            raise CalibrationError("rotation_weight belongs to the method axxb-iterative alone")
        return choices

    @property
    def drops_rows(self) -> bool:
        return any(map(is_of_rows, self.fixes))

    def options(self) -> Options:
        return Options.of(asdict(self))

    def paper(self, loop: Loop, options: Options) -> Method | None:
        """The paper's method, if one is chosen."""
        method, weight = self.method, self.rotation_weight
        if method == "default":
            return None
        if options.fit_scale or options.known:
            raise CalibrationError(
                f"{method} can neither fit a scale nor take a position: use the default method"
            )
        if options.free != "tool":
            raise CalibrationError(f"{method} cannot fit the arm: use the default method")
        if not loop.oriented and method != "axxb-position":
            raise CalibrationError(
                f"{method} needs orientations: use the default method or axxb-position"
            )
        if loop.tied and method == "axyb-linear":
            raise CalibrationError("axyb-linear needs poses, not motions")
        return (
            _PAPERS[method] if weight is None else partial(_PAPERS[method], rotation_weight=weight)
        )


@dataclass(frozen=True)
class Frames:
    base_frame: str = "base"
    flange_frame: str = "flange"
    sensor_frame: str = "sensor"
    target_frame: str = "target"


@dataclass(frozen=True)
class Task:
    """What the calibration is for: a tip in the flange, which may miss by the tolerance."""

    tool_tip: Sequence[float] | None = None
    tolerance: float | None = None

    def checked(self) -> "Task":
        tip = (
            None
            if self.tool_tip is None
            else checks.as_rows([self.tool_tip], "tool_tip", (3,))[0].tolist()
        )
        return Task(tip, checks.as_optional(self.tolerance, "tolerance", positive=True))

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, eq=False)
class Request:
    """All of ``calibrate_hand_eye``'s arguments but the readings.

    ``robot`` and ``joints`` have had the fixes of joints made. A result keeps them so, since all that
    builds on it takes its joints as they stand, and therefore lists those fixes no more.
    """

    robot: Array
    joints: Joints | None
    mount: str
    free: str
    choices: Choices
    frames: Frames
    task: Task

    @staticmethod
    def of(
        T_base_flange: ArrayLike | None,
        mount: str,
        choices: Choices,
        frames: Frames,
        task: Task,
        urdf: str,
        joint_names: Sequence[str] | None,
        joint_values: ArrayLike | None,
        free: str,
    ) -> "Request":
        checks.one_of(mount, "mount", MOUNTS)
        checks.frame_names(asdict(frames))
        joints = Joints.of(urdf, joint_names, joint_values, frames.base_frame, frames.flange_frame)
        robot = flange_poses(T_base_flange, joints)
        if checks.one_of(free, "free", FREE) != "tool":
            if joints is None:
                raise CalibrationError(
                    f"free={free} needs the joints: urdf, joint_names and joint_values"
                )
            if len(robot) > MOST_FITTED_TOGETHER:
                raise CalibrationError(
                    f"there are {len(robot)} samples; with free={free} the limit is {MOST_FITTED_TOGETHER}"
                )
        choices = choices.checked()
        robot, joints = with_joint_fixes(robot, joints, choices.fixes)
        return Request(robot, joints, mount, free, choices, frames, task.checked())

    @staticmethod
    def from_options(
        T_base_flange: ArrayLike | None, mount: str, options: dict[str, Any]
    ) -> "Request":
        """For the functions that pass ``calibrate_hand_eye``'s keywords on."""
        rest = dict(options)
        choices, frames, task = (
            {item.name: rest.pop(item.name) for item in fields(kind) if item.name in rest}
            for kind in (Choices, Frames, Task)
        )
        urdf, free = rest.pop("urdf", ""), rest.pop("free", "tool")
        joint_names, joint_values = rest.pop("joint_names", None), rest.pop("joint_values", None)
        if rest:
            raise TypeError(f"got an unexpected keyword argument {next(iter(rest))!r}")
        return Request.of(
            T_base_flange,
            mount,
            Choices(**choices),
            Frames(**frames),
            Task(**task),
            urdf,
            joint_names,
            joint_values,
            free,
        )

    @property
    def names(self) -> Names:
        frames = self.frames
        tool, world = frames.sensor_frame, frames.target_frame
        if self.mount == "eye-to-hand":
            tool, world = world, tool
        return Names(frames.base_frame, frames.flange_frame, tool, world)

    def options(self) -> Options:
        return Options.of(self.settings())

    def settings(self) -> dict[str, Any]:
        free = {"free": self.free} if self.joints else {}
        return {
            "mount": self.mount,
            **asdict(self.choices),
            "fixes": [fix for fix in self.choices.fixes if not is_of_joints(fix)],
            **asdict(self.frames),
            **free,
            **self.task.given(),
        }

    def samples(self) -> dict[str, Any]:
        return {"T_base_flange": self.robot, **(self.joints.arguments() if self.joints else {})}
