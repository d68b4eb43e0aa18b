"""Frames as statements in a robot controller's language: tools on the flange, bases in the base."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from calib_ros.files.exports.mounts import Export, Mount
from calib_ros.files.notes import log
from calib_ros.geometry.notations import NOTATIONS

_CONTROLLERS_FLANGE = "tool0"  # By ROS-Industrial's convention.
_LONGEST_NAME = 12  # With a prefix and a number, it fits the 15 characters that all allow.


@dataclass(frozen=True)
class Controller:
    """Templates: of a ``pose`` from its numbers, and of statements from a pose, a name and a number.

    Where a statement puts a frame in force, only the first is, and the others are ``spare``.
    The comment above a statement begins with TOOL or BASE if it ``names_the_role``. Otherwise it is
    as in the first release, since programs read it, and the statement's line names the role.
    """

    comment: str
    pose: str
    tool: str
    base: str
    spare_tool: str = ""
    spare_base: str = ""
    names_the_role: bool = True


def _labelled(names: str, separator: str) -> str:
    return separator.join(f"{name} {{:.4f}}" for name in names.split())


def _numbers(count: int, digits: int = 4, separator: str = ", ") -> str:
    return separator.join([f"{{:.{digits}f}}"] * count)


# Each is named as its notation is.
CONTROLLERS = {
    "kuka": Controller(
        ";",
        "{{" + _labelled("X Y Z A B C", ", ") + "}}",
        "TOOL_DATA[{number}]={pose}",
        "BASE_DATA[{number}]={pose}",
        names_the_role=False,
    ),
    "abb": Controller(
        "!",
        f"[[{_numbers(3)}], [{_numbers(4, 8)}]]",
        "PERS tooldata t_{name} := [TRUE, {pose}, [1, [0, 0, 1], [1, 0, 0, 0], 0, 0, 0]]; "
        "! TOOL. The load is a placeholder: enter your own.",
        'PERS wobjdata w_{name} := [FALSE, TRUE, "", {pose}, [[0, 0, 0], [1, 0, 0, 0]]]; ! BASE',
        names_the_role=False,
    ),
    "ur": Controller(
        "#",
        f"p[{_numbers(6, 8)}]",
        "set_tcp({pose})  # TOOL",
        "global f_{name} = {pose}  # BASE",
        spare_tool="global t_{name} = {pose}  # TOOL",
        names_the_role=False,
    ),
    "fanuc": Controller(
        "!",
        _labelled("X Y Z W P R", "  "),
        "{pose}  ! TOOL (UTOOL)",
        "{pose}  ! BASE (UFRAME)",
        names_the_role=False,
    ),
    "yaskawa": Controller(
        "'",
        _labelled("X Y Z Rx Ry Rz", "  "),
        "{pose}  ' TOOL (tool file)",
        "{pose}  ' BASE (user coordinates)",
        names_the_role=False,
    ),
    "mitsubishi": Controller(
        "'",
        f"({_numbers(6, 4, ',')})",
        "Tool {pose}",
        "PF{name}={pose}",
        spare_tool="PT{name}={pose}",
    ),
    "kawasaki": Controller(
        ";",
        f"TRANS({_numbers(6)})",
        "TOOL {pose}",
        "POINT f_{name} = {pose}",
        spare_tool="POINT t_{name} = {pose}",
    ),
    "doosan": Controller(
        "#",
        f"posx({_numbers(6)})",
        "t_{name} = {pose}",
        "f_{name} = set_user_cart_coord({pose}, ref=DR_BASE)",
    ),
    "staubli": Controller(
        "//", "{{" + _numbers(6) + "}}", "t_{name}.trsf={pose}", "f_{name}.trsf={pose}"
    ),
    "mecademic": Controller(
        "//",
        _numbers(6),
        "SetTrf({pose})",
        "SetWrf({pose})",
        "// SetTrf({pose})",
        "// SetWrf({pose})",
    ),
}


def statements(brand: str, export: Export) -> str:
    """Two lines for each frame: a comment that names it, and its statement as a tool or a base."""
    controller, lines = CONTROLLERS[brand], []
    counts, names = Counter[str](), list[str]()
    tool = ("TOOL", controller.tool, controller.spare_tool)
    base = ("BASE", controller.base, controller.spare_base)
    kinds = {_CONTROLLERS_FLANGE: tool, export.base: base, export.flange: tool}
    for mount in (_on_the_robot(mount, export) for mount in export.mounts):
        pose = controller.pose.format(*NOTATIONS[brand].numbers(mount.pose))
        frames = f"'{mount.child}' in '{mount.parent}'"
        if mount.parent not in kinds:
            log.warning(f"{frames} is on neither the flange nor the base, so it is only a comment")
            lines += [
                f"{controller.comment} {text}" for text in (f"No tool or base: {frames}", pose)
            ]
            continue
        kind, first, spare = kinds[mount.parent]
        template = spare if spare and counts[kind] else first
        names.append(_identifier(mount.child, names))
        heading = f"{kind}: {frames}" if controller.names_the_role else frames
        lines += [
            f"{controller.comment} {heading}",
            template.format(pose=pose, name=names[-1], number=export.number + counts[kind]),
        ]
        counts[kind] += 1
    return "\n".join(lines) + "\n"


def _on_the_robot(mount: Mount, export: Export) -> Mount:
    """A frame that hangs on another calibrated one, in the frame that that one hangs on."""
    others = {item.child: item for item in export.mounts if item is not mount}
    while mount.parent not in (export.base, export.flange) and mount.parent in others:
        holder = others.pop(mount.parent)
        mount = replace(mount, parent=holder.parent, pose=holder.pose @ mount.pose)
    return mount


def _identifier(frame: str, taken: Collection[str]) -> str:
    """A name that every controller takes. They do not tell capitals from small letters."""
    stem = "".join(re.findall("[a-z0-9]", frame.lower()))[:_LONGEST_NAME] or "frame"
    name, count = stem, 1
    while name in taken:
        count += 1
        name = f"{stem[: _LONGEST_NAME - len(str(count))]}{count}"
    return name
