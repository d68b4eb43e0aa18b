"""The joints of a URDF, as a kinematic chain."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain, Joint
from calib_ros.geometry.frame_tree import lineage, route
from calib_ros.geometry.notations import from_rpy
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable

_KINDS = {
    "revolute": "revolute",
    "continuous": "revolute",
    "prismatic": "prismatic",
    "fixed": "fixed",
}


def _joint_elements(urdf: str, source: str) -> dict[str, ElementTree.Element]:
    """By child link."""
    if "<!ENTITY" in urdf:
        raise CalibrationError(f"{source} defines XML entities, which a URDF has no use for")
    try:
        robot = ElementTree.fromstring(urdf.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise CalibrationError(f"{source} is not well-formed XML: {error}") from None
    if robot.tag != "robot":
        raise CalibrationError(f"{source} is no URDF: its root is <{robot.tag}>, not <robot>")
    return {_link(joint, "child", source): joint for joint in robot.findall("joint")}


def read_links(urdf: str, source: str = "the URDF") -> tuple[dict[str, str], set[str]]:
    """Each link's parent, and the links that move in theirs."""
    elements = _joint_elements(urdf, source)
    moving = {child for child, joint in elements.items() if joint.get("type") != "fixed"}
    return {child: _link(joint, "parent", source) for child, joint in elements.items()}, moving


def read_chain(urdf: str, base: str, tip: str, source: str = "the URDF") -> Chain:
    """The chain between two links. An empty ``base`` is the root; ``source`` is for errors."""
    elements = _joint_elements(urdf, source)
    parents = {child: _link(joint, "parent", source) for child, joint in elements.items()}
    base = base or lineage(parents, tip)[-1]
    try:
        up, down = route(parents, base, tip)
    except Unavailable as cause:
        raise CalibrationError(f"in {source}, {cause}") from None
    joints = [part for child in up for part in _reversed(_joint(elements[child], source))]
    return Chain(base, tip, (*joints, *(_joint(elements[child], source) for child in down)))


def find_links(urdf: str, base: str, flange: str, source: str) -> tuple[str, tuple[str, str]]:
    """The frame_prefix and the two links, for frames that may be named as on tf."""
    parents = read_links(urdf, source)[0]
    links = {*parents, *parents.values()}
    for prefix in (base[:length] for length in range(len(base))):
        names = base.removeprefix(prefix), flange.removeprefix(prefix)
        if flange.startswith(prefix) and set(names) <= links:
            return prefix, names
    return "", (base, flange)


def find_chain(urdf: str, base: str, tip: str, source: str = "the URDF") -> Chain:
    """As ``read_chain``, for frames that may have robot_state_publisher's frame_prefix."""
    return read_chain(urdf, *find_links(urdf, base, tip, source)[1], source)


def _link(joint: ElementTree.Element, tag: str, source: str) -> str:
    element = joint.find(tag)
    if element is None or not element.get("link"):
        raise CalibrationError(f"in {source}, joint '{joint.get('name')}' names no {tag} link")
    return element.attrib["link"]


def _joint(element: ElementTree.Element, source: str) -> Joint:
    name, kind = element.get("name", ""), element.get("type", "")
    place = f"in {source}, joint '{name}'"
    if kind not in _KINDS:
        raise CalibrationError(f"{place} is of type '{kind}'; only {', '.join(_KINDS)} are known")

    def numbers(tag: str, attribute: str, *default: float) -> Array:
        child = element.find(tag)
        text = None if child is None else child.get(attribute)
        try:
            values = np.array(default if text is None else text.split(), dtype=float)
        except ValueError:
            values = np.empty(0)
        if len(values) != len(default) or (text and not np.isfinite(values).all()):
            raise CalibrationError(
                f"{place}: {tag} {attribute}={text!r} is not {len(default)} number(s)"
            )
        return values

    axis, mimic = numbers("axis", "xyz", 1, 0, 0), element.find("mimic")
    if kind != "fixed" and not axis.any():
        raise CalibrationError(f"{place} has an axis of length zero")
    limits = (
        float(numbers("limit", "lower", -np.inf)[0]),
        float(numbers("limit", "upper", np.inf)[0]),
    )
    return Joint(
        name,
        _KINDS[kind],
        _link(element, "parent", source),
        _link(element, "child", source),
        se3.pose(from_rpy(numbers("origin", "rpy", 0, 0, 0)), numbers("origin", "xyz", 0, 0, 0)),
        se3.unit(axis),
        source=name if mimic is None else mimic.get("joint", name),
        gain=float(numbers("mimic", "multiplier", 1)[0]),
        offset=float(numbers("mimic", "offset", 0)[0]),
        limits=(-np.inf, np.inf) if kind == "continuous" else limits,
        top_speed=abs(float(numbers("limit", "velocity", 0)[0])) or np.inf,
    )


def _reversed(joint: Joint) -> list[Joint]:
    """The joint, passed from its child to its parent. UR's ``base`` is such a child."""
    back = replace(joint, parent=joint.child, child=joint.parent)
    undo_origin = replace(back, kind="fixed", origin=se3.inverse(joint.origin))
    undo_motion = replace(back, origin=np.eye(4), axis=-joint.axis)
    return [undo_origin] if joint.kind == "fixed" else [undo_motion, undo_origin]
