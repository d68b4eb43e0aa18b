"""The fields of a solver's request that the page offers, in an operator's words."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from calib_ros.capture.kinds import KINDS
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks
from calib_ros.nodes.solver.services import SERVICES
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.kinematics import solve as kinematics


@dataclass(frozen=True)
class Option:
    """``form`` is switch, choice, text, texts, length, angle, point or pose, in m and rad."""

    title: str
    form: str
    help: str = ""
    choices: tuple[str, ...] = ()


_OPTIONS = {
    "free": Option(
        "What to fit", "choice", "offsets adds the joints' zeros; geometry, the links too"
    ),
    "fit_intrinsics": Option("Fit the lens too", "switch"),
    "fit_scale": Option("Fit the sensor's scale too", "switch"),
    "tolerance": Option("Largest miss", "length", "A result that misses by more is refused"),
    "fit_offset": Option("Fit the sensor's offset too", "switch"),
    "tool_tip": Option(
        "The tool's tip", "point", "x y z in the flange's frame; its miss is predicted"
    ),
    "radius": Option("Radius of the sphere", "length", "Empty for a plane"),
    "segmented": Option("The clouds hold nothing else", "switch"),
    "sensor_unit": Option("Unit of the readings", "choice", choices=("m", "px")),
    "handedness": Option("Handedness of the readings", "choice", choices=("right", "left")),
    "reference_z": Option("z of the tip that touches off", "length", "In the flange's frame"),
    "tool_x": Option("Tool x, if known", "length"),
    "tool_y": Option("Tool y, if known", "length"),
    "tool_z": Option("Tool z, if known", "length"),
    "sigma": Option("Noise of a reading", "length", "Empty to learn it"),
    "part_pose": Option("The part's nominal pose", "pose", "x y z in metres, then qx qy qz qw"),
    "axes": Option("Measured axes", "texts", "Such as xy; empty for xyz"),
    "planar": Option("The part only slides in its plane", "switch"),
    "surfaces": Option("Readings are of flat faces", "switch"),
    "max_shift": Option("Largest shift", "length"),
    "max_turn": Option("Largest turn", "angle"),
    "region": Option("Name of the region", "text"),
    "orientations": Option("Orientations are measured too", "switch"),
    "planes": Option("Known planes", "texts", "Such as table:0,0,1:740mm, with spaces between"),
    "distances": Option("Known distances", "texts", "Such as a:b:50mm, with spaces between"),
    "probe_radius": Option("Radius of the probe's ball", "length"),
    "fixed_base": Option("Known planes or positions are in the base frame", "switch"),
    "tool_frame": Option("Name of the tool's frame", "text"),
    "world_frame": Option("Name of the world's frame", "text"),
    "part_frame": Option("Name of the part's frame", "text"),
}
_TYPES = {"switch": bool, "choice": str, "text": str, "texts": list, "point": list, "pose": list}
# These ask how to solve, rather than describe the cell, and so can be tried on the Judge screen.
ADJUSTABLE = ("free", "fit_intrinsics", "fit_scale", "fit_offset", "planar", "surfaces")


def request_fields(kind: str) -> Mapping[str, str]:
    return SERVICES[KINDS[kind].service].type.Request.get_fields_and_field_types()


def options_of(kind: str, has_images: bool) -> dict[str, Option]:
    fields = request_fields(kind)
    offered = {name: option for name, option in _OPTIONS.items() if name in fields}
    if "free" in offered:
        free = kinematics.FREE if "probe_radius" in fields else together.FREE
        offered["free"] = replace(offered["free"], choices=tuple(free))
    if not has_images:
        offered.pop("fit_intrinsics", None)
    return offered


def described(options: Mapping[str, Option], values: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{"name": n, "value": values.get(n), **asdict(item)} for n, item in options.items()]


def check_option(options: Mapping[str, Option], name: str, value: Any) -> None:
    """None stands for an option that is left empty."""
    option = options[checks.one_of(name, "the option", options)]
    if value is None:
        return
    allowed = (_TYPES[option.form],) if option.form in _TYPES else (int, float)
    if type(value) not in allowed:
        raise CalibrationError(f"{option.title}: that is no {option.form}")
    if option.choices:
        checks.one_of(value, option.title, option.choices)
    if option.form == "point":
        checks.as_rows([value], option.title, (3,))
    if option.form == "pose":
        checks.pose_from_vector(value, option.title)
    if option.form == "texts":
        checks.as_texts(value, option.title)
