"""A result of any kind as the robot sees it: what hangs on which of its frames, and with what model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib_ros.estimation.result import Estimate, Result, Transform
from calib_ros.geometry import checks
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.urdf import read_links

_TF_PREFIX, _TF_LINKS = "tf_prefix", "prefixed_links"  # Keys of the details.


def is_inverted(result: Result, role: str) -> bool:
    """Whether this is BASE, whose child is the robot's frame. A cell names its frames freely."""
    return role == "base" and result.kind != "cell"


def from_robot(result: Result) -> dict[str, Transform]:
    """Each transform with the robot's frame as its parent."""
    return {
        role: item.inverse() if is_inverted(result, role) else item
        for role, item in result.transforms.items()
    }


def base_frame(result: Result) -> str:
    """The name of the robot's base, or nothing if the result does not say."""
    frames = from_robot(result)
    if result.kind != "cell":
        for role in ("base", "part", "sensor"):
            if role in frames:
                return frames[role].parent
    name, urdf = str(result.settings.get("base_frame", "")), urdf_in_force(result)
    links = read_links(urdf)[0] if urdf else {}
    if links and name not in {*links, *links.values()}:  # By default it is the URDF's root.
        return lineage(links, next(iter(links)))[-1]
    return name


def flange_frame(result: Result) -> str:
    """The name of the robot's flange, or nothing if the result does not say."""
    if result.kind != "cell" and "tool" in result.transforms:
        return result.tool.parent
    name, urdf = str(result.settings.get("flange_frame", "")), urdf_in_force(result)
    if result.kind != "cell" or not urdf or result.samples.get("T_base_flange") is not None:
        return name
    # From joints alone, it is the one link at an arm's end that carries something.
    parents, moving = read_links(urdf)
    inner = {link for child in moving for link in lineage(parents, parents[child])}
    carriers = {item.parent for item in result.transforms.values()}
    ends = [
        link
        for link in carriers
        if next((up for up in lineage(parents, link) if up in moving), None) in moving - inner
    ]
    return ends[0] if len(ends) == 1 and name not in carriers else name


def tf_prefix(result: Result) -> str:
    """What stands before the URDF's links in the transforms, to make them the frames on tf."""
    return str(result.details.get(_TF_PREFIX, ""))


def with_tf_prefix(result: Result, prefix: str, links: Collection[str]) -> Result:
    """With these links named as robot_state_publisher's ``frame_prefix`` names them."""
    renamed = _renamed(result, {link: prefix + link for link in links})
    return replace(
        renamed, details={**result.details, _TF_PREFIX: prefix, _TF_LINKS: sorted(links)}
    )


def without_tf_prefix(result: Result) -> Result:
    """With the frames named as in its samples and its URDF."""
    if not (prefix := tf_prefix(result)):
        return result
    links = checks.as_texts(result.details.get(_TF_LINKS, ()), _TF_LINKS)
    renamed = _renamed(result, {prefix + link: link for link in links})
    details = {k: v for k, v in result.details.items() if k not in (_TF_PREFIX, _TF_LINKS)}
    return replace(renamed, details=details)


def _renamed(result: Result, names: Mapping[str, str]) -> Result:
    transforms = {
        role: replace(t, parent=names.get(t.parent, t.parent), child=names.get(t.child, t.child))
        for role, t in result.transforms.items()
    }
    return replace(result, transforms=transforms)


def urdf_in_force(result: Result) -> str:
    """The URDF that the frames go with, or nothing if the result has none."""
    return str(result.details.get("urdf") or result.samples.get("urdf", ""))


def corrects_the_arm(result: Result) -> bool:
    return any(
        not np.array_equal(result.details[model], result.samples.get(model, ""))
        for model in ("urdf", "dh")
        if model in result.details
    )


def views(result: Result) -> Sequence[Any]:
    """Each sample's corners, or in a cell its reading of any kind. Empty for other results."""
    return result.samples.get("corners", result.samples.get("readings", ()))


def lenses_in_force(result: Result) -> dict[str, Any]:
    """The fields of each camera that the frames go with, by its frame. ``*`` is for all others."""
    if lens := result.details.get("camera") or result.settings.get("camera"):
        return {result.settings.get("sensor_frame", "*"): lens}
    return {**result.settings.get("cameras", {}), **result.details.get("cameras", {})}


def lens_in_force(result: Result) -> Any:
    """The same of a result's only camera, or None."""
    lenses = list(lenses_in_force(result).values())
    return lenses[0] if len(lenses) == 1 else None


def corrects_the_lens(result: Result) -> bool:
    return any(
        result.details[key] != result.settings.get(key)
        for key in ("camera", "cameras")
        if key in result.details
    )


def depth_correction(result: Result, sensor: str) -> dict[str, Estimate]:
    """The ``scale`` and the ``offset`` in measured = scale · true + offset, if they were fitted."""
    prefix = f"{sensor}." if result.kind == "cell" else ""
    return {
        name: result.estimates[prefix + name]
        for name in ("scale", "offset")
        if prefix + name in result.estimates and result.settings.get(f"fit_{name}")
    }
