"""A result as other tools and robot controllers take it."""

from collections.abc import Callable
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import numpy as np
import yaml

from calib_ros.errors import CalibrationError
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.result import Result, Transform
from calib_ros.files.notes import log
from calib_ros.geometry import checks, se3
from calib_ros.geometry.notations import NOTATIONS
from calib_ros.geometry.urdf_edit import origin_element

_NEEDS_MODEL = (
    "These frames hold only with the corrected model of the arm, not with its nominal one."
)
_UNMEASURED = "A rotation here was not measured in full, and is partly a placeholder."


@dataclass(frozen=True)
class Format:
    """``comment`` is a template for one line that its reader passes over."""

    comment: str
    write: Callable[[Result], str]


def export_result(result: Result, to: str) -> str:
    """The text of a usable result in one of ``FORMATS``."""
    if not check_publishable(result).transforms:
        raise CalibrationError(f"a {result.kind} result has no frames to export")
    form = FORMATS[checks.one_of(to, "to", FORMATS)]
    unmeasured = any(item.unknown for item in result.transforms.values())
    caveats = [_NEEDS_MODEL] * _corrects_the_arm(result) + [_UNMEASURED] * unmeasured
    for caveat in caveats:
        log.warning(caveat)
    return "".join(f"{form.comment.format(caveat)}\n" for caveat in caveats) + form.write(result)


def _corrects_the_arm(result: Result) -> bool:
    return any(
        not np.array_equal(result.details[model], result.samples.get(model, ""))
        for model in ("urdf", "dh")
        if model in result.details
    )


def _from_robot(result: Result) -> list[Transform]:
    """Each transform with the robot's frame as its parent, so BASE is inverted."""
    return [item.inverse() if role == "base" else item for role, item in result.transforms.items()]


def _urdf(result: Result) -> str:
    lines = ["<!-- Put these inside <robot>, in place of any joint that has the same child. -->"]
    for item in _from_robot(result):
        parent, child = quoteattr(item.parent), quoteattr(item.child)
        lines += [
            f"<link name={child}/>",
            f'<joint name={quoteattr(f"{item.child}_joint")} type="fixed">',
            f"  <parent link={parent}/>",
            f"  <child link={child}/>",
            f"  {origin_element(item.matrix)}",
            "</joint>",
        ]
    return "\n".join(lines) + "\n"


def _launch(result: Result) -> str:
    rows = []
    for item in _from_robot(result):
        numbers = [f"{value:.12f}" for value in se3.to_vector(item.matrix)]
        names = ["x", "y", "z", "qx", "qy", "qz", "qw", "frame-id", "child-frame-id"]
        pairs = zip(names, [*numbers, item.parent, item.child], strict=True)
        rows.append(
            "    [\n"
            + "".join(f"        '--{name}', {value!r},\n" for name, value in pairs)
            + "    ],\n"
        )
    return (
        '"""Publishes a calibration. No other node may give these child frames a parent."""\n\n'
        "from launch import LaunchDescription\nfrom launch_ros.actions import Node\n\n"
        f"TRANSFORMS = [\n{''.join(rows)}]\n\n\n"
        "def generate_launch_description():\n    return LaunchDescription([\n"
        "        Node(package='tf2_ros', executable='static_transform_publisher', arguments=arguments)\n"
        "        for arguments in TRANSFORMS\n    ])\n"
    )


def _easy_handeye2(result: Result) -> str:
    if (
        result.kind != "hand-eye"
        or "mount" not in result.settings
        or not {"tool", "base"} <= set(result.transforms)
    ):
        raise CalibrationError(
            f"easy_handeye2 takes a hand-eye result with TOOL and BASE; this is a {result.kind} "
            "result"
        )
    in_hand = result.settings["mount"] == "eye-in-hand"
    tool = result.tool
    world = result.base.inverse()
    sensor, target = (tool, world) if in_hand else (world, tool)
    vector = se3.to_vector(sensor.matrix).tolist()
    parameters = {
        "name": "calib_ros",
        "calibration_type": "eye_in_hand" if in_hand else "eye_on_base",
        "robot_base_frame": world.parent,
        "robot_effector_frame": tool.parent,
        "tracking_base_frame": sensor.child,
        "tracking_marker_frame": target.child,
        "freehand_robot_movement": True,
        "move_group_namespace": "/",
        "move_group": "manipulator",
    }
    transform = {
        "translation": dict(zip("xyz", vector[:3], strict=True)),
        "rotation": dict(zip("xyzw", vector[3:], strict=True)),
    }
    return yaml.safe_dump({"parameters": parameters, "transform": transform}, sort_keys=False)


def _controller(notation: str, comment: str, line: str) -> Format:
    def write(result: Result) -> str:
        return "".join(
            f"{comment} '{item.child}' in '{item.parent}'\n"
            f"{line.format(*NOTATIONS[notation].numbers(item.matrix))}\n"
            for item in _from_robot(result)
        )

    return Format(comment + " {}", write)


def _labelled(names: str, separator: str) -> str:
    return separator.join(f"{name} {{:.4f}}" for name in names.split())


def _six(separator: str, digits: int) -> str:
    return separator.join([f"{{:.{digits}f}}"] * 6)


FORMATS = {
    "urdf": Format("<!-- {} -->", _urdf),
    "launch": Format("# {}", _launch),
    "easy-handeye2": Format("# {}", _easy_handeye2),
    "kuka": _controller("kuka", ";", "{{" + _labelled("X Y Z A B C", ", ") + "}}"),
    "fanuc": _controller("fanuc", "!", _labelled("X Y Z W P R", "  ")),
    "yaskawa": _controller("yaskawa", "'", _labelled("X Y Z Rx Ry Rz", "  ")),
    "mitsubishi": _controller("mitsubishi", "'", f"({_six(',', 4)})"),
    "kawasaki": _controller("kawasaki", ";", f"TRANS({_six(', ', 4)})"),
    "doosan": _controller("doosan", "#", f"posx({_six(', ', 4)})"),
    "staubli": _controller("staubli", "//", "{{" + _six(", ", 4) + "}}"),
    "mecademic": _controller("mecademic", "//", _six(", ", 4)),
    "abb": _controller("abb", "!", "[[{:.4f}, {:.4f}, {:.4f}], [{:.8f}, {:.8f}, {:.8f}, {:.8f}]]"),
    "ur": _controller("ur", "#", f"p[{_six(', ', 8)}]"),
}
